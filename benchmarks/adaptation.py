"""Does `--adapt` keep the pendulum up on a link that slows, and keep still on one that does not?

python -m benchmarks.adaptation ncsbench_wifi_rtt.csv
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from farloop.files.rig import parse_rig
from farloop_design import engine
from farloop_design.delays.readers import read_log
from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import TimingRequest
from farloop_runtime.session.monitor import PERIOD, Monitor
from farloop_runtime.simulation.path import SimulatedRun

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


def play(rig, design, delays, seed, adapts, seconds, stretch=1.0):
    rng = np.random.default_rng(seed)
    run = SimulatedRun(rig, design.gains, Playback(delays, rng, None, stretch), rng=rng)
    monitor = Monitor(run.driver, design.to_json(), adapts)
    events, swaps = [], 0
    run.driver.on_event.append(events.append)
    while run.t < seconds and not run.run(min(run.t + PERIOD, seconds)):
        if (job := monitor.job(run.t)) is None:
            continue
        result = job()
        run.run(min(run.t + REDESIGN_TIME, seconds))
        if (better := monitor.take(result, run.t)) is not None:
            run.driver.swap(better.gains)
            monitor.expect(better.to_json())
            swaps += 1
    warned_at = next((event["t_s"] for event in events if event.get("worse")), None)
    return Outcome(run.fault, run.t, swaps, warned_at)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--hours", type=int, default=3, help="steady hours, on each link")
    arguments = parser.parse_args()
    rig, log = parse_rig(RIG), read_log(arguments.log)
    design = engine.design(rig.plant, log, rig.objective, START)
    for adapts in (False, True):
        runs = [
            play(rig, design, log, seed, adapts, 180, slowing) for seed in range(arguments.seeds)
        ]
        fell = [run for run in runs if run.fault]
        print(f"{'--adapt' if adapts else 'fixed gains'}: {len(fell)} of {len(runs)} fell")
        print("  at (s):", *(f"{run.seconds:.0f} {run.fault}" for run in fell))
        print("  first warning (s):", *(run.warned_at and round(run.warned_at) for run in runs))
        print("  swaps:", *(run.swaps for run in runs))
    patient = parse_rig(RIG + '[timing]\nwatchdog = "500 ms"')
    for name, steady, delays in (("the log", rig, log), ("the paper's law", patient, rig.delays)):
        design = engine.design(rig.plant, delays, rig.objective, steady.timing)
        runs = [play(steady, design, delays, seed, True, 3600) for seed in range(arguments.hours)]
        print(f"steady hours on {name}:", *runs, sep="\n  ")


if __name__ == "__main__":
    main()
