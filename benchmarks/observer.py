"""What the observer adds to a round at 4 states, and how long building one holds up a loop.

python -m benchmarks.observer
"""

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

import farloop
from farloop_runtime.laws.contract import Law
from farloop_runtime.laws.filter_table import tables
from farloop_runtime.laws.linear import law_for
from farloop_runtime.rig import Rig
from testkit.shipped_rigs import shipped

ROUNDS, REPEATS, BUILDS = 2000, 25, 20


def seconds_a_round(rig: Rig, law: Law) -> float:
    rng, set_point = np.random.default_rng(0), (rig.operating_x, rig.operating_u)
    states = map(tuple, rng.normal(0, 0.01, (ROUNDS, rig.plant.n)).tolist())
    rounds = list(zip(rng.uniform(0.012, 0.04, ROUNDS).tolist(), states, strict=True))
    law.reset()
    began = time.process_time()
    for interval, x in rounds:
        law.observe(0.0, interval, x, (0.3,))
        law.command(set_point)
    return (time.process_time() - began) / ROUNDS


async def longest_pause(job: Callable[[], object]) -> tuple[float, float]:
    """The time that a job takes in a thread, and the latest that a 1 ms timer is meanwhile."""
    tables.cache_clear()
    began, latest = time.perf_counter(), 0.0
    building = asyncio.create_task(asyncio.to_thread(job))
    while not building.done():
        due = time.perf_counter() + 1e-3
        await asyncio.sleep(1e-3)
        latest = max(latest, time.perf_counter() - due)
    return time.perf_counter() - began, latest


def main() -> None:
    rig = shipped("cartpole")
    rubbing = replace(rig, hardware=replace(rig.hardware, friction={"speed": 0.05}))
    rigs = {
        "static": rig,
        "observer": replace(rig, law="observer"),
        "observer, with friction": replace(rubbing, law="observer"),
    }
    laws = {name: law_for(each, farloop.design(each).gains) for name, each in rigs.items()}
    times = [[seconds_a_round(rig, law) for law in laws.values()] for _ in range(REPEATS)]
    medians = np.median(times, axis=0) * 1e6
    for name, median in zip(laws, medians, strict=True):
        print(f"{name:24} {median:5.1f} µs a round, {median - medians[0]:+5.1f} over static")
    rows = []
    for _ in range(BUILDS):
        build, late = asyncio.run(longest_pause(partial(law_for, rig, laws["observer"].gains)))
        rows.append((build, late, asyncio.run(longest_pause(partial(time.sleep, build)))[1]))
    build, late, idle = np.median(rows, axis=0) * 1e3
    print(
        f"A swap's table takes {build:.0f} ms. The loop is at most {late:.1f} ms late meanwhile, "
        f"and {idle:.1f} ms beside a thread that sleeps as long."
    )


if __name__ == "__main__":
    main()
