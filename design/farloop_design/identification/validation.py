"""Predictions some way ahead, from the inputs alone, on data that the fit did not see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.identification.dynamics import Dynamics
from farloop_design.identification.kalman import Schedule
from farloop_design.identification.recording import Segments

_HORIZON = 1.0  # In time scales. Further, the error of the starting state would hide the model's.
_SETTLING = 2.0  # In time scales: the filter has then found the state.
_KEPT = 0.95  # The worst predictions are those across a push, which no model foresees.


@dataclass(frozen=True, eq=False)
class Forecast:
    """The samples of the held-back blocks, one after another."""

    t: Array
    segment: NDArray[np.intp]
    window: NDArray[np.intp]
    """Samples with the same number were predicted from one start."""
    measured: Array
    predicted: Array
    """A column for each measured state, as its sensor reads it."""

    @property
    def error(self) -> Array:
        """For each sensor, the rms."""
        return np.asarray(self._sizes()[0])

    @property
    def motion(self) -> Array:
        """For each sensor, the rms of how far it moves within a window."""
        return np.asarray(self._sizes()[1])

    @property
    def unexplained(self) -> Array:
        """For each sensor, the rms error over `motion`."""
        errors, moves = self._sizes()
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(errors / moves, nan=np.inf, posinf=np.inf))

    def _sizes(self) -> Array:
        _, firsts, window = np.unique(self.window, return_index=True, return_inverse=True)
        sizes, counts = [], np.bincount(window)
        for y, guess in zip(self.measured.T, self.predicted.T, strict=True):
            errors = np.nan_to_num(y - guess, nan=1e100).clip(-1e100, 1e100)
            sums = np.array([np.bincount(window, d**2) for d in (errors, y - y[firsts][window])])
            kept = np.argsort(sums[0])[: round(_KEPT * len(counts))]
            sizes.append(np.sqrt(sums[:, kept].sum(axis=1) / max(counts[kept].sum(), 1)))
        return np.array(sizes).T


def forecast(
    dynamics: Dynamics,
    schedule: Schedule,
    data: Segments,
    measured: Sequence[int],
) -> Forecast:
    elapsed, held_back = data.t - data.t[0], data.held_back
    settling = np.minimum(_SETTLING * data.time_scale, elapsed[-1] / 3)
    since, window = np.zeros(len(settling)), np.zeros(data.t.shape, np.intp)
    predicted, counts = np.zeros(data.y.shape), np.zeros(data.t.shape, bool)
    x = schedule.states[0][:, None]
    for k in range(1, len(predicted)):
        x = dynamics.step(x, k)
        predicted[k] = (x + dynamics.offsets)[list(measured), 0].T
        counts[k] = held_back[k] & (since >= settling)
        is_due = (elapsed[k] - since >= _HORIZON * data.time_scale) | (since < settling)
        starts = data.seen[k] & (is_due | ~held_back[k])
        x = np.where(starts, schedule.states[k][:, None], x)
        window[k + 1 :], since = window[k] + starts, np.where(starts, elapsed[k], since)
    segment, step = np.nonzero(counts.T)
    numbers = window[step, segment] + segment * len(predicted)
    return Forecast(
        data.t[step, segment], segment, numbers, data.y[step, segment], predicted[step, segment]
    )
