"""A log of any length as a few thousand distinct round trips, for work that is done many times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array

_MANTISSA_BITS = 52
_CHUNK = 1 << 18  # 2 MB of rounds at a time, so a long log is never copied whole.


@dataclass(frozen=True, eq=False)
class Histogram:
    """Each bin's mean round trip, ascending, and its count. Lost rounds are a last bin, at inf.

    A bin is at most 2^-bits of its value wide. One that holds a single value gives it exactly.
    """

    round_trips: Array
    counts: Array
    bits: int = 9

    @classmethod
    def of(cls, round_trips: Array, bits: int = 9) -> "Histogram":
        size = 1 << (11 + bits)
        anchors, counts, offsets = np.zeros((3, size))
        for start in range(0, len(round_trips), _CHUNK):
            values = round_trips[start : start + _CHUNK]
            keys = _keys(values, bits)
            fresh = counts[keys] == 0
            anchors[keys[fresh]] = values[fresh]
            np.add.at(counts, keys, 1.0)
            finite = np.isfinite(values)
            np.add.at(offsets, keys[finite], values[finite] - anchors[keys[finite]])
        used = np.flatnonzero(counts > 0)
        return cls(anchors[used] + offsets[used] / counts[used], counts[used], bits)

    def bin_of(self, round_trips: Array) -> NDArray[np.intp]:
        """The bin of each of the rounds that this was made from."""
        return np.searchsorted(_keys(self.round_trips, self.bits), _keys(round_trips, self.bits))

    def stretched(self, factor: float) -> "Histogram":
        return Histogram(self.round_trips * factor, self.counts, self.bits)


def _keys(seconds: Array, bits: int) -> NDArray[np.int64]:
    """A float's leading bits are a logarithm that costs one shift."""
    return np.abs(seconds, dtype=np.float64).view(np.int64) >> (_MANTISSA_BITS - bits)
