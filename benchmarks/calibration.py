"""Is `lambda_upper` a true 95% bound, is it useful, and does the verdict cry wolf?

    python -m benchmarks.calibration [--trials 1000] [--rounds 100 300 1000] [--only TEXT]

A trial draws a log from a known law, designs a gain from the log, and compares the bound with that
gain's λ under the law itself. Exits 1 if a target is missed.
"""

import argparse
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.gains import Gains
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.objective import Objective
from farloop_design.stability.mean_square import rate
from farloop_design.synthesis.auto_times.search import choose_times
from farloop_design.synthesis.riccati import synthesise
from farloop_design.verdict import judge
from farloop_design.verdict.bound import upper_rate
from testkit.plants import CART_POLE, PAPER_LAW, PENDULUM

LAWS = {
    "paper": PAPER_LAW,
    "gamma": DelayLaw(Delay(0.015, "gamma", 0.015, shape=0.4)),
    "log-normal": DelayLaw(Delay(0.01, "lognormal", 0.02, sigma=0.9)),
    "uniform": DelayLaw(Delay(0.005, "uniform", 0.015), Delay(0.005, "uniform", 0.02)),
}
LQ = Objective.for_plant(PENDULUM, "lq", [1, 0.1], [1])
FASTEST = Objective.for_plant(PENDULUM, "fastest")
CART_LQ = Objective.for_plant(CART_POLE, "lq", [1, 0, 1, 0], [1])
TIMING = Timing(timeout=0.15)
MOST_EXCESS = {300: 0.03, 1000: 0.015}


def excesses(plant, objective, law, timing, length, trials):
    """`lambda_upper` less the true λ, for each trial."""
    rng = np.random.default_rng(length)
    truth = moments(StaticLoop(plant), intervals(plant, law, timing))
    found = []
    for _ in range(trials):
        rounds = intervals(plant, DelayLog(law.draw(rng, length)), timing)
        F = synthesise(moments(StaticLoop(plant), rounds, objective)).F
        upper = upper_rate(StaticLoop(plant, F), rounds, length, timing.min_interval)
        found.append(upper - rate(truth.with_gain(F)))
    return np.array(found)


def calibrate(trials, lengths, only):
    cases = [
        (f"{name}, loss {loss:.0%}, {goal.kind}", PENDULUM, goal, replace(law, loss=loss), TIMING)
        for (name, law), loss, goal in product(LAWS.items(), (0, 0.03), (LQ, FASTEST))
    ]
    cases.append(("paper, no timeout, lq", PENDULUM, LQ, PAPER_LAW, Timing()))
    cases.append(("paper, cart-pole, lq", CART_POLE, CART_LQ, PAPER_LAW, TIMING))
    print(f"Coverage and median excess over {trials} trials, at {lengths} rounds")
    met = True
    for name, *case in (case for case in cases if only in case[0]):
        cells = []
        for length in lengths:
            excess = excesses(*case, length, trials)
            coverage, median = np.mean(excess >= 0), np.median(excess)
            met &= coverage >= 0.95
            if name == cases[0][0]:
                met &= median <= MOST_EXCESS.get(length, np.inf)
            cells.append(f"{coverage:6.1%} {median:.4f}")
        print(f"{name:30}", " | ".join(cells), flush=True)
    return met


def false_alarms(trials):
    print(f"\nVerdicts on {trials} logs of 1,000 rounds of the paper's law, 500 ms watchdog")
    met = True
    for timeout in ("auto", 0.15):
        rng, verdicts, ratios = np.random.default_rng(0), Counter(), []
        for _ in range(trials):
            log = DelayLog(PAPER_LAW.draw(rng, 1000))
            timing = choose_times(PENDULUM, LQ, [log], TimingRequest(timeout=timeout, watchdog=0.5))
            F = synthesise(moments(StaticLoop(PENDULUM), intervals(PENDULUM, log, timing), LQ)).F
            judgement = judge(PENDULUM, Gains.of(F, timing), log)
            verdicts[judgement.verdict] += 1
            ratios.append(judgement.order.peak_over_shuffled)
        median, p99, most = np.quantile(ratios, [0.5, 0.99, 1])
        met &= verdicts["holds"] >= 0.95 * trials
        print(
            f"timeout {timeout}: {dict(verdicts)}; peak over shuffled: "
            f"median {median:.2f}, 99% {p99:.2f}, most {most:.2f}",
            flush=True,
        )
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--rounds", type=int, nargs="+", default=[100, 300, 1000])
    parser.add_argument("--only", default="", help='cases with this in their name, or "alarms"')
    options = parser.parse_args()
    with threadpool_limits(1):
        met = [calibrate(options.trials, options.rounds, options.only)]
        if options.only in ("", "alarms"):
            met.append(false_alarms(options.trials))
    print("Every target is met." if all(met) else "A target is missed.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
