"""The last columns of a probe's log: arrivals, the wall clock, breaks, resumptions and the pace."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.delays.readers.run_events import Event

_NAMES = ("arrival_s", "unix_time_s", "breaks", "resumes", "every_s")
"""Only a paced probe has the last."""


def probe_columns(before: Collection[str]) -> list[str]:
    """Underscores are added for as long as the rig has such a name."""
    names = list(_NAMES)
    while not set(before).isdisjoint(names):
        names = [f"{name}_" for name in names]
    return names


def probe_places(keys: Sequence[str], names: Sequence[str], events: list[Event]) -> list[int]:
    """Where they are in a header, whose `names` have these `keys`. Empty if it lacks them."""
    start = next((event for event in events if event["event"] == "start"), {})
    if start and "every_s" not in start:  # Then these are a rig's own names, or a law's.
        return []
    states = start.get("states")
    own = states if isinstance(states, list) else []
    places = {key: place for place, key in enumerate(keys) if names[place] not in own}
    first = max((key for key in places if key.rstrip("_") == _NAMES[0]), key=len, default="")
    wanted = [name + first.removeprefix(_NAMES[0]) for name in _NAMES]
    is_whole = all(key in places for key in wanted[:-1])
    return [places[key] for key in wanted if key in places] if is_whole else []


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
