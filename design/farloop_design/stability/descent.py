"""Inverse iteration on L, with each shift taken from the last bound (Noda's iteration).

A step solves γ P' - L(P') = P. That gives L(P') < γ P', so every P is a proof that λ² is at most
its frame's bound, and the bounds fall to λ². Taking the best gain after each step turns the same
iteration into the search for the fastest gain.
"""

from collections.abc import Callable, Iterator
from math import isfinite, log

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.stability.lyapunov import Frame

_TOLERANCE = 1e-9  # In λ², so λ has about eight digits.
_MAX_STEPS = 300  # Bounds the work. Stopping early leaves a true bound, only a looser one.
_CONDITION_GROWTH = 1e3  # Recondition whenever three more digits have gone.
_RIDGE = 1e-9  # Keeps the right side definite in floating point.
# λ = 1e-6: deadbeat for any purpose.
_SMALLEST_BOUND = 1e-12


def descend(frame: Frame, improve: Callable[[Frame], Frame] = lambda same: same) -> Iterator[Frame]:
    """Frames with falling bounds, until they stop falling."""
    first = frame = improve(frame)
    identity = np.eye(len(frame.T))
    drop = earlier_drop = 0.0
    allowed = _CONDITION_GROWTH
    for _ in range(_MAX_STEPS):
        yield frame
        bound = frame.bound
        if not isfinite(bound) or bound < _SMALLEST_BOUND:
            return
        if _condition(first, frame) > allowed:
            frame = _reconditioned(first, frame, improve)
            allowed = _condition(first, frame) * _CONDITION_GROWTH
        following = None
        if drop > 0.3 * earlier_drop > 0:
            # The fall is steady, not quadratic: far from λ², or near a defective eigenvalue.
            following = _step(frame, bound * np.exp(-min(drop, 5.0)), identity, improve)
        for margin in (_TOLERANCE, 1e-6, 1e-3):
            following = following or _step(frame, frame.bound * (1 + margin), identity, improve)
        if following is None or following.bound >= bound:
            return
        drop, earlier_drop = log(bound / max(following.bound, 1e-300)), drop
        frame = following
        if drop < _TOLERANCE:
            break
    yield frame


def _step(
    frame: Frame, shift: float, right: Array, improve: Callable[[Frame], Frame]
) -> Frame | None:
    # A rough P will do, as long as the residual leaves the right side definite.
    P = frame.solve(shift, right, 1e-3 * np.linalg.eigvalsh(right)[0] / np.linalg.norm(right))
    following = None if P is None else frame.whitened(P / np.abs(P).max())
    following = following and improve(following)
    return following if following and following.bound <= shift * (1 + _TOLERANCE) else None


def _condition(first: Frame, frame: Frame) -> float:
    """The condition number of the change of coordinates."""
    return float(np.linalg.norm(frame.T @ first.inverse) * np.linalg.norm(first.T @ frame.inverse))


def _reconditioned(first: Frame, frame: Frame, improve: Callable[[Frame], Frame]) -> Frame:
    """A frame with the same bound, and no worse conditioned than that bound needs.

    Each step shrinks the part of P that belongs to modes faster than λ. Left alone it would sink
    below rounding, and the gain would follow the noise. Solving for the first P restores it.
    """
    back = first.T @ frame.inverse
    back /= np.abs(back).max()
    right = back.T @ back + _RIDGE * np.eye(len(back))
    return _step(frame, frame.bound * (1 + _TOLERANCE), right, improve) or frame
