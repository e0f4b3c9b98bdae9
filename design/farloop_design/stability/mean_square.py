"""λ and the cost of a closed loop, from the law itself and not from whatever made it."""

from collections import deque
from collections.abc import Callable, Iterator
from math import inf, log, sqrt

import numpy as np

from farloop_design.loop.moments import Moments
from farloop_design.plant.modes import balanced_scale
from farloop_design.stability.descent import LARGEST_QUICK, descend, leap
from farloop_design.stability.lyapunov import Frame

STABLE = 1 - 1e-12
"""A bound on λ² must be below this to prove λ < 1, whatever the rounding."""
# A fall in ln λ² this small, or this share of it, is in the last, quadratic, steps.
_ROUGH, _ROUGH_SHARE = 1e-4, 1.5e-3
_NEAR = 4.0  # A bound. From farther, a hint saves few steps, and may be badly conditioned.
_MOST_CANCELLATION = 1e3  # The cost may lose three digits to rounding.
_MAX_REFINEMENTS = 12  # Each can undo six digits of stretch in P: see _RIDGE.
_RIDGE = 1e-6  # Keeps P definite, and a step's condition number within 1,000.


def rate(moments: Moments) -> float:
    """λ: the root of the spectral radius of E[C ⊗ C]."""
    # Rounding must not take a mode that neither grows nor decays for a stable one.
    first = first_frame(moments)
    frame = leap(first) or deque(descend(first), 1)[0]
    return sqrt(frame.bound) * (1 + 1e-13)


def rough_rate(moments: Moments) -> float:
    """For a search to compare by: λ, but for a large loop only to about four digits, from above."""
    if moments.size <= LARGEST_QUICK:
        return rate(moments)
    return sqrt(rough_frames(tightening_frames(moments))[-1].bound)


def rough_frames(frames: Iterator[Frame]) -> list[Frame]:
    """As many as give λ to about four digits."""
    taken = [next(frames)]
    for frame in frames:
        taken.append(frame)
        share = _ROUGH_SHARE * min(-log(frame.bound or 1.0), 1.0)
        if frame.bound > taken[-2].bound * (1 - max(_ROUGH, share)):
            break
    return taken


def tightest_frame(moments: Moments) -> Frame:
    """Coordinates in which no round raises the mean square by more than λ² times."""
    return deque(tightening_frames(moments), 1)[0]


def tightening_frames(moments: Moments) -> Iterator[Frame]:
    return descend(first_frame(moments))


def first_frame(moments: Moments) -> Frame:
    """Units in which the gain and the plant move the variables by like amounts.

    The natural units suit a deadbeat gain. In them a gentle gain on a chain of integrators is far
    below the rounding of the first step, which would then work on some other loop.
    """
    if hinted := hinted_frame(moments):
        return hinted
    C = moments.terms
    return Frame.scaled(C, balanced_scale(np.abs(C).max(axis=0), moments.scale))


def hinted_frame(
    moments: Moments, improve: Callable[[Frame], Frame] = lambda same: same
) -> Frame | None:
    """The tightest of the hints, if it is near."""
    frames = (improve(Frame.of(moments.terms, T)) for T in moments.hints)
    best = min(frames, key=lambda frame: frame.bound, default=None)
    return best if best and best.bound < _NEAR else None


def stable_frame(moments: Moments) -> Frame | None:
    """The first frame that proves λ < 1, if there is one. Cheaper than λ itself."""
    frames = tightening_frames(moments)
    return next((frame for frame in frames if frame.bound < STABLE), None)


def cost(moments: Moments) -> float | None:
    """E ∫ (x'Qx + u'Ru) dt, summed over the unit initial states, with u_{-1} = 0."""
    if moments.stage_cost is None:
        return None
    frame, total = stable_frame(moments), inf
    for _ in range(_MAX_REFINEMENTS):
        P = frame.solve(1.0, frame.form(moments.stage_cost)) if frame else None
        if frame is None or P is None or not np.isfinite(P).all():
            break
        starts, largest = frame.T @ moments.starts, float(np.abs(P).max())
        total = max(float(np.trace(starts.T @ P @ starts)), 0.0)
        if largest * np.sum(starts**2) <= _MOST_CANCELLATION * total:
            break
        # The frame that proves a slow loop stable can be so stretched that the cost is lost in
        # rounding. Move towards the cost's own, where P is the identity.
        frame = frame.whitened(P / largest + _RIDGE * np.eye(len(P)))
        frame = frame and Frame.of(moments.terms, frame.T)
    return total
