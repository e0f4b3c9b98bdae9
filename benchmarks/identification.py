"""How near the truth is a fit, do its 95% intervals cover it, and how long does it take?

    python -m benchmarks.identification LOG [--trials 25] [--seconds 60]

Each trial draws a shipped rig 30% off, runs it excited through LOG, and fits the shipped file.
"""

import argparse
import time
from collections import defaultdict
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from farloop_design.delays.readers import read_log
from farloop_design.identification.fitting import identify
from farloop_design.identification.result import TooQuiet
from testkit.identification import drawn, recorded, true_plant
from testkit.shipped_rigs import RIGS, shipped


def trial(rig, delays, seed, seconds):
    """The errors of the pole and of B, whether each interval covers, and the CPU time."""
    rng = np.random.default_rng(seed)
    true, measured = drawn(rig, rng, 0.3), rig.measured
    recording, _ = recorded(true, delays, rng, seconds)
    offsets = {"theta": rng.uniform(-0.03, 0.03)}
    added = [offsets.get(rig.plant.states[i], 0.0) for i in measured]
    start = time.process_time()
    fit = identify(rig.physical, measured, [replace(recording, y=recording.y + added)])
    spent = time.process_time() - start
    if fit.poor:
        raise TooQuiet(fit.poor)
    truth, found, hardware = true_plant(true), fit.physical.plant, true.hardware
    pole = np.linalg.eigvals(truth.A).real.max()
    pole = pole if pole > 0 else np.abs(np.linalg.eigvals(truth.A)).max()
    errors = np.hstack([found.A - truth.A, found.B - truth.B])

    def covers(figures, true_values):
        return [f.low <= true_values.get(name, 0.0) <= f.high for name, f in figures.items()]

    covered = {
        "pole": [fit.pole.low <= pole <= fit.pole.high],
        "A, B": (np.abs(errors) <= fit.margins)[fit.margins > 0].tolist(),
        "parameters": covers(fit.parameters, hardware.parameters) if rig.model else [],
        "offsets": covers(fit.offsets, offsets),
        "lag": covers({"": fit.motor_lag}, {"": hardware.motor_lag}),
        "dead zone": covers(fit.dead_zone, hardware.dead_zone),
        "friction": covers(fit.friction, hardware.friction),
    }
    B_error = np.abs(found.B[truth.B != 0] / truth.B[truth.B != 0] - 1).max()
    return abs(fit.pole.value / pole - 1), B_error, spent, covered


def report(rig, delays, trials, seconds):
    results, covered = [], defaultdict(list)
    for seed in range(trials):
        try:
            *figures, covers = trial(rig, delays, seed, seconds)
        except TooQuiet as reason:
            print(f"{rig.name}, seed {seed}: refused, since {reason}")
            continue
        results.append(figures)
        for key, values in covers.items():
            covered[key] += values
    (pole, B, spent), (*_, usual) = np.max(results, axis=0), np.median(results, axis=0)
    print(
        f"{rig.name}: pole within {pole:.1%}, B within {B:.1%}; {usual:.1f} s, at most {spent:.1f}"
    )
    shares = (f"{key} {np.mean(values):.0%}" for key, values in covered.items() if values)
    print("  covered:", ", ".join(shares), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("log")
    parser.add_argument("--trials", type=int, default=25)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rigs", nargs="+", default=RIGS)
    arguments = parser.parse_args()
    delays = read_log(arguments.log)
    with threadpool_limits(1):
        for name in arguments.rigs:
            report(shipped(name), delays, arguments.trials, arguments.seconds)
        rig = shipped("cartpole")
        short, long = (trial(rig, delays, 0, seconds)[2] for seconds in (60, 600))
    print(f"Ten times the log takes {long / short:.1f} times as long.")


if __name__ == "__main__":
    main()
