"""The linear plant that gains are designed for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farloop_design.common.arrays import SMALLEST, Array, finite_array, shape_words
from farloop_design.common.errors import InputError

MAX_STATES = 64  # A convention. A design's work grows with at least the cube of the size.
MAX_INPUTS = 32
MAX_RATE = 1e12  # Per second. A time constant of a picosecond is far below any circuit's.


@dataclass(frozen=True, eq=False)
class Plant:
    """dx/dt = A x + B u, with x and u measured from the operating point."""

    A: Array
    B: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]

    @classmethod
    def unnamed(cls, A: Array, B: Array) -> "Plant":
        """From matrices of our own making, which need no checks."""
        return cls(A, B, ("",) * len(A), ("",) * B.shape[1])

    @classmethod
    def from_arrays(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
    ) -> "Plant":
        """A checked plant. A flat B is one input, and names count from x1 and u1."""
        a, b = finite_array("A", A, SMALLEST), finite_array("B", B, SMALLEST)
        if a.size == 1 and a.ndim < 2:
            a = a.reshape(1, 1)
        if a.ndim != 2 or a.shape[0] != a.shape[1] or not a.size:
            raise InputError(f"A is {shape_words(a)}; expected a square matrix, as a list of rows")
        n = len(a)
        if n > MAX_STATES:
            raise InputError(f"A has {n} states; expected at most {MAX_STATES}")
        if b.ndim < 2 and b.size == n:
            b = np.reshape(b, (n, 1))
        if b.ndim != 2 or len(b) != n or not b.size:
            raise InputError(
                f"B is {shape_words(b)}; expected {n} rows, one for each state, "
                "and a column for each input"
            )
        m = b.shape[1]
        if m > MAX_INPUTS:
            raise InputError(f"B has {m} inputs; expected at most {MAX_INPUTS}")
        plant = cls(a, b, _names("states", states, "x", n), _names("inputs", inputs, "u", m))
        if plant.fastest_rate > MAX_RATE:
            raise InputError(
                f"A has a mode as fast as {plant.fastest_rate:.3g} /s; expected {MAX_RATE:g} /s at "
                "most. Check its units, or leave out what settles at once"
            )
        names = plant.states + plant.inputs
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(
                f"the name {repeated[0]!r} is used twice; expected one for each state and input"
            )
        return plant

    @property
    def n(self) -> int:
        return len(self.states)

    @property
    def m(self) -> int:
        return len(self.inputs)

    @cached_property
    def eigenvalues(self) -> NDArray[np.inexact]:
        return np.linalg.eigvals(self.A)

    @cached_property
    def fastest_rate(self) -> float:
        """The spectral radius of |A|. Unlike a norm, it does not depend on the states' units."""
        return float(np.abs(np.linalg.eigvals(np.abs(self.A))).max())


def _names(what: str, given: Sequence[str] | None, letter: str, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}{i + 1}" for i in range(count))
    if len(given) != count:
        raise InputError(f"{what} has {len(given)} names; expected {count}")
    return tuple(given)
