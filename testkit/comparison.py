"""The default design and three rivals, each on a link of a given mean delay."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

import farloop
from farloop_design import engine
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.gains import Gains
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.synthesis.baselines import delay_blind_lqr, mean_delay_lq
from testkit.shipped_rigs import falls

SECONDS = 25.0


def with_mean(delays, seconds):
    if isinstance(delays, DelayLog):
        factor = seconds / delays.round_trips.mean()
        sent = None if delays.sent is None else delays.sent * factor
        return replace(delays, round_trips=delays.round_trips * factor, sent=sent)
    return delays.stretched(seconds / delays.mean)


def papers_loop(rig):
    return TimingRequest(0.0, None, rig.timing.watchdog)


def designs(rig, delays, mean):
    """Each is made for these delays. All but the default run in the paper's loop."""
    plant, weights, watchdog = rig.plant, rig.objective, rig.timing.watchdog

    def plain(F):
        return None if F is None else Gains.of(F, Timing(watchdog=watchdog))

    fastest = replace(weights, kind="fastest"), papers_loop(rig)
    return {
        "delay-blind LQR": plain(delay_blind_lqr(plant, weights)),
        "mean-delay LQ": plain(mean_delay_lq(plant, weights, mean)),
        "fastest": engine.design(plant, delays, *fastest).gains,
        "default": farloop.design(rig, delays).gains,
    }


def sweep(rig, delays, means_ms, runs):
    """For each design, its falls by reason at each mean round trip."""
    results = defaultdict(list)
    for mean in (np.array(means_ms) / 1e3).tolist():
        link = with_mean(delays, mean)
        for name, gains in designs(rig, link, mean).items():
            results[name].append(falls(rig, gains, link, runs, SECONDS))
    return results
