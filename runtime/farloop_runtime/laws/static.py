"""The control law in plain floats, which for one small product is many times faster than numpy."""

from math import isfinite
from operator import mul

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.loop.gains import Gains
from farloop_runtime.rig import Rig


class Law:
    """u_k = u* + F1 (x_k - x*) + F2 (u_{k-1} - u*), clipped; (x*, u*) is the set point."""

    def __init__(self, rig: Rig, gains: Gains, x: Vector, u: Vector) -> None:
        F = gains.F
        biases = np.array(u) - F @ np.array([*x, *u])
        self._rows: list[tuple[list[float], float, float, float]] = [
            (row, bias, centre - reach, centre + reach)
            for row, bias, centre, reach in zip(
                F.tolist(), biases.tolist(), rig.operating_u, rig.limits.input, strict=True
            )
        ]

    def __call__(self, x: Vector, held: Vector) -> Vector | None:
        """The command, or None if it is not finite: clipping would turn that into full power."""
        extended = x + held
        command = []
        for row, bias, low, high in self._rows:
            value = sum(map(mul, row, extended), bias)
            if not isfinite(value):
                return None
            command.append(low if value < low else high if value > high else value)
        return tuple(command)
