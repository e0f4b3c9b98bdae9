"""Adds a random square wave to another law's command, so that the log tells the plant's model."""

from dataclasses import dataclass
from math import exp, inf, isfinite, sqrt
from random import Random
from statistics import fmean

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.identification.recording import time_scale
from farloop_design.loop.linear_loop import LinearLaw, LinearLoop
from farloop_design.plant.models import rate_of
from farloop_runtime.laws.contract import Law, SetPoint, WrappingLaw
from farloop_runtime.rig import Rig

# Times here are in the plant's time scales, in one of which it runs away e-fold.
_PULSE = (0.3, 1.2)  # Shorter is lost in the motor's lag, and longer mostly moves a cart away.
_TRIAL = 300.0  # The linear loop is excited for about as long as a run.
_MOST_TRIAL_ROUNDS = 5000
_RECOVERY = 8.0  # From nothing to full size. A balanced rig settles in about as long.
_AVERAGING = 20.0  # Of the motion: a dozen pairs of pulses.

# The share of a limit that the excitation alone may take. The rest is for the link and the model.
# The least, the most, and the most for a sensor that would otherwise not move enough.
_SHARE = (0.15, 0.3, 0.5)
_STEPS = (7.5, 20.0)  # Enough and plenty, of each sensor in half a time scale. A fit needs 3.5.
_LARGEST_ANGLE = 0.6  # Radians. Beyond it, no linear law is likely to hold.
_BACK_OFF = (0.6, 0.85)  # Shares of a limit: from full size to nothing.
_LEAST_MOTION = 0.8  # Of what the model expects, for the sensor that falls furthest short.
_GAIN = (0.3, 1.5)  # As far as a rig that is unlike its file changes the size.


@dataclass(frozen=True)
class Excitation:
    sizes: Vector
    """± for each input."""
    motion: Vector | None = None
    """How far each sensor should then move in half a time scale. None keeps the size fixed."""
    doubt: str | None = None
    """Why the size may not suit the rig."""


def fixed_excitation(rig: Rig, size: float) -> Excitation:
    if not 0 < size < inf:
        raise InputError(f"found a size of {size:g}, expected a number above 0, or auto")
    for name, limit in zip(rig.plant.inputs, rig.limits.input, strict=True):
        if size >= limit:
            raise InputError(
                f"found a size of {size:g}, expected less than the limit of {name}, ±{limit:g}, "
                "so that some is left to balance with. auto chooses one"
            )
    return Excitation((size,) * rig.plant.m)


