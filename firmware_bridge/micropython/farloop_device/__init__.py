"""Farloop's device for MicroPython. Copy this folder to the board; main.py shows its use."""

from .board import count_this_boot, run
from .device import Device
from .mqtt import MqttLink
from .serial import SerialLink

__all__ = ["Device", "MqttLink", "SerialLink", "count_this_boot", "run"]
