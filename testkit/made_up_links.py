"""Made-up delay logs: clean ones from several laws, and ones with each known fault."""

import numpy as np

from farloop_design.delays.delay_log import DelayLog

CLEAN = {
    "the paper's law": lambda rng, n: 20 + rng.exponential(10, n) + rng.exponential(20, n),
    "exponential": lambda rng, n: 2 + rng.exponential(rng.uniform(1, 40), n),
    "log-normal": lambda rng, n: rng.lognormal(
        np.log(rng.uniform(0.3, 80)), rng.uniform(0.1, 1), n
    ),
    "gamma": lambda rng, n: 5 + rng.gamma(rng.uniform(1, 9), rng.uniform(0.5, 10), n),
    "normal": lambda rng, n: rng.normal(rng.uniform(20, 120), rng.uniform(0.2, 4), n),
    "uniform": lambda rng, n: rng.uniform(10, rng.uniform(12, 90), n),
    "Pareto": lambda rng, n: 8 + 5 * rng.pareto(1.5, n),
    "whole milliseconds": lambda rng, n: np.round(12 + rng.exponential(6, n)),
    "5% loss": lambda rng, n: np.where(rng.random(n) < 0.05, np.inf, 10 + rng.exponential(5, n)),
}


def _fast(rng, n):
    return 2 + rng.exponential(1, n)


def _some(rng, n, share):
    return rng.random(n) < share


def _until_a_beacon(rng, n, beacons):
    sent = 50.0 * np.arange(n)
    return _fast(rng, n) + (rng.uniform(0, 100) - sent) % (102.4 * beacons)


def _every(n, rows, length):
    return (np.arange(n) + 37) % rows < length


def _on_clock(rng, trips, tick):
    start = rng.uniform(0, 1000, len(trips))
    return (np.floor((start + trips) / tick) - np.floor(start / tick)) * tick


FAULTY = {
    "usb_latency_timer": {
        "in step": lambda rng, n: rng.normal(16, 0.15, n) + 16 * _some(rng, n, 0.01),
        "one or two ticks": lambda rng, n: rng.normal(17, 0.3, n) + 16 * rng.integers(0, 2, n),
        "exact ticks": lambda rng, n: 16 * np.ceil((5 + rng.exponential(10, n)) / 16),
        "now and then": lambda rng, n: rng.normal(3, 0.3, n) + 16 * _some(rng, n, 0.2),
        "jittery ticks": lambda rng, n: rng.normal(16, 1, n) + 16 * _some(rng, n, 0.2),
        "out of step": lambda rng, n: rng.normal(2, 0.1, n) + rng.uniform(0, 16, n),
    },
    "nagle": {
        "a few rounds": lambda rng, n: _fast(rng, n) + 40 * _some(rng, n, 0.03),
        "most rounds": lambda rng, n: rng.normal(0.4, 0.05, n) + 44 * _some(rng, n, 0.95),
        "every round": lambda rng, n: rng.normal(44, 0.2, n),
        "at the timer": lambda rng, n: np.where(
            _some(rng, n, 0.2), rng.normal(41, 1, n), 6 + _fast(rng, n)
        ),
        "a jittery link": lambda rng, n: 10 + rng.exponential(6, n) + 41 * _some(rng, n, 0.2),
    },
    "wifi_power_saving": {
        "every beacon": lambda rng, n: _until_a_beacon(rng, n, 1),
        "every third": lambda rng, n: _until_a_beacon(rng, n, 3),
        "dozing": lambda rng, n: _fast(rng, n) + _some(rng, n, 0.3) * rng.uniform(0, 102.4, n),
        "whole beacons": lambda rng, n: (
            _fast(rng, n) + _some(rng, n, 0.2) * 102.4 * rng.integers(1, 4, n)
        ),
    },
    "periodic_handover": {
        "spikes": lambda rng, n: 25 + rng.exponential(5, n) + 90 * _every(n, 100, 3),
        "losses": lambda rng, n: np.where(_every(n, 100, 4), np.inf, 25 + rng.exponential(5, n)),
        "among noise": lambda rng, n: CLEAN["the paper's law"](rng, n) + 200 * _every(n, 60, 1),
    },
    "coarse_clock": {
        "milliseconds": lambda rng, n: _on_clock(rng, 0.3 + rng.exponential(0.8, n), 1),
        "Windows": lambda rng, n: _on_clock(rng, 5 + rng.exponential(10, n), 15.625),
        "Windows, rounded": lambda rng, n: _on_clock(rng, 20 + rng.exponential(9, n), 15.6).round(),
        "hundredths": lambda rng, n: _on_clock(rng, 12 + rng.exponential(6, n), 10),
        "all under 1 ms": lambda rng, n: np.ones(n),
    },
}


def made_up_log(law, rng, rounds, timing="probes"):
    """`timing` is "probes" (50 ms apart), "replies" (each round follows the last) or "none"."""
    trips = law(rng, rounds) / 1e3
    gaps = np.full(rounds, 0.05) if timing == "probes" else np.minimum(trips, 2)
    sent = None if timing == "none" else np.cumsum(gaps) - gaps
    return DelayLog(trips, sent, reply_clocked=timing == "replies")
