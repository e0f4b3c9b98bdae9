"""The fallback on made-up stalling links that played no part in choosing its rules.

python -m benchmarks.fresh_links [--seed N] [--law observer] [--rigs pendulum,rotary]

Each rig is designed for a minute of each link. It is run through that minute, and through another
from the same link, of which the verdict does not speak.
"""

import argparse
from collections import Counter

import numpy as np

import farloop
from farloop_design.delays.delay_log import DelayLog
from testkit.fallback import through, with_fallback
from testkit.shipped_rigs import ACTUATOR_RIGS, RIGS

SECONDS = 60.0
PERIOD = 0.02
"""Of the probes. A stall holds up every one that is sent during it."""
SENT = np.arange(0, SECONDS, PERIOD)


def held_up(usual, starts, lengths):
    waits = [np.where(s <= SENT, s + n - SENT, 0) for s, n in zip(starts, lengths, strict=True)]
    return usual + np.max(waits, axis=0).clip(0)


def handovers(rng, usual):
    return held_up(usual, rng.uniform(2, 52, 8), rng.lognormal(np.log(0.3), 1.2, 8).clip(max=7))


def scans(rng, usual):
    """Every 12 s a radio leaves its channel five times, with brief returns between."""
    starts = np.add.outer(rng.uniform(1, 9) + 12 * np.arange(4), 0.19 * np.arange(5)).ravel()
    return held_up(usual, starts, rng.uniform(0.09, 0.14, len(starts)))


def filling_queue(rng, usual):
    """The delay climbs for 2 s, and ends in a stall."""
    ends = rng.uniform(5, 55, 3)
    climbs = [np.where(end > SENT, 1 - (end - SENT) / 2, 0).clip(0) for end in ends]
    queued = usual + rng.uniform(0.05, 0.2) * np.max(climbs, axis=0)
    return held_up(queued, ends, rng.uniform(0.3, 1.5, 3))


def fades(rng, usual):
    """For 1.5 s at a time, half of the packets are lost and the rest are slow."""
    is_faded = (np.abs(SENT[:, None] - rng.uniform(3, 57, 3)) < 0.75).any(axis=1)
    slow = np.where(rng.random(len(SENT)) < 0.5, np.inf, 2 * usual)
    return np.where(is_faded, slow, usual)


def outage_then_slow(rng, usual):
    start, length = rng.uniform(10, 40), rng.uniform(3, 10)
    slow = usual * np.where((start < SENT) & (start + length + 5 > SENT), 2.5, 1)
    return np.where((start < SENT) & (start + length > SENT), np.inf, slow)


def retransmissions(rng, usual):
    """Stalls of 200 ms that double, each soon after another."""
    starts = np.add.outer(rng.uniform(2, 55, 3), [0, 0.28, 0.8]).ravel()
    return held_up(usual, starts, np.tile([0.2, 0.4, 0.8], 3))


SHAPES = (handovers, scans, filling_queue, fades, outage_then_slow, retransmissions)


def minute(shape, median, rng):
    usual = median * (0.6 + 0.4 * rng.lognormal(0, 0.5, len(SENT)))
    return DelayLog(shape(rng, usual), sent=SENT)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--law", default="static")
    parser.add_argument("--rigs", default=",".join((*RIGS, *ACTUATOR_RIGS)))
    options, tally = parser.parse_args(), Counter()
    print("| Rig | Link | Verdict | Timeout | Share foretold | Share | Ended | Another minute |")
    print("|---|---|---|---|---|---|---|---|")
    for name in options.rigs.split(","):
        rig = with_fallback(name, law=options.law)
        rng = np.random.default_rng([options.seed, *name.encode()])
        for shape in SHAPES:
            median = rng.integers(6, 26) / 1e3
            logs = [minute(shape, median, rng) for _ in range(2)]
            design, ends = farloop.design(rig, logs[0]), [("no gains", 0.0)] * 2
            if design.gains:
                ends = [through(rig, design.gains, log, SECONDS, options.seed) for log in logs]
            (fault, share), (later, _) = ends
            tally[design.verdict, "fell" if fault else "up", "fell" if later else "up"] += 1
            print(
                f"| {name} | {shape.__name__}, {median * 1e3:g} ms | {design.verdict} "
                f"| {design.timing.timeout * 1e3:.0f} ms | {design.fallback_share or 0:.1%} "
                f"| {share or 0:.1%} | {fault or 'up'} | {later or 'up'} |",
                flush=True,
            )
    print("", *(f"{v}, {a}, then {b}: {n}" for (v, a, b), n in sorted(tally.items())), sep="\n")


if __name__ == "__main__":
    main()
