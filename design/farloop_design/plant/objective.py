"""What the gains are best at."""

from dataclasses import dataclass
from math import inf, log
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from farloop_design.common.arrays import SMALLEST, Array, finite_array, shape_words
from farloop_design.common.errors import InputError
from farloop_design.plant.linear import Plant

ObjectiveKind = Literal["lq", "fastest"]

DEADBEAT = 0.05
"""A convention: a λ below this scores no better, since the model's own error is larger."""
# Room for the rounding in a weight that was computed, such as C'C, or typed to six digits.
_ROUNDING = 2e-5


@dataclass(frozen=True, eq=False)
class Objective:
    """`lq` minimises E ∫ (x'Qx + u'Ru) dt. `fastest` minimises λ, as the paper does."""

    kind: ObjectiveKind
    Q: Array
    R: Array

    @classmethod
    def for_plant(
        cls, plant: Plant, kind: str = "lq", Q: ArrayLike | None = None, R: ArrayLike | None = None
    ) -> "Objective":
        """A checked objective. A weight is a diagonal or a full matrix, and I by default."""
        known: ObjectiveKind
        for known in get_args(ObjectiveKind):
            if kind == known:
                return cls(known, _weight("Q", Q, plant.n), _weight("R", R, plant.m))
        raise InputError(f'objective is {kind!r}; expected "lq" or "fastest"')


def score_of(rate: float, cost: float | None, mean_interval: float) -> float:
    """What compares gains with different times: the cost, or else the time to decay e-fold."""
    if not rate < 1:
        return inf
    return -mean_interval / log(max(rate, DEADBEAT)) if cost is None else cost


def _weight(name: str, value: ArrayLike | None, size: int) -> Array:
    if value is None:
        return np.eye(size)
    weight = finite_array(name, value, SMALLEST)
    if weight.ndim < 2 and weight.size == size:
        weight = np.diag(weight.reshape(size))
    if weight.shape != (size, size):
        raise InputError(
            f"{name} is {shape_words(weight)}; "
            f"expected a diagonal of {size}, or a {size}×{size} matrix"
        )
    # With a unit diagonal, the tests below give the same answer in any units.
    root = np.sqrt(np.abs(np.diag(weight)))
    root[root == 0] = root.max() * _ROUNDING or 1.0
    unit = weight / np.outer(root, root)
    if np.abs(unit - unit.T).max() > _ROUNDING:
        i, j = np.unravel_index(np.abs(unit - unit.T).argmax(), unit.shape)
        raise InputError(
            f"{name} has {weight[i, j]:g} at row {i + 1}, column {j + 1} but {weight[j, i]:g} at "
            f"row {j + 1}, column {i + 1}; expected a symmetric matrix"
        )
    weight = (weight + weight.T) / 2
    lowest = np.linalg.eigvalsh(unit)[0]
    if lowest < -_ROUNDING or (name == "R" and lowest < 1e-12):
        wanted = "positive definite" if name == "R" else "positive semidefinite"
        raise InputError(
            f"{name} has the eigenvalue {np.linalg.eigvalsh(weight)[0]:.3g}; "
            f"expected a {wanted} weight"
        )
    return np.asarray(weight - min(lowest, 0.0) * np.diag(np.diag(weight)))
