"""The longest single stall that a rig rides out, with its input held or its board alone.

That depends on where the stall finds the rig, since an unstable plant multiplies whatever error it
has. So the stall is made to begin at the worst moments of a run.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.plant.discretise import transitions
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import growth
from farloop_design.verdict.simulator import SimulatedRig

_E_FOLDS = 2.5  # The first stall tried lets the fastest mode grow so much. Most rigs fall near it.
_LONGEST_HORIZON = 10.0  # Seconds, for a plant that does not grow.
_BRACKET, _PRECISION = 1.4, 1.05  # Ratios. Where a stall finds the rig matters more than 5%.
_STILL_GROWING = 5.0  # In the second half of a recovery, where a lost rig grows e³ = 20 times.
_CHECKPOINTS = 3  # Each costs a copy of the rig, and saves playing its rounds a second time.


def worst_moment(plant: Plant, rig: SimulatedRig, round_trips: Array) -> SimulatedRig | None:
    """Play these rounds. Returns a copy from the one in which holding the input would do most harm.

    None if `rig` falls in them.
    """
    drift = _drift(plant)
    worst, moment, lead = -1.0, rig, round_trips[:0]
    for part in np.array_split(round_trips, _CHECKPOINTS):
        checkpoint = rig.fork()
        t, x = rig.play(part)
        if rig.fall:
            return None
        sizes = _sizes(drift, t, x)
        if sizes.max() > worst:
            worst, moment, lead = sizes.max(), checkpoint, part[: sizes.argmax()]
    moment.play(lead)
    return moment


def longest_stall(
    plant: Plant, moments: Sequence[SimulatedRig], recovery: Array, shortest: float, longest: float
) -> float:
    """At each of `moments`, from `shortest` to `longest`. The rounds of `recovery` follow it."""
    stall = min(max(_horizon(plant), shortest * _BRACKET), longest)
    for moment in moments:
        low, high = shortest, None
        while low < longest and (high is None or high > low * _PRECISION):
            low, high = (stall, high) if rides_out(plant, moment, stall, recovery) else (low, stall)
            if high is None:
                stall = min(low * _BRACKET, longest)
            else:
                stall = max((low * high) ** 0.5, high / _BRACKET)
        stall = longest = low
    return longest


def rides_out(plant: Plant, moment: SimulatedRig, stall: float, recovery: Array) -> bool:
    trial = moment.fork()
    trial.stall(stall)
    played = trial.play(recovery)
    return not (trial.fall or _runs_away(_sizes(_drift(plant), *played)))


def _sizes(drift: Array, t: Array, x: Array) -> Array:
    """By the true rate of change, which has the hardware's friction and dead zone in it."""
    return np.asarray(np.linalg.norm(np.diff(x, axis=0) / np.diff(t)[:, None] @ drift.T, axis=1))


def _runs_away(sizes: Array) -> bool:
    """A saturated rig with no limit on its state is lost long before anything calls it a fall."""
    return bool(sizes[-1] > _STILL_GROWING * sizes[: len(sizes) // 2].max(initial=0.0) > 0)


def _horizon(plant: Plant) -> float:
    return _E_FOLDS / max(growth(plant), _E_FOLDS / _LONGEST_HORIZON)


def _drift(plant: Plant) -> Array:
    """∫ exp(A s) ds over a stall: from dx/dt as it begins, to how far x moves."""
    each_rate = replace(plant, B=np.eye(plant.n), inputs=plant.states)
    integral: Array = transitions(each_rate, [_horizon(plant)])[0, : plant.n, plant.n :]
    return integral
