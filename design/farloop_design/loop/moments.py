"""The second moments of a loop over its random rounds, as a short list of matrices."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from math import sqrt

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.loop.intervals import Intervals
from farloop_design.loop.linear_loop import LinearLoop
from farloop_design.plant.modes import natural_scale
from farloop_design.plant.objective import Objective

# A direction this small, against the entries that it moves, is rounding.
_RANK_TOLERANCE = 1e-13
LARGEST_ENTRY = 1e100  # Its square, summed many times, is still a float.
_BATCH_ENTRIES = 1 << 18  # 2 MB of matrices at a time.


@dataclass(frozen=True, eq=False)
class Moments:
    """E[C' P C] = Σ C_j' P C_j for all P, where C is a round's matrix and C_j are the `terms`.

    terms[0] is the mean answered round. The next are its principal deviations. The last are the
    unanswered rounds, if there are any.
    """

    terms: Array
    n: int
    answered: float
    lost: float
    gain: Array
    """The mean answered round's command is this times z."""
    starts: Array
    """z at the first sample, in a column for each unit initial state, with no input held."""
    find_scale: Callable[[], Array]
    stage_cost: Array | None = None
    """E[S(h)]: a round from z costs z' E[S] z. Only for the objective `lq`."""
    hints: tuple[Array, ...] = ()
    """Triangular T such that T z suited a loop like this one. They only shorten an iteration."""

    @property
    def size(self) -> int:
        return len(self.terms[0])

    @property
    def scale(self) -> Array:
        """diag(scale) z is in natural units, to start an iteration from. Many uses need none."""
        return self.find_scale()

    def with_gain(self, F: Array) -> "Moments":
        """Those of Â + B̂F, from the open loop's. F is in no deviation, so this is quick."""
        terms = self.terms.copy()
        terms[0, self.n :] = sqrt(self.answered) * F
        return replace(self, terms=terms, gain=F)


def moments(loop: LinearLoop, rounds: Intervals, objective: Objective | None = None) -> Moments:
    """Raises UnboundedMoments if the loop grows past floating point within a round."""
    return with_unanswered(answered_moments(loop, rounds, objective), loop, rounds, objective)


def answered_moments(loop: LinearLoop, rounds: Intervals, objective: Objective | None) -> Moments:
    """The answered rounds' part, which is the same however long the unanswered ones last."""
    plant, size = loop.plant, loop.size
    # `centre` is the mean so far, and rows' rows is the scatter about it.
    answered, centre, rows = 0.0, np.zeros(size * size), np.empty((0, size * size))
    for batch in _batches(size, len(rounds.nodes)):
        weights = rounds.weights[batch]
        C = _bounded(loop.matrices(rounds.nodes[batch], True), weights)
        if not (mass := float(weights.sum())):
            continue
        # A constant entry stays exact. The rounding of a large gain would pass for a deviation.
        mean = np.where((C[0] == C).all(axis=0), C[0], weights @ C / mass)
        shift = sqrt(answered * mass / (answered + mass)) * (mean - centre)
        answered += mass
        centre = centre + (mean - centre) * (mass / answered)
        rows = np.vstack([rows, shift, np.sqrt(weights)[:, None] * (C - mean)])
        rows = principal_rows(rows, answered * centre**2)
    stage_cost = None
    if objective and objective.kind == "lq":
        stage_cost = _stage_cost(loop, rounds.nodes, rounds.weights, objective)
    return Moments(
        np.vstack([sqrt(answered) * centre, rows]).reshape(-1, size, size),
        plant.n,
        answered,
        0.0,
        centre.reshape(size, size)[loop.inputs],
        loop.start(np.eye(plant.n), np.zeros((plant.m, plant.n))),
        cache(lambda: np.append(natural_scale(plant, rounds.mean or 1.0), np.ones(loop.memory))),
        stage_cost,
    )


def with_unanswered(
    answered: Moments, loop: LinearLoop, rounds: Intervals, objective: Objective | None
) -> Moments:
    if not rounds.lost:
        return answered
    lengths, chances = rounds.unanswered
    rows = np.sqrt(chances)[:, None] * _bounded(loop.matrices(lengths, False), chances)
    terms = np.concatenate([answered.terms, rows.reshape(-1, loop.size, loop.size)])
    stage_cost = None
    if objective and answered.stage_cost is not None:
        stage_cost = answered.stage_cost + _stage_cost(loop, lengths, chances, objective)
    return replace(answered, terms=terms, lost=rounds.lost, stage_cost=stage_cost)


def principal_rows(rows: Array, mean_squares: Array | float = 0.0) -> Array:
    """The fewest rows with the same rows' rows, each column judged against its size and mean."""
    squares = (rows**2).sum(axis=0)
    live, sizes = squares > 0, np.sqrt(squares + mean_squares)
    basis, strengths, _ = np.linalg.svd(rows[:, live] / sizes[live], full_matrices=False)
    return np.asarray(basis[:, strengths > _RANK_TOLERANCE * sqrt(live.sum())].T @ rows)


def _stage_cost(loop: LinearLoop, lengths: Array, chances: Array, objective: Objective) -> Array:
    total = np.zeros((loop.size, loop.size))
    for batch in _batches(loop.size, len(lengths)):
        total += loop.costs(objective, lengths[batch]).T @ chances[batch]
    return (total + total.T) / 2


def _batches(size: int, count: int) -> list[slice]:
    length = max(_BATCH_ENTRIES // size**2, 128)
    return [slice(start, start + length) for start in range(0, count, length)]


def _bounded(C: Array, weights: Array) -> Array:
    """Each matrix as a row, if its square is far from overflow."""
    rows = C.reshape(len(C), -1)
    largest = np.abs(rows).max(axis=1)
    if not (largest < 1e150).all() or (largest * np.sqrt(weights)).max() > LARGEST_ENTRY:
        raise UnboundedMoments(
            "In the longest round the plant grows more than 1e100 times, which no gains can undo."
        )
    return rows
