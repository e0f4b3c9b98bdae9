"""Measured round trips, whatever file they came from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.display import Displayed
from farloop_design.common.errors import InputError


class Silence(NamedTuple):
    """An outage that a log shows otherwise than by a round trip."""

    row: int
    """The round that began it, counted from 0."""
    seconds: float
    is_open: bool = False
    """The log does not show its end, so it lasted `seconds` or longer."""


@dataclass(frozen=True, eq=False, repr=False)
class DelayLog(Displayed):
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
    injected: bool = False
    """The far end added delay of its own, so this is not the real link alone."""
    arrivals: Array | None = None
    """Two columns, from a probe: each sample's arrival less its sending, by two clocks whose
    offset is unknown; and a number that changes where that offset may have jumped."""
    datagrams: bool | None = None
    """Whether a late message holds up no other. None leaves that to the rig's link."""

    def __len__(self) -> int:
        return len(self.round_trips)

    def __bool__(self) -> bool:
        """An empty log is still a log: `log or law` must not put a law in its place."""
        return True

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.round_trips, dtype=dtype, copy=copy)

    @overload
    def __getitem__(self, rows: int) -> float: ...
    @overload
    def __getitem__(self, rows: slice) -> "DelayLog": ...
    def __getitem__(self, rows: int | slice) -> "float | DelayLog":
        """A round trip, or the log of a slice of the rounds, whose times count from its first."""
        if isinstance(rows, int | np.integer):
            return float(self.round_trips[rows])
        if not isinstance(rows, slice):
            raise TypeError("a log takes a row or a slice; index its round_trips for anything else")
        kept = range(len(self))[rows]
        if kept.step < 0:
            raise InputError(f"the slice's step is {kept.step}; expected the order sent")
        sent = None if self.sent is None else self.sent[rows]
        span = f"{kept.start}:{kept.stop}" + f":{kept.step}" * (kept.step > 1)
        return replace(
            self,
            round_trips=self.round_trips[rows],
            sent=None if sent is None else sent - sent[:1],
            reply_clocked=self.reply_clocked and kept.step == 1,
            name=f"{self.name}[{span}]",
            understood=f"{len(kept):,} of the {len(self):,} rounds of {self.name}.",
            turnarounds=None if self.turnarounds is None else self.turnarounds[rows],
            arrivals=None if self.arrivals is None else self.arrivals[rows],
            silences=tuple(
                s._replace(row=kept.index(int(s.row))) for s in self.silences if int(s.row) in kept
            ),
        )

    def summary(self) -> dict[str, object]:
        """The figures of `farloop delays --json`. With no answered round, only the counts."""
        from farloop_design.delays.health import examine  # It builds on DelayLog.

        if not np.isfinite(self.round_trips).any():
            return {"rounds": len(self), "answered": 0, "lost": len(self)}
        return {"rounds": len(self)} | examine(self).to_json()

    def to_dict(self) -> dict[str, Any]:
        """A row for each round. What the log does not show has no column."""
        columns = {
            "sent_s": self.sent,
            "rtt_s": self.round_trips,
            "lost": np.isinf(self.round_trips),
            "turnaround_s": self.turnarounds,
        }
        if self.silences:
            columns["silence_s"] = lengths = np.zeros(len(self))
            lengths[[s.row for s in self.silences]] = [s.seconds for s in self.silences]
        return {name: column.copy() for name, column in columns.items() if column is not None}

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"name": self.name, "rounds": len(self)}
        facts["lost"] = int(np.isinf(self.round_trips).sum())
        if (answers := self.answers()).size:
            figures = np.quantile(answers, [0.5, 0.99, 1]).tolist()
            facts |= zip(("median_s", "p99_s", "max_s"), figures, strict=True)
        if self.silences:
            facts["longest_silence_s"] = max(s.seconds for s in self.silences)
        return facts | ({"warnings": self.warnings} if self.warnings else {})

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
        return replace(self, round_trips=waits, turnarounds=None, arrivals=None)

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
