"""How often `farloop delays` cries wolf on a clean log, and how often it names a real fault."""

import argparse
from collections import Counter
from itertools import cycle

import numpy as np

from farloop_design.delays.health import examine
from testkit.made_up_links import CLEAN, FAULTY, made_up_log

SIZES = (100, 1000, 10_000)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300, help="logs for each law and size")
    trials = parser.parse_args().trials
    rng = np.random.default_rng(0)
    totals = Counter()
    print(f"False alarms in {trials} clean logs each of {SIZES} rounds")
    for name, law in CLEAN.items():
        alarms = Counter()
        for size in SIZES:
            for _, timing in zip(range(trials), cycle(("probes", "replies", "none")), strict=False):
                health = examine(made_up_log(law, rng, size, timing))
                alarms.update(f"{pattern.name} at {size}" for pattern in health.patterns)
                totals["a diagnosis"] += bool(health.patterns)
                totals["not independent"] += not health.independence.passes
                totals["not stationary"] += not health.stationarity.passes
        print(f"  {name:20} {dict(alarms) or 'none'}")
    logs = trials * len(SIZES) * len(CLEAN)
    for what, count in totals.items():
        print(f"  {what}: {count} of {logs} ({count / logs:.2%})")

    print("Faults named, and named alone, in logs of 600 and of 2,000 rounds")
    for fault, forms in FAULTY.items():
        for form, law in forms.items():
            shares = []
            for size in (600, 2000):
                timings = zip(range(trials // 3), cycle(("probes", "none")), strict=False)
                logs = (made_up_log(law, rng, size, timing) for _, timing in timings)
                names = [[pattern.name for pattern in examine(log).patterns] for log in logs]
                shares.append(np.mean([found == [fault] for found in names]))
            print(f"  {fault:18} {form:18} {shares[0]:5.0%} {shares[1]:5.0%}")


if __name__ == "__main__":
    main()
