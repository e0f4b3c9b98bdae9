"""A fall, judged on the true state. The device knows only its readings and its limits."""

from collections.abc import Sequence
from dataclasses import replace
from math import dist, inf, pi, remainder
from operator import add

from farloop_bridge.messages import Fault, Vector
from farloop_design.plant.models import rate_of
from farloop_runtime.emulator.machine import Machine
from farloop_runtime.rig import Rig

UNSEEN = "unseen"
"""A state passed its limit while its sensor read less than half of that."""
TOPPLED = "toppled"
"""A model's unstable position, which has no limit, is a quarter of a turn off."""
DIVERGED = Fault.SENSOR.value
"""A state that has no limit is `far_off`. A device gives this name to one that overflows."""

_FAR = 1e9  # Times the start. No heavy tail comes back from there, and no rig has such a range.


def far_off(rig: Rig, x0: Sequence[float]) -> float:
    return _FAR * max(dist(x0, rig.operating_x), 1.0)


class FallBounds:
    def __init__(self, rig: Rig, x0: Sequence[float], is_linear_law: bool) -> None:
        """Another kind of law may mean to swing the plant round, so under it nothing topples."""
        reaches = [(reach, Fault.LIMIT.value) for reach in rig.limits.state]
        if rig.model and is_linear_law:
            for i, rate in rate_of(rig.plant).items():
                is_upright = rig.plant.A[rate, i] > 0 and abs(x0[i] - rig.operating_x[i]) < pi / 2
                is_angle = rig.model.units.get(rig.plant.states[i]) == "rad"
                if is_upright and is_angle and reaches[i][0] == inf:
                    reaches[i] = pi / 2, TOPPLED
        far = far_off(rig, x0), DIVERGED
        self._centre = rig.operating_x
        self._reaches = [each if each[0] < inf else far for each in reaches]
        self._intervals = [
            (i, centre - reach, centre + reach)
            for i, (centre, (reach, _)) in enumerate(zip(self._centre, self._reaches, strict=True))
        ]

    @classmethod
    def for_swinging(cls, rig: Rig, x0: Sequence[float]) -> "FallBounds":
        wide = replace(rig.limits, state=rig.limits.swing_up or rig.limits.state)
        return cls(replace(rig, limits=wide), x0, is_linear_law=False)

    @classmethod
    def once_caught(
        cls, rig: Rig, x: Sequence[float], turns: Vector | None, is_linear_law: bool
    ) -> "FallBounds":
        """About the upright that it has reached. An angle that wraps hides its turns from a law."""
        centre = list(map(add, rig.operating_x, turns or [0.0] * len(x)))
        for i, channel in enumerate(rig.calibration.states):
            if channel.wrap:
                centre[i] = x[i] - remainder(x[i] - centre[i], channel.wrap)
        return cls(replace(rig, operating_x=tuple(centre)), x, is_linear_law)

    def fall(self, machine: Machine) -> str | None:
        x = machine.x
        for i, low, high in self._intervals:
            if x[i] < low or x[i] > high:
                reach, why = self._reaches[i]
                is_unseen = abs(machine.measure()[i] - self._centre[i]) < reach / 2
                return UNSEEN if is_unseen and why == Fault.LIMIT.value else why
        return None

    def furthest(self, x: Sequence[float]) -> int:
        """The state that has used most of its room."""
        shares = zip(x, self._centre, self._reaches, strict=True)
        used = [abs(value - centre) / reach for value, centre, (reach, _) in shares]
        return used.index(max(used))
