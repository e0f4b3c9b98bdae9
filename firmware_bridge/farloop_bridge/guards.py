"""A device's guards: what is compiled in, and how a command may tighten it."""

from dataclasses import dataclass
from math import inf, isfinite

from farloop_bridge.messages import MAX_FALLBACK, BoundKind, Capability, Command, Interval, Vector

Bounds = dict[BoundKind, tuple[Interval, ...]]


@dataclass(frozen=True)
class DeviceConfig:
    """What a board has compiled in. A controller may tighten these, never loosen them."""

    safe_output: Vector
    input: tuple[Interval, ...]
    state: tuple[Interval, ...]
    engage: tuple[Interval, ...]
    watchdog: float | None
    """None is for simulation only."""
    max_command_bytes: int = 0
    fallback: float = 0.0
    """The longest that it may balance alone."""
    capabilities: int = Capability.NONE
    """`FALLBACK` goes by `fallback`, and is not read here."""
    float32: bool = False
    """Whether the fallback rounds each step to 32 bits, and overflows there, as boards do."""

    def __post_init__(self) -> None:
        if len(self.safe_output) != len(self.input) or len(self.engage) != len(self.state):
            raise ValueError("expected a safe output for each input, and `engage` for each state")
        if not all(map(isfinite, self.safe_output)):
            raise ValueError(f"found the safe output {self.safe_output}, expected finite numbers")
        for low, high in (*self.input, *self.state, *self.engage):
            if not _is_interval(low, high):
                raise ValueError(f"found the limits [{low}, {high}], expected a number within them")
        if self.watchdog is not None and not 0 < self.watchdog < inf:
            raise ValueError(f"found a watchdog of {self.watchdog} s, expected a positive time")
        if not 0 <= self.fallback <= MAX_FALLBACK:
            raise ValueError(f"found a fallback of {self.fallback} s, expected 0 to {MAX_FALLBACK}")


def _is_interval(low: float, high: float) -> bool:
    return low <= high and low < inf and high > -inf


def inside(x: Vector, intervals: tuple[Interval, ...]) -> bool:
    for value, (low, high) in zip(x, intervals, strict=True):
        if not (low <= value <= high and isfinite(value)):
            return False
    return True


def tightened(bounds: Bounds, command: Command) -> Bounds | None:
    """The bounds within both those given and the command's; None if the command's are no good."""
    result = dict(bounds)
    for kind, channel, low, high in command.bounds:
        intervals = result[kind]
        if not (0 <= channel < len(intervals) and _is_interval(low, high)):
            return None
        low, high = max(low, intervals[channel][0]), min(high, intervals[channel][1])
        if low > high:
            return None
        result[kind] = (*intervals[:channel], (low, high), *intervals[channel + 1 :])
    return result
