"""The best gain for either objective, from the map P -> min over F of E[C' P C].

It needs no SDP solver. The moments here are those of the open loop.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from math import inf, sqrt

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.loop.moments import Moments
from farloop_design.stability.descent import LARGEST_QUICK, descend
from farloop_design.stability.lyapunov import Frame
from farloop_design.stability.mean_square import (
    STABLE,
    cost,
    hinted_frame,
    rate,
    rough_frames,
    tightening_frames,
)

_MAX_NEWTON_STEPS = 200  # Bounds the work. The gain is verified afterwards, wherever it stops.
# The first keeps P definite where Q is singular, and moves the cost by about that share. The others
# are for a Q that leaves a mode on the edge of stability.
_RIDGES = (1e-12, 1e-8, 1e-4, 1.0)
_STABLE = 1 - 1e-9  # λ is computed to about this, so anything closer to 1 proves nothing.
SAME_RATE = 1e-6  # A convention: values of λ this close are equally fast.
_HINTED_STEPS = 8  # Newton's method needs 2 to 4 from a near problem's answer.
_ROUGH_CHANGE = 1e-4  # In P. The error that is left after such a step is about its square.
_MOST_NOISE = 1e-3  # A convention: the most that rounding may move a frame's λ.


@dataclass(frozen=True, eq=False)
class Synthesis:
    """A gain F = [F1, F2], and its own λ and cost. If λ ≥ 1, it is the fastest gain found."""

    F: Array
    rate: float
    cost: float | None = None

    @classmethod
    def of(cls, moments: Moments, F: Array) -> "Synthesis":
        closed = moments.with_gain(F)
        return cls(F, rate(closed), cost(closed))


@dataclass(frozen=True, eq=False)
class RoughSynthesis:
    """About the best gain, for a search to compare many like problems by. It is not verified."""

    F: Array
    rate: float | None
    """None where the cost came without it. The loop is then stable."""
    cost: float | None
    hints: tuple[Array, ...] = ()
    """For the `Moments` of the next problem."""


def synthesise(moments: Moments) -> Synthesis:
    """The `lq` gain if the moments carry a cost, and otherwise the `fastest`."""
    if moments.stage_cost is not None and (start := _first_stable(moments)):
        for ridge in _RIDGES:
            F = _least_cost(moments, start, definite_stage_cost(moments, ridge), 1.0)
            if (found := Synthesis.of(moments, F)).rate < _STABLE:
                return found
    return fastest(moments)


def fastest(moments: Moments) -> Synthesis:
    """λ² is the dominant eigenvalue of the map, and the gain comes from its eigenvector."""
    frames = list(_improving(moments))
    F, least = _best_gain(moments, frames[-1].T), inf
    # The last gains may not survive being rounded to floats, so work back while that could pay.
    for back in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64):
        if back > len(frames) or sqrt(frames[-back].bound) > least - SAME_RATE:
            break
        gain = _best_gain(moments, frames[-back].T)
        if (verified := rate(moments.with_gain(gain))) < least:
            F, least = gain, verified
    # When several gains are equally fast, the eigenvector's can be needlessly large. The gain of
    # least effort among those within the slack of this λ is unique, and otherwise the same.
    shift = (least + SAME_RATE) * (least + SAME_RATE)
    proofs = chain(frames, tightening_frames(moments.with_gain(F)))
    if start := next((frame for frame in proofs if frame.bound < shift < inf), None):
        least_effort = _least_cost(moments, start, np.diag(moments.scale**2), shift)
        if (verified := rate(moments.with_gain(least_effort))) <= least + SAME_RATE:
            F, least = least_effort, verified
    return Synthesis(F, least, cost(moments.with_gain(F)))


def roughly(moments: Moments) -> RoughSynthesis:
    """A cost to about eight digits. For `fastest` on a large plant, λ to about four."""
    if moments.stage_cost is not None:
        start = hinted_frame(moments, partial(_with_best_gain, moments)) or _first_stable(moments)
        steps = _newton_steps(moments, start, definite_stage_cost(moments), 1.0) if start else ()
        for frame, change in islice(steps, _HINTED_STEPS if moments.hints else None):
            if change < _ROUGH_CHANGE and frame.bound < STABLE:
                total = float(np.sum((frame.T @ moments.starts) ** 2))
                return RoughSynthesis(_best_gain(moments, frame.T), None, total, (frame.T,))
        if moments.hints:
            return roughly(replace(moments, hints=()))
    elif moments.size > LARGEST_QUICK:
        frames = rough_frames(_improving(moments))
        hints = tuple(frame.T for frame in frames)
        return RoughSynthesis(_best_gain(moments, hints[-1]), sqrt(frames[-1].bound), None, hints)
    best = synthesise(moments)
    return RoughSynthesis(best.F, best.rate, best.cost)


def can_stabilise(moments: Moments) -> bool:
    return _first_stable(moments) is not None


def is_proven_unstable(moments: Moments) -> bool:
    """Whether some P ≥ 0 has min E[C' P C] ≥ P, so that every gain has λ ≥ 1.

    The map's own iterates approach such a P. It is often singular, so the test is on its range.
    """
    frames = list(_improving(moments))
    last = frames[-1]
    P = last.solve(last.bound * (1 + 1e-9), np.eye(moments.size))
    if P is None or not np.isfinite(P).all():
        return False
    sizes, axes = np.linalg.eigh(P)
    kept = sizes > 1e-4 * sizes[-1]
    root = (axes[:, kept] * np.sqrt(sizes[kept])).T
    C = root @ last.C
    if moments.answered:
        # Take away what a gain could still cancel.
        reach, strengths, _ = np.linalg.svd(root[:, moments.n :], full_matrices=False)
        reach = reach[:, strengths > 1e-6 * sqrt(sizes[-1])]
        C[0] -= reach @ reach.T @ C[0]
    image = (C @ (axes[:, kept] / np.sqrt(sizes[kept]))).reshape(-1, int(kept.sum()))
    return bool(np.linalg.eigvalsh(image.T @ image)[0] >= 1)


def definite_stage_cost(moments: Moments, ridge: float = _RIDGES[0]) -> Array:
    assert moments.stage_cost is not None
    diagonal = np.diag(moments.stage_cost)
    if not (diagonal > 0).all():
        natural = diagonal / moments.scale**2
        diagonal = np.where(natural > 0, natural, natural[natural > 0].min()) * moments.scale**2
    return moments.stage_cost + ridge * np.diag(diagonal)


def _improving(moments: Moments) -> Iterator[Frame]:
    """Ever faster gains, for as long as the frames still agree with the plant that they came from.

    Past that point the iteration is steering with rounding errors, as if they were inputs.
    """
    improve, earlier = partial(_with_best_gain, moments), inf
    start = hinted_frame(moments, improve) or Frame.scaled(moments.terms, moments.scale)
    for frame in descend(start, improve):
        claimed = sqrt(frame.bound)
        noise = abs(sqrt(_with_best_gain(moments, frame.carrying(moments.terms)).bound) - claimed)
        allowed = min(max((earlier - claimed) / 4, SAME_RATE), _MOST_NOISE) * max(claimed, 1.0)
        if earlier < inf and not noise <= allowed:
            return
        yield frame
        earlier = claimed


def _best_gain(moments: Moments, T: Array) -> Array:
    """The F that minimises E[C' P C], for P = T'T with T lower triangular."""
    n = moments.n
    predicted = moments.terms[0, :n] / sqrt(moments.answered or 1.0)
    return -(np.linalg.inv(T[n:, n:].T).T @ T[n:, :n]) @ predicted


def _with_best_gain(moments: Moments, frame: Frame) -> Frame:
    """The gain acts on the last rows of C_0 alone, so at its best it cancels them."""
    C = frame.C.copy()
    if moments.answered:
        C[0, moments.n :] = 0.0
    return Frame(C, frame.T, frame.inverse)


def _first_stable(moments: Moments) -> Frame | None:
    return next((frame for frame in _improving(moments) if frame.bound < _STABLE), None)


def _least_cost(moments: Moments, start: Frame, stage_cost: Array, shift: float) -> Array:
    last = deque(_newton_steps(moments, start, stage_cost, shift), 1)
    return _best_gain(moments, (last[0][0] if last else start).T)


def _newton_steps(
    moments: Moments, frame: Frame, stage_cost: Array, shift: float
) -> Iterator[tuple[Frame, float]]:
    """Newton's method on shift P = S + min E[C' P C]: each P's frame, and how much P changed.

    There are none unless the first frame's gain has λ² < shift.
    """
    identity, change = np.eye(moments.size), inf
    for _ in range(_MAX_NEWTON_STEPS):
        right = frame.form(stage_cost)
        # Far from the answer S is nearly singular in the frame; this limits the length of a step.
        P = frame.solve(shift, right + 1e-11 * np.abs(right).max() * identity)
        if P is None or (following := frame.whitened(P)) is None:
            return
        # The first frames suit far larger gains, and their rounding would swamp the last.
        frame = _with_best_gain(moments, Frame.of(moments.terms, following.T))
        change, earlier = float(np.abs(P - identity).max()), change
        yield frame, change
        if change < 1e-7 or earlier <= change < 1e-3:
            return
