"""What a log with send times shows of the link at each moment."""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.delays.delay_log import DelayLog

STALL = 3.0
"""By convention a stall is this many times the median. A replay never steps over one."""

_BREAK_SPACINGS, _BREAK_SECONDS = 10, 5.0
"""By convention, a gap longer than both of these is a break between two runs, and is cut out."""

_ROUNDING = 1e-5  # Of logged times: a row sent as the last answer came is not sent before it.

_CHANCE = 0.01
"""Losses in a row are a blackout if a log this long would show them by chance less often."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Arrays with an entry a row. Times are seconds from the first row, with breaks cut out."""

    sent: Array
    """One longer than the rest: the last entry is when the log ends."""
    first: Array
    """The round trip of the first sample that is sent after the row."""
    rest: Array
    """The round trip of the others until the next row: the usual one at that time."""
    blocked_until: Array
    """No sample sent after the row can be answered sooner, since it is held up."""
    answered_by: Array
    """When the next answer after the row's own came. No stall that began earlier outlasts it."""
    last_stall: NDArray[np.int32]
    """The row that began the latest stall so far, or -1. A row sent during a stall begins none."""
    least: Array
    """`answered_by` cuts no round trip below this, so that it shortens stalls and not jitter."""

    @classmethod
    def of(cls, log: DelayLog, gaps: Array, longest_idle: Array | float = inf) -> "Timeline":
        """`gaps` are those of `row_gaps`. Quiet time after a row is cut to `longest_idle`."""
        round_trips = log.round_trips
        lost = np.isinf(round_trips)
        down = blackouts(lost)
        flight = np.where(lost, 0.0, round_trips)
        gaps = np.where(down, gaps, np.minimum(gaps, flight + longest_idle))
        sent = np.concatenate([[0.0], np.cumsum(gaps)])
        arrival = sent[:-1] + flight
        ahead = np.concatenate([[0.0], np.maximum.accumulate(arrival)[:-1]])
        # A row that came back bunched with the one ahead of it only measured that one's stall.
        queued = ~lost & (ahead > sent[:-1]) & (arrival - ahead < np.roll(gaps, 1) / 2)
        blocked_until = np.where(queued, np.maximum(ahead, arrival), ahead)
        if log.datagrams:
            # Only the log can show an outage: by rows that came back together, or by a silence.
            queued &= arrival + _ROUNDING >= ahead
            is_outage = queued | np.roll(queued, -1)
            is_outage[[silence.row for silence in log.silences]] = True
            blocked_until = np.maximum.accumulate(np.where(is_outage, arrival, 0.0))
        free = ~lost & ~queued
        in_order = np.where(lost, inf, np.maximum(ahead, arrival))
        answered_by = np.append(np.minimum.accumulate(in_order[::-1])[-2::-1], inf)
        if not free.any():
            none = np.full(len(lost), -1, np.int32)
            return cls(sent, round_trips, round_trips, ahead, answered_by, none, round_trips)
        own = round_trips[free]
        latest_free = np.maximum(np.cumsum(free, dtype=np.int32) - 1, 0)
        usual = _running_median(own)[latest_free]
        median = float(np.median(own))
        stalls = free & (round_trips > STALL * median)
        stall_ends = np.maximum.accumulate(np.where(stalls, arrival, -inf))
        is_stalled = stall_ends + _ROUNDING >= np.where(stalls, sent[1:], sent[:-1])
        rows = np.flatnonzero(stalls)
        stalls[rows[1:]] = sent[rows[1:]] + _ROUNDING >= arrival[rows[:-1]]
        # The last answer has none after it, and its stall ends with itself.
        answered_by = np.minimum(answered_by, in_order.max(where=~lost, initial=0.0))
        return cls(
            sent,
            np.where(queued, np.minimum(round_trips, usual), round_trips),
            np.where(down, inf, usual),
            blocked_until,
            answered_by,
            np.maximum.accumulate(np.where(stalls, np.arange(len(lost), dtype=np.int32), -1)),
            np.where(is_stalled, median, STALL * median),
        )


def row_gaps(round_trips: Array, sent: Array | None) -> Array | None:
    """The time from each row to the next, without breaks. None if the log has no usable times."""
    if sent is None or len(sent) < 2:
        return None
    gaps = np.maximum(np.diff(sent), 0.0)
    if not gaps.any():
        return None
    flight = np.where(np.isinf(round_trips), 0.0, round_trips)
    spacing = float(np.median(gaps[gaps > 0]))
    longest = max(_BREAK_SPACINGS * spacing, _BREAK_SECONDS)
    breaks = gaps > flight[:-1] + longest
    gaps[breaks] = np.where(flight[:-1] > 0, np.maximum(flight[:-1], spacing), longest)[breaks]
    if not gaps.all():
        # Rows that share a coarse time stamp are spread over the time to the next stamp.
        ends = np.flatnonzero(gaps)
        shares = np.diff(ends, prepend=-1)
        gaps[: ends[-1] + 1] = np.repeat(gaps[ends] / shares, shares)
        spacing = float(np.median(gaps[: ends[-1] + 1]))
        gaps[ends[-1] + 1 :] = spacing
    return np.append(gaps, max(spacing, flight[-1]))


def blackouts(lost: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The rows from which the link was down until the next row.

    Two lost probes a second apart may be two lost packets, or a second with no link. They are the
    latter unless the log's lone losses are common enough to explain them.
    """
    last_rows, lengths = loss_runs(lost)
    lone_rate = np.count_nonzero(lengths == 1) / len(lost)
    down = np.zeros_like(lost)
    down[lost] = np.repeat(len(lost) * lone_rate**lengths < _CHANCE, lengths)
    down[last_rows] = False
    return down


def loss_runs(lost: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The last row and the length of each run of losses."""
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False))
    return edges[1::2] - 1, edges[1::2] - edges[::2]


def _running_median(values: Array) -> Array:
    """Over five neighbours, so that a slow spell lasts between its rows and a spike does not."""
    padded = np.pad(values, 2, mode="reflect")
    a, b, c, d, e = (padded[i : i + len(values)] for i in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    median: Array = np.clip(e, np.minimum(low, high), np.maximum(low, high))
    return median
