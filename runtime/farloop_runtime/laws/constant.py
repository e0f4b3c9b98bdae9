"""One input with no feedback, as for doctor's pulse."""

from farloop_bridge.messages import Vector
from farloop_design.loop.timing import Timing
from farloop_runtime.laws.contract import Law, SetPoint


class ConstantLaw(Law):
    def __init__(self, u: Vector, timing: Timing) -> None:
        self._u, self.timing = u, timing

    def command(self, set_point: SetPoint) -> Vector:
        return self._u
