"""Sets every state beside the rate at which a position was moved."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_runtime.diagnosis.doctor.moves import Move

_SHORTEST_STRETCH = 0.2
"""Rates are integrated over this long at least, which an ordinary lag hardly disturbs."""
_FEWEST_MOVING_READINGS = 5  # fewer leave too little scatter to give the slope an error


@dataclass(frozen=True)
class RateFit:
    """One entry for each state."""

    slopes: Array
    """Its reading over the position's true rate."""
    errors: Array
    """The slope's standard error. A slow move shows an encoder's single steps."""
    follows: NDArray[np.bool_]
    """Whether the slope accounts for most of the reading."""


def fit_rates(move: Move, position: int, gain: float) -> RateFit | None:
    """`gain` is the position's reading over the truth. None if too few samples saw the move."""
    t, x = move.there.t, move.there.x
    share = (x[:, position] - move.before.value[position]) / move.change[position]
    on_the_way = np.flatnonzero((share > 0.02) & (share < 0.98))
    if len(on_the_way) < _FEWEST_MOVING_READINGS:
        return None
    # From the last reading near the start to the first near the end, whatever the hand did then.
    arrived = int(np.argmax(share >= 0.9))
    left = int(np.flatnonzero(share[:arrived] <= 0.1).max(initial=0))
    stretch = max(_SHORTEST_STRETCH, (t[arrived] - t[left]) / 2)
    ends = np.searchsorted(t, t + stretch).clip(max=len(t) - 1)
    true = x[:, position] / gain
    moved = true[ends] - true
    moving = np.abs(moved) > np.abs(moved).max() / 3
    # Less what a rate reads at rest, so that a gyro's bias is not taken for motion.
    steps = np.diff(t)[:, None] * ((x[1:] + x[:-1]) / 2 - move.before.value)
    totals = np.vstack([np.zeros(x.shape[1]), np.cumsum(steps, axis=0)])
    moved, integrals = moved[moving], (totals[ends] - totals)[moving]
    slopes = moved @ integrals / (moved @ moved)
    unexplained = np.linalg.norm(integrals - np.outer(moved, slopes), axis=0)
    scatter = (steps - np.outer(np.diff(true), slopes))[left:arrived]
    # Neighbouring steps share a reading, which doubles the variance of their sum.
    errors = np.sqrt(2 * (scatter**2).sum(axis=0)) / abs(true[arrived] - true[left])
    return RateFit(slopes, errors, unexplained < 0.5 * np.linalg.norm(integrals, axis=0))
