"""Where the rig's model says that the plant goes, to set beside where it went."""

from collections.abc import Sequence
from dataclasses import replace
from math import hypot, nan

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.plant.hardware.description import Hardware
from farloop_design.plant.hardware.stepping import OVERFLOW, make_stepper
from farloop_design.plant.modes import growth
from farloop_design.plant.physical import PhysicalPlant

_MOST_STEPS = 2000  # Bounds the work: 50 s of the longest Runge-Kutta steps.


class Predictor:
    """The design's own equations, non-linear where it has them, with no hardware effects."""

    def __init__(self, physical: PhysicalPlant) -> None:
        self._step = make_stepper(replace(physical, hardware=Hardware()), physical.model).step
        self._no_lag = (0.0,) * physical.plant.m
        self.time_scale = 1 / max(growth(physical.plant), 1.0)
        """The time in which the plant, left alone, runs away e-fold; 1 s at most."""

    def after(self, x: Sequence[float] | Array, u: Sequence[float] | Array, h: float) -> Array:
        """The state after `h` seconds with `u` held. NaN if the equations cannot follow it."""
        state, held = list(map(float, x)), list(map(float, u))
        for _ in range(_MOST_STEPS):
            if not hypot(*state) < OVERFLOW:
                break
            if h <= 1e-12:
                return np.array(state)
            state, covered = self._step(state, held, self._no_lag, h)
            h -= covered
        return np.full(len(state), nan)
