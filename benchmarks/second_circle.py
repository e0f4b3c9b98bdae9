"""Run excited, identify, design: how well does a rig that is unlike its file then do?

    python -m benchmarks.second_circle LOG [--draws 3] [--runs 10]

All is in virtual time, under a 600 ms watchdog. LOG is the link for the excited run, and is
stretched for the slower ones, as the paper's law is.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import farloop
from farloop.cli.demos.identification import EXCITED_FOR, SETTLING, unlike_its_file
from farloop_design.loop.gains import Gains
from farloop_design.loop.timing import Timing
from farloop_design.synthesis.baselines import mean_delay_lq
from farloop_runtime.simulation.unlike_rig import UnlikeRig
from testkit.comparison import SECONDS, with_mean
from testkit.identification import drawn
from testkit.shipped_rigs import falls, shipped

WATCHDOG = 0.6
MEANS_MS = {
    "pendulum": {"law": (60, 70, 80, 90, 100), "log": (100, 120, 140, 160, 180)},
    "cartpole": {"law": (60, 70, 80, 90), "log": (100, 110, 120, 140, 160)},
    "rotary": {"law": (20, 25, 30, 35, 40), "log": (30, 35, 45, 55, 65)},
}
DRAWN_MS = {"pendulum": (80, 140), "cartpole": (70, 110), "rotary": (25, 35)}


def patient(rig):
    return replace(rig, timing=replace(rig.timing, watchdog=WATCHDOG))


def rival(rig, mean):
    F = mean_delay_lq(rig.plant, rig.objective, mean)
    return None if F is None else Gains.of(F, Timing(watchdog=WATCHDOG))


def fitted(file, truth, log, seed):
    """The rig file after the first two commands, and whether the excited run fell."""
    with tempfile.TemporaryDirectory() as folder:
        path, gains = Path(folder) / "run.csv", farloop.design(file, log).gains
        fault = UnlikeRig(truth, log, seed).log_excited(file, gains, EXCITED_FOR, path)
        return patient(farloop.identify(file, path).rig), fault


def runs(truth, file, gains, link, count, seconds):
    """How many fell, and the first state's rms in the others."""
    if gains is None:
        return count, np.nan
    motions = [UnlikeRig(truth, link, seed).balance(file, gains, seconds) for seed in range(count)]
    up = [motion.rms(SETTLING)[0] for motion in motions if not motion.fault]
    return count - len(up), float(np.sqrt(np.mean(np.square(up)))) if up else np.nan


def reference(log):
    file = patient(shipped("cartpole"))
    truth = unlike_its_file(file)
    new, _ = fitted(file, truth, log, 0)
    print("The reference cart: falls in 4 runs of 40 s, and the rms of the others")
    for ms in (17, 60, 120, 150):
        link = with_mean(log, ms / 1e3)
        cells = (
            runs(truth, rig, farloop.design(rig, link).gains, link, 4, 40) for rig in (file, new)
        )
        words = (f"{fell} fell, {rms * 1e3:.0f} mm" for fell, rms in cells)
        print(f"  {ms} ms: before " + "; after ".join(words), flush=True)


def as_shipped(name, links, count):
    rig = patient(shipped(name))
    for kind, means in MEANS_MS[name].items():
        cells = []
        for ms in means:
            link = with_mean(links[kind], ms / 1e3)
            laws = farloop.design(replace(rig, law="observer"), link).gains, rival(rig, ms / 1e3)
            ours, theirs = (falls(rig, law, link, count, SECONDS).total() for law in laws)
            cells.append(f"{ms} ms {ours}/{theirs}")
        print(f"  {name}, the {kind}:", ", ".join(cells), flush=True)


def drawn_off(name, links, draws, count):
    file = patient(shipped(name))
    for seed in range(draws):
        truth = drawn(file, np.random.default_rng(seed), 0.25)
        truth = replace(truth, hardware=replace(truth.hardware, sensor_offset={"theta": 0.0175}))
        try:
            new, fault = fitted(file, truth, links["log"], seed)
        except farloop.InputError as error:
            print(f"  {name} {seed}: {error}")
            continue
        cells = []
        for kind, ms in zip(("law", "log"), DRAWN_MS[name], strict=True):
            link = with_mean(links[kind], ms / 1e3)
            laws = (new, farloop.design(new, link).gains), (file, rival(file, ms / 1e3))
            ours, theirs = (runs(truth, *law, link, count, SECONDS)[0] for law in laws)
            cells.append(f"the {kind} at {ms} ms {ours}/{theirs}")
        print(f"  {name} {seed}{', from a fall' * bool(fault)}:", ", ".join(cells), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("log")
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--runs", type=int, default=10)
    arguments = parser.parse_args()
    links = {"log": farloop.read_log(arguments.log), "law": shipped("paper").delays}
    counts = f"falls in {arguments.runs} runs of {SECONDS:g} s, observer / mean-delay LQ"
    with threadpool_limits(1):
        reference(links["log"])
        print(f"The shipped rigs: {counts}")
        for name in MEANS_MS:
            as_shipped(name, links, arguments.runs)
        print(f"Drawn 25% off, and then fitted: {counts}")
        for name in DRAWN_MS:
            drawn_off(name, links, arguments.draws, arguments.runs)


if __name__ == "__main__":
    main()
