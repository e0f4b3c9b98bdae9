"""The fallback's K: of a family of LQ gains, the one that catches the plant from farthest.

Each is tried on the plant as the board's timer meets it, with its filters, lags and limits.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import ceil, inf

import numpy as np

from farloop_design.common import progress
from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.common.words import time_words
from farloop_design.plant.discretise import transitions
from farloop_design.plant.hardware.board import Ticked
from farloop_design.plant.modes import growth, natural_scale
from farloop_design.plant.objective import DEADBEAT, Objective
from farloop_design.plant.physical import PhysicalPlant
from farloop_design.synthesis.obstacles import unreachable

_PRICES = sorted(np.arange(-4, 3.1, 0.5), key=abs)  # Powers of ten on R, the rig's own first.
_GAIN_MARGINS = (0.7, 1.4)  # Real rigs are about 25% unlike their files.
_RIDGE = 1e-6  # Of the largest weight, on every state, so that none is left to drift.
_OWN_SHARE = 0.03  # Of the rig's own Q, beside weights from the limits.
_MOST_CHATTER = 0.1  # A convention: the rms input that sensors' steps may cause, over its limit.
_LEAST_DECAY = 0.5
"""Of that under the rig's own weights. A state left to drift would jolt the rig at hand-back."""
_NEAR_BEST = 0.95  # The starts below cannot tell reaches that are closer than this.
_SIZES = 1.15 ** np.arange(-27.0, 1.0)  # Of the starts, as shares of one that is surely lost.
_MOST_DIRECTIONS = 4  # Bounds the work. After a hold, all lie near the few growing modes.
_E_FOLDS, _MOST_STEPS = 12.0, 1500  # A plant that is lost shows it well within these e-folds.


@dataclass(frozen=True, eq=False)
class Board:
    """What the design knows of the device that is to balance alone."""

    physical: PhysicalPlant
    sensed: tuple[int, ...]
    input_limits: tuple[float, ...]
    state_limits: tuple[float, ...]

    @property
    def tick(self) -> float:
        return self.physical.hardware.sensor_period

    @property
    def most_input(self) -> Array:
        saturation = self.physical.hardware.saturation
        driven = [saturation.get(name, inf) for name in self.physical.plant.inputs]
        return np.minimum(self.input_limits, driven)

    @property
    def most_state(self) -> Array:
        stops = self.physical.hardware.end_stops
        ends = [stops.get(name, inf) for name in self.physical.plant.states]
        return np.minimum(self.state_limits, ends)


def fallback_gains(board: Board, objective: Objective) -> Array:
    """Raises InputError if this board cannot balance this plant."""
    progress.report("designing the fallback")
    ticked, plant = Ticked.of(board.physical, board.tick), board.physical.plant
    family = list(_family(board, objective))
    is_read = np.isin(range(plant.n), board.sensed)
    robust = [K for K in (np.where(is_read, K, 0.0) for K in family) if _is_robust(ticked, K)]
    if not robust:
        raise InputError(_obstacle(board, any(_is_robust(ticked, K) for K in family)))
    chatter = np.array([_chatter(board, ticked, K) for K in robust])
    quiet = np.array(robust)[chatter <= max(_MOST_CHATTER, 2 * chatter.min())]
    decays = -np.log([max(ticked.radius(K), DEADBEAT) for K in quiet])
    quiet = quiet[decays >= _LEAST_DECAY * decays[0]]
    reaches = _reaches(board, quiet)
    return np.array(quiet[np.argmax(reaches >= _NEAR_BEST * reaches.max())])


def _obstacle(board: Board, lacks_readings: bool) -> str:
    plant = board.physical.plant
    if reason := unreachable(plant):
        return reason
    if lacks_readings:
        unread = ", ".join(name for i, name in enumerate(plant.states) if i not in board.sensed)
        return (
            f"timing.fallback: the board cannot balance alone without {unread}, which "
            "plant.measured leaves out, and no observer runs there. Expected a board that reads "
            "or derives every state, and no plant.measured; or no fallback"
        )
    pace = f", which grows e-fold in {time_words(1 / growth(plant))}" if growth(plant) else ""
    return (
        f"timing.fallback: no gains were found with which a board that ticks every "
        f"{time_words(board.tick)} holds this plant{pace}. Expected a shorter "
        "hardware.sensor_period, rate_filter, sensor_lag or motor_lag; or no fallback"
    )


