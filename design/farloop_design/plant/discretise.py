"""The plant over one interval of length h, for many h at once.

With z = [x; u] and the input held, z(h) = G(h) z(0), where G(h) = exp(M h) = [A(h) B(h); 0 I] and
M = [A B; 0 0]. Each h is split into whole steps and a rest. The rest is a Taylor series and the
steps are binary powers, both shared by all h. No eigenvectors are used, so a defective A is as good
as any other.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farloop_design.common.arrays import Array
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective

# Enough for full precision at a step of 0.5 / ρ(|M|). Each state adds one, for integrator chains.
_TAYLOR_TERMS = 17


def generator(plant: Plant) -> Array:
    """M = [A B; 0 0]."""
    M = np.zeros((plant.n + plant.m,) * 2)
    M[: plant.n] = np.hstack([plant.A, plant.B])
    return M


def transitions(plant: Plant, intervals: ArrayLike) -> Array:
    """G(h) for each finite h ≥ 0, stacked. What overflows comes out infinite or NaN."""
    steps = _Steps(plant, intervals)
    G = steps.at_rests(steps.series)
    with np.errstate(over="ignore", invalid="ignore"):
        for chosen, power in steps.binary_powers():
            G[chosen] = (G[chosen].reshape(-1, len(power)) @ power).reshape(-1, *power.shape)
    return G


def interval_costs(plant: Plant, objective: Objective, intervals: ArrayLike) -> Array:
    """S(h) for each h, stacked, where z' S(h) z = ∫ (x'Qx + u'Ru) dt from 0 to h."""
    steps = _Steps(plant, intervals)
    series = np.zeros((2 * len(steps.series), *steps.M.shape))
    series[1, : plant.n, : plant.n] = objective.Q * steps.length
    series[1, plant.n :, plant.n :] = objective.R * steps.length
    for j in range(2, len(series)):
        half = series[j - 1] @ steps.M
        series[j] = (half + half.T) / j
    S, whole = steps.at_rests(series), series.sum(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        for chosen, power in steps.binary_powers():
            # S(a + b) = S(a) + G(a)' S(b) G(a)
            S[chosen] = whole + power.T @ S[chosen] @ power
            whole = whole + power.T @ whole @ power
    return S


def noise_covariances(plant: Plant, Q: Array, intervals: ArrayLike) -> Array:
    """∫ A(t) Q A(t)' dt from 0 to each h: what white noise of intensity Q adds to the state."""
    dual = Plant.unnamed(plant.A.T, np.zeros((plant.n, 1)))
    return interval_costs(dual, Objective("lq", Q, np.zeros((1, 1))), intervals)[:, :-1, :-1]


class _Steps:
    def __init__(self, plant: Plant, intervals: ArrayLike) -> None:
        h = np.asarray(intervals, dtype=np.float64).reshape(-1)
        longest = float(h.max(initial=0.0)) or 1.0
        self.length = longest / max(2 * plant.fastest_rate * longest, 1.0)
        self.M = generator(plant) * self.length
        self.rests, self.counts = np.modf(h / self.length)
        self.series = np.empty((_TAYLOR_TERMS + plant.n, *self.M.shape))
        self.series[0] = np.eye(len(self.M))
        for j in range(1, len(self.series)):
            self.series[j] = self.series[j - 1] @ self.M / j

    def at_rests(self, series: Array) -> Array:
        powers = np.vander(self.rests, len(series), increasing=True)
        return np.asarray(powers @ series.reshape(len(series), -1)).reshape(-1, *series.shape[1:])

    def binary_powers(self) -> Iterator[tuple[NDArray[np.intp], Array]]:
        """For each bit of the counts: the intervals that have it, and G over that many steps."""
        power, counts = self.series.sum(axis=0), self.counts
        while counts.any():
            counts, bits = np.divmod(counts, 2)
            yield np.flatnonzero(bits), power
            power = power @ power
