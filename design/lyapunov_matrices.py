"""The matrices of Theorems 1 and 2, for the caller to keep and to check."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from design.arrays import Array
from design.lyapunov import Frame, apply
from design.moments import Moments

# The closer a P comes to proving the exact λ, the closer it is to singular.
_SLACK = 1e-4


@dataclass(frozen=True, eq=False)
class Certificate:
    """P satisfies Theorem 1, and X and Y Theorem 2, at `rate`, which is a little above the exact λ.

    X = P⁻¹ and Y = [F1, F2] X. All are in the plant's own coordinates, and were checked there.
    """

    rate: float
    P: Array
    X: Array
    Y: Array

    def to_json(self) -> dict[str, object]:
        return {"lambda": self.rate, "P": self.P, "X": self.X, "Y": self.Y}


def certify(moments: Moments, F: Array, rate: float, frames: Iterable[Frame]) -> Certificate | None:
    """From ever tighter `frames`, the first within a little of `rate` that survives rounding.

    None if the gain is not stable, or if P is too close to singular for a matrix of floats.
    """
    slack, C = min(_SLACK, (1 - rate) / 2), moments.closed_loop(F)
    usable = []
    for frame in frames if rate < 1 else ():
        if frame.bound < 1:
            usable.append(frame)
        if frame.bound <= (rate + slack / 2) ** 2:
            break
    for frame in reversed(usable):
        bound = sqrt(frame.bound)
        claimed = bound + min(slack, 1 - bound) / 2
        P, X = frame.T.T @ frame.T, frame.inverse @ frame.inverse.T
        size = np.diag(P).max()
        certificate = Certificate(claimed, P / size, X * size, F @ X * size)
        if _holds(certificate, moments, C):
            return certificate
    return None


def _holds(certificate: Certificate, moments: Moments, C: Array) -> bool:
    P, X, square = certificate.P, certificate.X, certificate.rate**2
    if not (_definite(P) and _definite(X) and _definite(square * P - apply(C, P))):
        return False
    # Theorem 2, by its Schur complement.
    column = moments.terms @ X
    column[0] += moments.B @ certificate.Y
    root = np.linalg.cholesky(X)
    solved = np.linalg.solve(root, column).reshape(-1, len(X))
    return _definite(square * X - solved.T @ solved)


def _definite(matrix: Array) -> bool:
    """Cholesky's test, unlike a smallest eigenvalue, does not depend on the units."""
    try:
        return bool(np.isfinite(np.linalg.cholesky((matrix + matrix.T) / 2)).all())
    except np.linalg.LinAlgError:
        return False
