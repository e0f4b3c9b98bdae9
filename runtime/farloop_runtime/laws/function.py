"""A user's function as a law."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from farloop_bridge.messages import Vector
from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.loop.timing import Timing
from farloop_runtime.laws.contract import Law, SetPoint

LawFunction = Callable[[float, Array, Array], ArrayLike]
"""(t_k, x_k, u_{k-1}) -> u_k. It is not told the set point."""


class FunctionLaw(Law):
    def __init__(self, function: LawFunction, timing: Timing) -> None:
        self._function, self.timing = function, timing

    def observe(self, t: float, interval: float, x: Vector | None, held: Vector) -> None:
        self._t, self._x, self._held = t, x, held

    def command(self, set_point: SetPoint) -> Vector:
        result = self._function(self._t, np.array(self._x), np.array(self._held))
        try:
            u = tuple(map(float, np.ravel(result)))
        except (TypeError, ValueError):
            u = ()
        if len(u) != (m := len(self._held)):
            raise InputError(
                f"the controller returned {result!r}, expected {m} number(s): the input"
            )
        return u
