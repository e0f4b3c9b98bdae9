"""A rig with a fallback on a link that stalls, in virtual time, with the device's own account."""

from dataclasses import replace

import numpy as np

from farloop.files.rig import parse_rig
from farloop_design import engine
from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.loop.playback import Playback
from farloop_runtime.simulation.path import SimulatedRun

LINK = DelayLaw(Delay(0.005, "exponential", 0.002), Delay(0.005, "exponential", 0.003), 0.002)


def with_fallback(text, law="static"):
    """The rig in this text with a fallback of 15 s, and its gains for LINK."""
    rig = parse_rig(text)
    timing = replace(rig.timing, fallback=15.0, min_interval=0.02, timeout=0.05)
    rig = replace(rig, law=law, timing=timing)
    return rig, engine.design(rig.plant, LINK, rig.objective, timing, structure=rig.structure).gains


class StallingRun(SimulatedRun):
    """In a stall the answers wait for its end. In a cut, the samples are lost."""

    def __init__(self, rig, gains, per_hour=0.0, seed=0):
        self._rng, self._per_hour = np.random.default_rng(seed), per_hour
        self._link, self._until, self._is_cut = Playback(LINK, self._rng), -1.0, False
        self.true_takeovers, self._since_us = 0, None
        self.lengths = []
        super().__init__(rig, gains, self, rig.operating_x, self._rng)
        self._next = self._wait()
        receive = self.driver.receive
        self.driver.receive = lambda *what: None if self._is_cut and self._left else receive(*what)

    @property
    def _left(self):
        return max(self._until - self.t, 0.0)

    def stall(self, seconds, is_cut):
        self._until, self._is_cut = self.t + seconds, is_cut
        self.lengths.append(seconds)

    def round_trip(self, now):
        return self._link.round_trip(now) + self._left

    def step(self, until=np.inf):
        if self.t >= self._next:
            # As in the public logs: of those over 150 ms, one in ten is over 1 s.
            self.stall(min(0.15 * (1 + self._rng.pareto(1.2)), 12.0), self._rng.random() < 0.5)
            self._next = self._until + self._wait()
        goes_on = super().step(until)
        before, self._since_us = self._since_us, self.core.device.alone_since_us
        self.true_takeovers += self._since_us not in (None, before)
        return goes_on

    def settle(self):
        """Go on until the controller has heard of every takeover."""
        self._next = np.inf
        while (self._left or self._since_us is not None) and self.step():
            pass
        self.step()

    def _wait(self):
        return 1 + self._rng.exponential(3600 / self._per_hour) if self._per_hour else np.inf
