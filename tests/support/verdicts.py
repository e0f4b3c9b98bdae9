"""Logs of each kind, and the verdict on the pendulum's `lq` gains for them."""

from math import inf

import numpy as np

from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.gains import Gains
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import TimingRequest
from farloop_design.plant.objective import Objective
from farloop_design.synthesis.auto_times.search import choose_times
from farloop_design.synthesis.riccati import synthesise
from farloop_design.verdict import judge
from testkit.plants import PENDULUM

LQ = Objective.for_plant(PENDULUM, "lq", [1, 0.1], [1])


def quiet(count=2000, **changes):
    """Round trips of 15 to 20 ms. `at500=[0.4]` puts those values in from row 500."""
    round_trips = np.random.default_rng(0).uniform(0.015, 0.02, count)
    for place, values in changes.items():
        round_trips[int(place[2:]) :][: len(values)] = values
    return round_trips


def periodic(round_trips, spacing):
    return DelayLog(np.asarray(round_trips), spacing * np.arange(len(round_trips)))


def played(link, timeout, count, min_interval=0.0):
    """When each of `count` samples is sent, and its round trip."""
    now, sent, round_trips = 0.0, [], []
    for _ in range(count):
        sent.append(now)
        round_trips.append(link.round_trip(now))
        now += max(min(round_trips[-1], timeout or inf), min_interval)
    return np.array(sent), np.array(round_trips)


def run_log(round_trips, timeout):
    """What a run with this timeout would log on a link of these rows, late answers included."""
    sent, found = played(Playback(DelayLog(round_trips)), timeout, len(round_trips))
    return DelayLog(found, sent, reply_clocked=True)


def designed(delays, timing, plant=PENDULUM, objective=LQ):
    return synthesise(moments(StaticLoop(plant), intervals(plant, delays, timing), objective))


def gains_for(delays, plant=PENDULUM, objective=LQ, **times):
    timing = choose_times(plant, objective, [delays], TimingRequest(**times))
    F = designed(delays, timing, plant, objective).F
    return Gains.of(F, timing)


def judged(delays, plant=PENDULUM, objective=LQ, **times):
    return judge(plant, gains_for(delays, plant, objective, **times), delays)
