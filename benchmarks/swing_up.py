"""How many swing-ups are caught within 15 s and stay up, and what the law adds to a round.

python -m benchmarks.swing_up LOG [STARTS [DRAWN_RIGS [FIRST_SEED]]]
"""

import sys
import time
from collections import Counter
from collections.abc import Iterable

import numpy as np

import farloop
from farloop_runtime.laws.contract import Law
from farloop_runtime.laws.linear import law_for
from farloop_runtime.laws.swing_up import SwingUpLaw
from farloop_runtime.simulation.path import SimulatedRun
from farloop_runtime.simulation.paths import SWING_UP_TIME
from testkit.swing_ups import (
    SWINGING_RIGS,
    designed,
    drawn,
    outcome,
    swing_up,
    swinging,
    with_observer,
)

REPEATS = 30


def tally(runs: Iterable[SimulatedRun]) -> str:
    """For as long as `simulate`, since gains that barely fail take seconds to drop a rig."""
    results = [outcome(run, until=SWING_UP_TIME) for run in runs]
    times = [each for each in results if not isinstance(each, str)]
    misses = Counter(each for each in results if isinstance(each, str))
    median, longest = np.percentile(times or [np.nan], [50, 100])
    return (
        f"{len(times)} of {len(results)}, in {median:.1f} s ({longest:.1f} at most) {dict(misses)}"
    )


def costs(delays: farloop.DelayLog) -> str:
    """The CPU time of a round of the cart-pole, on the rounds of one swing-up."""
    rig = swinging("cartpole")
    gains, rows = designed(rig, delays), []
    run = swing_up(rig, gains, delays)
    run.driver.on_round.append(rows.append)
    caught_at, home = outcome(run), (rig.operating_x, rig.operating_u)
    rounds = list(zip(rows[1:], np.diff([row.t for row in rows]).tolist(), strict=True))

    def microseconds(law: Law) -> list[float]:
        spent = np.zeros((REPEATS, len(rounds)))
        for times in spent:
            law.reset()
            for k, (row, interval) in enumerate(rounds):
                began = time.perf_counter()
                law.observe(row.t, interval, row.x, row.held)
                law.command(home)
                times[k] = time.perf_counter() - began
        least = spent.min(axis=0) * 1e6
        is_up = np.array([row.t - rows[0].t > caught_at for row, _ in rounds])
        return [least[~is_up].mean(), least[is_up].mean()]

    _, alone = microseconds(law_for(rig, gains))
    swings, balances = microseconds(SwingUpLaw(rig, law_for(rig, gains)))
    return (
        f"{swings:.1f} µs swinging, {balances:.1f} balancing, and {alone:.1f} for the gains alone"
    )


def main(path: str, starts: str = "100", drawn_rigs: str = "100", first: str = "0") -> None:
    delays = farloop.read_log(path)
    seeds, others = (range(int(first), int(first) + int(count)) for count in (starts, drawn_rigs))
    print("A round:", costs(delays))
    for name in SWINGING_RIGS:
        rig = swinging(name)
        gains = farloop.design(rig, delays, judge=False).gains
        runs = (swing_up(rig, gains, delays, seed, exactly=True) for seed in seeds)
        print(f"{name}:", tally(runs), flush=True)
    for name in SWINGING_RIGS:
        rigs = [drawn(name, np.random.default_rng(1000 + seed)) for seed in others]
        rigs[::2] = map(with_observer, rigs[::2])
        pairs = zip(rigs, others, strict=True)
        runs = (swing_up(each, designed(each, delays), delays, seed) for each, seed in pairs)
        print(f"{name}, drawn:", tally(runs), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