def _family(board: Board, objective: Objective) -> Iterator[Array]:
    """LQ gains for the rig's weights, and for weights from its limits (Bryson's rule).

    Each also comes with a lead, acting on where the plant will be once the lags have passed.
    """
    from scipy.linalg import solve_discrete_are  # scipy is slow to import

    plant, hardware = board.physical.plant, board.physical.hardware
    units = natural_scale(plant, _time_scale(board))[: plant.n] ** 2
    own = objective.Q + np.diag(_RIDGE * units * ((objective.Q.diagonal() / units).max() or 1.0))
    weights = [(own, objective.R)]
    if (by_limit := board.most_state**-2.0).any() and np.isfinite(board.most_input).all():
        share = _OWN_SHARE * (by_limit / units).max() / (own.diagonal() / units).max()
        weights.append((np.diag(by_limit) + share * own, np.diag(board.most_input**-2.0)))
    lag = hardware.motor_lag + max(hardware.sensor_lag, hardware.rate_filter or 0.0) + board.tick
    step, ahead = transitions(plant, [board.tick, lag])[:, : plant.n]
    A, B = np.hsplit(step, [plant.n])
    for price in _PRICES:
        for Q, R in weights:
            with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
                P = solve_discrete_are(A, B, Q, 10**price * R)
                K = -np.linalg.solve(10**price * R + B.T @ P @ B, B.T @ P @ A)
                # x ahead is A(lag) x + B(lag) u, with u taken as it is then.
                led = K @ ahead[:, : plant.n]
                yield from (K, led, np.linalg.solve(np.eye(plant.m) - K @ ahead[:, plant.n :], led))


def _time_scale(board: Board) -> float:
    plant = board.physical.plant
    return 1 / (growth(plant) or plant.fastest_rate or 1.0)


def _is_robust(ticked: Ticked, K: Array) -> bool:
    """Stable as it is, and with a motor that is weaker or stronger and acts a tick late."""
    return ticked.radius(K) < 1 and all(ticked.radius(g * K, True) < 1 for g in _GAIN_MARGINS)


def _chatter(board: Board, ticked: Ticked, K: Array) -> float:
    """The rms input that the sensors' steps and noise cause, as a share of its limit."""
    hardware, names = board.physical.hardware, board.physical.plant.states
    noise = [hardware.sensor_variance(name) for name in names]
    A, E = ticked.A + ticked.B @ K @ ticked.C, ticked.E + ticked.B @ K @ ticked.D
    X = (E * noise) @ E.T
    for _ in range(20):  # Doublings: a million ticks.
        X, A = X + A @ X @ A.T, A @ A
    variances = K @ (ticked.C @ X @ ticked.C.T + (ticked.D * noise) @ ticked.D.T) @ K.T
    return float((np.sqrt(np.abs(variances.diagonal())) / board.most_input).max())


@np.errstate(all="ignore")
def _reaches(board: Board, gains: Array) -> Array:
    """For each K, the geometric mean over the directions of the largest start that it catches."""
    plant, hardware = board.physical.plant, board.physical.hardware
    most_state, most_input = board.most_state[:, None], board.most_input[:, None]
    if np.isinf(most_input).all() and np.isinf(most_state).all():
        return np.ones(len(gains))
    seconds = _E_FOLDS * _time_scale(board)
    step = board.tick * ceil(seconds / board.tick / _MOST_STEPS)
    ticked, count = Ticked.of(board.physical, step), ceil(seconds / step)
    starts = (_directions(board, gains)[:, :, None] * _SIZES).reshape(plant.n, -1)
    s = np.tile(ticked.settled @ starts, (len(gains), 1, 1))
    dead = np.array([hardware.dead_zone.get(name, 0.0) for name in plant.inputs])[:, None]
    dead = dead * np.equal(board.physical.operating_u, 0)[:, None]  # elsewhere it is a mere load
    feedback, peak = gains @ ticked.C, np.zeros((len(gains), *starts.shape))
    for _ in range(count):
        asked = feedback @ s
        u = asked.clip(-most_input, most_input)
        s = ticked.A @ s + ticked.B @ (u - u.clip(-dead, dead))
        np.maximum(peak, np.abs(s[:, : plant.n]), out=peak)
    is_caught = (peak < most_state).all(axis=1) & (np.abs(asked) < most_input).all(axis=1)
    caught = is_caught.reshape(len(gains), -1, len(_SIZES)).cumprod(axis=2).sum(axis=2)
    return np.asarray((_SIZES[1] / _SIZES[0]) ** caught.mean(axis=1))


def _directions(board: Board, gains: Array) -> Array:
    """Where a knock to each state has gone after a hold, scaled to be just beyond any catch."""
    plant, seconds = board.physical.plant, _time_scale(board)
    units = natural_scale(plant, seconds)[: plant.n]
    held = transitions(plant, [seconds])[0, : plant.n, : plant.n] / units
    held = held[:, np.argsort(-np.linalg.norm(units[:, None] * held, axis=0))[:_MOST_DIRECTIONS]]
    of_state = (np.abs(held) / board.most_state[:, None]).max(axis=0)
    # The gentlest gain, asking for three times the input that there is, has lost the plant.
    of_input = (np.abs(gains @ held) / board.most_input[:, None]).max(axis=1).min(axis=0) / 3
    used = np.maximum(of_state, of_input)
    return np.asarray(held / np.where(used > 0, used, 1.0))
