"""The hand that has the plant whenever the device is not running."""

from collections.abc import Mapping, Sequence
from math import inf

from farloop_bridge.messages import Vector
from farloop_design.plant.models import rate_of
from farloop_runtime.rig import Rig

USUAL_TILT = 0.1  # 6°, where sin θ is within 0.2% of θ


def start_state(rig: Rig) -> Vector:
    """At rest, with each position halfway to the edge of `engage`, and well inside its limits."""
    rates = rate_of(rig.plant).values()
    x = list(rig.operating_x)
    for i, reach in enumerate(rig.reaches.state):
        if i not in rates:
            tilt = rig.limits.engage[i] / 2 if rig.limits.engage[i] < inf else USUAL_TILT
            x[i] += min(tilt, reach / 4)
    return tuple(x)


class Hand:
    """It holds a pose, or carries the plant to one, starting and ending gently."""

    def __init__(self, pose: Sequence[float], rates: Mapping[int, int]) -> None:
        self._rates = rates
        self.carry(pose, pose, -inf, 0.0)

    def carry(self, x: Sequence[float], pose: Sequence[float], now: float, duration: float) -> None:
        self._from, self.pose = list(x), list(pose)
        self._duration, self.arrival = duration, now + duration

    def state(self, now: float) -> list[float]:
        """Where the plant is, and how fast the hand moves it."""
        s = 1.0 if now >= self.arrival else 1 - (self.arrival - now) / self._duration
        way = [end - start for start, end in zip(self._from, self.pose, strict=True)]
        left = 1 - s * s * (3 - 2 * s)
        x = [end - left * length for end, length in zip(self.pose, way, strict=True)]
        for position, rate in self._rates.items():
            x[rate] = way[position] * 6 * s * (1 - s) / self._duration if s < 1 else 0.0
        return x
