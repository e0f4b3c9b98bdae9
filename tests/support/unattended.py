"""Rigs with a fallback or a swing-up, and a law whose stage a test sets."""

from dataclasses import replace
from math import inf

import numpy as np

from farloop_design.loop.fallback import Fallback
from farloop_runtime.controller.driver import Driver
from farloop_runtime.laws.contract import Stage
from farloop_runtime.laws.static import StaticLaw
from tests.support.wire import LIMITS, Wire, gains, paper_rig

FALLBACK = '[timing]\nfallback = "2 s"\n'
WIDE = (inf, 30.0)
K = np.array([[-6.0, -0.8]])


def fallback_gains(duration=2.0, K=K, **more):
    return replace(gains(**more), fallback=Fallback(K, duration, 0.001))


class StagedLaw(StaticLaw):
    swings = True
    resets = 0

    def reset(self):
        super().reset()
        self.stage, self.turns, self.resets = Stage.SWINGING, None, self.resets + 1

    def wind_down(self):
        return self.stage is Stage.BALANCING


def board(more="", law=StaticLaw, until=None, retries=0, **own):
    """A driver, and a board that was made for its rig but for `own`. It has room to swing."""
    rig = paper_rig(LIMITS + more)
    rig = replace(rig, limits=replace(rig.limits, swing_up=WIDE))
    driver = Driver(rig, law(rig, fallback_gains()), until, retries=retries)
    return Wire(driver, **(vars(rig.board_config()) | own))


def rounds(wire, count):
    """With the controller's timers, as a session keeps them."""
    for _ in range(count):
        wire.round()
        wire.deliver(wire.controller.poll(wire.now))
    return wire


def cut(wire, seconds):
    """Nothing passes either way."""
    end = wire.now + seconds
    while wire.now < end:
        wire.next_sample()
