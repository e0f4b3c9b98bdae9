"""The plant over one interval of length h, for many h at once.

With z = [x; u] and the input held, z(h) = G(h) z(0), where G(h) = exp(M h) = [A(h) B(h); 0 I] and
M = [A B; 0 0]. Each h is split into whole steps and a rest. The rest is a Taylor series, and the
steps come from a table of powers for each digit of their count, both shared by all h. No
eigenvectors are used, so a defective A is as good as any other.
"""

from functools import lru_cache
from math import ceil, log2

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farloop_design.common.arrays import Array
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective

# Enough for full precision at a step of 0.5 / ρ(|M|). Each state adds one, for integrator chains.
_TAYLOR_TERMS = 17
_BASE = 16  # Of the count of steps. One digit then covers 8 time constants, as long as most rounds.
_KEPT = 8  # A search comes back to a few steps. The largest plant's series takes 12 MB.


def generator(plant: Plant) -> Array:
    """M = [A B; 0 0]."""
    M = np.zeros((plant.n + plant.m,) * 2)
    M[: plant.n] = np.hstack([plant.A, plant.B])
    return M


@np.errstate(over="ignore", invalid="ignore")
def transitions(plant: Plant, intervals: ArrayLike) -> Array:
    """G(h) for each finite h ≥ 0, stacked. What overflows comes out infinite or NaN."""
    step, rests, digits = _split(plant, intervals)
    G = _summed(_series(plant, step), rests)
    for place, digit in enumerate(digits):
        G = G @ _powers(plant, step, place).take(digit, 0)
    return G


@np.errstate(over="ignore", invalid="ignore")
def interval_costs(plant: Plant, objective: Objective, intervals: ArrayLike) -> Array:
    """S(h) for each h, stacked, where z' S(h) z = ∫ (x'Qx + u'Ru) dt from 0 to h."""
    step, rests, digits = _split(plant, intervals)
    S = _summed(_cost_series(plant, objective, step), rests)
    for place, digit in enumerate(digits):
        # S(a + b) = S(a) + G(a)' S(b) G(a)
        G = _powers(plant, step, place).take(digit, 0)
        S = _power_costs(plant, objective, step, place).take(digit, 0) + G.mT @ S @ G
    return S


def noise_covariances(plant: Plant, Q: Array, intervals: ArrayLike) -> Array:
    """∫ A(t) Q A(t)' dt from 0 to each h: what white noise of intensity Q adds to the state."""
    dual = Plant.unnamed(plant.A.T, np.zeros((plant.n, 1)))
    return interval_costs(dual, Objective("lq", Q, np.zeros((1, 1))), intervals)[:, :-1, :-1]


def _split(plant: Plant, intervals: ArrayLike) -> tuple[float, Array, list[NDArray[np.intp]]]:
    """A step, each interval's rest as a share of it, and its count's digits, the lowest first."""
    h = np.asarray(intervals, dtype=np.float64).reshape(-1)
    longest = float(h.max(initial=0.0))
    # A power of two, so that like intervals share a step, and its series.
    step = 2.0 ** ceil(log2(longest or 1.0))
    if 2 * plant.fastest_rate * step > 1:
        step = 0.5 / plant.fastest_rate
    rests, counts = np.modf(h / step)
    digits, most = [], longest / step
    while most >= _BASE:
        counts, digit = np.divmod(counts, _BASE)
        digits.append(digit.astype(np.intp))
        most /= _BASE
    if most >= 1:
        digits.append(counts.astype(np.intp))
    return step, rests, digits


def _summed(series: Array, rests: Array) -> Array:
    powers = np.vander(rests, len(series), increasing=True)
    return np.asarray(powers @ series.reshape(len(series), -1)).reshape(-1, *series.shape[1:])


@lru_cache(_KEPT)
def _series(plant: Plant, step: float) -> Array:
    """G(t step) = Σ t^j series[j]."""
    M = generator(plant) * step
    series = np.empty((_TAYLOR_TERMS + plant.n, *M.shape))
    series[0] = np.eye(len(M))
    for j in range(1, len(series)):
        series[j] = series[j - 1] @ M / j
    return series


@lru_cache(_KEPT)
def _cost_series(plant: Plant, objective: Objective, step: float) -> Array:
    """S(t step) = Σ t^j series[j]."""
    M = generator(plant) * step
    series = np.zeros((2 * (_TAYLOR_TERMS + plant.n), *M.shape))
    series[1, : plant.n, : plant.n] = objective.Q * step
    series[1, plant.n :, plant.n :] = objective.R * step
    for j in range(2, len(series)):
        half = series[j - 1] @ M
        series[j] = (half + half.T) / j
    return series


@lru_cache(4 * _KEPT)
def _powers(plant: Plant, step: float, place: int) -> Array:
    """G over each digit's steps in this place, and last over one in the next place."""
    one = _powers(plant, step, place - 1)[-1] if place else _series(plant, step).sum(axis=0)
    G = [np.eye(len(one))]
    for _ in range(_BASE):
        G.append(G[-1] @ one)
    return np.array(G)


@lru_cache(4 * _KEPT)
def _power_costs(plant: Plant, objective: Objective, step: float, place: int) -> Array:
    """S over the same."""
    if place:
        one = _power_costs(plant, objective, step, place - 1)[-1]
    else:
        one = _cost_series(plant, objective, step).sum(axis=0)
    G = _powers(plant, step, place)[:-1]
    return np.concatenate([[np.zeros_like(one)], np.cumsum(G.mT @ one @ G, axis=0)])
