"""Random values that belong to ticks of a clock, so that it does not matter how time is cut up."""

from copy import copy
from typing import Self

import numpy as np

BLOCK = 2048  # Ticks to a generator, which is slow to seed. Another size would give other noise.


class TickNoise:
    """One normal value for each tick, the same however often and in whatever order it is read."""

    def __init__(self, deviation: float, seed: tuple[int, ...]) -> None:
        self._deviation = deviation
        self._seed = seed
        self._start = -BLOCK
        self._values: list[float] = []

    def __deepcopy__(self, memo: object) -> Self:
        """A block is replaced and never changed, so copies of a simulation can share it."""
        return copy(self)

    def read(self, first: int, count: int) -> list[float]:
        if 0 <= (offset := first - self._start) <= len(self._values) - count:
            return self._values[offset : offset + count]
        if not self._deviation:
            return [0.0] * count
        values: list[float] = []
        while len(values) < count:
            block, offset = divmod(first + len(values), BLOCK)
            if block * BLOCK != self._start:
                rng = np.random.default_rng((*self._seed, block))
                self._start = block * BLOCK
                self._values = rng.normal(0.0, self._deviation, BLOCK).tolist()
            values += self._values[offset : offset + count - len(values)]
        return values
