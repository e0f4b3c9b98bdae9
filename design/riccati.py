"""The best gain for either objective, from the map P -> min over F of E[C' P C]. No SDP solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from design.arrays import Array
from design.certificate import cost, rate
from design.descent import descend
from design.lyapunov import Frame
from design.moments import Moments

# Past this spread in P, a gain would need more digits than a float has.
_FLOOR = 1e-24
_MAX_NEWTON_STEPS = 200
# Keeps P definite where Q is singular, and moves the cost by about this share.
_RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Synthesis:
    """A gain F = [F1, F2], and its own λ and cost. If λ ≥ 1, it is the fastest gain found."""

    F: Array
    rate: float
    cost: float | None = None

    @classmethod
    def of(cls, moments: Moments, F: Array) -> "Synthesis":
        return cls(F, rate(moments, F), None if moments.stage_cost is None else cost(moments, F))


def synthesise(moments: Moments) -> Synthesis:
    """The `lq` gain if the moments carry a cost, and otherwise the `fastest`."""
    if moments.stage_cost is not None and (F := _least_cost(moments)) is not None:
        return Synthesis.of(moments, F)
    return fastest(moments)


def fastest(moments: Moments) -> Synthesis:
    """λ² is the dominant eigenvalue of the map, and the gain comes from its eigenvector."""
    frames = list(_improving(moments))
    best = Synthesis.of(moments, moments.best_gain(frames[-1].T))
    # On a plant that is barely reachable, the last gains may not survive being rounded to floats.
    step = max(len(frames) // 16, 1)
    for frame in frames[-1 - step :: -step]:
        if frame.bound >= best.rate**2 * (1 - 1e-6):
            break
        other = Synthesis.of(moments, moments.best_gain(frame.T))
        best = min(best, other, key=lambda synthesis: synthesis.rate)
    return best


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


def definite_stage_cost(moments: Moments) -> Array:
    assert moments.stage_cost is not None
    natural = np.diag(moments.stage_cost) / moments.scale**2
    natural = np.where(natural > 0, natural, natural[natural > 0].min(initial=1.0))
    return moments.stage_cost + _RIDGE * np.diag(natural * moments.scale**2)


def _improving(moments: Moments) -> Iterator[Frame]:
    start = Frame.scaled(moments.terms, moments.scale)
    if not moments.answered:
        return descend(start, _FLOOR)
    return descend(start, _FLOOR, lambda frame: frame.with_best_gain(moments.n))


def _first_stable(moments: Moments) -> Frame | None:
    return next((frame for frame in _improving(moments) if frame.bound < 1 - 1e-9), None)


def _least_cost(moments: Moments) -> Array | None:
    """Newton's method on P = E[S] + min E[C' P C], from any gain that stabilises."""
    frame = _first_stable(moments)
    if frame is None:
        return None
    stage_cost, change = definite_stage_cost(moments), inf
    for _ in range(_MAX_NEWTON_STEPS):
        following = frame.whitened(frame.solve(1.0, frame.form(stage_cost)))
        if following is None:
            break
        # What the best gain would save, as a share of the cost: these rows squared.
        change = float(np.abs(following.C[0, moments.n :]).max())
        frame = following.with_best_gain(moments.n) if moments.answered else following
        if change < 1e-9 or not moments.answered:
            break
    return moments.best_gain(frame.T)
