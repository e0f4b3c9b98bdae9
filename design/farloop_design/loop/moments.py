"""The second moments of the extended system z = [x_k; u_{k-1}], as a short list of matrices."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.loop.intervals import Intervals
from farloop_design.plant.discretise import interval_costs, transitions
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import natural_scale
from farloop_design.plant.objective import Objective

# A direction this small, against the entries that it moves, is rounding.
_RANK_TOLERANCE = 1e-13
_LARGEST_ENTRY = 1e100
_BATCH_ENTRIES = 1 << 18


@dataclass(frozen=True, eq=False)
class Moments:
    """E[(Â + B̂F)' P (Â + B̂F)] = Σ C_j' P C_j for all P and F, where C = `closed_loop(F)`.

    terms[0] is the mean answered round, and the only one that the gain acts on. The next are its
    principal deviations. If rounds are lost, the last is the lost round.
    """

    terms: Array
    n: int
    answered: float
    lost: float
    scale: Array
    """diag(scale) z is in natural units, to start an iteration from."""
    stage_cost: Array | None = None
    """E[S(h)]: a round from z costs z' E[S] z. Only for the objective `lq`."""

    @property
    def size(self) -> int:
        return len(self.scale)

    @property
    def B(self) -> Array:
        """What the gain is multiplied by in terms[0]."""
        return sqrt(self.answered) * np.eye(self.size)[:, self.n :]

    def closed_loop(self, F: Array) -> Array:
        """The C_j for the gain F = [F1, F2]."""
        C = self.terms.copy()
        C[0, self.n :] = sqrt(self.answered) * F
        return C

    def best_gain(self, T: Array) -> Array:
        """The F that minimises E[C' P C], for P = T'T with T lower triangular."""
        n = self.n
        predicted = self.terms[0, :n] / sqrt(self.answered or 1.0)
        return -(np.linalg.inv(T[n:, n:].T).T @ T[n:, :n]) @ predicted


def moments(plant: Plant, rounds: Intervals, objective: Objective | None = None) -> Moments:
    """Raises UnboundedMoments if the plant grows past floating point within a round."""
    n, size = plant.n, plant.n + plant.m
    # `centre` is the mean so far, and rows' rows is the scatter about it.
    answered, centre, rows = 0.0, np.zeros(n * size), np.empty((0, n * size))
    for batch in _batches(plant, len(rounds.nodes)):
        weights = rounds.weights[batch]
        W = transitions(plant, rounds.nodes[batch])[:, :n].reshape(-1, n * size)
        _check_finite(W, weights)
        if not (mass := float(weights.sum())):
            continue
        mean = weights @ W / mass
        shift = sqrt(answered * mass / (answered + mass)) * (mean - centre)
        answered += mass
        centre = centre + (mean - centre) * (mass / answered)
        rows = np.vstack([rows, shift, np.sqrt(weights)[:, None] * (W - mean)])
        rows = principal_rows(rows, np.sqrt((rows**2).sum(axis=0) + answered * centre**2))
    terms = np.zeros((1 + len(rows) + bool(rounds.lost), size, size))
    terms[0, :n] = sqrt(answered) * centre.reshape(n, size)
    terms[1 : 1 + len(rows), :n] = rows.reshape(-1, n, size)
    if rounds.lost:
        assert rounds.timeout is not None
        G = transitions(plant, rounds.timeout)
        _check_finite(G.reshape(1, -1), np.array([rounds.lost]))
        terms[-1] = sqrt(rounds.lost) * G[0]
    cost = _stage_cost(plant, rounds, objective) if objective and objective.kind == "lq" else None
    scale = natural_scale(plant, rounds.mean or 1.0)
    return Moments(terms, n, answered, rounds.lost, scale, cost)


def principal_rows(rows: Array, sizes: Array) -> Array:
    """The fewest rows with the same rows' rows, each column judged against its own size."""
    live = sizes > 0
    basis, strengths, _ = np.linalg.svd(rows[:, live] / sizes[live], full_matrices=False)
    return np.asarray(basis[:, strengths > _RANK_TOLERANCE * sqrt(live.sum())].T @ rows)


def _stage_cost(plant: Plant, rounds: Intervals, objective: Objective) -> Array:
    nodes, weights = rounds.nodes, rounds.weights
    if rounds.lost:
        nodes, weights = np.append(nodes, rounds.timeout or 0.0), np.append(weights, rounds.lost)
    total = np.zeros((plant.n + plant.m,) * 2)
    for batch in _batches(plant, len(nodes)):
        total += np.tensordot(weights[batch], interval_costs(plant, objective, nodes[batch]), 1)
    return (total + total.T) / 2


def _batches(plant: Plant, count: int) -> list[slice]:
    length = max(_BATCH_ENTRIES // (plant.n + plant.m) ** 2, 128)
    return [slice(start, start + length) for start in range(0, count, length)]


def _check_finite(rows: Array, weights: Array) -> None:
    largest = np.abs(rows).max(axis=1)
    if not (largest < 1e150).all() or (largest * np.sqrt(weights)).max() > _LARGEST_ENTRY:
        raise UnboundedMoments(
            "In the longest round the plant grows more than 1e100 times, which no gains can undo."
        )
