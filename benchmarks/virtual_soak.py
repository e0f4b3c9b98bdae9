"""Millions of rounds in virtual time, with the real log and monitor: flat memory, no row missing?

python -m benchmarks.virtual_soak [ROUNDS]
python -m benchmarks.virtual_soak day       with a fallback, on a link that stalls
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from farloop.files.rig import parse_rig
from farloop_design import engine
from farloop_design.loop.playback import Playback
from farloop_runtime.session.monitor import Monitor
from farloop_runtime.session.run_log import RunLog
from farloop_runtime.simulation.path import SimulatedRun
from testkit.adaptation import RIG, START
from testkit.stalls import LINK, StallingRun, with_fallback

STALLS_PER_HOUR = 300
WARM_UP = 200_000
REVIEW_PERIOD = 200.0


def logged_ks(folder):
    for part in sorted(folder.glob("*.csv"), key=lambda path: (len(path.name), path.name)):
        with part.open() as lines:
            next(lines)
            yield from (int(line.partition(",")[0]) for line in lines)


def main(rounds):
    rig = parse_rig(RIG)
    gains = engine.design(rig.plant, LINK, rig.objective, replace(START, timeout=0.04)).gains
    soak(rig, SimulatedRun(rig, gains, Playback(LINK, np.random.default_rng(0))), rounds=rounds)


def day():
    rig, gains = with_fallback(RIG)
    run = StallingRun(rig, gains, STALLS_PER_HOUR)
    soak(rig, run, seconds=86_400)
    tracker = run.driver.tracker
    print(f"{len(run.lengths):,} stalls, the longest of {max(run.lengths):.1f} s")
    for who, count, seconds, share in (
        ("controller", tracker.takeovers.count, tracker.takeovers.seconds, tracker.fallback_share),
        ("device", run.true_takeovers, run.core.alone_us / 1e6, run.core.alone_us / 1e6 / run.t),
    ):
        print(f"{who}: {count:,} takeovers, {seconds:.3f} s, {share:.4%} of the time")


def soak(rig, run, rounds=np.inf, seconds=np.inf):
    monitor, tracker, memory = Monitor(run.driver, {}, False), run.driver.tracker, []
    with tempfile.TemporaryDirectory() as folder:
        log = RunLog(Path(folder, "run.csv"), rig.plant, {})
        run.driver.on_round.append(log.add_round)
        run.driver.on_event.append(log.add_event)
        while tracker.count < rounds and run.t < seconds:
            # No faster than the log is written, as in real time.
            for _ in range(4):
                assert run.run(run.t + REVIEW_PERIOD / 4) is None, run.fault
                while log.queued > 3000:
                    time.sleep(0.01)
            monitor.take(monitor.job(run.t)(), run.t)
            if tracker.count > min(WARM_UP, rounds / 2):
                memory.append(psutil.Process().memory_info().rss / 1e6)
        if isinstance(run, StallingRun):
            run.settle()
        tracker.close()
        log.close()
        ks = np.fromiter(logged_ks(Path(folder)), np.int64)
    print(f"{tracker.count:,} rounds in {run.t / 3600:.1f} hours; {tracker.timeouts:,} timed out")
    print(f"rows: {len(ks):,}; breaks in k: {np.count_nonzero(np.diff(ks) != 1)}")
    print(f"memory after warm-up: {memory[0]:.1f} MB, then {min(memory):.1f} to {max(memory):.1f}")


if __name__ == "__main__":
    if sys.argv[1:] == ["day"]:
        day()
    else:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 5_000_000)
