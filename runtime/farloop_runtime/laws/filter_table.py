"""An estimator's matrices, tabulated by the interval so that a round need not compute them."""

import time
from collections.abc import Callable
from functools import lru_cache
from math import ceil
from typing import Self

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.loop.observer import Estimator

# Between entries this many times closer than the fastest mode's time, a straight line is right
# to (1/20)² / 8 = 0.03%.
_ENTRIES_PER_TIME_SCALE = 20
_MOST_NUMBERS = 1 << 19  # 4 MB. An interval past the table's end is computed when it comes.
_CHUNK_NUMBERS = 1 << 12  # About a millisecond's work.
_PAUSE = 2e-4  # Between chunks, so that a thread which builds it leaves a running loop the GIL.


class Table:
    """A matrix that depends on the interval."""

    def __init__(self, exact: Callable[[Array], Array], spacing: float, longest: float) -> None:
        self._exact, self._spacing = exact, spacing
        first = exact(np.zeros(1))[0]
        self._size = len(first)
        count = min(ceil(longest / spacing), _MOST_NUMBERS // (2 * first.size)) + 1
        chunk = max(_CHUNK_NUMBERS // first.size, 8)
        self._entries: list[Array] = []
        for start in range(0, count, chunk):
            part = exact(spacing * np.arange(start, min(start + chunk, count) + 1))
            self._entries += list(np.concatenate([part[:-1], np.diff(part, axis=0)], axis=1))
            time.sleep(_PAUSE)

    def times(self, interval: float, vector: list[float]) -> Array:
        index, share = divmod(interval / self._spacing, 1.0)
        if index < len(self._entries):
            both = self._entries[int(index)].dot(vector)
            return both[: self._size] + share * both[self._size :]  # type: ignore[no-any-return]
        return np.asarray(self._exact(np.array([interval]))[0] @ vector)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # It never changes, and a verdict copies its simulated rig many times.


@lru_cache(maxsize=4)  # A simulation makes a law for each of its paths.
def tables(estimator: Estimator, usual: float, longest: float) -> tuple[Table, Table]:
    """Its `predictions` and its `updates`, for intervals up to `longest`."""
    spacing = min(1 / max(estimator.model.fastest_rate, 1e-9), usual) / _ENTRIES_PER_TIME_SCALE
    return Table(estimator.predictions, spacing, longest), Table(
        estimator.updates, spacing, longest
    )
