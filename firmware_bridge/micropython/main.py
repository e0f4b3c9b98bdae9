"""A Farloop device in MicroPython. Copy this file and the folder farloop_device to the board.

Tested on MicroPython's unix port; not yet run on a board.
Software is no substitute for a power switch within reach.
"""

import sys
import time

import machine

import micropython

micropython.kbd_intr(-1)  # A frame may be arriving, and its byte 3 must not act as Ctrl-C.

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

WIFI_NAME = ""  # empty for the USB port, in place of Wi-Fi
WIFI_PASSWORD = ""
LINK = "mqtt"  # over Wi-Fi: mqtt, mqtts or udp

BROKER_HOST = ""  # the broker's address, as the board sees it
BROKER_PORT = 1883
BROKER_USER = ""  # empty for none
BROKER_PASSWORD = ""
TOPIC_PREFIX = "farloop/paper-pendulum"
BROKER_CA_FILE = "ca.der"  # for mqtts

CONTROLLER_HOST = ""  # for udp: the controller's address, as the board sees it
CONTROLLER_PORT = 7400
KEY = ""  # the line in the controller's key_file


def read_state():
    """The state, in the rig file's order. With NAN the link can be probed, but no run starts."""
    return [NAN] * len(GUARDS["state"])


def drive(u):
    """Apply the inputs. It must not wait."""


def make_safe():
    """Called first of all, and then, by the timer too, whenever the device is not running.

    An input that is an acceleration has no safe value: stop or disable that stepper here.
    """
    drive(GUARDS["safe_output"])


# ======== End of the block ========


def open_link(watchdog):
    if not WIFI_NAME:
        return farloop_device.SerialLink()
    import network

    micropython.kbd_intr(3)
    wifi = network.WLAN(network.STA_IF)
    wifi.active(True)
    wifi.config(pm=wifi.PM_NONE)  # Power saving holds packets back for hundreds of milliseconds.
    wifi.connect(WIFI_NAME, WIFI_PASSWORD)
    while not wifi.isconnected():
        time.sleep_ms(100)
    if LINK == "udp":
        return farloop_device.UdpLink(CONTROLLER_HOST, CONTROLLER_PORT, KEY)
    login = BROKER_HOST, TOPIC_PREFIX, BROKER_PORT, BROKER_USER, BROKER_PASSWORD
    if LINK == "mqtt":
        return farloop_device.MqttLink(*login)
    import ntptime

    ntptime.settime()  # A certificate is good only between two dates.
    with open(BROKER_CA_FILE, "rb") as file:  # noqa: PTH123
        return farloop_device.MqttLink(*login, ca=file.read(), watchdog=watchdog)


def serve():
    device = farloop_device.Device(farloop_device.count_this_boot(), **GUARDS)
    watchdog = farloop_device.HardwareWatchdog(device, getattr(machine, "WDT", None))
    link = open_link(watchdog)
    timer = machine.Timer(0 if sys.platform == "esp32" else -1)
    try:
        farloop_device.run(
            device, link, read_state, drive, timer, watchdog, FALLBACK_TICK_US, make_safe
        )
    except KeyboardInterrupt:
        farloop_device.leave_to_repl(machine.reset)


make_safe()  # Before all that may fail.
import farloop_device  # noqa: E402

if farloop_device.repl_is_wanted():
    micropython.kbd_intr(3)
    print("farloop: stopped, with the plant safe. Reset the board to start again.")  # noqa: T201
else:
    serve()
