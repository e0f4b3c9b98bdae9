"""One step of the plant and its hardware, for many states and many values of the unknowns."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from farloop_design.common.arrays import Array
from farloop_design.identification.recording import Segments
from farloop_design.identification.unknowns import Kind, Unknown
from farloop_design.plant.models import Model, rate_of
from farloop_design.plant.physical import PhysicalPlant

_NO_LAG = 1e-9  # Seconds. It keeps the lag's formulas finite.
_Derivative = Callable[[Array, Array], Array]
_InverseMass = Callable[[Array], Any]


class Dynamics:
    """States are [state, variant, segment]. `z` has a row for each variant, or one for all."""

    def __init__(
        self, physical: PhysicalPlant, unknowns: Sequence[Unknown], z: Array, data: Segments
    ) -> None:
        plant, self._data = physical.plant, data
        values = [each.value(z[:, [i]]) for i, each in enumerate(unknowns)]

        def of(kind: Kind) -> list[tuple[Unknown, Array]]:
            return [pair for pair in zip(unknowns, values, strict=True) if pair[0].kind == kind]

        self.offsets = np.zeros((plant.n, len(z), 1))
        """What each sensor adds to its state."""
        for each, value in of("offset"):
            self.offsets[each.index] = value
        dead = np.tile([physical.hardware.dead_zone.get(j, 0.0) for j in plant.inputs], (len(z), 1))
        for each, value in of("dead_zone"):
            dead[:, each.index] = value
        delivered = cache(partial(_delivered, physical, data))
        lags = of("motor_lag")[0][1].ravel().tolist()
        lines = [list(map(partial(delivered, j), lags, dead[:, j])) for j in range(plant.m)]
        self._inputs = np.transpose(lines, (3, 2, 0, 1, 4))  # step, line, input, variant, segment
        for each, value in of("strength"):
            line = self._inputs[:, :, each.index[0]]
            line *= value
            line[:, 0] += (1 - value) * physical.operating_u[each.index[0]]
        self._position_of = {rate: position for position, rate in rate_of(plant).items()}
        self._joints = sorted(self._position_of)
        self._friction = [(each.index[0], value) for each, value in of("friction") if value.any()]
        self._inverse_mass: _InverseMass | None = None
        if physical.model is None:
            self._f = _linear(physical, of("entry"), len(z))
        else:
            given = {each.name: value for each, value in of("parameter")}
            self._f, self._inverse_mass = _equations(physical, physical.model, given, len(z))

    def step(self, x: Array, k: int) -> Array:
        """Runge-Kutta, under the straight line that gives the motor's impulse and displacement."""
        f, h, (level, tilt) = self._f, self._data.h[k], self._inputs[k]
        k1 = f(x, level - tilt)
        k2 = f(x + h / 2 * k1, level)
        k3 = f(x + h / 2 * k2, level)
        after: Array = x + h / 6 * (k1 + 2 * (k2 + k3) + f(x + h * k3, level + tilt))
        if self._friction:
            self._add_friction(x, after, np.maximum(h, _NO_LAG))
        return after

    def _add_friction(self, before: Array, x: Array, h: Array) -> None:
        """Exact for a joint under a constant force: it slides, and may stop and stick or turn."""
        joints = self._joints
        masses = self._inverse_mass((before + x) / 2) if self._inverse_mass else np.eye(len(joints))
        for rate, size in self._friction:
            row = masses[joints.index(rate)]
            own, v = row[joints.index(rate)], before[rate]
            free, most = (x[rate] - v) / h, size * own
            first, then = -np.sign(v) * most, -np.clip(free, -most, most)
            stops = v * (v + (free + first) * h) <= 0
            sliding = np.where(stops, -v / np.where(stops & (v != 0), free + first, 1.0), h)
            left = h - sliding
            change = (first * sliding + then * left) / own
            shift = (first * sliding * (sliding / 2 + left) + then * left * left / 2) / own
            for other, weight in zip(joints, row, strict=True):
                x[other] += weight * change
                x[self._position_of[other]] += weight * shift


