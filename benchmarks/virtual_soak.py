"""Millions of rounds in virtual time, with the real log and monitor: flat memory, no row missing?

python -m benchmarks.virtual_soak [ROUNDS]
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
from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.loop.playback import Playback
from farloop_runtime.session.monitor import Monitor
from farloop_runtime.session.run_log import RunLog
from farloop_runtime.simulation.path import SimulatedRun
from testkit.adaptation import RIG, START

LINK = DelayLaw(Delay(0.005, "exponential", 0.002), Delay(0.005, "exponential", 0.003), 0.002)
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
    run = SimulatedRun(rig, gains, Playback(LINK, np.random.default_rng(0)))
    monitor, tracker, memory = Monitor(run.driver, {}, False), run.driver.tracker, []
    with tempfile.TemporaryDirectory() as folder:
        log = RunLog(Path(folder, "run.csv"), rig.plant, {})
        run.driver.on_round.append(log.add_round)
        run.driver.on_event.append(log.add_event)
        while tracker.count < rounds:
            # No faster than the log is written, as in real time.
            for _ in range(4):
                assert run.run(run.t + REVIEW_PERIOD / 4) is None, run.fault
                while log.queued > 3000:
                    time.sleep(0.01)
            monitor.take(monitor.job(run.t)(), run.t)
            if tracker.count > min(WARM_UP, rounds / 2):
                memory.append(psutil.Process().memory_info().rss / 1e6)
        tracker.close()
        log.close()
        ks = np.fromiter(logged_ks(Path(folder)), np.int64)
    print(f"{tracker.count:,} rounds in {run.t / 3600:.1f} hours; {tracker.timeouts:,} timed out")
    print(f"rows: {len(ks):,}; breaks in k: {np.count_nonzero(np.diff(ks) != 1)}")
    print(f"memory after warm-up: {memory[0]:.1f} MB, then {min(memory):.1f} to {max(memory):.1f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5_000_000)
