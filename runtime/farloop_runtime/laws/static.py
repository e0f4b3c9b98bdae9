"""The paper's law in plain floats, which for one small product is many times faster than numpy."""

from operator import mul

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.common.errors import InputError
from farloop_design.loop.gains import Gains
from farloop_runtime.laws.contract import Law, SetPoint
from farloop_runtime.rig import Rig


class StaticLaw(Law):
    """u_k = u* + F1 (x_k - x*) + F2 (u_{k-1} - u*)."""

    gains: Gains

    def __init__(self, rig: Rig, gains: Gains) -> None:
        n, m = rig.plant.n, rig.plant.m
        if (gains.F1.shape, gains.F2.shape) != ((m, n), (m, m)):
            raise InputError(
                f"F1 is {gains.F1.shape} and F2 is {gains.F2.shape}; "
                f"the rig needs {(m, n)} and {(m, m)}"
            )
        self.gains, self.timing = gains, gains.timing
        self._set_point: SetPoint | None = None

    def observe(self, t: float, interval: float, x: Vector | None, held: Vector) -> None:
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
        return command