def _delivered(physical: PhysicalPlant, data: Segments, j: int, lag: float, dead: float) -> Array:
    """The level and the tilt of input j in each step, after its limits and its lags."""
    hardware, centre = physical.hardware, physical.operating_u[j]
    reach = hardware.saturation.get(physical.plant.inputs[j], np.inf)
    u = np.clip(data.pieces.u[:, j], centre - reach, centre + reach)
    target = u - np.clip(u, -dead, dead)
    lag, sensor = max(lag, _NO_LAG), hardware.sensor_lag
    line = _lagged(data, target, lag)
    if sensor:
        # A lag that all sensors share looks the same before the plant. Two lags in a row are a
        # difference of the two alone, which needs them to differ.
        sensor *= 1 + 2e-4 * (abs(lag / sensor - 1) < 1e-4)
        line = (lag * line - sensor * _lagged(data, target, sensor)) / (lag - sensor)
    return np.where(data.h > 0, line, [[[centre]], [[0.0]]])


def _lagged(data: Segments, target: Array, lag: float) -> Array:
    pieces, d = data.pieces, data.pieces.lengths
    left = np.exp(-d / lag)
    # In each piece the motor gives target + gap e^(-t / lag), and each gap follows from the last.
    bands = np.array([np.ones(len(d)), -left * np.roll(pieces.follows, -1)])
    gap = solve_banded((1, 0), bands, (np.roll(target, 1) - target) * pieces.follows)
    impulse = target * d + gap * lag * (1 - left)
    moment = target * d * d / 2 + gap * lag * (lag * (1 - left) - d * left)
    h = np.maximum(data.h, _NO_LAG)
    level, turn = (
        np.bincount(pieces.steps, each, h.size).reshape(h.shape) / h
        for each in (impulse, moment + pieces.offsets * impulse)
    )
    return np.array([level, 6 * turn / h - 3 * level])


def _linear(
    physical: PhysicalPlant, entries: list[tuple[Unknown, Array]], variants: int
) -> _Derivative:
    n = physical.plant.n
    AB = np.tile(np.hstack([physical.plant.A, physical.plant.B]), (variants, 1, 1))
    for each, value in entries:
        AB[:, each.index[0], each.index[1]] = value.ravel()
    drift = -AB @ np.array([*physical.operating_x, *physical.operating_u])[:, None]

    def derivative(x: Array, u: Array) -> Array:
        change = AB[..., :n] @ x.swapaxes(0, 1) + AB[..., n:] @ u.swapaxes(0, 1) + drift
        return np.asarray(change.swapaxes(0, 1))

    return derivative


def _equations(
    physical: PhysicalPlant, model: Model, given: Mapping[str, Array], variants: int
) -> tuple[_Derivative, _InverseMass | None]:
    """On whole arrays if the model's function bears that, and otherwise a point at a time."""
    each = [
        model.build({**model.parameters, **{key: float(v[i, 0]) for key, v in given.items()}})
        for i in range(variants)
    ]
    by_points = partial(_by_points, [one.derivative for one in each], (physical.plant.n,))
    with suppress(Exception):  # a user's function may fail on arrays in any way
        assert model.build_for_arrays is not None
        whole: Any = model.build_for_arrays({**model.parameters, **given})

        def by_arrays(x: Array, u: Array) -> Array:
            change = np.empty(x.shape)
            for i, row in zip(range(len(x)), whole.derivative(x, _like(x, u)), strict=True):
                change[i] = row
            return change

        rng = np.random.default_rng(0)
        x, u = (
            np.reshape(point, (-1, 1, 1)) + rng.uniform(0, 1e-3, (len(point), variants, 5))
            for point in (physical.operating_x, physical.operating_u)
        )
        if np.allclose(by_arrays(x, u), by_points(x, u), 1e-9, 1e-15):
            return by_arrays, whole.inverse_mass
    masses = [one.inverse_mass for one in each if one.inverse_mass]
    joints = len(rate_of(physical.plant))
    return by_points, partial(_by_points, masses, (joints, joints)) if masses else None


def _by_points(
    functions: Sequence[Callable[..., Any]], shape: tuple[int, ...], x: Array, *others: Array
) -> Array:
    """Each variant's function at each of its points. It gives an array of this `shape`."""
    results = np.full((*x.shape[1:], *shape), np.nan)
    points = [_like(x, each).transpose(1, 2, 0).tolist() for each in (x, *others)]
    for v, arguments in enumerate(zip(*points, strict=True)):
        with suppress(ArithmeticError, ValueError):  # the trial left the function's domain
            results[v] = list(map(functions[v % len(functions)], *arguments))
    return np.moveaxis(results, (0, 1), (-2, -1))


def _like(x: Array, u: Array) -> Array:
    return u if u.shape[1] == x.shape[1] else np.broadcast_to(u, (len(u), *x.shape[1:]))
