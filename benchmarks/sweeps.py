"""What a sweep calls, beside another release. Each time is processor time, with one BLAS thread.

python -m benchmarks.sweeps --against PYTHON [--large [INPUTS ...]]

Each Python runs this file in an empty folder, so it imports only `farloop` and its dependencies.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import farloop

PLANT, GAINS = ([[0, 1], [49, 0]], [[0], [25]]), ([-4.3, -0.65], -0.31)
PAPER = {"min_interval": 0, "timeout": None}
FIXED = {"min_interval": 0.001, "timeout": 0.15}
IS_QUICK = hasattr(farloop, "rate")
CONFIGS = Path(__file__).parents[1] / "configs"


def law(factor=1.0, loss=0.0):
    up, down = (farloop.Delay(0.01 * factor, "exponential", m * factor) for m in (0.01, 0.02))
    return farloop.DelayLaw(up, down, loss)


def rate(delays, **times):
    """By `check`, in a release that has nothing quicker."""
    if IS_QUICK:
        return farloop.rate(PLANT, GAINS, delays, **times)
    return farloop.check(PLANT, GAINS, delays, watchdog=times["timeout"] and 0.3, **times).rate


def design(delays, plant=PLANT, **options):
    return farloop.design(plant, delays, **options).rate


def timed(work, laws):
    """The mean time and the last λ. Each call has a law of its own."""
    start = time.process_time()
    rates = [work(each) for each in laws]
    return (time.process_time() - start) / len(laws), rates[-1]


def measure(large):
    laws, unjudged = [law(f) for f in np.linspace(0.9, 1, 8)], {"judge": False} if IS_QUICK else {}
    works = {
        "`rate`, the paper's times": partial(rate, **PAPER),
        "`rate`, a timeout": partial(rate, **FIXED),
        "`design`, the paper's times": partial(design, objective="fastest", watchdog=None, **PAPER),
        "`design`, a timeout": partial(design, **FIXED),
        "The same with `judge=False`": partial(design, **FIXED, **unjudged),
        "`design`, `auto` times": design,
        "The same for `fastest`": partial(design, objective="fastest"),
    }
    design(law())  # Imports are not timed.
    found = {name: min(timed(work, laws) for _ in range(3)) for name, work in works.items()}
    region = [law(f, loss) for f in np.linspace(0.1, 2, 50) for loss in np.linspace(0, 0.3, 50)]
    # A slow release is timed on one point in 51, the last among them.
    seconds, last = timed(partial(rate, **FIXED), region[:: 1 if IS_QUICK else 51])
    found["A 50 × 50 region"] = seconds * len(region), last
    for name in ("pendulum", "cartpole", "rotary", "reactor"):
        found |= on_rig(name)
    for inputs in large:
        rng = np.random.default_rng(0)
        plant = 3 * rng.normal(size=(64, 64)) / 8, rng.normal(size=(64, inputs))
        for name, times in (("a timeout", FIXED), ("`auto` times", {})):
            work = partial(design, plant=plant, objective="fastest", **times)
            found[f"`fastest`, 64 states, {inputs} in, {name}"] = timed(work, [law(0.5)])
    return found


def on_rig(name):
    """A release whose `design` takes no rig is given its matrices, and simulates nothing."""
    rig = farloop.load_rig(CONFIGS / f"{name}.toml")
    linear = partial(design, plant=(rig.plant.A, rig.plant.B), Q=rig.objective.Q, R=rig.objective.R)
    whole = partial(design, plant=rig) if IS_QUICK else linear
    laws = [rig.delays] * 2
    return {f"`{name}`, its matrices": timed(linear, laws), f"`{name}`": timed(whole, laws)}


def words(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", metavar="PYTHON", help="one that has another release")
    parser.add_argument(
        "--large", nargs="*", type=int, metavar="INPUTS", help="also 64 states, which takes minutes"
    )
    options = parser.parse_args()
    large = [] if options.large is None else options.large or [8]
    if not options.against:
        with threadpool_limits(1):
            return print(json.dumps(measure(large)))
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["-P", __file__, *(["--large", *map(str, large)] if large else [])]
        theirs, ours = (
            json.loads(subprocess.check_output([python, *arguments], cwd=folder))
            for python in (options.against, sys.executable)
        )
    print("| Work | The other | This | Ratio | λ differs by |\n|---|---|---|---|---|")
    for name, (seconds, found) in ours.items():
        slow, other = theirs[name]
        cells = name, words(slow), words(seconds), f"{slow / seconds:.3g}", f"{found - other:.0e}"
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
