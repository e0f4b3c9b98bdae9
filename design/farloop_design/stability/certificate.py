"""The matrices of Theorems 1 and 2, for the caller to keep and to check."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.loop.moments import Moments
from farloop_design.stability.lyapunov import Frame, apply, is_definite

# The closer a P comes to proving the exact λ, the closer it is to singular.
_SLACKS = (1e-4, 1e-3, 1e-2, 0.1, 0.5)
_WELL_CONDITIONED = 1e10  # Past this, a caller's own test by eigenvalues could fail by rounding.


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


def certify(moments: Moments, rate: float, frames: Iterable[Frame]) -> Certificate | None:
    """From ever tighter `frames`, matrices for a λ as near to `rate` as survives rounding.

    None if the loop is not stable, or if P is too close to singular for a matrix of floats.
    """
    remaining = iter(frames)
    seen: list[Frame] = []
    for slack in _SLACKS if rate < 1 else ():
        slack = min(slack, (1 - rate) / 2)
        shift = (rate + slack / 2) ** 2
        while not (seen and seen[-1].bound <= shift) and (frame := next(remaining, None)):
            seen.append(frame)
        valid: list[tuple[float, Certificate]] = []
        for frame in filter(None, _options(seen, shift)):
            P, X = frame.T.T @ frame.T, frame.inverse @ frame.inverse.T
            size = np.diag(P).max()
            certificate = Certificate(rate + slack, P / size, X * size, moments.gain @ X * size)
            if _holds(certificate, moments):
                valid.append((float(np.linalg.cond(P)), certificate))
                if valid[-1][0] < _WELL_CONDITIONED:
                    break
        if valid:
            return min(valid, key=lambda pair: pair[0])[1]
    return None


def _options(frames: list[Frame], shift: float) -> Iterator[Frame | None]:
    """The first frame that is tight enough, then better conditioned ones that prove the same."""
    tight = next((i for i, frame in enumerate(frames) if frame.bound <= shift), len(frames) - 1)
    yield frames[tight]
    for frame in (frames[tight // 2], frames[0]):
        yield frame.whitened(frame.solve(shift, frame.form(np.diag((frame.T**2).sum(axis=0)))))


def _holds(certificate: Certificate, moments: Moments) -> bool:
    C, P, X, square = moments.terms, certificate.P, certificate.X, certificate.rate**2
    if not (is_definite(P) and is_definite(X) and is_definite(square * P - apply(C, P))):
        return False
    # Theorem 2, by its Schur complement.
    column = C @ X
    column[0, moments.n :][: len(certificate.Y)] = sqrt(moments.answered) * certificate.Y
    root = np.linalg.cholesky(X)
    solved = np.linalg.solve(root, column).reshape(-1, len(X))
    return is_definite(square * X - solved.T @ solved)
