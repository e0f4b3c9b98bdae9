"""The last columns of a probe's log: arrivals, the wall clock, breaks, resumptions and the pace."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from farloop_design.common.arrays import Array

_NAMES = ("arrival_s", "unix_time_s", "breaks", "resumes", "every_s")
"""Only a paced probe has the last."""


def probe_columns(before: Collection[str]) -> list[str]:
    """Underscores are added for as long as the rig has such a name."""
    names = list(_NAMES)
    while not set(before).isdisjoint(names):
        names = [f"{name}_" for name in names]
    return names


def probe_places(keys: Sequence[str]) -> list[int]:
    """Where they are in a header: together, and after any states that have their names."""
    if keys and keys[-1].rstrip("_") == "fallback":  # Then they are all states.
        return []
    plain = tuple(key.rstrip("_") for key in keys)
    for first in reversed(range(len(plain))):
        for count in (len(_NAMES), len(_NAMES) - 1):
            if plain[first : first + count] == _NAMES[:count]:
                return list(range(first, first + count))
    return []


@dataclass(frozen=True, eq=False)
class ProbeColumns:
    arrivals: Array
    unix_times: Array
    breaks: Array
    resumes: Array
    every: float = 0.0

    @classmethod
    def of(cls, columns: Sequence[Array]) -> "ProbeColumns":
        arrivals, unix_times, breaks, resumes, *every = columns
        pace = float(np.nan_to_num(every[0], posinf=0.0).max(initial=0.0)) if every else 0.0
        return cls(arrivals, unix_times, np.nan_to_num(breaks), np.nan_to_num(resumes), pace)

    @property
    def spans(self) -> list[slice]:
        """The rows of each probe that wrote to the log."""
        edges = [0, *(np.flatnonzero(np.diff(self.resumes)) + 1).tolist(), len(self.resumes)]
        return list(map(slice, edges, edges[1:]))

    @property
    def epochs(self) -> Array:
        """A number for each stretch in which the two ends' clocks ran on unbroken."""
        changes = (np.diff(self.breaks, prepend=0) != 0) | (np.diff(self.resumes, prepend=0) != 0)
        return np.cumsum(changes, dtype=float)

    def wall_clock(self, row_times: Array, times: Array) -> Array | None:
        """Each of `times` goes by the last row before it, so drift and steps do not add up."""
        known = np.isfinite(self.unix_times)
        if not known.any():
            return None
        rows = (np.searchsorted(row_times[known], times, "right") - 1).clip(0)
        clock: Array = times + (self.unix_times - row_times)[known][rows]
        return clock
