"""The paper's law in plain floats, which for one small product is many times faster than numpy."""

from operator import mul

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.common.errors import InputError
from farloop_design.loop.gains import Gains
from farloop_runtime.laws.contract import Belief, Law, SetPoint, Target
from farloop_runtime.laws.dead_zone import compensated, delivered
from farloop_runtime.rig import Rig

FADE_TIME = 5.0
"""Seconds over which an inherited offset or load is let go: several times a rig's settling time."""


class StaticLaw(Law):
    """u_k = u* + F1 (x_k - x*) + F2 (u_{k-1} - u*)."""

    gains: Gains
    needs_every_state = True

    def __init__(self, rig: Rig, gains: Gains) -> None:
        n, m = rig.plant.n, rig.plant.m
        if (gains.F1.shape, gains.F2.shape) != ((m, n), (m, m)):
            raise InputError(
                f"F1 is {gains.F1.shape} and F2 is {gains.F2.shape}; "
                f"the rig needs {(m, n)} and {(m, m)}"
            )
        self.gains, self.timing = gains, gains.timing
        self._set_point: SetPoint | None = None
        self._dead_zone = [rig.hardware.dead_zone.get(name, 0.0) for name in rig.plant.inputs]
        self.reset()

    def reset(self) -> None:
        self._fading = 0.0
        """The seconds for which an inherited belief still counts."""

    def inherit(self, belief: Belief) -> None:
        """Static gains keep no offset or load, so they let these go slowly."""
        F1, F2, loads = self.gains.F1, self.gains.F2, np.array(belief.loads)
        self._correction = (F2 @ loads - loads - F1 @ belief.offsets).tolist()
        self._inherited, self._fading = belief, FADE_TIME

    def belief(self) -> Belief | None:
        if not self._fading:
            return None
        share, n = self._fading / FADE_TIME, len(self._inherited.x)
        offsets = share * np.array(self._inherited.offsets)
        loads = share * np.array(self._inherited.loads)
        return Belief.of(self._z[:n] - offsets, self._z[n:] + loads, offsets, loads)

    def observe(self, t: float, interval: float, x: Vector | None, held: Vector) -> None:
        if self._fading:
            self._fading = max(self._fading - interval, 0.0)
        if x is not None:
            self._z = x + held

    def command(self, set_point: SetPoint) -> Vector:
        if set_point is not self._set_point:
            F, (x, u) = self.gains.F, set_point
            biases = np.array(u) - F @ np.array([*x, *u])
            self._rows = list(zip(F.tolist(), biases.tolist(), strict=True))
            self._set_point = set_point
        command: Vector = ()
        for row, bias in self._rows:
            command += (sum(map(mul, row, self._z), bias),)
        if self._fading:
            share = self._fading / FADE_TIME
            return tuple([u + share * c for u, c in zip(command, self._correction, strict=True)])
        return command

    def track(self, target: Target) -> Vector:
        """The dead zone is undone, since a slow motion's whole input may lie within it."""
        n, seen = len(target.x), self._z
        self._z = (*seen[:n], *map(delivered, seen[n:], self._dead_zone))
        u, self._z = self.command((target.read, target.held)), seen
        parts = zip(u, target.u, target.held, self._dead_zone, strict=True)
        return tuple([compensated(own + ahead - held, dead) for own, ahead, held, dead in parts])
