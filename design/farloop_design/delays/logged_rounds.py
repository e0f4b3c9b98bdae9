"""What the rounds of a probe or a run show of the link, between their round trips too.

The reader of run logs and the monitor both come here, so that they find the same outages.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.delays.delay_log import DelayLog, Silence
from farloop_design.delays.timeline import STALL, blackouts
from farloop_design.delays.turnaround import ROUNDING, turnarounds

SHORTEST_SILENCE = 0.05
"""A busy host holds up a round for less than this, with nothing wrong on the link."""
_RARE = 0.999  # A wait that one answer in a thousand outlasts may be a round like any other.
_K_MODULUS = 1 << 32


class Cut(NamedTuple):
    """Word from outside the rows about the round that was open at `t`."""

    t: float
    until: float = 0.0
    """It had given no answer by this time."""
    least: float = 0.0
    """The outage lasted this long or longer, whenever it began."""
    is_failure: bool = True
    """A fault or a broken connection. A wait alone may be one lost packet."""


@dataclass(frozen=True, eq=False)
class LoggedRounds:
    k: Array
    t: Array
    round_trips: Array
    """Infinite if never answered, and NaN if the outcome is unknown."""
    intervals: Array
    """NaN after a timeout. If no sample followed, it is how long the controller waited for one."""
    min_intervals: Array | float | None
    """Those in force, if they are known."""
    has_pauses: bool
    """A run logs nothing while it waits for a person. A probe never waits."""
    cuts: Sequence[Cut] = ()
    pace: float = 0.0
    """A paced probe's period. Its log may skip rounds, so `k` does not show where it broke off."""
    breaks: Array | None = None
    """For a paced probe: how often the far end's count has broken off, by each row."""

    def delays(self) -> tuple[DelayLog, Array]:
        """The log, and the `t` of each of its rounds. Its own times leave the pauses out."""
        last_cut = max((cut.t for cut in self.cuts), default=-np.inf)
        if len(self.t) and last_cut > self.t[-1] + ROUNDING:
            return self._with_open_round(last_cut).delays()
        round_trips, t, clock = self.round_trips.copy(), self.t.copy(), self._clock.copy()
        # The samples that never came are spread evenly in the log, but the first left on time.
        rows = np.flatnonzero(self._lost_reports) + 1
        early = np.maximum(clock[rows] - clock[rows - 1] - max(self._usual, self.pace), 0.0)
        clock[rows] -= early
        t[rows] -= early
        found = list(self._silences(clock))
        for silence in found:
            round_trips[silence.row] = np.inf
        # Only a round that outlasts the pace shows a turnaround. The others waited on purpose.
        unhurried = np.where(round_trips < self.pace, np.nan, self.intervals)
        extra = turnarounds(clock, round_trips, unhurried, self.min_intervals)
        # A bare plant that had to send a sample again reports only the last try.
        for row in np.flatnonzero(extra > self._notable).tolist():
            found.append(Silence(row, float(round_trips[row] + extra[row])))
            extra[row] = 0.0
        known = ~np.isnan(round_trips)
        sent = self._without_pauses(clock, found)[known]
        places = np.searchsorted(np.flatnonzero(known), [silence.row for silence in found])
        log = DelayLog(
            round_trips[known],
            sent - sent[:1],
            reply_clocked=not self.pace,
            turnarounds=extra[known] if extra.any() else None,
            silences=tuple(
                sorted(s._replace(row=row) for s, row in zip(found, places.tolist(), strict=True))
            ),
        )
        return log, t[known]

    @property
    def pauses(self) -> list[tuple[float, float]]:
        """From the last round before each stop, fault or restart to the first one after it."""
        rows = np.flatnonzero(self._ends[:-1] & self.has_pauses & (np.diff(self.t) > 0))
        return list(zip(self.t[rows].tolist(), self.t[rows + 1].tolist(), strict=True))

    def _with_open_round(self, t: float) -> "LoggedRounds":
        """A controller that is killed never writes the round that it was waiting on."""
        return replace(
            self,
            k=np.append(self.k, self.k[-1] + 1),
            t=np.append(self.t, t),
            round_trips=np.append(self.round_trips, np.nan),
            intervals=np.append(self.intervals, np.nan),
            breaks=None if self.breaks is None else np.pad(self.breaks, (0, 1), mode="edge"),
            min_intervals=np.pad(self.min_intervals, (0, 1), mode="edge")
            if isinstance(self.min_intervals, np.ndarray)
            else self.min_intervals,
        )

    @cached_property
    def _clock(self) -> Array:
        """A log's times never fall; one that was joined by hand is held level there."""
        return np.cumsum(np.diff(self.t, prepend=self.t[:1]).clip(0))

    @cached_property
    def _answered(self) -> NDArray[np.bool_]:
        return np.isfinite(self.round_trips)

    @cached_property
    def _usual(self) -> float:
        return float(np.median(self.round_trips[self._answered])) if self._answered.any() else 0.0

    @cached_property
    def _notable(self) -> float:
        return max(SHORTEST_SILENCE, STALL * self._usual)

    @cached_property
    def _ends(self) -> NDArray[np.bool_]:
        """The rows that no sample followed: at a restart, at a pause, and the last."""
        with np.errstate(invalid="ignore"):  # a k that is no number follows nothing
            goes_on = (np.diff(self.k) % _K_MODULUS == 1) & ~self._answered[1:]
        if self.breaks is not None:
            goes_on = np.diff(self.breaks) == 0
        ends = np.ones(len(self.t), bool)
        ends[:-1] = np.isnan(self.round_trips[:-1]) & ~goes_on
        return ends

    @cached_property
    def _lost_reports(self) -> NDArray[np.bool_]:
        """The rounds that were answered, as far as anyone knows, before a sample went missing."""
        lost: NDArray[np.bool_] = np.isnan(self.round_trips) & np.isnan(self.intervals)
        return lost & ~self._ends & ~np.roll(self._answered, -1)

    def _silences(self, clock: Array) -> Iterator[Silence]:
        """One for each run of unanswered rounds that is more than lost packets."""
        answered, count = self._answered, len(clock)
        closes = self._ends if self.has_pauses else np.arange(count) == count - 1
        lasts = np.flatnonzero(~answered & (closes | np.append(answered[1:], True)))
        firsts = np.flatnonzero(~answered & np.append(True, (answered | closes)[:-1]))
        firsts += self._lost_reports[firsts]
        is_closed, after = ~closes[lasts], np.minimum(lasts + 1, count - 1)
        lengths = clock[after] + self.round_trips[after] - clock[firsts]
        cuts = self._cuts_by_run(lasts)
        is_outage = np.zeros(len(lasts), bool)
        is_outage[np.searchsorted(lasts, np.flatnonzero(self._down))] = True
        is_outage[[run for run, own in cuts.items() if any(cut.is_failure for cut in own)]] = True
        for run in np.flatnonzero(is_closed & is_outage & (lengths > self._notable)).tolist():
            yield Silence(int(firsts[run]), round(float(lengths[run]), 9))

        # Any log ends in some wait. One that is no longer than a slow round, or than the log's
        # lost packets took, may have been just that.
        trips = self.round_trips[answered] if answered.any() else np.zeros(1)
        losses = lengths.max(where=is_closed & ~is_outage, initial=0.0)
        ordinary = max(self._notable, float(np.quantile(trips, _RARE)), losses)
        longest = max(trips.max(), lengths.max(where=is_closed, initial=0.0))
        for run in np.flatnonzero(~is_closed).tolist():
            first, own = int(firsts[run]), cuts.get(run, [])
            seconds = self._at_least(clock, first, int(lasts[run]), own)
            has_failed = any(cut.is_failure for cut in own)
            if has_failed or seconds > ordinary:
                yield Silence(first, seconds, has_failed or bool(seconds > longest))

    def _cuts_by_run(self, lasts: NDArray[np.intp]) -> dict[int, list[Cut]]:
        cuts: dict[int, list[Cut]] = {}
        for cut in self.cuts:
            row = int(np.searchsorted(self.t, cut.t - ROUNDING))
            if row < len(self.t) and not self._answered[row]:
                cuts.setdefault(int(np.searchsorted(lasts, row)), []).append(cut)
        return cuts

    @property
    def _down(self) -> NDArray[np.bool_]:
        """The rows of a restart, and of losses in a row that chance does not explain."""
        known, down = ~np.isnan(self.round_trips), self._ends & ~self._answered
        if known.any():
            down[known] |= blackouts(~self._answered[known])
        return down

    def _at_least(self, clock: Array, first: int, last: int, cuts: list[Cut]) -> float:
        waits = [0.0, np.nan_to_num(self.intervals[last]), *(c.until - self.t[last] for c in cuts)]
        bounds = [clock[last] + max(waits) - clock[first], self._usual]
        # Late answers feed no watchdog, so a trip after one says less about the silence.
        if first == 0 or np.isfinite(self.intervals[first - 1]) or self._lost_reports[first - 1]:
            bounds += [cut.least for cut in cuts]
        return round(float(max(bounds)), 9)

    def _without_pauses(self, clock: Array, silences: list[Silence]) -> Array:
        if not self.has_pauses:
            return clock
        silent_until = np.zeros(len(clock))
        for silence in silences:
            silent_until[silence.row] = clock[silence.row] + silence.seconds
        rows = np.flatnonzero(self._ends[:-1])
        resumes = np.maximum(np.maximum.accumulate(silent_until)[rows], clock[rows] + self._usual)
        pauses = np.zeros(len(clock))
        pauses[rows + 1] = clock[rows + 1] - resumes
        pauses[np.abs(pauses) < SHORTEST_SILENCE] = 0.0
        return clock - np.cumsum(pauses)
