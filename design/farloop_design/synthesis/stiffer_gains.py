"""A second choice of static gains, for a rig that falls in simulation under the first.

The least-cost gains go gently, for the sake of the slowest rounds. A dead zone, a lag or a weak
motor takes more of that little gain than the linear model knows. The LQ for the mean delay is
stiffer, and on such a rig it can be the better of the two.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.gains import Gains
from farloop_design.loop.intervals import intervals
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import AUTO_MIN_INTERVAL, TimingRequest
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective
from farloop_design.stability.mean_square import stable_frame
from farloop_design.synthesis.baselines import mean_delay_lq
from farloop_design.verdict import Judgement, Simulator

STIFFER_NOTE = (
    "The simulated rig fell under the least-cost gains. These are the LQ for the mean delay, which "
    "is stiffer, and did better on the same rounds."
)
_PATHS = 4  # Near the edge a fall is a matter of luck. More would double the time of a design.
_CLEARLY_LOWER = 0.8  # A convention, for the cost: four short paths can tell no less.


def stiffer_gains(
    plant: Plant,
    objective: Objective,
    request: TimingRequest,
    first: Gains,
    judged: Sequence[tuple[DelayLog | DelayLaw, Judgement]],
    simulator: Simulator,
) -> Gains | None:
    """None unless they are stable on every link, and do better where `first` fell."""
    fell = [i for i, (_, judgement) in enumerate(judged) if _falls_without_a_stall(judgement)]
    if objective.kind != "lq" or not fell:
        return None
    timing = first.timing
    if request.min_interval == "auto":  # waiting evens out the rounds, but adds to the lag
        timing = replace(timing, min_interval=min(timing.min_interval, AUTO_MIN_INTERVAL))
    try:
        rounds = [intervals(plant, link, timing) for link, _ in judged]
        F = mean_delay_lq(plant, objective, float(np.mean([each.mean for each in rounds])))
        if F is None:
            return None
        second = Gains.of(F, timing)
        if not all(stable_frame(moments(second.loop(plant), each)) for each in rounds):
            return None
    except UnboundedMoments:
        return None
    rng, link, mean = np.random.default_rng(0), judged[fell[0]][0], rounds[fell[0]].mean
    count = ceil(simulator.seconds_afforded(mean) / mean / _PATHS)
    size = _PATHS * count
    drawn = (
        link.draw(rng, size) if isinstance(link, DelayLaw) else rng.choice(link.round_trips, size)
    )
    (falls, cost), (first_falls, first_cost) = (
        _tried(gains, objective, simulator, np.split(drawn, _PATHS)) for gains in (second, first)
    )
    return second if (falls, cost) < (first_falls, _CLEARLY_LOWER * first_cost) else None


def _falls_without_a_stall(judgement: Judgement) -> bool:
    """No gains help while no command gets through."""
    trials, watchdog = judgement.simulation, judgement.watchdog
    return bool(trials and trials.fall and not (watchdog and watchdog.trips))


def _tried(
    gains: Gains, objective: Objective, simulator: Simulator, paths: list[Array]
) -> tuple[int, float]:
    """How many paths fell, and the mean of x'Qx over their samples."""
    falls, errors = 0, []
    for seed, round_trips in enumerate(paths):
        rig = simulator.release(gains, seed)
        errors.append(rig.play(round_trips)[1] - simulator.physical.operating_x)
        falls += rig.fall is not None
    x = np.nan_to_num(np.vstack(errors))
    return falls, float(np.mean(np.sum(x @ objective.Q * x, axis=1)))
