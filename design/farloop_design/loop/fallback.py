"""What a board runs by itself while the link stalls."""

from dataclasses import dataclass

from farloop_design.common.arrays import Array

# The protocol sets both, and a test holds these to it.
HAND_BACK_ANSWERS = 3
MAX_DURATION = 600.0


@dataclass(frozen=True, eq=False)
class Fallback:
    """u = u* + K (x - x*), in the model's units, on the state as the board reads it."""

    K: Array
    duration: float
    """The longest that the board may balance alone, which the gains were judged with."""
    tick: float
    """How often the board computes it."""

    @property
    def numbers(self) -> tuple[float, ...]:
        """For a fingerprint."""
        return (*self.K.flat, self.duration, self.tick)

    def to_json(self) -> dict[str, object]:
        return {"fallback": {"K": self.K, "duration_s": self.duration, "tick_s": self.tick}}
