"""Farloop's device for MicroPython. Copy this folder to the board; main.py shows its use."""

from .board import HardwareWatchdog, count_this_boot, leave_to_repl, repl_is_wanted, run
from .device import Device

__all__ = [
    "Device",
    "HardwareWatchdog",
    "count_this_boot",
    "leave_to_repl",
    "repl_is_wanted",
    "run",
]
_LINKS = {"MqttLink": "mqtt", "SerialLink": "serial", "UdpLink": "udp"}


def __getattr__(name):
    # A link is imported when it is asked for, since a board may lack what another one needs.
    if name not in _LINKS:
        raise AttributeError(name)
    return getattr(__import__(__name__ + "." + _LINKS[name], None, None, (name,)), name)
