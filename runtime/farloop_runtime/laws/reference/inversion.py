"""The linear model's stable inverse: the state and the input that make some states move as asked.

At each frequency, z = [x; u] is the solution of jω x = A x + B u that comes nearest to the
reference. In time that is a filter which looks both back and ahead, so it also serves a plant with
zeros in the right half-plane: a pole must lean before its cart sets off.
"""

from collections.abc import Sequence

import numpy as np

from farloop_design.common.arrays import Array
from farloop_runtime.rig import Rig

_OTHERS = 0.01  # The weight of all that is not asked for. It biases the rest by its square.
_UNLIMITED = 10.0  # With no limit, this many of the size that Q or R prices at 1 stand for one.
_TAIL = 1e-7  # Of a filter, that may be cut off. Gains magnify an error in a small lean greatly.
_POINTS = (1 << 11, 1 << 13, 1 << 15)  # The lengths tried, until its ends have died away.
_MOST_NUMBERS = 2e7  # Of a stack of matrices, one for each frequency.


class Inverse:
    def __init__(self, rig: Rig, states: Sequence[int], step: float) -> None:
        plant, self._step = rig.plant, step
        prices = np.append(np.diag(rig.objective.Q), np.diag(rig.objective.R))
        limits = np.array(rig.limits.state + rig.limits.input)
        sizes = np.where(limits < np.inf, limits, _UNLIMITED / np.sqrt(np.where(prices, prices, 1)))
        self.sizes = sizes = sizes.clip(1e-12)
        """What counts as large, for each of z."""
        # What has neither a limit nor a price only needs to stay finite.
        weights = np.where((limits < np.inf) | (prices > 0), _OTHERS, _OTHERS**2) / sizes
        weights[list(states)] = 1 / sizes[list(states)]
        self._weights, self._states = weights, list(states)
        self._AB = np.hstack([plant.A, plant.B]) / weights
        self.to_rest: Array = self._nearest(np.zeros(1), range(len(weights)))[0].real
        """Takes any z to the nearest equilibrium."""
        for points in _POINTS:
            self._frequencies = 2 * np.pi * np.fft.rfftfreq(points, step)
            self._response = self._nearest(self._frequencies, states)
            is_short = len(self.filter(0.3 / step)) < 0.8 * points
            if is_short or 2 * points * len(weights) ** 2 > _MOST_NUMBERS:
                break

    def filter(self, bandwidth: float) -> Array:
        """[lag, z, state asked for], with lag 0 in the middle. It leaves out faster motion."""
        ratio = (self._frequencies / bandwidth) ** 2
        response = self._response * ((1 + ratio) * np.exp(-ratio))[:, None, None]
        taps = np.fft.fftshift(np.fft.irfft(response, axis=0), axes=0)[1:]
        middle = len(taps) // 2
        size = (np.abs(taps) * self._weights[:, None] * self.sizes[self._states]).max(axis=(1, 2))
        outer = np.cumsum((size + size[::-1])[:middle])
        cut = min(int(np.searchsorted(outer, _TAIL)), middle - 1)
        taps = taps[cut : len(taps) - cut]
        taps += (response[0].real - taps.sum(axis=0)) / len(taps)  # A constant stays exact.
        return np.asarray(taps)

    def _nearest(self, frequencies: Array, given: Sequence[int]) -> np.ndarray:
        """[frequency, z, given]: the projection onto the motions that the model allows."""
        weights, (n, size) = self._weights, self._AB.shape
        M = self._AB - 1j * frequencies[:, None, None] * np.eye(n, size) / weights
        allowed = np.linalg.qr(M.conj().mT, mode="complete")[0][..., n:]
        projection = allowed @ allowed[:, list(given)].conj().mT
        return np.asarray(projection * weights[list(given)] / weights[:, None])


def filtered(taps: Array, values: Array) -> Array:
    """[time, z], for the times at which `values` cover the whole filter."""
    size = 1 << (len(values) - 1).bit_length()
    spectrum = np.fft.rfft(values, size, axis=0)
    columns = [
        np.fft.irfft((np.fft.rfft(each, size, axis=0) * spectrum).sum(axis=1), size)
        for each in taps.swapaxes(0, 1)
    ]
    return np.column_stack(columns)[len(taps) - 1 : len(values)]
