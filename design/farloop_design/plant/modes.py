"""What the plant's poles and units mean for the numerics, and for the user."""

from collections.abc import Sequence
from functools import lru_cache
from math import inf, sqrt

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.plant.discretise import generator
from farloop_design.plant.linear import Plant

Poles = NDArray[np.complex128]

# A repeated pole at zero is computed about this far from it, relative to the size of A.
_POLE_NOISE = 1e-7
_BALANCING_PASSES = 4  # A convention: the scale is only a start, and need not settle.
_MOST_SWEEPS = 100  # Bounds the work. Any scale is valid, so stopping early costs only digits.
_RANK_TOLERANCE = 1e-11  # For unit columns: well above the rounding of 64 steps, about 1e-14.


@lru_cache(8)  # Every set of intervals asks for them.
def poles(plant: Plant) -> Poles:
    """The eigenvalues of A, with real parts that are only rounding set to zero."""
    return _without_noise(plant.eigenvalues, plant.fastest_rate)


def growth(plant: Plant) -> float:
    """α: the largest real part of a pole, or zero for a plant with no growing mode."""
    return max(float(poles(plant).real.max()), 0.0)


def fastest_pole(plant: Plant) -> float:
    return float(np.abs(plant.eigenvalues).max())


def ringing(plant: Plant, shortest: float) -> float:
    """The largest |pole| among modes that grow, or still ring after `shortest` seconds.

    These need a grid that is even in time. Well-damped modes, however stiff, are followed by a grid
    that is even in its logarithm.
    """
    p = poles(plant)
    undamped = (p.real > -0.3 * np.abs(p)) & (p.real * shortest > -30)
    return float(np.abs(p[undamped]).max(initial=0.0))


def natural_scale(plant: Plant, seconds: float) -> Array:
    """d such that in diag(d) [x; u] each variable moves the others by about 1 in `seconds`.

    It is a least-squares fit to the logarithms of M's entries, so the scaled plant is the same in
    any units. Later passes discount entries that stay tiny, such as a linearisation's rounding.
    """
    size = np.abs(generator(plant)) * seconds
    np.fill_diagonal(size, 0.0)
    present = size > 0
    logs = np.log(size, out=np.zeros_like(size), where=present)
    weights, d = present.astype(np.float64), np.zeros(len(size))
    for _ in range(_BALANCING_PASSES):
        links, pulls = weights + weights.T, weights * logs
        laplacian = np.diag(links.sum(axis=1) + 1e-10) - links
        d = np.linalg.solve(laplacian, pulls.sum(axis=0) - pulls.sum(axis=1))
        weights = present / (1 + np.minimum(logs + d[:, None] - d, 0.0) ** 2)
    return np.asarray(np.exp(d - d.mean()))


def balanced_scale(sizes: Array, start: Array) -> Array:
    """d near `start` such that each variable of diag(d) z is moved as much as it moves others.

    `sizes` are those of a map's entries. This is Osborne's iteration, which scipy has too, but
    importing scipy.linalg would add a tenth to the time of a design.
    """
    d = start.copy()
    with np.errstate(over="ignore"):
        links = sizes * d[:, None] / d
    np.fill_diagonal(links, 0.0)
    for _ in range(_MOST_SWEEPS):
        is_settled = True
        for i in range(len(d)):
            moved, moves = float(links[i].max()), float(links[:, i].max())
            if moved and 0 < (ratio := moves / moved) < inf and not 0.5 <= ratio <= 2:
                links[i] *= sqrt(ratio)
                links[:, i] /= sqrt(ratio)
                d[i] *= sqrt(ratio)
                is_settled = False
        if is_settled:
            break
    return d


def unreachable_mode(plant: Plant) -> tuple[complex, str] | None:
    """The worst pole that does not decay and that no input reaches, and the states it lives in."""
    A, B, _ = _balanced(plant)
    return _hidden_mode(plant, A, B)


def unweighted_mode(plant: Plant, Q: Array) -> tuple[complex, str] | None:
    """A pole on the imaginary axis that the cost does not see, and the states that it lives in."""
    A, _, d = _balanced(plant)
    return _hidden_mode(plant, A.T, Q / d[:, None], marginal_only=True)


def unseen_mode(plant: Plant, measured: Sequence[int]) -> tuple[complex, str] | None:
    """The worst pole that does not decay and that no sensor sees, and the states it lives in."""
    return _hidden_mode(plant, _balanced(plant)[0].T, np.eye(plant.n)[:, measured])


def pole_words(pole: complex) -> str:
    return f"{pole.real:.4g} ± {abs(pole.imag):.4g}j" if pole.imag else f"{pole.real:.4g}"


def _without_noise(values: NDArray[np.inexact], rate: float) -> Poles:
    p = values.astype(np.complex128)
    p.real[np.abs(p.real) <= _POLE_NOISE * rate] = 0.0
    p.imag[np.abs(p.imag) <= _POLE_NOISE * rate] = 0.0
    return p


def _balanced(plant: Plant) -> tuple[Array, Array, Array]:
    seconds = 1 / (plant.fastest_rate or 1.0)
    d = natural_scale(plant, seconds)
    M = generator(plant) * d[:, None] / d
    return M[: plant.n, : plant.n], M[: plant.n, plant.n :], d[: plant.n]


def _hidden_mode(
    plant: Plant, A: Array, B: Array, marginal_only: bool = False
) -> tuple[complex, str] | None:
    # The staircase: take away what B reaches, then what A carries that to, and so on.
    hidden, reached = np.eye(len(A)), B / np.maximum(np.linalg.norm(B, axis=0), 1e-300)
    scaled = A / (np.linalg.norm(A) or 1.0)
    while hidden.size:
        basis, sizes, _ = np.linalg.svd(hidden.T @ reached)
        rank = int((sizes > _RANK_TOLERANCE).sum())
        if not rank:
            break
        reached, hidden = scaled @ hidden @ basis[:, :rank], hidden @ basis[:, rank:]
    values, vectors = np.linalg.eig(hidden.T @ A.T @ hidden)
    p = _without_noise(values, float(np.linalg.norm(A)))
    suspects = np.flatnonzero(p.real == 0 if marginal_only else p.real >= 0)
    if not suspects.size:
        return None
    worst = suspects[p.real[suspects].argmax()]
    shares = np.abs(hidden @ vectors[:, worst])
    names = [name for name, share in zip(plant.states, shares, strict=True) if share > 1e-3]
    return complex(p[worst]), ", ".join(names)
