"""A Farloop device in MicroPython. Copy this file and the folder farloop_device to the board.

Tested on MicroPython's unix port; not yet run on a board.
Software is no substitute for a power switch within reach.
"""

import sys
import time

import machine
from farloop_device import Device, MqttLink, SerialLink, count_this_boot, run

INFINITY, NAN = float("inf"), float("nan")

# ======== Edit this block ========

# The guards, in the board's own units. A controller may tighten them, never loosen them.
GUARDS = {
    "watchdog_us": 500000,
    "safe_output": [0.0],
    "input": [(-3.0, 3.0)],
    "state": [(-0.8, 0.8), (-INFINITY, INFINITY)],
    "engage": [(-0.15, 0.15), (-1.5, 1.5)],
    "fallback_us": 0,  # the longest that the board may balance alone
}
FALLBACK_TICK_US = 1000  # the rig file's sensor_period

WIFI_NAME = ""  # empty for the USB port, in place of Wi-Fi and MQTT
WIFI_PASSWORD = ""
BROKER_HOST = ""  # the broker's address, as the board sees it
BROKER_PORT = 1883
BROKER_USER = ""  # empty for none
BROKER_PASSWORD = ""
TOPIC_PREFIX = "farloop/paper-pendulum"


def read_state():
    """The state, in the rig file's order. With NAN the link can be probed, but no run starts."""
    return [NAN] * len(GUARDS["state"])


def drive(u):
    """Apply the inputs. The timer calls this too, with the safe output: it must not wait."""


# ======== End of the block ========


def open_link():
    if not WIFI_NAME:
        time.sleep(2)  # The only chance for Ctrl-C, or for mpremote, to get in.
        return SerialLink()
    import network

    wifi = network.WLAN(network.STA_IF)
    wifi.active(True)
    wifi.config(pm=wifi.PM_NONE)  # Power saving holds packets back for hundreds of milliseconds.
    wifi.connect(WIFI_NAME, WIFI_PASSWORD)
    while not wifi.isconnected():
        time.sleep_ms(100)
    return MqttLink(BROKER_HOST, TOPIC_PREFIX, BROKER_PORT, BROKER_USER, BROKER_PASSWORD)


drive(GUARDS["safe_output"])
device = Device(count_this_boot(), **GUARDS)
link = open_link()
timer = machine.Timer(0 if sys.platform == "esp32" else -1)
run(device, link, read_state, drive, timer, machine.WDT(timeout=1000), FALLBACK_TICK_US)
