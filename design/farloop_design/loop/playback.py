"""A log or a law as a link in time. The verdict, the emulator and `simulate` all play it so.

A law gives each sample a fresh draw, and a log without send times gives each the next row. A log
with send times is played by the clock: see `Timeline`.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import chain, cycle
from math import inf
from weakref import WeakKeyDictionary

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.timeline import Timeline, row_gaps
from farloop_design.loop.delivery import TICK, delivery_of

_DRAWS = 256  # Drawn together, since a call to numpy costs far more than a draw.

# Many paths of a simulation play one log.
_timelines: WeakKeyDictionary[DelayLog, Timeline | None] = WeakKeyDictionary()


class Playback:
    def __init__(
        self,
        delays: DelayLog | DelayLaw,
        rng: np.random.Generator | None = None,
        start_row: int | None = 0,
        stretch: float | Callable[[float], float] = 1.0,
    ) -> None:
        """A log begins at `start_row`, or at a random row for None, and wraps at its end.

        `stretch` multiplies every round trip. It is a number, or a function of `now`.
        """
        rng = rng or np.random.default_rng(0)
        self._stretch = stretch
        self.datagrams = bool(delays.datagrams)
        self._link = delivery_of(delays)()
        self._clocked: ClockedRows | None = None
        self._rows: Iterator[float] = iter(())
        if isinstance(delays, DelayLaw):
            self._rows = _draws(delays, rng)
            return
        count, delays = row_count(delays), delays.effective
        row = int(rng.integers(count)) if start_row is None else start_row % count
        if delays not in _timelines:
            gaps = row_gaps(delays.round_trips, delays.sent)
            _timelines[delays] = None if gaps is None else Timeline.of(delays, gaps)
        if timeline := _timelines[delays]:
            self._clocked = ClockedRows(timeline, row)
        else:
            rows = _floats(delays.round_trips)
            self._rows = chain(rows[row:], chain.from_iterable(cycle([rows])))

    def round_trip(self, now: float) -> float:
        """Seconds until the sample sent at `now` is answered; infinite if it never is.

        Call it once for each sample, in order. `now` is in seconds, from any origin.
        """
        own = self._clocked.round_trip(now) if self._clocked else next(self._rows)
        if own == inf:
            return inf
        own *= self._stretch(now) if callable(self._stretch) else self._stretch
        return self._link.round_trip(now, own)


class ClockedRows:
    """The round trip that a timeline gives a sample, before it queues behind earlier samples."""

    def __init__(self, timeline: Timeline, start_row: int = 0) -> None:
        self._sent = _floats(timeline.sent)
        self._first = _floats(timeline.first)
        self._rest = _floats(timeline.rest)
        self._blocked_until = _floats(timeline.blocked_until)
        self._answered_by = _floats(timeline.answered_by)
        self._last_stall = timeline.last_stall.data
        self._least = _floats(timeline.least)
        self._origin: float | None = None
        self._next_due = self._sent[start_row]
        self.row = start_row - 1
        """The row that the latest sample fell in."""

    def round_trip(self, now: float) -> float:
        if self._origin is None:
            self._origin = now - self._next_due
        time = now - self._origin
        row, stall_met = self.row, 0.0
        if time + TICK < self._next_due:
            own = self._rest[row]
        else:
            sent, previous = self._sent, row
            if time + TICK >= sent[-1]:
                laps = (time + TICK) // sent[-1] * sent[-1]
                self._origin += laps
                time, previous = time - laps, -1
            row = previous + 1
            if time + TICK >= sent[row + 1]:
                row = bisect_right(sent, time + TICK, row + 1, len(sent) - 1) - 1
            self.row, self._next_due = row, sent[row + 1]
            own = self._first[row]
            stall = self._last_stall[row]
            if stall > previous and sent[stall] + self._first[stall] > time:
                stall_met = self._first[stall]
        if (least := self._least[row]) < own < inf:
            own = max(min(own, self._answered_by[row] - time), least)
        # Only the first sample to meet a stall waits its whole length. The rest wait for its end.
        if stall_met > own:
            own = stall_met
        blocked = self._blocked_until[row] - time
        return blocked if blocked > own else own


def row_count(log: DelayLog) -> int:
    """Refuses an empty log."""
    if not len(log.round_trips):
        raise InputError(f"{log.name} has no rounds; expected at least one")
    return len(log.round_trips)


def _draws(law: DelayLaw, rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from law.draw(rng, _DRAWS).tolist()


def _floats(array: Array) -> "memoryview[float]":
    """Indexing a view gives plain floats several times faster than an array, with no copy."""
    return np.ascontiguousarray(array, dtype=np.float64).data.cast("B").cast("d")
