"""A controller and the real device, joined by hand so that a test decides each message's fate."""

from dataclasses import replace

import numpy as np

from farloop.files.rig import parse_rig
from farloop_bridge.device import Device
from farloop_bridge.messages import Mode
from farloop_design.loop.gains import Gains
from farloop_design.loop.timing import Timing
from farloop_runtime.laws.static import StaticLaw

PLANT = "[plant]\nA = [[0, 1], [49, 0]]\nB = [[0], [25]]\n"
LIMITS = "[limits]\ninput = [3.0]\nstate = [0.8, inf]\nengage = [0.15, 1.5]\n"
TIMING = Timing(0.001, 0.1, 0.3)


def paper_rig(more=LIMITS):
    return parse_rig(PLANT + more)


def gains(F1=(-4.5, -0.66), F2=-0.72, timing=TIMING):
    return Gains(np.array([F1], dtype=float), np.array([[F2]], dtype=float), timing)


def static_law(*args, **more):
    return StaticLaw(paper_rig(), gains(*args, **more))


def recorded(controller):
    """The lists that the controller's rows and events will go into."""
    rows, events = [], []
    controller.on_round.append(rows.append)
    controller.on_event.append(events.append)
    return rows, events


class Wire:
    def __init__(self, controller, first_k=0, start_us=0, x=(0.1, 0.0), **own):
        self.controller = controller
        self.config = replace(controller.rig.device_config(), **own)
        self.device = Device(self.config, boot=7, first_k=first_k)
        self.rows, self.events = recorded(controller)
        self.x = tuple(x)
        self.now_us = start_us
        self.sent = []
        self.sample = self.device.poll(self.now_us, self.x)

    @property
    def now(self):
        return self.now_us / 1e6

    def hear(self):
        """The controller's answer to the newest sample."""
        command = self.controller.receive([self.sample], self.now)
        if command is not None:
            self.sent.append(command)
        return command

    def deliver(self, command, after=0.0):
        self.now_us += round(after * 1e6)
        if command is not None:
            self.device.receive(command, self.now_us)

    def next_sample(self):
        while (sample := self.device.poll(self.now_us, self.x)) is None:
            self.now_us = int(self.device.deadline_us)
        self.sample = sample
        return sample

    def round(self, rtt=0.02):
        command = self.hear()
        self.deliver(command, rtt)
        self.next_sample()
        return command

    def lose_answer(self):
        command = self.hear()
        self.next_sample()
        return command

    def until_running(self):
        for _ in range(20):
            if self.sample.mode is Mode.RUNNING:
                return self
            self.round()
        raise AssertionError(f"the device is still {self.sample.mode}")

    def reboot(self, boot=8):
        self.device = Device(self.config, boot=boot)
        self.next_sample()
