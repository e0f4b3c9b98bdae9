"""A pendulum run in virtual time under the monitor, with or without redesign."""

from dataclasses import dataclass

import numpy as np

from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import TimingRequest
from farloop_runtime.controller.events import Judged
from farloop_runtime.laws.linear import law_for
from farloop_runtime.session.monitor import PERIOD, SIMULATION_EFFORT, Monitor
from farloop_runtime.simulation.path import SimulatedRun
from farloop_runtime.simulation.simulator import simulator_for

RIG = """
[plant]
A = [[0, 1], [49, 0]]
B = [[0], [25]]
[design]
Q = [1, 0.1]
R = [1]
[limits]
input = [3.0]
state = [0.8, inf]
engage = [0.15, 1.5]
[hardware]
disturbance = { u1 = 0.01 }
[delays]
up = { base = "10 ms", distribution = "exponential", mean = "10 ms" }
down = { base = "10 ms", distribution = "exponential", mean = "20 ms" }
"""
START = TimingRequest(timeout=0.15, watchdog=0.3)
REDESIGN_TIME = 1.0
"""Virtual seconds from asking for a review to getting it: several times what it takes."""


@dataclass
class Outcome:
    fault: str | None
    seconds: float
    swaps: int
    warned_at: float | None


def slowing(now):
    return 1 + 4 * min(now / 120, 1)


def play(rig, design, delays, seed, adapts, seconds, stretch=1.0, simulates=False):
    """`simulates` is as `farloop run` does it, and makes each review several times dearer."""
    rng = np.random.default_rng(seed)
    run = SimulatedRun(rig, design.gains, Playback(delays, rng, None, stretch), rng=rng)
    simulator = simulator_for(rig, effort=SIMULATION_EFFORT) if simulates else None
    monitor = Monitor(run.driver, design.to_json(), adapts, simulator)
    events, swaps = [], 0
    run.driver.on_event.append(events.append)
    while run.t < seconds and not run.run(min(run.t + PERIOD, seconds)):
        if (job := monitor.job(run.t)) is None:
            continue
        result = job()
        run.run(min(run.t + REDESIGN_TIME, seconds))
        if (better := monitor.take(result, run.t)) is not None:
            run.driver.swap(law_for(rig, better.gains))
            monitor.expect(better.to_json())
            swaps += 1
    warned_at = next(
        (each.at.t_s for each in events if isinstance(each, Judged) and each.worse), None
    )
    return Outcome(run.fault, run.t, swaps, warned_at)
