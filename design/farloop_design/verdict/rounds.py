"""The rounds that a device with given times would go through on a logged link."""

from array import array
from dataclasses import dataclass
from math import ceil, inf
from sys import float_info

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.timeline import Timeline
from farloop_design.loop.delivery import TICK, delivery_of
from farloop_design.loop.playback import ClockedRows
from farloop_design.loop.timing import Timing
from farloop_design.verdict.facts import TRIP_INTERVAL, Stretch

# A slow probe under a fast loop gives thousands of rounds a row. Quiet time is cut to keep the
# replay near this many rounds, or this many a row in a longer log.
_MOST_ROUNDS, _MOST_A_ROW = 400_000, 1.5
_FEWEST_DRAWS, _MOST_DRAWS = 1000, 40_000  # The most is 10 minutes of 15 ms rounds.
_LONGEST_TAIL = 100_000  # Timeouts in a last stall. Bounds the memory under a very short timeout.


@dataclass(frozen=True, eq=False)
class Rounds:
    log: DelayLog
    own_round_trips: Array
    """The log's, but a stall that held up several rows is counted once."""
    round_trips: Array
    """As the device finds them, queues included. Infinite for a round that times out."""
    intervals: Array
    starts: Array
    """One longer than the rest: the last entry is the end."""
    rows: NDArray[np.intc] | None
    """The log's row that each round fell in. None if each round took the next row."""

    def stretch(self, first: int, last: int, seconds: float | None = None) -> Stretch:
        """The part of the log that rounds `first` to `last` went through."""
        seconds = seconds or float(self.starts[last + 1] - self.starts[first])
        log, start = self.log, self.starts[first]
        is_last = last == len(self.intervals) - 1
        is_open = is_last and bool(np.isinf([self.round_trips[last], log.round_trips[-1]]).all())
        if self.rows is not None and log.sent is not None:
            # A round that steps over a stall's row takes that stall, so the row is part of it.
            first = int(min(self.rows[first - 1] + 1, self.rows[first]) if first else 0)
            last = int(self.rows[last])
            start = log.sent[first] - log.sent[0]
        first, last = (min(row, len(log.round_trips) - 1) for row in (first, last))
        answered = log.answers(first, last + 1)
        longest = float(answered.max()) if answered.size else None
        lost = max(last + 1 - first, 0) - len(answered)
        is_open |= any(s.is_open and first <= s.row <= last for s in log.silences)
        times = float(start), float(start + seconds)
        return Stretch(first + 1, last + 1, *times, longest, lost, is_open)


def play(log: DelayLog, gaps: Array | None, timing: Timing) -> Rounds:
    """`gaps` are the log's `row_gaps`."""
    # With no timeout a lost round lasts for good. The watchdog is the first to notice.
    lost_interval = timing.timeout or timing.watchdog or 1.0
    if gaps is None:
        own, found, rows = log.round_trips, _by_row(log, timing.timeout), None
    else:
        own, found, rows = _by_clock(log, gaps, timing, lost_interval)
    found = np.where(found > (timing.timeout or inf), inf, found)
    intervals = np.where(np.isinf(found), lost_interval, np.maximum(found, timing.min_interval))
    return Rounds(log, own, found, intervals, np.append(0.0, np.cumsum(intervals)), rows)


def drawn(delays: DelayLog | DelayLaw, mean_interval: float, timing: Timing) -> Rounds:
    """For a law, or a sorted log: independent rounds, for as long as `holds` speaks of."""
    rng = np.random.default_rng(0)
    count = int(np.clip(TRIP_INTERVAL / mean_interval, _FEWEST_DRAWS, _MOST_DRAWS))
    if isinstance(delays, DelayLaw):
        round_trips = delays.draw(rng, count)
    else:
        round_trips = rng.choice(delays.round_trips, count)
    return play(DelayLog(round_trips, datagrams=delays.datagrams), None, timing)


def _by_row(log: DelayLog, timeout: float | None) -> Array:
    found = delivery_of(log).round_trips(log.round_trips, timeout)
    answered = found[np.isfinite(found)]
    if timeout is None or log.datagrams or not answered.size or answered[-1] <= timeout:
        return found
    # The log ends in a stall, which lasts its whole length all the same.
    waits = answered[-1] - timeout * (len(found) - np.flatnonzero(np.isfinite(found))[-1])
    tail = waits - timeout * np.arange(min(max(ceil(waits / timeout), 0), _LONGEST_TAIL))
    return np.append(found, tail)


def _by_clock(
    log: DelayLog, gaps: Array, timing: Timing, lost_interval: float
) -> tuple[Array, Array, NDArray[np.intc]]:
    shortest, timeout = max(timing.min_interval, TICK), timing.timeout or float_info.max
    timeline = Timeline.of(log, gaps)
    periods = np.clip(timeline.rest, shortest, lost_interval)
    a_row = max(_MOST_ROUNDS / len(gaps), _MOST_A_ROW)
    if (gaps / periods).mean() > a_row:
        timeline = Timeline.of(log, gaps, (a_row - 1) * periods)
    end = float(max(timeline.sent[-1], timeline.blocked_until[-1])) - TICK
    source, link, now = ClockedRows(timeline), delivery_of(log)(), 0.0
    found, rows = array("d"), array("i")
    own, queued = source.round_trip, link.round_trip
    # Only a link that is nearly always down can use up the range.
    for _ in range(max(3 * _MOST_ROUNDS, int(20 * _MOST_A_ROW * len(gaps)))):
        round_trip = queued(now, own(now))
        found.append(round_trip)
        rows.append(source.row)
        if round_trip > timeout:
            now += lost_interval
        else:
            now += round_trip if round_trip > shortest else shortest
        if now >= end:
            break
    return timeline.first, np.frombuffer(found), np.maximum.accumulate(np.frombuffer(rows, np.intc))
