"""Between a board's own numbers, such as counts and PWM steps, and the model's units."""

from dataclasses import dataclass
from math import isfinite, remainder

from farloop_bridge.messages import Interval


@dataclass(frozen=True)
class Channel:
    """model value = sign * scale * (board value - offset), for one state or one input."""

    scale: float = 1.0
    offset: float = 0.0
    sign: int = 1
    wrap: float | None = None
    """The period of an angle that wraps, in the model's units."""

    def to_model(self, raw: float, near: float = 0.0) -> float:
        """An angle that wraps comes out within half a period of `near`."""
        value = self.sign * self.scale * (raw - self.offset)
        if self.wrap is None or not isfinite(value):
            return value
        return near + remainder(value - near, self.wrap)

    def to_board(self, value: float) -> float:
        return self.offset + self.sign * value / self.scale

    def interval(self, centre: float, half_width: float) -> Interval:
        low, high = sorted((self.to_board(centre - half_width), self.to_board(centre + half_width)))
        return low, high


@dataclass(frozen=True)
class Calibration:
    states: tuple[Channel, ...]
    inputs: tuple[Channel, ...]

    @property
    def is_identity(self) -> bool:
        return all(channel == Channel() for channel in self.states + self.inputs)
