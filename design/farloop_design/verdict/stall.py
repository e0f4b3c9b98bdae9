"""The longest single stall that a balancing rig rides out, with its input held all the while.

That depends on where the stall finds the rig. An unstable plant multiplies whatever error it has,
so the stall is made to begin at the worst moment of ordinary running.
"""

from dataclasses import replace
from math import inf

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.plant.discretise import transitions
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import growth
from farloop_design.verdict.simulator import SimulatedRig

LEAST_TILT = 0.1
"""A simulated rig can come exactly to rest, where no stall moves it, and a real one cannot. So a
stall finds it at least this share of its start from rest: 0.3° to 0.4° for the shipped pendulums,
which is about two counts of their encoders."""
_E_FOLDS = 3.0  # The first stall tried lets the fastest mode grow by e³. Most rigs fall near it.
_BRACKET, _PRECISION = 1.4, 1.05  # Ratios. Where a stall finds the rig matters more than 5%.
_CHECKPOINTS = 4  # Each costs a copy of the rig, and saves playing its rounds a second time.


def worst_moment(
    plant: Plant, rig: SimulatedRig, round_trips: Array, start: Array
) -> SimulatedRig | None:
    """Play these rounds. Returns a copy from the one in which holding the input would do most harm.

    None if `rig` falls in them.
    """
    drift = _drift(plant)
    worst, moment, lead = np.zeros(plant.n), rig, round_trips[:0]
    for part in np.array_split(round_trips, _CHECKPOINTS):
        checkpoint = rig.fork()
        t, x = rig.play(part)
        if rig.fall:
            return None
        # The true rate of change, which has the hardware's friction and dead zone in it.
        drifts = np.diff(x, axis=0) / np.diff(t)[:, None] @ drift.T
        sizes = np.linalg.norm(drifts, axis=1)
        if sizes.max() >= np.linalg.norm(worst):
            worst, moment, lead = drifts[sizes.argmax()], checkpoint, part[: sizes.argmax()]
    moment.play(lead)
    least = drift @ plant.A @ start * LEAST_TILT
    if (lacking := np.linalg.norm(least) - np.linalg.norm(worst)) > 0:
        share = lacking / np.linalg.norm(least) * (1 if least @ worst >= 0 else -1)
        moment.push(start * LEAST_TILT * share)
    return moment


def longest_stall(
    plant: Plant, moment: SimulatedRig, recovery: Array, shortest: float, longest: float
) -> float:
    """From `shortest`, which is an ordinary round, to `longest`. `recovery` follows the stall."""
    low, high = shortest, inf
    stall = min(max(_horizon(plant), shortest * _BRACKET), longest)
    while high > low * _PRECISION and low < longest:
        trial = moment.fork()
        trial.stall(stall)
        trial.play(recovery)
        if trial.fall:
            high = stall
        else:
            low = stall
        if high == inf:
            stall = min(low * _BRACKET, longest)
        else:
            stall = max((low * high) ** 0.5, high / _BRACKET)
    return low


def _horizon(plant: Plant) -> float:
    return _E_FOLDS / max(growth(plant), 1e-3)


def _drift(plant: Plant) -> Array:
    """∫ exp(A s) ds over a stall: from dx/dt as it begins, to how far x moves."""
    each_rate = replace(plant, B=np.eye(plant.n), inputs=plant.states)
    integral: Array = transitions(each_rate, [min(_horizon(plant), 10.0)])[0, : plant.n, plant.n :]
    return integral
