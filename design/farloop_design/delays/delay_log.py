"""Measured round trips, whatever file they came from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from farloop_design.common.arrays import Array


class Silence(NamedTuple):
    """An outage that a log shows otherwise than by a round trip."""

    row: int
    """The round that began it, counted from 0."""
    seconds: float
    is_open: bool = False
    """The log does not show its end, so it lasted `seconds` or longer."""


@dataclass(frozen=True, eq=False)
class DelayLog:
    """One entry a round, in the order sent. Times are seconds."""

    round_trips: Array
    """A late answer has its true round trip; a round that was never answered is infinite."""
    sent: Array | None = None
    """When each round began, counted from the first, if the log says or implies it."""
    reply_clocked: bool = False
    """A run log: each round began as the last one ended, so nothing between them went unseen."""
    name: str = "the log"
    understood: str = ""
    """One sentence for the user: format, column, unit, rounds, losses."""
    warnings: tuple[str, ...] = ()
    is_sorted: bool = False
    """The rows are sorted by size, so their order says nothing about the link."""
    timer_clocked: bool = False
    """The far end sampled on a timer without waiting for answers, so these are not round trips."""
    turnarounds: Array | None = None
    """The far end's own time from each answer to its next sample, if the log shows any."""
    silences: tuple[Silence, ...] = ()

    @property
    def effective(self) -> "DelayLog":
        """The link as a loop meets it, which is what designs, verdicts and simulations take.

        Each round trip has its turnaround, and each silence is one round trip of its length.
        """
        return self._changed or self

    @cached_property
    def _changed(self) -> "DelayLog | None":
        if self.turnarounds is None and not self.silences:
            return None
        waits = self.round_trips + (0.0 if self.turnarounds is None else self.turnarounds)
        for silence in self.silences:
            waits[silence.row] = silence.seconds
        if np.array_equal(waits, self.round_trips):
            return None
        return replace(self, round_trips=waits, turnarounds=None)

    @property
    def open_outage(self) -> Silence | None:
        """The longest outage whose end the log does not show."""
        return max((s for s in self.silences if s.is_open), key=lambda s: s.seconds, default=None)

    def answers(self, first: int = 0, stop: int | None = None) -> Array:
        """The round trips of the rows in that range that were answered and began no silence."""
        rows = self.round_trips[first:stop]
        kept = np.isfinite(rows)
        kept[[s.row - first for s in self.silences if 0 <= s.row - first < len(rows)]] = False
        return rows[kept]
