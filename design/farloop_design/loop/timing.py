"""The three times of the loop, in seconds."""

from dataclasses import dataclass
from typing import Literal

AUTO_MIN_INTERVAL = 1e-3
"""The shortest minimum interval that "auto" gives."""


@dataclass(frozen=True)
class Timing:
    """Settled times. None means no timeout, or no watchdog. The default is the paper's loop."""

    min_interval: float = 0.0
    timeout: float | None = None
    watchdog: float | None = None

    def to_json(self) -> dict[str, object]:
        return {
            "min_interval_s": self.min_interval,
            "timeout_s": self.timeout,
            "watchdog_s": self.watchdog,
        }


@dataclass(frozen=True)
class TimingRequest:
    """Times as a rig file gives them, where "auto" leaves the choice to the design."""

    min_interval: float | Literal["auto"] = "auto"
    timeout: float | Literal["auto"] | None = "auto"
    watchdog: float | None = 0.3
    fallback: float | None = None
    """How long the board may balance alone."""
