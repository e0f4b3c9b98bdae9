"""The `observer` of a gains file. It names states and inputs, which must be the rig's."""

from collections.abc import Sequence
from math import inf
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainValidator

from farloop.files.documents.problems import Problem, one_of, problems_at, shown, unexpected
from farloop.files.documents.values import Finite, Matrix, Numbers, loop_time, number
from farloop_design.common.arrays import Array, shape_words, shaped
from farloop_design.loop.observer import Estimator, Friction, Observer
from farloop_design.loop.timing import Timing
from farloop_design.plant.lagged import Lags
from farloop_design.plant.linear import Plant
from farloop_design.stability.lyapunov import is_definite
from farloop_runtime.laws.linear import on_rig
from farloop_runtime.rig import Rig

_KEY = "observer"
_ROUNDING = 1e-5  # Of a covariance's diagonal: room for a program that keeps seven digits.
_Lag = Annotated[
    float, PlainValidator(number("0, or seconds from 1e-12", lambda t: t == 0 or 1e-12 <= t < inf))
]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True)


class _StoredFriction(_Strict):
    rate: str
    input: str
    size: Finite


class StoredObserver(_Strict):
    states: list[str]
    inputs: list[str]
    A: Matrix
    B: Matrix
    measured: list[str]
    starts_from: list[str]
    motor_lag_s: _Lag
    sensor_lag_s: _Lag
    offsets: list[str]
    loads: list[str]
    Q: Matrix
    R: Matrix
    P: Matrix
    F: Matrix
    dead_zone: Numbers
    friction: list[_StoredFriction]
    usual_interval_s: Annotated[float, PlainValidator(loop_time(shortest=1e-9))]


def observer_from(stored: StoredObserver, timing: Timing, rig: Rig) -> Observer:
    """Raises Problem."""
    states, inputs = rig.plant.states, rig.plant.inputs
    for key, ours in (("states", states), ("inputs", inputs)):
        if tuple(theirs := getattr(stored, key)) != ours:
            raise Problem(
                f"found {shown(', '.join(theirs))}, expected those of the rig {shown(rig.name)}: "
                f"{', '.join(ours)}",
                _KEY,
                key,
            )
    n, m = len(states), len(inputs)
    A, B = _sized(stored, "A", n, n), _sized(stored, "B", n, m)
    with problems_at(_KEY, keys=("A", "B")):
        plant = Plant.from_arrays(A, B, states, inputs)
    if not (measured := _indices(stored.measured, states, "measured")):
        raise unexpected([], "at least one state", _KEY, "measured")
    lags = Lags(measured, stored.motor_lag_s, stored.sensor_lag_s)
    _indices(stored.offsets, stored.measured, "offsets")
    lagged = len(lags.settled(plant))
    size = lagged + len(stored.offsets) + len(stored.loads)
    estimator = Estimator(
        plant,
        lags,
        _indices(stored.offsets, states, "offsets"),
        _indices(stored.loads, inputs, "loads"),
        _covariance(stored, "Q", size),
        _covariance(stored, "R", len(measured), is_inverted=True),
        _covariance(stored, "P", size),
        _indices(stored.starts_from, states, "starts_from"),
    )
    observer = Observer(
        estimator,
        _sized(stored, "F", m, lagged + m),
        timing,
        _dead_zone(stored, rig),
        tuple(_friction(each, plant, rig) for each in stored.friction),
        stored.usual_interval_s,
        lags,
    )
    _require_computable(observer)
    with problems_at(_KEY, "measured"):
        return on_rig(rig, observer)


def _indices(names: Sequence[str], known: Sequence[str], key: str) -> tuple[int, ...]:
    for place, name in enumerate(names):
        if name not in known:
            raise unexpected(name, one_of(name, known), _KEY, key, place)
        if name in names[:place]:
            raise Problem(f"found {shown(name)} twice, expected it once", _KEY, key, place)
    return tuple(map(known.index, names))


def _sized(stored: StoredObserver, key: str, rows: int, columns: int) -> Array:
    given = getattr(stored, key)
    if (matrix := shaped(given, (rows, columns))) is None:
        raise Problem(f"found {shape_words(given)}, expected {rows}×{columns}", _KEY, key)
    return matrix


def _covariance(stored: StoredObserver, key: str, size: int, is_inverted: bool = False) -> Array:
    matrix = _sized(stored, key, size, size)
    root = np.sqrt(np.abs(matrix.diagonal()))
    root[root == 0] = root.max() * _ROUNDING or 1.0
    with np.errstate(all="ignore"):
        unit = matrix / root / root[:, None]
        is_symmetric = np.abs(unit - unit.T).max() <= _ROUNDING
    if not (is_symmetric and is_definite(unit + (not is_inverted) * _ROUNDING * np.eye(size))):
        wanted = "definite" if is_inverted else "semidefinite"
        raise Problem(
            f"found no covariance, expected a symmetric, positive {wanted} one", _KEY, key
        )
    return matrix


def _dead_zone(stored: StoredObserver, rig: Rig) -> tuple[float, ...]:
    if len(stored.dead_zone) != rig.plant.m:
        raise unexpected(stored.dead_zone, f"{rig.plant.m}, one for each input", _KEY, "dead_zone")
    for place, (size, limit) in enumerate(zip(stored.dead_zone, rig.limits.input, strict=True)):
        if not 0 <= size < limit + abs(rig.operating_u[place]):
            expected = "0 or more, and less than the rig's limit on that input"
            raise unexpected(size, expected, _KEY, "dead_zone", place)
    return tuple(stored.dead_zone)


def _friction(stored: _StoredFriction, plant: Plant, rig: Rig) -> Friction:
    (rate,) = _indices([stored.rate], plant.states, "friction")
    (j,) = _indices([stored.input], plant.inputs, "friction")
    if not plant.B[rate, j]:
        raise unexpected(stored.rate, f"a rate that {stored.input} drives", _KEY, "friction")
    if abs(stored.size) >= rig.limits.input[j]:
        raise unexpected(stored.size, "less than the rig's limit on that input", _KEY, "friction")
    return Friction(rate, j, stored.size)


def _require_computable(observer: Observer) -> None:
    try:
        with np.errstate(all="ignore"):
            is_finite = bool(
                np.isfinite(observer.estimator.updates([observer.usual_interval])).all()
            )
    except np.linalg.LinAlgError:
        is_finite = False
    if not is_finite:
        raise Problem("found a filter that overflows in a usual round. Design it again", _KEY)
