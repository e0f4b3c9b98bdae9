"""An upper bound on the true λ of a gain, from a log that is only a sample of the link.

Each draw gives the logged rounds, and one invented worst round, Dirichlet weights. The bound is a
high quantile of λ over the draws. The invented round stands for the tail that the log is too short
to show, which a plain bootstrap misses, and which e^(2αh) makes count.
"""

from math import inf, sqrt

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.loop.intervals import Intervals
from farloop_design.loop.linear_loop import LinearLoop
from farloop_design.loop.moments import LARGEST_ENTRY, Moments, moments
from farloop_design.stability.descent import LARGEST_QUICK
from farloop_design.stability.lyapunov import Frame
from farloop_design.stability.mean_square import (
    rough_frames,
    rough_rate,
    tightening_frames,
    tightest_frame,
)

UNSEEN_FACTOR = 1.5
"""A convention: with no timeout, the invented round is this many times the longest in the log."""

_DRAWS = 500  # Leaves ten draws at or above the rank.
# The 98% point, where 95% is promised: the gain was fitted to these same rounds.
_RANK = 490
_LARGEST_DIRECT = 8  # Each draw then needs the eigenvalues of a 36×36 matrix: 8 × 9 / 2.
_TANGENTS = 3  # A test holds the excess over λ to within a tenth of the exact one.


def upper_rate(loop: LinearLoop, rounds: Intervals, count: int, shortest: float) -> float:
    """`rounds` stand for `count` logged rounds, and none can last less than `shortest`."""
    longest = rounds.timeout or UNSEEN_FACTOR * float(rounds.nodes.max())
    counts = count * np.append(rounds.weights, [0.0, 0.0, rounds.lost])
    # A timeout is usually the worst round, but a very late or very early command can be worse.
    invented = np.eye(len(counts))[-3 : None if rounds.timeout else -1]
    try:
        weighted = Reweighted(loop, np.append(rounds.nodes, [shortest, longest]), rounds.timeout)
        is_small = loop.size <= _LARGEST_DIRECT
        if is_small:
            weighted.recondition((counts + invented.sum(axis=0)) / (count + len(invented)))
        # At the 98% point the invented round weighs as much as -ln(0.02) ≈ 4 rounds.
        worst = invented[weighted.rates((counts + 4 * invented) / (count + 4)).argmax()]
        draws = np.random.default_rng(0).gamma(counts + worst, size=(_DRAWS, len(counts)))
        draws /= draws.sum(axis=1, keepdims=True)
        if is_small:
            return float(np.sort(weighted.rates(draws))[_RANK])
        return weighted.ranked_rate(draws, first=int((draws @ worst).argmax()))
    except UnboundedMoments:
        return inf


class Reweighted:
    """A closed loop under any weights: one for each answered interval, then one for a timeout."""

    def __init__(self, loop: LinearLoop, nodes: Array, timeout: float | None) -> None:
        self._loop, self._nodes, self._timeout = loop, nodes, timeout
        h = np.append(nodes, timeout or 0.0)
        self._C = loop.matrices(h, np.arange(len(h)) < len(nodes))
        if not (np.abs(self._C) < LARGEST_ENTRY).all():
            raise UnboundedMoments

    def recondition(self, weights: Array) -> None:
        """Move to coordinates in which no round that has some weight is large.

        In the plant's own, large gains lose the eigenvalues of C ⊗ C to rounding. In those that
        suit the logged rounds alone, so does a timeout that is far longer than they are.
        """
        frames = []
        for frame in tightening_frames(self._moments(weights)):
            frames.append(frame)
            if frame.bound < 1:
                break
        loose = 1 if frames[-1].bound < 1 else 1.001 * frames[-1].bound
        self._C = next(frame for frame in frames if frame.bound <= loose).carrying(self._C).C

    def rates(self, weights: Array) -> Array:
        """λ for each row of weights."""
        size = self._loop.size
        if size > _LARGEST_DIRECT:
            return np.array([rough_rate(self._moments(row)) for row in weights])
        # C ⊗ C on symmetric matrices, which hold its largest eigenvalue.
        i, j = np.triu_indices(size)
        upper, lower = self._C[:, i], self._C[:, j]
        products = upper[..., i] * lower[..., j] + upper[..., j] * lower[..., i] * (i != j)
        radii = np.abs(np.linalg.eigvals(np.tensordot(weights, products, 1))).max(axis=1)
        return np.asarray(np.sqrt(radii))

    def ranked_rate(self, draws: Array, first: int) -> float:
        """The quantile of λ for a large plant, from a few exact values.

        Tangents of λ² rank the draws. Each new one is taken at the draw that now has the rank.
        """
        squares = draws @ self._tangent(draws[first])
        for _ in range(_TANGENTS):
            chosen = np.argsort(squares)[_RANK]
            tangent = draws @ self._tangent(draws[chosen])
            exact, squares = float(tangent[chosen]), np.maximum(squares, tangent)
        return sqrt(max(exact, np.sort(squares)[_RANK]))

    def _tangent(self, weights: Array) -> Array:
        """g such that λ² is g · w to first order, for w near `weights`."""
        at = self._moments(weights)
        is_quick = at.size <= LARGEST_QUICK
        frame = tightest_frame(at) if is_quick else rough_frames(tightening_frames(at))[-1]
        identity = np.eye(len(frame.T))
        # In this frame the left eigenvector is the identity; inverse iteration gives the right one.
        X = Frame(frame.C.mT.copy(), identity, identity).solve(
            frame.bound * (1 + 1e-5), identity, 1e-10 if is_quick else 1e-3
        )
        C = frame.carrying(self._C).C
        slopes: Array = ((C @ (identity if X is None else X)) * C).sum(axis=(1, 2))
        return slopes * (frame.bound / float(slopes @ weights))

    def _moments(self, weights: Array) -> Moments:
        rounds = Intervals(self._nodes, weights[:-1], float(weights[-1]), self._timeout)
        return moments(self._loop, rounds)
