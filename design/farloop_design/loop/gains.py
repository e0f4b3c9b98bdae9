"""The control law and the times that it is valid with."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.loop.linear_loop import LinearLoop, StaticLoop
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant


@dataclass(frozen=True, eq=False)
class Gains:
    """u_k = F1 x_k + F2 u_{k-1}. `timing.watchdog` is the one that they were judged with."""

    F1: Array
    F2: Array
    timing: Timing

    @classmethod
    def of(cls, F: Array, timing: Timing) -> "Gains":
        """From F = [F1, F2]."""
        n = F.shape[1] - len(F)
        return cls(F[:, :n].copy(), F[:, n:].copy(), timing)

    @property
    def F(self) -> Array:
        """[F1, F2]."""
        return np.hstack([self.F1, self.F2])

    def loop(self, plant: Plant) -> LinearLoop:
        return StaticLoop(plant, self.F)

    @property
    def fingerprint(self) -> str:
        """Ties a stored verdict to these numbers, to the digits that other programs keep.

        Files hold it, so how it is made must never change.
        """
        times = self.timing.min_interval, self.timing.timeout, self.timing.watchdog
        numbers = (*self.F1.flat, *self.F2.flat, *(time or 0.0 for time in times))
        # Adding zero turns -0.0 into 0.0.
        text = " ".join(f"{number + 0.0:.6e}" for number in numbers)
        return f"{crc32(text.encode()):08x}"
