"""The operator L(P) = Σ C_j' P C_j, in coordinates that keep it well conditioned.

A fast gain's P spans twenty orders of magnitude, and not along the axes. So P is never held as a
matrix. We hold a triangular T with P = T'T, and work on T z, where P is the identity.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import hypot, inf, sqrt

import numpy as np

from farloop_design.common.arrays import Array

# Up to this size the Kronecker matrix is solved directly; past it, GMRES never forms it.
_LARGEST_DIRECT = 16
_MAX_DOUBLINGS = 48  # 2^48 rounds: a mode that outlasts them is within rounding of the edge.
GMRES_STEPS = 150  # Bounds the memory, since each step keeps a matrix.
_NEGLIGIBLE = 1e-8  # The norm of a term whose square is lost in the rounding of P.


@dataclass(frozen=True, eq=False)
class Frame:
    """A closed loop's terms C, acting on T z. T is lower triangular."""

    C: Array
    T: Array
    inverse: Array

    @classmethod
    def scaled(cls, C: Array, scale: Array) -> "Frame":
        return cls(C * scale[:, None] / scale, np.diag(scale), np.diag(1 / scale))

    @classmethod
    def of(cls, C: Array, T: Array) -> "Frame":
        """From terms in the plant's coordinates, so free of the rounding in any earlier frame."""
        inverse = np.asarray(np.linalg.inv(T.T).T, dtype=np.float64)
        return cls(T @ C @ inverse, T, inverse)

    @cached_property
    def bound(self) -> float:
        """The least γ with L(P) ≤ γ P. It is at least the spectral radius of L, which is λ²."""
        stacked = self.C.reshape(-1, len(self.T))
        with np.errstate(over="ignore", invalid="ignore"):
            image = stacked.T @ stacked
        return float(np.linalg.eigvalsh(image)[-1]) if np.isfinite(image).all() else np.inf

    def carrying(self, C: Array) -> "Frame":
        """These coordinates, for other terms that are given in the plant's."""
        return Frame(self.T @ C @ self.inverse, self.T, self.inverse)

    def form(self, P: Array) -> Array:
        """A quadratic form of the plant's coordinates, in these."""
        return self.inverse.T @ P @ self.inverse

    def whitened(self, P: Array | None) -> "Frame | None":
        """The frame in which P, given in this one, is the identity. None unless P > 0."""
        if P is None or not np.isfinite(P).all():
            return None
        try:
            upper = np.linalg.cholesky(P[::-1, ::-1])[::-1, ::-1]
        except np.linalg.LinAlgError:
            return None
        step, back = upper.T, np.linalg.inv(upper).T
        return Frame(step @ self.C @ back, step @ self.T, self.inverse @ back)

    def solve(
        self, shift: float, right: Array, residual: float = 1e-10, most_steps: int = GMRES_STEPS
    ) -> Array | None:
        """P with shift P - L(P) = right. For right > 0, P > 0 if and only if λ² < shift.

        A large system is solved only down to a relative `residual`, or for `most_steps`.
        """
        C = self.C / sqrt(shift)
        with np.errstate(over="ignore", invalid="ignore"):
            if len(right) <= _LARGEST_DIRECT:
                P = _direct(C, right)
            else:
                P = _iterative(C, right, residual, most_steps)
            return None if P is None else (P + P.T) / (2 * shift)


def is_definite(matrix: Array) -> bool:
    """Cholesky's test, unlike a smallest eigenvalue, does not depend on the units."""
    try:
        return bool(np.isfinite(np.linalg.cholesky((matrix + matrix.T) / 2)).all())
    except np.linalg.LinAlgError:
        return False


def apply(C: Array, P: Array) -> Array:
    """L(P)."""
    return np.asarray(C.reshape(-1, len(P)).T @ (P @ C).reshape(-1, len(P)))


def kronecker(C: Array) -> Array:
    """E[C ⊗ C]."""
    size = C.shape[1]
    flat = C.reshape(len(C), -1)
    return (flat.T @ flat).reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size * size, -1)


def _direct(C: Array, right: Array) -> Array | None:
    try:
        P = np.linalg.solve(np.eye(right.size) - kronecker(C).T, right.ravel())
    except np.linalg.LinAlgError:
        return None
    return np.asarray(P.reshape(right.shape), dtype=np.float64)


def _iterative(C: Array, right: Array, residual: float, most_steps: int) -> Array | None:
    """GMRES on the deviations, with the main term's slow modes summed exactly by doubling."""
    C = np.concatenate([C[:1], C[1:][~(np.linalg.norm(C[1:], axis=(1, 2)) < _NEGLIGIBLE)]])
    # Any rotation among the terms leaves L alone. This one gathers their traces, and with them
    # what all rounds have in common, into the first.
    flat = C.reshape(len(C), -1)
    turn = np.linalg.qr(np.trace(C, axis1=1, axis2=2)[:, None], mode="complete")[0]
    C = (turn.T @ flat).reshape(C.shape)
    powers = [C[0]]
    while (largest := float(np.abs(powers[-1]).max())) > 1e-5:
        if largest > 1e12 or len(powers) > _MAX_DOUBLINGS:
            return None
        powers.append(powers[-1] @ powers[-1])
    if np.linalg.norm(powers[-1]) < _NEGLIGIBLE:
        powers.pop()

    def summed(P: Array) -> Array:
        for power in powers:
            P = P + power.T @ P @ power
        return P

    # A symmetric matrix is held as its upper triangle, weighted so that norms stay as they are.
    i, j = np.triu_indices(len(right))
    upper, weights = i * len(right) + j, np.where(i == j, 1.0, sqrt(2))
    places = np.empty(right.shape, np.intp)
    places[i, j] = places[j, i] = np.arange(len(i))

    def left_side(vector: Array) -> Array:
        image = apply(C[1:], summed((vector / weights).take(places)))
        return np.asarray(vector - image.take(upper) * weights)

    solved = _gmres(left_side, right.take(upper) * weights, residual, most_steps)
    return summed((solved / weights).take(places))


def _gmres(
    times: Callable[[Array], Array], right: Array, residual: float, most_steps: int
) -> Array:
    """scipy's orthogonalises against one vector at a time, which took as long as `times` itself."""
    if not 0 < (size := float(np.linalg.norm(right))) < inf:
        return right
    basis, R = np.empty((most_steps + 1, len(right))), np.zeros((most_steps,) * 2)
    basis[0], target = right / size, [size]
    rotations: list[tuple[float, float]] = []
    for k in range(most_steps):
        known, vector, shares = basis[: k + 1], times(basis[k]), np.zeros(k + 1)
        for _ in range(2):  # Gram-Schmidt twice is as exact as rounding allows.
            part = known @ vector
            vector, shares = vector - part @ known, shares + part
        column, left = shares.tolist(), float(np.linalg.norm(vector))
        for i, (c, s) in enumerate(rotations):
            a, b = column[i : i + 2]
            column[i : i + 2] = c * a + s * b, c * b - s * a
        if not 0 < (length := hypot(column[k], left)) < inf:
            break
        c, s = column[k] / length, left / length
        rotations.append((c, s))
        R[: k + 1, k] = *column[:k], length
        target[k:] = c * target[k], -s * target[k]
        if abs(target[-1]) <= residual * size:
            break
        basis[k + 1] = vector / left
    count = len(rotations)
    return np.asarray(np.linalg.solve(R[:count, :count], target[:count]) @ basis[:count])
