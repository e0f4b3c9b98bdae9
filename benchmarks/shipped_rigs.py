"""Does each shipped rig stay up through a delay log, and through how slow a copy of it?

python -m benchmarks.shipped_rigs LOG
"""

import argparse
from collections import Counter
from math import ceil
from pathlib import Path

import numpy as np

from farloop.files.rig import load_rig
from farloop_design import engine
from farloop_design.delays.readers import read_log
from farloop_design.loop.playback import Playback
from farloop_runtime.simulation.path import SimulatedRun

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
RIGS = ("pendulum", "cartpole", "rotary", "reactor")
RUNS, SECONDS, FALLS_ALLOWED = 100, 60.0, 1


def shipped(name):
    return load_rig(CONFIGS / f"{name}.toml")


def falls(rig, gains, delays, runs, seconds, stretch=1.0, give_up_at=None):
    """How many seeded runs of the real device and controller fall, by reason."""
    if gains is None:
        return Counter({"no gains": runs})
    reasons = Counter()
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        link = Playback(delays, rng, start_row=None, stretch=stretch)
        if fault := SimulatedRun(rig, gains, link, rng=rng).run(seconds):
            reasons[str(fault)] += 1
            if reasons.total() == give_up_at:
                break
    return reasons


def largest_stretch(rig, design, log):
    """In steps of 0.1, and what ends the next step. From above, because falls are quick."""
    beyond = None
    for tenths in range(ceil(20 * design.delay_margin), 0, -1):
        fell = falls(rig, design.gains, log, RUNS, SECONDS, tenths / 10, FALLS_ALLOWED + 1)
        if fell.total() <= FALLS_ALLOWED:
            return tenths / 10, beyond
        beyond = ", ".join(fell)
    return 0.0, beyond


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("log", type=Path)
    log = read_log(parser.parse_args().log)
    print(f"| Rig | Verdict | Timeout | Up, of {RUNS} | Largest stretch | `delay_margin` | Then |")
    print("|---|---|---|---|---|---|---|")
    for name in RIGS:
        rig = shipped(name)
        design = engine.design(rig.plant, log, rig.objective, rig.timing)
        if design.gains is None:
            print(f"| `{name}` | {design.verdict} | | 0 | | | no gains |")
            continue
        up = RUNS - falls(rig, design.gains, log, RUNS, SECONDS).total()
        stretch, beyond = largest_stretch(rig, design, log)
        print(
            f"| `{name}` | {design.verdict} | {design.timing.timeout * 1e3:.0f} ms | {up} "
            f"| {stretch:.1f} | {design.delay_margin:.2f} | {beyond} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
