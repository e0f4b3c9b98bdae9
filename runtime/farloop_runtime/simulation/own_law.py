"""A user's function in place of the gains, behind the real controller's arming and guards."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite

import numpy as np
from numpy.typing import ArrayLike

from farloop_bridge.messages import Vector
from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.loop.gains import Gains
from farloop_design.loop.timing import Timing
from farloop_runtime.controller.driver import Driver
from farloop_runtime.laws.static import Law
from farloop_runtime.rig import Rig

LawFunction = Callable[[float, Array, Array], ArrayLike]
"""(t_k, x_k, u_{k-1}) -> u_k, absolute and in the model's units."""


@dataclass(frozen=True)
class OwnLaw:
    function: LawFunction
    timing: Timing


class OwnLawDriver(Driver):
    def __init__(self, rig: Rig, law: OwnLaw, clock: Callable[[], float], run_id: int) -> None:
        n, m = rig.plant.n, rig.plant.m
        super().__init__(rig, Gains(np.zeros((m, n)), np.zeros((m, m)), law.timing), None, run_id)
        self._law = _FunctionLaw(law.function, clock)


class _FunctionLaw(Law):
    def __init__(self, function: LawFunction, clock: Callable[[], float]) -> None:
        self._function, self._clock = function, clock

    def __call__(self, x: Vector, held: Vector) -> Vector | None:
        result = self._function(self._clock(), np.array(x), np.array(held))
        try:
            u = tuple(map(float, np.ravel(result)))
        except (TypeError, ValueError):
            u = ()
        if len(u) != len(held):
            raise InputError(
                f"the controller returned {result!r}, expected {len(held)} number(s): the input"
            )
        return u if all(map(isfinite, u)) else None
