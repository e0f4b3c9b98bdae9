"""The extended Kalman filter whose prediction errors are fitted, and the noise that it assumes.

A prediction uses only the past. So the controller's answer to a sensor's noise, which is in the
logged input, cannot pass for the plant's behaviour, and an unstable plant stays bounded.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.identification.dynamics import Dynamics
from farloop_design.identification.recording import Segments
from farloop_design.identification.unknowns import typical_rates
from farloop_design.plant.models import rate_of
from farloop_design.plant.physical import PhysicalPlant

# In squared standard deviations. Noise passes 5 of them once in 300,000 samples of two sensors, so
# what does is a push or a knock, and the filter starts afresh.
_OUTLIER = 25.0
_FINEST = 1e-4  # Of a sensor's range in the log. Finer, and the covariance would lose its digits.
_CALMEST = 1e-8  # A load of a ten-thousandth of the input. The integration is no truer.
_OWN_NOISE = 0.03  # A convention: each state's own share of the process noise, beside the inputs'.


@dataclass(frozen=True, eq=False)
class Schedule:
    """A filter's run, by [step, segment]."""

    gains: Array
    weights: Array
    """Makes an innovation's covariance the identity. Zero for an outlier."""
    states: Array
    """After each correction, by [step, state, segment]."""


class Filter:
    """`noise` holds logarithms: of the process noise's strength, then each sensor's variance."""

    outlier = _OUTLIER

    def __init__(self, physical: PhysicalPlant, measured: Sequence[int], data: Segments) -> None:
        plant, scale = physical.plant, data.time_scale
        self._data, self._measured = data, list(measured)
        self.fitted = data.seen & ~data.held_back
        sizes, rates = data.y[data.seen].std(axis=0), rate_of(plant)
        pushes = typical_rates(plant, measured, data)
        pushes[list(rates)] = 0.0
        by_inputs = plant.B * data.pieces.u.std(axis=0)
        self._Q = scale * (by_inputs @ by_inputs.T + _OWN_NOISE * np.diag(pushes**2))
        self._start = np.tile(np.array(physical.operating_x)[:, None], data.h.shape[1])
        self._start[self._measured] = data.y[0].T
        self.reach = 3 * scale * np.maximum(pushes, 1e-6 * pushes.max())
        for position, rate in rates.items():
            self.reach[position] = self.reach[rate] * scale
        self.reach[self._measured] = sizes
        for column, position in enumerate(measured):
            if position in rates and rates[position] not in measured:
                self.reach[rates[position]] += 3 * sizes[column] / scale
        steps = np.array([resolution(column) for column in data.y[data.seen].T])
        self.least_noise = np.log([_CALMEST, *np.maximum(steps**2 / 24, (_FINEST * sizes) ** 2)])
        self.first_noise = np.log([0.01, *np.maximum(steps**2 / 12, (0.01 * sizes) ** 2)])

    def run(self, dynamics: Dynamics, noises: Array) -> tuple[Array, Schedule]:
        """-2 log likelihood of the fitted samples under each noise, and the first schedule."""
        data, measured, n = self._data, self._measured, len(self._start)
        count, (steps, segments, p) = len(noises), data.y.shape
        Q = np.exp(noises[:, 0])[:, None, None, None] * self._Q
        R = (np.exp(noises[:, 1:])[:, None] * np.eye(p))[:, None]
        unknown, nudges = np.diag(self.reach**2), 1e-6 * self.reach
        P = np.tile(unknown, (count, segments, 1, 1))
        x, misfit = np.tile(self._start[:, None], (1, count, 1)), np.zeros(count)
        gains, weights = np.zeros((steps, segments, n, p)), np.zeros((steps, segments, p, p))
        states = np.zeros((steps, n, segments))
        for k in range(steps):
            moved = dynamics.step(np.hstack([x, x[:, :1] + np.diag(nudges)[..., None]]), k)
            x, seen, h = moved[:, :count], data.seen[k], data.h[k][:, None, None]
            A = ((moved[:, count:] - x[:, :1]) / nudges[:, None]).transpose(2, 0, 1)
            P = A @ (P + Q * h / 2) @ A.mT + Q * h / 2
            error = (data.y[k] - (x + dynamics.offsets)[measured].transpose(1, 2, 0))[..., None]
            S = P[..., measured, :][..., measured] + R
            surprise = (error.mT @ np.linalg.solve(S, error))[..., 0, 0]
            misfit += (np.minimum(surprise, self.outlier) + np.linalg.slogdet(S)[1]) @ self.fitted[
                k
            ]
            if (outlier := seen & ~(surprise < self.outlier)).any():
                P[outlier] += unknown
                S = P[..., measured, :][..., measured] + R
            L = np.linalg.solve(S, P[..., measured, :]).mT * seen[:, None, None]
            x = x + (L @ error)[..., 0].transpose(2, 0, 1)
            kept = np.tile(np.eye(n), (count, segments, 1, 1))
            kept[..., measured] -= L
            P = kept @ P @ kept.mT + L @ R @ L.mT  # Joseph's form stays definite
            gains[k], states[k] = L[0], x[:, 0]
            weights[k] = np.linalg.inv(np.linalg.cholesky(S[0])) * ~outlier[0, :, None, None]
        return misfit, Schedule(gains, weights, states)

    def innovations(self, dynamics: Dynamics, schedule: Schedule) -> Array:
        """Weighted, for each variant under one schedule: [fitted sample, sensor, variant]."""
        data, measured = self._data, self._measured
        x = np.tile(self._start[:, None], (1, dynamics.offsets.shape[1], 1))
        errors = np.empty((*data.y.shape, x.shape[1]))
        for k in range(len(errors)):
            x = dynamics.step(x, k)
            errors[k] = data.y[k][..., None] - (x + dynamics.offsets)[measured].transpose(2, 0, 1)
            x += (schedule.gains[k] @ errors[k]).transpose(1, 2, 0)
        return np.asarray((schedule.weights @ errors).swapaxes(0, 1)[self.fitted.T])


def resolution(readings: Array) -> float:
    """An encoder's step shows as the least difference between two readings."""
    gaps = np.diff(np.unique(readings))
    gaps = gaps[gaps > 1e-5 * np.ptp(readings)]  # less is a 32-bit float's rounding
    return float(gaps.min()) if gaps.size else 0.0
