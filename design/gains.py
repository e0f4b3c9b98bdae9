"""The control law and the times that it is valid with."""

from dataclasses import dataclass

from design.arrays import Array
from design.timing import Timing


@dataclass(frozen=True, eq=False)
class Gains:
    """u_k = F1 x_k + F2 u_{k-1}. `timing.watchdog` is the one that they were judged with."""

    F1: Array
    F2: Array
    timing: Timing
