"""Does `--adapt` keep the pendulum up on a link that slows, and keep still on one that does not?

python -m benchmarks.adaptation ncsbench_wifi_rtt.csv
"""

import argparse
from pathlib import Path

from farloop.files.rig import parse_rig
from farloop_design import engine
from farloop_design.delays.readers import read_log
from testkit.adaptation import RIG, START, play, slowing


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
            play(rig, design, log, seed, adapts, 180, slowing, simulates=True)
            for seed in range(arguments.seeds)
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
