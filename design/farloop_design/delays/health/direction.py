"""Which way of a round trip its variation is in.

A sample's arrival by one clock, less its sending by the other, is the way up plus the clocks'
offset. The rest of the round trip is the way down, less that offset. The offset is unknown, so
neither delay is known; but over minutes it is a straight line, so their variations are.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.delays.delay_log import DelayLog

SPAN = 600.0
"""Seconds to each line. Quartz whose rate moves by 1 ppm in this time leaves it by under 0.1 ms."""
_FEWEST_IN_A_SPAN = 10  # So that a line does not fit the jitter. A slow pace has longer spans.
_FEWEST = 50  # With fewer, equal shares come out as 3 to 1 too often.
_MOST_DRIFT = 0.02  # Twice that of a microcontroller's own RC oscillator.
_MOSTLY = 0.75  # By convention.
_RESOLUTION = 1e-6  # Of a log's times.


@dataclass(frozen=True)
class Direction:
    """Up is from the far end to the controller."""

    up_sd_s: float
    down_sd_s: float
    up_share: float
    """cov(up, round trip) / var(round trip), which an error of the clocks does not bias."""
    unattributed_share: float
    """Of the round trips' variance: too slow to be told from the clocks' drift."""

    @property
    def mostly(self) -> Literal["up", "down", "both"]:
        if self.up_share >= _MOSTLY:
            return "up"
        return "down" if self.up_share <= 1 - _MOSTLY else "both"


def direction(log: DelayLog) -> Direction | None:
    """None if the log has no arrivals, too few, or no variation."""
    if log.arrivals is None or log.sent is None:
        return None
    rows = np.isfinite(log.round_trips + log.arrivals[:, 0])
    if rows.sum() < _FEWEST:
        return None
    t, trips, (up, epochs) = log.sent[rows], log.round_trips[rows], log.arrivals[rows].T
    spans = _spans(t, trips, up, epochs)
    kept = np.bincount(spans)[spans] >= _FEWEST_IN_A_SPAN
    if kept.sum() < max(_FEWEST, len(kept) / 2):
        return None
    t, trips, spans = t[kept], trips[kept], np.unique(spans[kept], return_inverse=True)[1]
    up, both = (_off_its_line(values, t, spans) for values in (up[kept], trips))
    if both.std() < _RESOLUTION:
        return None
    freedom = len(t) - 2 * (spans[-1] + 1)
    up_sd, down_sd, sd = (float(np.sqrt(each @ each / freedom)) for each in (up, both - up, both))
    share = float(np.clip(up @ both / (both @ both), 0, 1))
    return Direction(up_sd, down_sd, share, max(1 - sd**2 / float(trips.var(ddof=1)), 0.0))


def _spans(t: Array, trips: Array, up: Array, epochs: Array) -> NDArray[np.intp]:
    """A number for each round, rising. Each unbroken stretch is cut into equal spans."""
    steps = np.diff(t)
    # A change that no round trip has room for is a clock's, as after a computer's sleep.
    jumps = np.abs(np.diff(up)) > np.maximum(trips[1:], trips[:-1]) + _MOST_DRIFT * steps
    is_first = np.append(True, jumps | (np.diff(epochs) != 0))
    stretch, firsts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    lengths = t[np.append(firsts[1:], len(t)) - 1] - t[firsts] + _RESOLUTION
    longest = max(SPAN, 3 * _FEWEST_IN_A_SPAN * float(np.median(steps)))
    widths = lengths / np.ceil(np.maximum(lengths / longest, 1))
    within = (t - t[firsts][stretch]) // widths[stretch]
    spans: NDArray[np.intp] = np.cumsum(is_first | (np.diff(within, prepend=0) != 0)) - 1
    return spans


def _off_its_line(values: Array, t: Array, spans: NDArray[np.intp]) -> Array:
    """What is left after a least-squares line in each span."""
    counts = np.bincount(spans)
    t, values = (each - (np.bincount(spans, each) / counts)[spans] for each in (t, values))
    slopes = np.bincount(spans, t * values) / np.maximum(np.bincount(spans, t * t), 1e-30)
    rest: Array = values - slopes[spans] * t
    return rest
