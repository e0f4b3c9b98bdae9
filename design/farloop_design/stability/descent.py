"""Inverse iteration on L, with each shift taken from the last bound (Noda's iteration).

A step solves γ P' - L(P') = P. That gives L(P') < γ P', so every P is a proof that λ² is at most
its frame's bound, and the bounds fall to λ². Taking the best gain after each step turns the same
iteration into the search for the fastest gain.
"""

from collections.abc import Callable, Iterator
from math import isfinite, log

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.stability.lyapunov import GMRES_STEPS, Frame, kronecker

_TOLERANCE = 1e-9  # In λ², so λ has about eight digits.
LARGEST_QUICK = 24
"""Past this many states and inputs, a step near λ takes a good part of a second."""
_CONVERGED = 1e-5  # After a fall this small, and a tenth of the last, the next is about its square.
_MAX_STEPS = 300  # Bounds the work. Stopping early leaves a true bound, only a looser one.
_CONDITION_GROWTH = 1e3  # Recondition whenever three more digits have gone.
_RESIDUAL = 0.1  # Of the right side's least eigenvalue. At 0.7 the descent slows.
_GUESS_STEPS = 30  # Of GMRES. A guess that takes more is mostly below λ², where it cannot succeed.
_RIDGE = 1e-9  # Keeps the right side definite in floating point.
# λ = 1e-6: deadbeat for any purpose.
_SMALLEST_BOUND = 1e-12
_LARGEST_LEAP = 7  # Past this size, the eigenvalues of E[C ⊗ C] cost more than the iteration.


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
            guess = bound * np.exp(-min(drop, 5.0))
            following = _step(frame, guess, identity, improve, _GUESS_STEPS)
        for margin in (_TOLERANCE, 1e-6, 1e-3):
            following = following or _step(frame, frame.bound * (1 + margin), identity, improve)
        if following is None or following.bound >= bound:
            return
        drop, earlier_drop = log(bound / max(following.bound, 1e-300)), drop
        frame = following
        is_converged = len(identity) > LARGEST_QUICK and drop < min(_CONVERGED, earlier_drop / 10)
        if drop < _TOLERANCE or is_converged:
            break
    yield frame


def leap(frame: Frame) -> Frame | None:
    """For a small loop, the last frame in one step, from a computed eigenvalue that proves right.

    Just above λ² the step gives a P > 0, which bounds λ². Just below a simple λ² it gives about -P.
    """
    if len(frame.T) > _LARGEST_LEAP or not frame.bound < 1e100:
        return None
    K, identity = kronecker(frame.C).T, np.eye(len(frame.T))
    try:
        if (guess := float(np.linalg.eigvals(K).real.max())) < _SMALLEST_BOUND:
            return None
        shifts = guess * np.array([1 + _TOLERANCE, 1 - _TOLERANCE])[:, None, None]
        sides = np.linalg.solve(shifts * np.eye(len(K)) - K, identity.reshape(1, -1, 1))
    except np.linalg.LinAlgError:
        return None
    above, below = sides.reshape(2, *identity.shape)
    size = np.abs(above).max()
    if not np.abs(above + below).max() < size / 2:
        return None
    found = frame.whitened((above + above.T) / size)
    return found if found and abs(found.bound / guess - 1) <= 2 * _TOLERANCE else None


def _step(
    frame: Frame,
    shift: float,
    right: Array,
    improve: Callable[[Frame], Frame],
    most_steps: int = GMRES_STEPS,
) -> Frame | None:
    # A rough P will do, as long as the residual leaves the right side definite.
    residual = _RESIDUAL * np.linalg.eigvalsh(right)[0] / np.linalg.norm(right)
    P = frame.solve(shift, right, residual, most_steps)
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
