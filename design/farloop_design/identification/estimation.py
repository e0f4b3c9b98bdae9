"""The most likely unknowns and noise, found in turn, and the covariance of the unknowns."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import log

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.identification.dynamics import Dynamics
from farloop_design.identification.kalman import Filter, Schedule
from farloop_design.identification.recording import Segments
from farloop_design.identification.unknowns import Unknown
from farloop_design.plant.physical import PhysicalPlant

_MOST_ROUNDS = 12  # The reference rig takes 5 to 8.
_TRIALS = 3  # Of the unknowns in a round. More would be wasted on a noise that is about to change.
_DAMPING_STEP = 30.0  # Up after a failed step: three of them must span what the data may need.
_NUDGE = 1e-5  # Of z, for differences: far below its uncertainty, and far above the rounding.
_NOISE_STEPS = (-log(30), -log(3), log(3), log(30))  # A fine and a coarse one each way.
_SETTLED = 4.0  # In -2 log likelihood. Less than this is within one parameter's 95% interval.


@dataclass(frozen=True, eq=False)
class Estimate:
    z: Array
    covariance: Array
    noise: Array
    schedule: Schedule
    blocks: int
    """How many were fitted."""


class Fitter:
    def __init__(
        self,
        physical: PhysicalPlant,
        measured: Sequence[int],
        data: Segments,
        unknowns: Sequence[Unknown],
    ) -> None:
        self._filter = Filter(physical, measured, data)
        blocks = np.repeat(data.block.T[self._filter.fitted.T], len(measured))
        self._block_starts = np.flatnonzero(np.diff(blocks)) + 1
        self._blocks = len(self._block_starts) + 1
        self._damping = 10.0
        self._least = np.array([each.least_z for each in unknowns])
        self.dynamics: Callable[[Array], Dynamics] = lambda z: Dynamics(
            physical, unknowns, np.atleast_2d(z), data
        )

    def as_filed(self) -> Estimate:
        """The file's own plant, with the noise that suits it best."""
        z, noise = np.zeros(len(self._least)), self._filter.first_noise
        for _ in range(2):  # enough for a factor of 900
            noise = self._better_noise(z, noise)[0]
        return Estimate(z, np.eye(len(z)), noise, self._schedule(z, noise), self._blocks)

    def fit(self, start: Estimate) -> Estimate:
        z, noise, schedule, last = start.z, start.noise, start.schedule, np.inf
        for _ in range(_MOST_ROUNDS):
            z, errors, slopes = self._better_unknowns(z, schedule)
            noise, misfit = self._better_noise(z, noise)
            schedule = self._schedule(z, noise)
            if last - misfit < _SETTLED:
                break
            last = misfit
        covariance = _covariance(errors, slopes, self._block_starts)
        return Estimate(z, covariance, noise, schedule, self._blocks)

    def _schedule(self, z: Array, noise: Array) -> Schedule:
        return self._filter.run(self.dynamics(z), noise[None])[1]

    def _better_noise(self, z: Array, noise: Array) -> tuple[Array, float]:
        """Each entry takes its own best step. Also -2 log likelihood, before the steps."""
        steps = np.multiply.outer(np.eye(len(noise)), _NOISE_STEPS).transpose(0, 2, 1)
        trials = np.maximum(np.vstack([noise, *(noise + steps)]), self._filter.least_noise)
        misfits = self._filter.run(self.dynamics(z), trials)[0]
        gains = np.nan_to_num(misfits[0] - misfits[1:], nan=-np.inf).reshape(len(noise), -1)
        each, best = np.arange(len(noise)), gains.argmax(axis=1)
        moved = trials[1:].reshape(*gains.shape, -1)[each, best, each]
        # A misfit can be put down to a sensor or to the process, so only the better one may rise.
        gain = gains.max(axis=1)
        moves = (gain > _SETTLED) & ((moved < noise) | (gain == gain.max()))
        return np.where(moves, moved, noise), float(misfits[0] + z @ z)

    def _better_unknowns(self, z: Array, schedule: Schedule) -> tuple[Array, Array, Array]:
        """Levenberg-Marquardt steps, within the bounds. Also the innovations and their slopes.

        scipy's `least_squares` creeps when a bound is met, as a friction of zero does.
        """
        errors, slopes = self._linearised(z, schedule)
        if not np.isfinite(slopes).all():
            raise FloatingPointError
        for _ in range(_TRIALS):
            root = np.linalg.cholesky(slopes.T @ slopes + (1 + self._damping) * np.eye(len(z)))
            aim = -np.linalg.solve(root, slopes.T @ errors + z)
            trial = z + lsq_linear(root.T, aim, (self._least - z, np.inf), "bvls").x
            cost = errors @ errors + z @ z
            if cost - np.sum((errors + slopes @ (trial - z)) ** 2) - trial @ trial < _SETTLED / 4:
                break
            self._damping *= _DAMPING_STEP
            with suppress(InputError):  # parameters that do not fit together
                found, steepness = self._linearised(trial, schedule)
                if found @ found + trial @ trial < cost and np.isfinite(steepness).all():
                    z, errors, slopes = trial, found, steepness
                    self._damping /= 3 * _DAMPING_STEP
        return z, errors, slopes

    def _linearised(self, z: Array, schedule: Schedule) -> tuple[Array, Array]:
        variants = z + np.vstack([0 * z, _NUDGE * np.eye(len(z))])
        found = self._filter.innovations(self.dynamics(variants), schedule).reshape(-1, len(z) + 1)
        return found[:, 0], (found[:, 1:] - found[:, :1]) / _NUDGE


def _covariance(errors: Array, slopes: Array, starts: NDArray[np.intp]) -> Array:
    """The larger of the least-squares covariance and the jackknife's over blocks.

    Least squares trusts the innovations to be white. The jackknife does not, but is itself noisy.
    """
    blocks = list(zip(np.split(errors, starts), np.split(slopes, starts), strict=True))
    parts = np.array([J.T @ J for _, J in blocks])
    information = parts.sum(axis=0) + np.eye(slopes.shape[-1])
    scores = np.array([J.T @ e[:, None] for e, J in blocks])
    moves = np.linalg.solve(information - parts, scores - scores.mean(axis=0))[..., 0]
    root = np.linalg.cholesky(information)
    sizes, axes = np.linalg.eigh(root.T @ moves.T @ moves @ root)
    factor = np.linalg.solve(root.T, axes) * np.sqrt(np.maximum(sizes, 1.0))
    return np.asarray(factor @ factor.T)
