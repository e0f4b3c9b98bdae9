"""Inverse iteration on L, with each shift taken from the last bound (Noda's iteration).

A step solves γ P' - L(P') = P. That gives L(P') < γ P', so every P is a proof that λ² is at most
its frame's bound, and the bounds fall to λ². Taking the best gain after each step turns the same
iteration into the search for the fastest gain.
"""

from collections.abc import Callable, Iterator
from math import isfinite, log

import numpy as np

from design.arrays import Array
from design.lyapunov import Frame

_TOLERANCE = 1e-9
_MAX_STEPS = 300
# λ = 1e-6: deadbeat for any purpose.
_SMALLEST_BOUND = 1e-12


def descend(
    frame: Frame, floor: float, improve: Callable[[Frame], Frame] = lambda frame: frame
) -> Iterator[Frame]:
    """Frames with falling bounds, until they stop falling.

    P tends to a singular matrix when some modes are faster than λ. Against the first frame's P, it
    is kept above `floor` times its largest part.
    """
    first = frame = improve(frame)
    drop = earlier_drop = 0.0
    for _ in range(_MAX_STEPS):
        yield frame
        if not isfinite(frame.bound) or frame.bound < _SMALLEST_BOUND:
            return
        right = _floored_identity(first, frame, floor)
        following = None
        if drop > 0.3 * earlier_drop > 0:
            # The fall is steady, not quadratic: far from λ², or near a defective eigenvalue.
            following = _step(frame, frame.bound * np.exp(-min(drop, 5.0)), right, improve)
        for margin in (_TOLERANCE, 1e-6, 1e-3):
            following = following or _step(frame, frame.bound * (1 + margin), right, improve)
        if following is None or following.bound >= frame.bound:
            return
        drop, earlier_drop = log(frame.bound / max(following.bound, 1e-300)), drop
        frame = following
        if drop < _TOLERANCE:
            break
    yield frame


def _step(
    frame: Frame, shift: float, right: Array, improve: Callable[[Frame], Frame]
) -> Frame | None:
    P = frame.solve(shift, right)
    following = None if P is None else frame.whitened(P / np.abs(P).max())
    following = following and improve(following)
    return following if following and following.bound <= shift * (1 + _TOLERANCE) else None


def _floored_identity(first: Frame, frame: Frame, floor: float) -> Array:
    back = (first.T @ frame.inverse) * np.linalg.norm(frame.T @ first.inverse)
    return np.eye(len(back)) + floor * (back.T @ back)
