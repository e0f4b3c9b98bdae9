"""Delays and the loop's times, reduced to a few weighted intervals with the same expectations."""

from dataclasses import dataclass
from math import inf

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.common.words import percent_words
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.histogram import Histogram
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import ringing

Delays = DelayLog | DelayLaw | Histogram

# In bins this narrow, two nodes integrate e^((p + q) h) to about 1e-8, for any poles p and q.
_BINS_PER_E_FOLD = 24
_BINS_PER_RADIAN = 16
_BINS_PER_RANGE = 24
_CHUNK = 1 << 16  # Rounds. A chunk stays in the cache, so time grows no faster than the log.


@dataclass(frozen=True, eq=False)
class Intervals:
    """An answered round lasts `nodes[i]` with chance `weights[i]`; a lost one lasts `timeout`."""

    nodes: Array
    weights: Array
    lost: float = 0.0
    timeout: float | None = None
    stalls: tuple[Array, Array] | None = None
    """Lengths and chances for the lost rounds, if some last several timeouts."""

    @classmethod
    def constant(cls, seconds: float) -> "Intervals":
        return cls(np.array([seconds]), np.ones(1))

    @property
    def unanswered(self) -> tuple[Array, Array]:
        count = int(self.lost > 0)
        return self.stalls or (np.full(count, self.timeout or 0.0), np.full(count, self.lost))

    @property
    def mean(self) -> float:
        """The mean length of a round, lost ones included."""
        return float(self.weights @ self.nodes + np.dot(*self.unanswered))


def intervals(plant: Plant, delays: Delays, timing: Timing) -> Intervals:
    """h = max(round trip, min_interval), or a lost round if the round trip passes the timeout.

    Raises UnboundedMoments if rounds are lost, or Assumption 2 fails, and there is no timeout.
    """
    if isinstance(delays, DelayLaw):
        from farloop_design.loop.quadrature import answered_points  # scipy is slow to import

        nodes, weights, lost = answered_points(plant, delays, timing)
        nodes, weights = _Bins(plant, nodes).reduce(nodes, weights)
    else:
        counts = delays.counts if isinstance(delays, Histogram) else None
        nodes, weights, lost = _answered_rounds(plant, delays.round_trips, counts, timing)
    if lost and timing.timeout is None:
        raise UnboundedMoments(
            f"{percent_words(lost)} of the rounds are never answered, and there is no timeout. The "
            "first of them stops the loop for good with the motor on, whatever the gains."
        )
    return Intervals(nodes, weights, lost, timing.timeout)


def _answered_rounds(
    plant: Plant, round_trips: Array, counts: Array | None, timing: Timing
) -> tuple[Array, Array, float]:
    limit = np.finfo(np.float64).max if timing.timeout is None else timing.timeout
    answered = round_trips <= limit
    if not answered.any():
        return np.empty(0), np.empty(0), 1.0
    ends = [round_trips.min(), round_trips.max(where=answered, initial=0.0)]
    bins = _Bins(plant, np.maximum(ends, timing.min_interval))
    pieces, lost = [], 0.0
    for start in range(0, len(round_trips), _CHUNK):
        rows = slice(start, start + _CHUNK)
        kept = answered[rows]
        shares = np.ones(len(kept)) if counts is None else counts[rows]
        lost += float(shares[~kept].sum())
        h = np.maximum(round_trips[rows][kept], timing.min_interval)
        pieces.append(bins.reduce(h, shares[kept]))
    nodes, weights = pieces[0] if len(pieces) == 1 else bins.reduce(*np.hstack(pieces))
    total = float(weights.sum()) + lost
    return nodes, weights / total, lost / total


class _Bins:
    """Bins over the range of `seconds`, as narrow as the plant's poles need."""

    def __init__(self, plant: Plant, seconds: Array) -> None:
        self.low, high = float(seconds.min(initial=inf)), float(seconds.max(initial=0.0))
        self.floor = min(1e-6 * high, 1e-6) or 1.0
        self.per_second = _BINS_PER_RADIAN * ringing(plant, self.low) if seconds.size else 0.0
        if high > self.low:
            self.per_second += _BINS_PER_RANGE / (high - self.low)

    def reduce(self, seconds: Array, weights: Array) -> tuple[Array, Array]:
        """Gauss's two-point rule for each bin, which keeps its moments up to the third."""
        seconds, weights = seconds[weights > 0], weights[weights > 0]
        if len(seconds) < 2:
            return seconds, weights
        place = np.log((seconds + self.floor) / (self.low + self.floor)) * _BINS_PER_E_FOLD
        place += (seconds - self.low) * self.per_second
        if place.max() < _CHUNK:
            index = place.astype(np.intp)
        else:
            index = np.unique(np.floor(place), return_inverse=True)[1]
        mass = np.bincount(index, weights)
        used = mass > 0
        mass[~used] = 1.0
        mean = np.bincount(index, weights * seconds) / mass
        offsets = seconds - mean[index]
        squares = weights * offsets * offsets
        variance = np.bincount(index, squares) / mass
        third = np.bincount(index, squares * offsets) / mass
        spread = variance > (1e-10 * mean) ** 2
        # The two offsets are the roots of t² - (third / variance) t - variance.
        variance, half = variance[spread], third[spread] / (2 * variance[spread])
        far = half + np.copysign(np.sqrt(half * half + variance), half)
        near = -variance / far
        single = used & ~spread
        nodes = [mean[single], mean[spread] + far, mean[spread] + near]
        share = mass[spread] / (far - near)
        shares = [mass[single], -near * share, far * share]
        return np.maximum(np.concatenate(nodes), self.low), np.concatenate(shares)
