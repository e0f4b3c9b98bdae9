"""A least controller for the Uno's cart-pole with a fallback, whose link can be cut."""

import os
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_continuous_are

from farloop.files.rig import parse_rig
from farloop.files.sketch import write_sketch
from farloop_bridge.codecs import Encoding, encode_command
from farloop_bridge.messages import Action, Command, GainsPart, Mode
from testkit.firmware import build

RIG = """
[plant]
model = "cartpole"
[timing]
watchdog = "300 ms"
fallback = "8 s"
[limits]
input = [10.0]
state = [0.9, inf, 0.6, inf]
engage = [0.2, 0.5, 0.1, 0.8]
"""
TIMEOUT = 0.04


def sketch(text=RIG):
    return build.uno_program(write_sketch(parse_rig(text, "rig.toml"), build.new_folder()))


class Driver:
    """It uses one LQ gain, for its own commands and for the board's fallback."""

    def __init__(self, uno):
        plant = parse_rig(RIG, "rig.toml").plant
        P = solve_continuous_are(plant.A, plant.B, np.diag([1.0, 0, 1, 0]), np.eye(1))
        self.uno, self.K = uno, tuple(map(float, -(plant.B.T @ P)[0]))
        self.sample = uno.next_sample()

    def frame(self, action=Action.DRIVE, **fields):
        last = self.sample
        u = (float(np.dot(self.K, last.x)),)
        command = Command(last.k, u, action, 0.0, TIMEOUT, last.boot, last.armings, owner=1)
        return encode_command(command._replace(**fields), Encoding.BINARY)

    def round(self, action=Action.DRIVE, **fields):
        os.write(self.uno.port, self.frame(action, **fields))
        self.sample = self.uno.next_sample()

    def start(self, **arm):
        while self.sample.mode is not Mode.WAITING:
            self.round(Action.ARM, **arm)
        self.round(Action.HOLD, fallback_gains=GainsPart(0, self.K), fallback_bias=(0.0,))
        self.uno.tell("lift", 0.02)
        while self.sample.mode is Mode.WAITING:
            self.round()
        self.answer_for(0.3)

    def answer_for(self, seconds):
        for _ in self._lasting(seconds):
            self.round()

    def cut_for(self, seconds):
        """Gives the answers that were held up."""
        held = []
        for _ in self._lasting(seconds):
            held.append(self.frame())
            self.sample = self.uno.next_sample()
        return held

    def _lasting(self, seconds):
        end_us = self.sample.clock_us + seconds * 1e6
        while self.sample.clock_us < end_us and self.sample.mode is Mode.RUNNING:
            yield


def tick_gaps(uno, start, end):
    """The times between one writing of the motor's duty and the next."""
    times = [time for time in uno.times("drive", start) if time < end]
    return np.array([later - earlier for earlier, later in pairwise(times)])
