"""What a simulation adds up over its paths."""

import sys
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.plant.hardware.description import ScriptedFault


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One path, with a row for each sample: its time, the true state, and the input held."""

    t: Array
    x: Array
    u: Array
    fault: str | None
    """If it fell, the last row is the fall."""


@dataclass(eq=False)
class Simulation:
    """Arrays have an entry for each k, from 0 to the number of rounds.

    Given a duration, that is the fewest rounds of a path that lasted it.
    """

    paths: int
    standing: NDArray[np.int64]
    """How many paths have not fallen."""
    squares: Array = field(repr=False)
    """Their sum of ‖x_k‖² + ‖u_{k-1}‖², from the operating point."""
    falls: Counter[str] = field(default_factory=Counter)
    """How many fell, by reason."""
    trajectories: list[Trajectory] = field(default_factory=list, repr=False)
    """The first few paths in full."""
    catch_times: list[float] = field(default_factory=list, repr=False)
    """In a swing-up, the second of the catch, for each path that had one."""
    seconds: float = field(default=0.0, repr=False)
    """Of the paths that went through the device, as every path with a fallback does."""
    fallback_seconds: float = field(default=0.0, repr=False)
    unmet: Counter[ScriptedFault] = field(default_factory=Counter, repr=False)
    """For each scripted fault, the paths that came to their end, still up, before its time."""
    shortest: int = field(default=sys.maxsize, repr=False)
    """The fewest samples of a path that did not fall."""

    @classmethod
    def empty(cls, paths: int, rounds: int) -> "Simulation":
        return cls(paths, np.zeros(rounds + 1, dtype=np.int64), np.zeros(rounds + 1))

    def resize(self, samples: int) -> None:
        more = (0, max(samples - len(self.standing), 0))
        self.standing = np.pad(self.standing[:samples], more)
        self.squares = np.pad(self.squares[:samples], more)

    @property
    def warnings(self) -> list[str]:
        return [
            f"{count:,} of {self.paths:,} paths ended before {fault}; give a longer duration"
            for fault, count in self.unmet.items()
        ]

    @property
    def fell(self) -> int:
        return self.falls.total()

    @property
    def caught(self) -> int:
        """One that fell after its catch is counted in `fell` too."""
        return len(self.catch_times)

    @property
    def fallback_share(self) -> float:
        """Of the time, over all paths, for which the device balanced alone."""
        return self.fallback_seconds / self.seconds if self.seconds else 0.0

    @property
    def rms(self) -> Array:
        """NaN once every path has fallen."""
        return np.sqrt(self.squares / np.where(self.standing, self.standing, np.nan))
