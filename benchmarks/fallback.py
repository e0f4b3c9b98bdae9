"""With a 15 s fallback, how often does each shipped rig stay up, and does one that `holds` fall?

python -m benchmarks.fallback [--law observer] [--rigs pendulum,rotary] [--links REGEX]

The links are the worst minute of each public log, as it is and half as slow again, and four that
are made up. Each rig is designed for each link, and then run through all of it.
"""

import argparse
import re
from collections import Counter

import numpy as np

import farloop
from farloop_design.delays.delay_log import DelayLog
from testkit.environment import trace
from testkit.fallback import through, with_fallback
from testkit.shipped_rigs import ACTUATOR_RIGS, RIGS

SECONDS = 60.0
LOGS = {
    "ncsbench_wifi_rtt.csv": {},
    "cicv5g_urban_n8.txt": {},
    "cicv5g_rural_outages.txt": {},
    "cicv5g_urban_n78.xlsx": {"column": "time", "unit": "ms"},
    "mqtt_qos1_tls_payload_sweep.txt": {},
    "ble_esp32_oneway.csv": {"column": "12B", "unit": "ms"},
}


def links():
    for name, options in LOGS.items():
        log = farloop.read_log(trace(name), **options)
        t = np.cumsum(log.round_trips) if log.sent is None else log.sent
        first = min(t[log.round_trips.argmax()] - SECONDS / 2, t[-1] - SECONDS)
        rows = (t >= first) & (t <= max(first, t[0]) + SECONDS)
        for stretch in (1.0, 1.5):
            sent = None if log.sent is None else log.sent[rows] * stretch
            yield f"{name} ×{stretch}", DelayLog(log.round_trips[rows] * stretch, sent=sent)
    rng, n = np.random.default_rng(0), 2500
    usual, row = 0.01 + rng.exponential(0.006, n), np.arange(n)
    stalls = 0.1 * (1 + rng.pareto(1.0, n)).clip(max=80)
    for name, round_trips in {
        "stalls": np.where(rng.random(n) < 0.004, stalls, usual),
        "bursts of loss": np.where(row % 400 > 390, np.inf, usual),
        "slow spells": usual * np.where(row % 800 > 700, 5, 1),
        "a heavy tail": 0.008 + 0.005 * rng.pareto(1.5, n),
    }.items():
        yield name, DelayLog(round_trips)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--law", default="static")
    parser.add_argument("--rigs", default=",".join((*RIGS, *ACTUATOR_RIGS, "paper")))
    parser.add_argument("--links", default="")
    options, tally = parser.parse_args(), Counter()
    cases = [(name, log) for name, log in links() if re.search(options.links, name)]
    print("| Rig | Link | Verdict | Timeout | Share foretold | Share | Ended |")
    print("|---|---|---|---|---|---|---|")
    for name in options.rigs.split(","):
        rig = with_fallback(name, law=options.law)
        for link, log in cases:
            design, fault, share = farloop.design(rig, log), "no gains", 0.0
            if design.gains:
                fault, share = through(rig, design.gains, log, design.covers_s, seed=7)
            tally[design.verdict, "fell" if fault else "up"] += 1
            print(
                f"| {name} | {link} | {design.verdict} | {design.timing.timeout * 1e3:.0f} ms "
                f"| {design.fallback_share or 0:.1%} | {share or 0:.1%} | {fault or 'up'} |",
                flush=True,
            )
    print("", *(f"{v}, {end}: {n}" for (v, end), n in sorted(tally.items())), sep="\n")


if __name__ == "__main__":
    main()