def auto_excitation(rig: Rig, law: LinearLaw, interval: float) -> Excitation:
    """From the response of the closed loop, with rounds of this length."""
    plant, measured = rig.plant, list(rig.measured)
    scale = time_scale(plant, interval)
    rounds = int(np.clip(_TRIAL * scale / interval, 200, _MOST_TRIAL_ROUNDS))
    z = _responses(law.loop(plant), interval, scale, rounds)[:, : plant.n + plant.m]
    reaches, doubt = _reaches(rig), None
    if not np.isfinite(reaches).any():
        # Bryson's rule: a weight is one over the square of the most that is acceptable.
        with np.errstate(divide="ignore"):
            reaches = np.append(np.diag(rig.objective.Q), np.diag(rig.objective.R)) ** -0.5
        doubt = "the rig has no limits, so only its weights Q and R say how far it may be moved"
    # Each input gets an equal share of the limits, and then all are scaled together.
    sizes = 1 / (np.abs(z).max(axis=0) / reaches[:, None]).max(axis=0).clip(1e-300)
    together = z @ sizes
    share = float((np.abs(together).max(axis=0) / reaches).max())
    if not 0 < share < inf:
        raise InputError("auto finds no limit that the inputs move the rig towards; give a size")
    ahead = min(max(round(scale / 2 / interval), 1), rounds // 2)
    motion = np.std(together[ahead:] - together[:-ahead], axis=0)[measured]
    steps = _sensor_steps(rig)[measured] / motion.clip(1e-300)
    factor = float(np.clip(_STEPS[1] * steps.max(), _SHARE[0] / share, _SHARE[1] / share))
    factor = max(factor, min(_STEPS[0] * float(steps.max()), _SHARE[2] / share))
    if _STEPS[0] * steps.max() > 1.3 * factor:
        name = plant.states[measured[int(steps.argmax())]]
        doubt = f"within its limits, the rig moves {name} by few of its sensor's steps"
    return Excitation(tuple((factor * sizes).tolist()), tuple((factor * motion).tolist()), doubt)


def _responses(loop: LinearLoop, interval: float, scale: float, rounds: int) -> Array:
    """[round, z, input]: what a wave of size 1 on each input alone does."""
    C = loop.matrices([interval], True)[0]
    if not np.isfinite(C).all() or np.abs(np.linalg.eigvals(C)).max() > 1 + 1e-6:
        raise InputError("auto needs gains that hold the rig's model; these do not, so give a size")
    random, m = Random(0), loop.plant.m
    waves, z = [_Wave(scale, random) for _ in range(m)], np.zeros((rounds, loop.size, m))
    for k in range(1, rounds):
        z[k] = C @ z[k - 1]
        z[k, loop.inputs] += np.diag([wave.at(k * interval) for wave in waves])
    return z


def _reaches(rig: Rig) -> Array:
    """How far each state, and then each input, may go from the operating point."""
    rates, reaches = rate_of(rig.plant), [*rig.reaches.state, *rig.reaches.input]
    for i, name in enumerate(rig.plant.states):
        # An angle that the equations ignore, such as a wheel's, may turn freely.
        if reaches[i] == inf and i in rates and rig.units.get(name) == "rad":
            reaches[i] = _LARGEST_ANGLE if rig.plant.A[:, i].any() else inf
    return np.array(reaches)


def _sensor_steps(rig: Rig) -> Array:
    """The least that each state's sensor tells; zero where the file does not say."""
    step, noise = rig.hardware.sensor_step, rig.hardware.noise
    return np.array([max(step(name), noise.get(name, 0.0)) for name in rig.plant.states])


class _Wave:
    """±1, in pairs of opposite pulses of a random length. With no mean, it moves no cart away."""

    def __init__(self, scale: float, random: Random) -> None:
        self._scale, self._random = scale, random
        self._sign, self._began, self._ends, self._is_first = 1.0, -inf, -inf, False

    def at(self, t: float) -> float:
        if t >= self._ends:
            if self._is_first:  # the second lasts as long as the first really did
                self._sign, length = -self._sign, min(t - self._began, 2 * self._scale) * 0.95
            else:
                self._sign = self._random.choice((-1.0, 1.0))
                length = self._scale * self._random.uniform(*_PULSE)
            self._began, self._ends, self._is_first = t, t + length, not self._is_first
        return self._sign


class ExcitedLaw(WrappingLaw):
    """Near a limit a fixed size pauses, and an automatic one shrinks."""

    def __init__(self, rig: Rig, law: Law, excitation: Excitation, seed: int | None = None) -> None:
        self._excitation, self._random = excitation, Random(seed)
        self._measured, rates = rig.measured, rate_of(rig.plant)
        centres, n = rig.operating_x + rig.operating_u, rig.plant.n
        limits = [(i, centres[i], r) for i, r in enumerate(_reaches(rig).tolist()) if isfinite(r)]
        self._states = [(i, rates.get(i), centre, reach) for i, centre, reach in limits if i < n]
        self._inputs = [(i - n, centre, reach) for i, centre, reach in limits if i >= n]
        self._scale = time_scale(rig.plant, max(law.timing.min_interval, 0.01))
        self.around(law)
        self._begin()

    def reset(self) -> None:
        self.law.reset()
        self._begin()

    def _begin(self) -> None:
        self._waves = [_Wave(self._scale, self._random) for _ in self._excitation.sizes]
        self._t = self._nearness = self._level = 0.0
        self._gain = 1.0
        self._mark: tuple[float, Vector] | None = None
        self._moved: list[float] = []
        """Each sensor's mean square motion of late, over its model's at full size."""
        self._expected = 1.0

    def observe(self, t: float, interval: float, x: Vector | None, held: Vector) -> None:
        self.law.observe(t, interval, x, held)
        self._t, self._level = t, min(self._level + interval / (_RECOVERY * self._scale), 1.0)
        if x is None:
            return
        self._nearness = 0.0
        for i, rate, centre, reach in self._states:
            away = x[i] - centre
            soon = away if rate is None else away + x[rate] * self._scale
            self._nearness = max(self._nearness, abs(away) / reach, abs(soon) / reach)
        if self._excitation.motion is not None and any(self._excitation.motion):
            self._compare_motion(t, x, self._excitation.motion)

    def _compare_motion(self, t: float, x: Vector, motion: Vector) -> None:
        """A rig that moves more than its model would gets less, and one that moves less, more."""
        since, before = self._mark = self._mark or (t, x)
        if t - since < self._scale / 2:
            return
        pairs = zip(self._measured, motion, strict=True)
        shares = [(x[i] - before[i]) / usual for i, usual in pairs if usual]
        weight = 1 - exp((since - t) / (_AVERAGING * self._scale))
        self._moved = [
            mean + weight * (min(share * share, 100.0) - mean)
            for mean, share in zip(self._moved or [1.0] * len(shares), shares, strict=True)
        ]
        # The drift of one sensor must not leave another too still for a fit.
        moved = min(fmean(self._moved), min(self._moved) / _LEAST_MOTION**2)
        self._expected += weight * ((self._gain * self._level) ** 2 - self._expected)
        self._gain = min(max(sqrt(self._expected / (moved or 1e-9)), _GAIN[0]), _GAIN[1])
        self._mark = t, x

    def command(self, set_point: SetPoint) -> Vector:
        u, nearness = self.law.command(set_point), self._nearness
        for j, centre, reach in self._inputs:
            nearness = max(nearness, abs(u[j] - centre) / reach)
        room = max((_BACK_OFF[1] - nearness) / (_BACK_OFF[1] - _BACK_OFF[0]), 0.0)
        self._level = min(self._level, room)
        level = float(room > 0) if self._excitation.motion is None else self._level * self._gain
        waves = zip(self._excitation.sizes, self._waves, strict=True)
        self.added = tuple([level * size * wave.at(self._t) + 0.0 for size, wave in waves])
        return tuple([value + added for value, added in zip(u, self.added, strict=True)])
