"""The observer's filter and its friction, from what a rig file may tell the design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.loop.intervals import Intervals
from farloop_design.loop.observer import Estimator, Friction, corrected
from farloop_design.plant.discretise import noise_covariances
from farloop_design.plant.hardware.description import Hardware
from farloop_design.plant.lagged import Lags
from farloop_design.plant.linear import Plant
from farloop_design.plant.models import rate_of
from farloop_design.plant.modes import growth, pole_words, unseen_mode
from farloop_design.plant.physical import PhysicalPlant

# These three were tried on the shipped rigs at the slowest links that they stand. Half or twice
# each does about as well; a slower filter, or ten times the own noise, drops the rotary pendulum.
_QUICKER = 4.0  # The filter is this many times as fast as the plant runs away.
_OWN_NOISE = 0.3  # Each rate's noise, beside the inputs': a push, or an error of the model.
_DRIFT = 0.2  # Offsets and loads are found at this share of the plant's speed.
_FINEST_SENSOR = 1e-6  # Of the coarsest's variance, in like units. It keeps R well conditioned.
_MATCHED = 0.05  # Friction is undone if an input cancels all but this share of it.
_MOST_ITERATIONS = 20_000  # The drifts take hundreds of rounds to settle, or thousands at 1 kHz.


def lags_of(hardware: Hardware, measured: Sequence[int]) -> Lags:
    return Lags(tuple(measured), hardware.motor_lag, hardware.sensor_lag)


def require_seen(plant: Plant, measured: Sequence[int]) -> None:
    if mode := unseen_mode(plant, measured):
        raise InputError(
            f"no sensor sees the mode at {pole_words(mode[0])} /s, in {mode[1]}, which does not "
            "settle by itself; expected that among the measured states"
        )


def design_estimator(
    physical: PhysicalPlant, lags: Lags, rounds: Intervals, starts_from: tuple[int, ...]
) -> Estimator:
    plant, speed = physical.plant, growth(physical.plant) or 0.1 / rounds.mean
    horizon = max(1 / (_QUICKER * speed), rounds.mean / 2)
    # How far noise of unit strength on each input moves each state within the horizon.
    reach = [noise_covariances(plant, np.outer(b, b), horizon)[0].diagonal() for b in plant.B.T]
    inputs = np.array([1 / (each[list(lags.measured)].max() or 1.0) for each in reach])
    moved = inputs @ reach
    moved = np.where(moved > 0, moved, moved.max())
    seen, R = moved[list(lags.measured)], _sensor_variances(physical, lags.measured)
    # The noise is just strong enough for the coarsest sensor to notice it within the horizon.
    strength = float((R / seen).max()) or 1.0
    R = np.maximum(R, seen * strength * (_FINEST_SENSOR if R.any() else 1.0))
    inputs, own = inputs * strength, _OWN_NOISE * strength * moved / horizon
    own[list(rate_of(plant))] = 0.0  # a position only follows its rate
    on_plant = (plant.B * inputs) @ plant.B.T + np.diag(own)

    offsets, loads = _observable_constants(plant, lags.measured)
    # A constant is found at _DRIFT times the plant's speed, if it drifts that much as fast as
    # the noise that looks like it.
    looks = [1 / np.sum(plant.A[own > 0, i] ** 2 / own[own > 0]) for i in offsets]
    drifts = (_DRIFT * speed) ** 2 * np.array([*looks, *inputs[list(loads)]])
    Q = np.diag(np.append(np.zeros(len(lags.settled(plant))), drifts))
    Q[: plant.n, : plant.n] = on_plant
    estimator = Estimator(plant, lags, offsets, loads, Q, np.diag(R), Q * horizon, starts_from)
    return replace(estimator, P=_steady_covariance(estimator, rounds, speed))


def matched_friction(physical: PhysicalPlant) -> tuple[Friction, ...]:
    """Friction at a joint with no motor cannot be undone, and is left to the feedback."""
    plant, joints, found = physical.plant, sorted(rate_of(physical.plant).values()), []
    inverse_mass = physical.model and physical.model.equations.inverse_mass
    responses = inverse_mass(physical.operating_x) if inverse_mass else np.eye(len(joints))
    for rate, response in zip(joints, responses, strict=True):
        force = np.zeros(plant.n)
        force[joints] = np.array(response) * physical.hardware.friction.get(plant.states[rate], 0)
        for j, b in enumerate(plant.B.T):
            size = float(b @ force / (b @ b)) if b[rate] else 0.0
            if np.linalg.norm(force - size * b) < _MATCHED * np.linalg.norm(force):
                found.append(Friction(rate, j, size))
                break
    return tuple(found)


def _sensor_variances(physical: PhysicalPlant, measured: Sequence[int]) -> Array:
    names = (physical.plant.states[i] for i in measured)
    return np.array([physical.hardware.sensor_variance(name) for name in names])


def _is_full_rank(M: Array) -> bool:
    """By columns, whatever the units of its rows and its columns."""
    for axis in (1, 0, 1, 0):
        M = M / np.maximum(np.abs(M).max(axis=axis, keepdims=True), 1e-300)
    return bool(np.linalg.matrix_rank(M, rtol=1e-7) == M.shape[1])  # A has nine digits


def _observable_constants(
    plant: Plant, measured: Sequence[int]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Offsets and loads, as far as the sensors can tell them apart at rest. Loads come first.

    With one sensor that leaves the load, which brings the reading itself to its set point.
    """
    offsets: list[int] = []
    loads: list[int] = []
    C = np.eye(plant.n)[list(measured)]
    M = np.vstack([plant.A, C])
    options = [(loads, j, np.append(b, np.zeros(len(C)))) for j, b in enumerate(plant.B.T)]
    angles = [i for i in measured if i in rate_of(plant) and plant.A[:, i].any()]
    options += [(offsets, i, np.append(np.zeros(plant.n), C[:, i])) for i in angles]
    for chosen, index, column in options:
        if _is_full_rank(wider := np.column_stack([M, column])):
            M = wider
            chosen.append(index)
    return tuple(offsets), tuple(loads)


def _steady_covariance(estimator: Estimator, rounds: Intervals, speed: float) -> Array:
    """The fixed point of P = E[the corrected A(h) P A(h)' + Q(h)]."""
    h, weights = np.hstack([(rounds.nodes, rounds.weights), rounds.unanswered])
    A = estimator.predictions(h)[..., : estimator.model.n]
    noise, P = noise_covariances(estimator.model, estimator.Q, h), estimator.P
    for _ in range(_MOST_ITERATIONS):
        last = P
        P = np.tensordot(weights, corrected(A @ P @ A.mT + noise, estimator.C, estimator.R)[1], 1)
        # Any P gives a filter, and its λ is computed afterwards, so three digits are ample.
        if np.allclose(P.diagonal(), last.diagonal(), 1e-3 * _DRIFT * speed * rounds.mean, 0):
            break
    return np.asarray((P + P.T) / 2)
