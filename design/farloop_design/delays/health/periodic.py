"""Finds stalls that come back at a fixed period."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import pdtrc

from farloop_design.common.arrays import Array

_CHANCE = 0.002  # Of a false alarm, over all the periods tried.
_NEIGHBOURS = 6  # A convention: up to four stray stalls may lie between two periodic ones.
_FEWEST_REPEATS = 4  # A convention.
_SHORTEST_PERIOD = 8
"""In rounds. Stalls closer together than this are the link's usual noise."""
_PERIOD_STEP = 1.004  # Each period tried is this times the last, and the slack covers the step.
_SHORTEST_STALL = 0.01
"""In seconds. Any host's own timers hold up a round by a few milliseconds, as regularly."""


@dataclass(frozen=True)
class PeriodicStalls:
    period: float
    count: int


def find_period(round_trips: Array, clock: Array) -> PeriodicStalls | None:
    """`clock` is each round's time, in any unit.

    Among the worst 5, 7, 10... stalls, it counts the pairs that lie one period apart, for each
    period, and compares that with the count if stalls came at random.
    """
    starts, sizes = _stalls(round_trips)
    if len(starts) <= _FEWEST_REPEATS:
        return None
    span, tick = float(clock[-1] - clock[0]), float(np.median(np.diff(clock)))
    # Where timeouts fill most of the time, their own length sets a beat.
    if tick * len(clock) <= span / 2:
        return None
    ties = np.random.default_rng(0).permutation(len(sizes))
    worst_first = clock[starts[np.lexsort((ties, -sizes))]]
    counts = np.unique(np.geomspace(5, len(starts), 2 + 4 * int(np.log(len(starts)))).round())
    shortest, longest = _SHORTEST_PERIOD * tick, span / _FEWEST_REPEATS
    if longest <= shortest:
        return None
    periods = np.exp(np.arange(np.log(shortest), np.log(longest), np.log(_PERIOD_STEP)))
    slack = 1.1 * tick + (_PERIOD_STEP - 1) * periods
    # Windows overlap, so there are fewer separate trials than periods.
    trials = len(counts) * float(np.sum(np.diff(periods) / slack[1:]) + 1)
    found: list[tuple[float, float, int]] = []
    for count in counts.astype(int):
        times = np.sort(worst_first[:count])
        gaps = np.sort(np.concatenate([times[k:] - times[:-k] for k in range(1, _NEIGHBOURS)]))
        low, high = np.searchsorted(gaps, periods - slack), np.searchsorted(gaps, periods + slack)
        chance = pdtrc(np.maximum(high - low, 1) - 1, count * count * 2 * slack / span)
        is_regular = high - low >= np.maximum(_FEWEST_REPEATS, 0.4 * span / periods)
        is_regular &= high - low >= 2 * count * count * 2 * slack / span
        for place in np.flatnonzero(is_regular & (chance * trials < _CHANCE)):
            period = float(np.median(gaps[low[place] : high[place]]))
            found.append((period, float(chance[place]), int(high[place] - low[place]) + 1))
    if not found:
        return None
    # Multiples of the period are found too.
    first = min(period for period, _, _ in found)
    period, _, stalls = min((f for f in found if f[0] < 1.5 * first), key=lambda f: (f[1], -f[2]))
    return PeriodicStalls(period, stalls)


def _stalls(round_trips: Array) -> tuple[NDArray[np.intp], Array]:
    """The first row and the size of each run of rounds that are lost, or far slower than usual."""
    answered = round_trips[np.isfinite(round_trips)]
    low, median, high = np.quantile(answered, [0.25, 0.5, 0.75])
    usual = max(high + 1.5 * (high - low), 1.3 * median, median + _SHORTEST_STALL)
    rows = np.flatnonzero(round_trips > usual)
    if not len(rows):
        return rows, round_trips[rows]
    firsts = np.flatnonzero(np.diff(rows, prepend=-4) > 3)
    # A lone loss ranks with a slow round, and several in a row with a stall.
    excess = np.where(np.isinf(round_trips[rows]), 2 * median, round_trips[rows] - median)
    # It starts at its first large round, not at a slightly slow one just before.
    peaks = np.repeat(np.maximum.reduceat(excess, firsts), np.diff(firsts, append=len(rows)))
    starts = np.minimum.reduceat(np.where(excess >= peaks / 2, rows, rows[-1]), firsts)
    return starts, np.add.reduceat(excess, firsts)
