"""The designs that people use in our place, to compare with."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.common.words import time_words
from farloop_design.loop.intervals import Delays, Intervals, intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import Timing
from farloop_design.plant.lagged import Lags, with_unweighted_lags
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective
from farloop_design.stability.margins import binned, delay_margin
from farloop_design.synthesis.candidates import pooled
from farloop_design.synthesis.riccati import Synthesis, synthesise


class Baseline(NamedTuple):
    """Each figure is the worst log's."""

    name: str
    rate: float
    cost: float | None
    delay_margin: float | None


def compare(
    plant: Plant,
    objective: Objective,
    delays: Sequence[Delays],
    timing: Timing,
    lags: Lags | None = None,
) -> Iterator[Baseline]:
    """What each baseline does on these links, with the same weights and times.

    With `lags`, each runs behind those, unaware of them, and our own static gains are one more.
    """
    delays = [binned(each) for each in delays]
    try:
        rounds = [intervals(plant, each, timing) for each in delays]
        logs = [moments(StaticLoop(plant), each, objective) for each in rounds]
    except UnboundedMoments:
        return
    mean = float(np.mean([each.mean for each in rounds]))
    gains = {
        "An LQR that ignores the delay": delay_blind_lqr(plant, objective),
        f"An LQ for the mean delay, {time_words(mean)}": mean_delay_lq(plant, objective, mean),
    }
    true, read = plant, np.eye(plant.n + plant.m)
    if lags:
        gains["Static gains for this link"] = synthesise(pooled(logs)).F
        true, read = lags.added_to(plant), _readings(plant, lags)
        weights = with_unweighted_lags(objective, true)
        starts = np.pad(lags.settled(plant)[:, : plant.n], [(0, plant.m), (0, 0)])
        logs = [replace(moments(StaticLoop(true), each, weights), starts=starts) for each in rounds]
    for name, F in gains.items():
        if F is not None:
            results = [Synthesis.of(log, F @ read) for log in logs]
            cost = max((result.cost for result in results if result.cost is not None), default=None)
            margin = min(delay_margin(StaticLoop(true, F @ read), each, timing) for each in delays)
            yield Baseline(name, max(result.rate for result in results), cost, margin)


def _readings(plant: Plant, lags: Lags) -> Array:
    """[x; u] as static gains see it, from the lagged plant's [states; u]."""
    size = len(lags.settled(plant))
    read = np.eye(size + plant.m)[[*range(plant.n), *range(size, size + plant.m)]]
    read[list(lags.measured), :size] = lags.readings(plant)
    return read


def delay_blind_lqr(plant: Plant, objective: Objective) -> Array | None:
    """The continuous-time LQR as [F1, F2], with F2 = 0. None if there is none."""
    from scipy.linalg import solve_continuous_are

    try:
        with np.errstate(invalid="ignore"):  # scipy's balancing overflows an integer it never uses
            P = solve_continuous_are(plant.A, plant.B, objective.Q, objective.R)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return np.hstack([-np.linalg.solve(objective.R, plant.B.T @ P), np.zeros((plant.m, plant.m))])


def mean_delay_lq(plant: Plant, objective: Objective, mean: float) -> Array | None:
    """The LQ gain for rounds that all last `mean` seconds. None if no gain stabilises those."""
    weights = Objective("lq", objective.Q, objective.R)
    best = synthesise(moments(StaticLoop(plant), Intervals.constant(mean), weights))
    return best.F if best.rate < 1 else None
