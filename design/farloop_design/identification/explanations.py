"""Why a short recording differs from its model: a few explanations, weighed by their likelihood.

A fall or a pulse is too short to fit a plant to, or to find its noise from. So the plant's own
parameters stay as filed, the noise is a convention, and one filter judges every explanation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import log
from typing import Literal

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.identification.dynamics import Dynamics
from farloop_design.identification.kalman import Filter
from farloop_design.identification.recording import Recording, Segments, uncut
from farloop_design.identification.unknowns import Unknown, joint_responses
from farloop_design.plant.hardware.description import Hardware
from farloop_design.plant.models import rate_of
from farloop_design.plant.physical import PhysicalPlant

_Kind = Literal["as_filed", "strength", "dead_zone", "friction", "offset", "push"]

PRICE = 6.0
"""Of an unknown, in -2 log likelihood. Chance gains that much once in 70 times."""
# Conventions:
# Seconds by which a healthy motor, and a rate's filter, may lag beyond what the file says.
_MORE_LAG = np.array([(0.0, 0.0), (0.0, 0.01), (0.012, 0.0), (0.012, 0.01)])
_JITTER = 0.002  # Seconds. A rate is as uncertain as it changes in this time.
_FINEST = 0.005  # Of a state's range. The model is no truer.
_DEAD_ZONES = np.linspace(0.05, 1, 20)  # Of the largest input.
_FRICTIONS = np.geomspace(0.04, 1.5, 24)  # Of the largest force on the joint.
_SUSPECTS = 6  # The samples, worst predicted first, just before which a push is tried.
_IGNORED = 1e4  # Times its noise, for a sensor that is to have no say.


@dataclass(frozen=True)
class Explanation:
    kind: _Kind
    index: int
    """Its input, or its state."""
    value: float
    cost: float
    """-2 log likelihood, and the price of its unknowns."""
    left: float
    """Its rms prediction error, over that of the plant as filed."""
    at: float = 0.0
    """When a push came."""


class Comparison:
    """Raises InputError if the recordings have nothing to use, and LinAlgError if they are wild.

    `load` is the share of the forces that the filter expects the model to lack. `noise` is the
    least of each state's sensor. With `heed`, other states count only for where the plant began.
    """

    def __init__(
        self,
        physical: PhysicalPlant,
        measured: Sequence[int],
        recordings: Sequence[Recording],
        load: float,
        noise: Array,
        heed: Sequence[int] | None = None,
    ) -> None:
        self._physical, self._measured = physical, list(measured)
        self._data = data = uncut(recordings, physical.plant)
        self._efforts = np.abs(data.pieces.u - physical.operating_u).max(axis=0)
        away = np.abs(data.y[data.seen] - np.take(physical.operating_x, measured)).max(axis=0)
        plant = physical.plant
        self._forces = np.abs(plant.A[:, measured]) @ away + np.abs(plant.B) @ self._efforts
        self._filter = _TrustingFilter(physical, measured, data, self._forces, noise, heed)
        self._lag = Unknown("motor_lag", "", physical.hardware.motor_lag, 1.0)
        self._plain = Dynamics(physical, [self._lag], np.zeros((1, 1)), data)
        variances = np.log([[load**2, *self._filter.variances]])
        self._schedule = self._filter.run(self._plain, variances)[1]
        self._filed = self._errors([], np.zeros((1, 0)))[:, 0]
        self._least = float(np.sum(self._filed**2, axis=-1).min())
        if not np.isfinite(self._least):
            raise np.linalg.LinAlgError
        self.as_filed = self._best("as_filed", 0, self._filed, np.zeros(len(_MORE_LAG)), 0)

    def explanations(self) -> list[Explanation]:
        """The likeliest first."""
        inputs = np.flatnonzero(self._efforts).tolist()
        found = [self.as_filed, *map(self.strength, inputs), *map(self.dead_zone, inputs)]
        found += [*self._frictions(), *self._offsets(), *self._pushes()]
        return sorted(found, key=lambda each: each.cost)

    def misfit(self) -> tuple[int, float]:
        """The worst predicted state, and the motion that the model misses over what it has."""
        physical, plant = self._physical, self._physical.plant
        A = np.zeros_like(plant.A)
        A[list(rate_of(plant)), list(rate_of(plant).values())] = 1.0
        no_forces = replace(plant, A=A, B=0 * plant.B)
        coasting = replace(physical, plant=no_forces, model=None, hardware=Hardware())
        idle = Dynamics(coasting, [self._lag], np.zeros((1, 1)), self._data)
        coasts = self._read(idle, np.zeros(1))[0]
        motors = [Unknown("strength", "", 0.0, 1.0, (j,)) for j in range(plant.m)]
        undriven = self._errors(motors, np.zeros((1, plant.m)))[0, 0]
        sizes = np.linalg.norm([coasts - undriven, undriven - self._filed[0]], axis=1)
        worst = np.sum(self._filed[0].reshape(-1, len(self._measured)) ** 2, axis=0).argmax()
        share = np.sqrt(self._least) / (sizes.sum() + np.sqrt(len(coasts)))
        return self._measured[worst], float(share)

    def strength(self, j: int) -> Explanation:
        """Input j is this many times as strong as filed."""
        off = self._errors([Unknown("strength", "", 0.0, 1.0, (j,))], np.zeros((1, 1)))[:, 0]
        return self._best("strength", j, *_regressed(off, off - self._filed), 1)

    def strength_past_dead_zone(self, j: int) -> Explanation:
        """The same, with a dead zone of whatever size suits as a second unknown."""
        off = self._errors([Unknown("strength", "", 0.0, 1.0, (j,))], np.zeros((1, 1)))
        sizes = _DEAD_ZONES[:-1, None] * self._efforts[j]
        on = self._errors([Unknown("dead_zone", "", 0.0, 1.0, (j,))], sizes)
        return self._best("strength", j, *_regressed(off, off - on), 2)

    def dead_zone(self, j: int) -> Explanation:
        sizes = _DEAD_ZONES * self._efforts[j]
        errors = self._errors([Unknown("dead_zone", "", 0.0, 1.0, (j,))], sizes[:, None])
        return self._best("dead_zone", j, errors, sizes, 1)

    def _frictions(self) -> Iterator[Explanation]:
        for i, response in joint_responses(self._physical).items():
            if response and self._forces[i]:
                sizes = _FRICTIONS * self._forces[i] / response
                errors = self._errors([Unknown("friction", "", 0.0, 1.0, (i,))], sizes[:, None])
                yield self._best("friction", i, errors, sizes, 1)

    def _offsets(self) -> Iterator[Explanation]:
        rates = rate_of(self._physical.plant).values()
        for i, variance in zip(self._measured, self._filter.variances, strict=True):
            if i not in rates and self._physical.plant.A[:, i].any():
                step = np.sqrt(variance)
                moved = self._errors([Unknown("offset", "", step, 1.0, (i,))], np.zeros((1, 1)))
                errors, sizes = _regressed(self._filed, (self._filed - moved[:, 0]) / step)
                yield self._best("offset", i, errors, sizes, 1)

    def _pushes(self) -> Iterator[Explanation]:
        """A jump in one state, at some time within a step. That time is a second unknown."""
        data, n = self._data, self._physical.plant.n
        segments, steps = np.nonzero(data.seen.T)
        surprises = np.sum(self._filed[0].reshape(len(steps), -1) ** 2, axis=1) * (steps > 0)
        suspects = [(steps[i], segments[i]) for i in np.argsort(-surprises)[:_SUSPECTS]]
        nudge = 1e-6 * self._filter.reach
        kicks = np.zeros((len(data.h), 2, n, len(suspects), n, 2, data.h.shape[1]))
        for c, (k, s) in enumerate(suspects):
            kicks[k, 0, :, c, :, 0, s] = kicks[k, 1, :, c, :, 1, s] = np.diag(nudge)
        kicks = kicks.reshape(len(data.h), 2, n, -1, data.h.shape[1])
        errors = self._read(self._plain, np.zeros(kicks.shape[3]), kicks)
        slopes = (self._filed[0] - errors.reshape(len(suspects), n, 2, -1)) / nudge[:, None, None]
        early = np.linspace(0, 1, 9)[:, None]
        for c, i in np.ndindex(len(suspects), n):
            slope = early * slopes[c, i, 0] + (1 - early) * slopes[c, i, 1]
            found = self._best("push", i, *_regressed(self._filed[0], slope), 2)
            yield replace(found, at=float(data.t[suspects[c]] - data.h[suspects[c]] / 2))

    def _errors(self, unknowns: Sequence[Unknown], z: Array) -> Array:
        """Weighted prediction errors, by [lag, row of z, error]."""
        rows = np.array([[lag, *row] for lag, _ in _MORE_LAG for row in z])
        dynamics = Dynamics(self._physical, [self._lag, *unknowns], rows, self._data)
        errors = self._read(dynamics, np.repeat(_MORE_LAG[:, 1], len(z)))
        return errors.reshape(len(_MORE_LAG), len(z), -1)

    def _read(self, dynamics: Dynamics, more_lag: Array, kicks: Array | None = None) -> Array:
        rates = list(rate_of(self._physical.plant).values())
        lags = more_lag + (self._physical.hardware.rate_filter or 0.0)
        sensed = _Sensed(dynamics, rates, lags, kicks)
        return self._filter.innovations(sensed, self._schedule).reshape(-1, len(lags)).T

    def _best(
        self, kind: _Kind, index: int, errors: Array, values: Array, unknowns: int
    ) -> Explanation:
        squares = np.nan_to_num(np.sum(errors**2, axis=-1), nan=np.inf, posinf=np.inf)
        best = int(squares.argmin())
        least, count = float(squares.flat[best]), errors.shape[-1]
        # The noise may be any amount more than the convention, but no less.
        cost = least if least <= count else count * (1 + log(least / count))
        value = float(np.broadcast_to(values, squares.shape).flat[best])
        left = (least / self._least) ** 0.5 if self._least else 1.0
        return Explanation(kind, index, value, cost + PRICE * unknowns, left)


def _regressed(errors: Array, slopes: Array) -> tuple[Array, Array]:
    """Row by row: what is left of the errors by the best multiple of the slopes, and that."""
    sizes = np.sum(errors * slopes, axis=-1) / (np.sum(slopes**2, axis=-1) + 1e-300)
    return errors - sizes[..., None] * slopes, sizes


class _TrustingFilter(Filter):
    """It passes over no sample as an outlier, since those are what is to be explained."""

    outlier = np.inf

    def __init__(
        self,
        physical: PhysicalPlant,
        measured: Sequence[int],
        data: Segments,
        forces: Array,
        noise: Array,
        heed: Sequence[int] | None,
    ) -> None:
        super().__init__(physical, measured, data)
        rates, ranges = rate_of(physical.plant), np.ptp(data.y[data.seen], axis=0)
        own = np.where(np.isin(range(len(forces)), list(rates)), 0.0, forces)
        self._Q = data.time_scale * np.diag(own**2)
        late = _JITTER * np.isin(measured, list(rates.values())) * forces[list(measured)]
        # A state that stood still has no range, and is judged by how far it should have gone.
        spans = forces * data.time_scale / 4
        spans[list(rates)] = spans[list(rates.values())] * data.time_scale / 8
        finest = _FINEST * np.maximum(ranges, spans[list(measured)]) + 1e-9
        self.variances = noise[list(measured)] ** 2 + finest**2 + late**2
        self.reach = np.maximum(self.reach, 30 * spans + 1e-9)
        heeded = np.isin(measured, measured if heed is None else heed)
        self.reach[list(measured)] = np.sqrt(self.variances) * np.where(heeded, 30, 1)
        self.variances[~heeded] *= _IGNORED**2


class _Sensed(Dynamics):
    """Its rates are read through a filter, whose time is `lags`, for each variant.

    `kicks` are added to the state, by [step, before or after it, state, variant, segment].
    """

    def __init__(
        self, plain: Dynamics, rates: list[int], lags: Array, kicks: Array | None = None
    ) -> None:
        self._plain, self._rates, self._kicks = plain, rates, kicks
        self._h, self._lags = plain._data.h, np.maximum(lags, 1e-9)[:, None]
        self.offsets = plain.offsets + np.zeros((len(lags), self._h.shape[1]))

    def step(self, x: Array, k: int) -> Array:
        before, after = (0.0, 0.0) if self._kicks is None else self._kicks[k]
        moved: Array = self._plain.step(x + before, k) + after
        spans, rates = np.maximum(self._h[k], 1e-12) / self._lags, self._rates
        behind = (moved - x)[rates] * np.expm1(-spans) / spans
        self.offsets[rates] = self.offsets[rates] * np.exp(-spans) + behind
        return moved
