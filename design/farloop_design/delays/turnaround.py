"""The time that a far end takes from an answer to its next sample, which its round trips omit.

A logged interval is max(round trip + turnaround, min_interval). The next design may choose another
minimum interval, so only the turnaround carries over.
"""

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array

ROUNDING = 2e-6
"""Of the difference of two times in a run log."""
_FEWEST = 5  # The fewest whose median ignores two outliers.
_FASTEST_SHARES = (0.5, 0.1, 0.02)  # Of the rounds, among which to look for a minimum interval.


def turnarounds(
    t: Array, round_trips: Array, intervals: Array, min_intervals: Array | float | None
) -> Array:
    """One for each round. `intervals` is NaN for a round that did not end on its answer."""
    found = np.zeros(len(t))
    timed = np.isfinite(round_trips) & np.isfinite(intervals)
    if not timed.any():
        return found
    trips, lengths = round_trips[timed], intervals[timed]
    spare = np.maximum(lengths - trips, 0.0)
    if spare.max() > ROUNDING:
        if min_intervals is None:
            min_intervals = _apparent_minimum(trips, lengths)
        minimum = np.broadcast_to(min_intervals, len(t))[timed]
        # A round that ends well past the minimum did not wait for it. One that ends just past it
        # shows only that its turnaround fitted in, so it is given the usual one.
        is_free = lengths - minimum >= minimum - trips
        usual = _usual(spare, trips >= minimum, is_free)
        found[np.isfinite(round_trips)] = usual
        found[timed] = np.where(is_free, spare, np.clip(usual, lengths - minimum, spare))
    # A plant with no clock of its own is logged with the interval that it reports. The times at
    # which its samples came show the rest, but each has the jitter of the way up.
    rows = np.flatnonzero(timed[:-1])
    if len(rows) >= _FEWEST:
        found += max(float(np.median(t[rows + 1] - t[rows] - intervals[rows])), 0.0)
    found[(found <= ROUNDING) | ~np.isfinite(round_trips)] = 0.0
    return found


def _usual(spare: Array, is_slow: NDArray[np.bool_], is_free: NDArray[np.bool_]) -> float:
    if np.count_nonzero(is_slow) >= _FEWEST:
        return float(np.median(spare[is_slow]))
    # Where few rounds are free, they are free because their turnaround was unusual.
    return float(np.median(spare[is_free])) if is_free.mean() >= 0.5 else 0.0


def _apparent_minimum(trips: Array, lengths: Array) -> float:
    """Under a minimum interval the fastest rounds all last alike, whatever their round trips."""
    for limit in np.quantile(trips, _FASTEST_SHARES):
        fastest = trips <= limit
        own, spare = lengths[fastest], (lengths - trips)[fastest]
        if len(own) >= _FEWEST and 2 * _spread(own) + ROUNDING < _spread(spare):
            return float(np.median(own))
    return 0.0


def _spread(values: Array) -> float:
    return float(np.ptp(np.quantile(values, [0.25, 0.75])))
