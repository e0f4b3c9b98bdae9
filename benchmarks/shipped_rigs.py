"""Does each shipped rig stay up through a delay log, and through how slow a copy of it?

python -m benchmarks.shipped_rigs LOG
"""

import argparse
from math import ceil
from pathlib import Path

from farloop_design import engine
from farloop_design.delays.readers import read_log
from testkit.shipped_rigs import RIGS, falls, shipped

RUNS, SECONDS, FALLS_ALLOWED = 100, 60.0, 1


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
