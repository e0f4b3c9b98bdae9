"""The monitor and live redesign, in virtual time; and the process that does their arithmetic."""

import os
import pickle
from dataclasses import replace
from functools import partial
from math import sqrt
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import farloop
from farloop.files.rig import parse_rig
from farloop.files.shipped import shipped_rig
from farloop_design import engine
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import read_log
from farloop_design.loop.playback import Playback
from farloop_runtime.laws.static import StaticLaw
from farloop_runtime.session.monitor import Monitor
from farloop_runtime.session.review import review
from farloop_runtime.session.worker import Worker, WorkerError
from farloop_runtime.simulation.path import SimulatedRun
from testkit.adaptation import RIG, START, play, slowing
from testkit.environment import trace

rig = parse_rig(RIG)
FAST = DelayLog(np.random.default_rng(0).uniform(0.012, 0.022, 400))


def designed_for(delays):
    return engine.design(rig.plant, delays, rig.objective, START)


def test_on_a_slowing_link_fixed_gains_are_warned_of_and_fall_and_adapted_ones_do_not():
    wifi = read_log(trace("ncsbench_wifi_rtt.csv"))
    fixed, adapted = (play(rig, designed_for(wifi), wifi, 1, on, 180, slowing) for on in (0, 1))
    assert fixed.fault == "limit"
    assert fixed.warned_at < fixed.seconds - 5
    assert (adapted.fault, adapted.seconds) == (None, 180)
    assert adapted.swaps >= 1


def test_on_a_steady_link_it_neither_swaps_nor_warns():
    outcome = play(rig, designed_for(FAST), FAST, 0, True, 120)
    assert (outcome.fault, outcome.swaps, outcome.warned_at) == (None, 0, None)


def test_a_window_too_short_for_the_bound_is_no_cause_for_a_warning():
    patient = parse_rig(RIG + '[timing]\ntimeout = "250 ms"\nwatchdog = "600 ms"')
    design = engine.design(rig.plant, rig.delays, rig.objective, patient.timing)
    outcome = play(patient, design, rig.delays, 0, False, 60)
    assert (outcome.fault, outcome.warned_at) == (None, None)


def test_an_open_outage_that_the_fallback_still_covers_is_a_risk_and_no_failure():
    alone = parse_rig(shipped_rig("pendulum").replace("# fallback =", "fallback ="))
    gains = farloop.design(alone, judge=False).gains
    link = SimpleNamespace(round_trip=lambda now: 0.005 if now < 2 else np.inf)
    run = SimulatedRun(alone, gains, link)
    monitor = Monitor(run.driver, {}, adapts=True)
    assert run.run(16.8) is None
    result = monitor.job(run.t)()
    assert (result.judgement.verdict, monitor.take(result, run.t)) == ("fails", None)
    assert monitor.latest.judgement.verdict == "at_risk"
    assert "may balance alone for 15 s" in monitor.latest.judgement.reasons[0]


def test_gains_that_do_not_verify_are_never_offered():
    hopeless = DelayLog(np.random.default_rng(0).uniform(0.1, 0.4, 400))
    result = review(rig.plant, rig.objective, designed_for(FAST).gains, hopeless, rig.timing)
    assert (result.judgement.verdict, result.better) == ("fails", None)


def test_a_review_of_gains_that_a_person_has_since_replaced_is_ignored():
    run = SimulatedRun(rig, designed_for(FAST).gains, Playback(FAST, stretch=3.5))
    monitor = Monitor(run.driver, {}, adapts=True)
    run.run(15)
    result = monitor.job(run.t)()
    assert monitor.take(result, run.t) is result.better is not None
    run.driver.swap(StaticLaw(rig, designed_for(FAST).gains))
    assert monitor.take(result, run.t) is None


def test_the_monitor_counts_the_stall_that_tripped_the_watchdog():
    stalling = DelayLog(np.append(FAST.round_trips, 5.0))
    run = SimulatedRun(rig, designed_for(FAST).gains, Playback(stalling))
    monitor = Monitor(run.driver, {}, adapts=False)
    run.run(15)
    judgement = monitor.job(run.t)().judgement
    assert run.driver.fault == "watchdog"
    assert judgement.coverage.open_outage_s == pytest.approx(0.3, abs=1e-3)
    assert judgement.verdict != "holds"


def test_on_a_timer_the_monitor_neither_vouches_nor_adapts():
    run = SimulatedRun(rig, designed_for(FAST).gains, Playback(FAST, stretch=3.5))
    monitor = Monitor(run.driver, {}, adapts=True)
    run.driver.timer_period = 0.01
    run.run(15)
    result = monitor.job(run.t)()
    assert (result.better, result.only_lacks_rounds) == (None, False)
    assert "on a timer" in result.judgement.reasons[0]


async def test_the_worker_is_another_process_and_outlives_a_failure_or_a_kill():
    worker = Worker()
    try:
        first = await worker.run(os.getpid)
        assert first != os.getpid()
        with pytest.raises(WorkerError, match=r"math domain|nonnegative"):
            await worker.run(partial(sqrt, -1))
        with pytest.raises(WorkerError, match="ended"):
            await worker.run(partial(os._exit, 1))
        second = await worker.run(os.getpid)
        assert second != first
    finally:
        worker.close()
    assert not psutil.pid_exists(second)


def observer_for(delays):
    structure = replace(rig, law="observer").structure
    return engine.design(rig.plant, delays, rig.objective, START, structure=structure)


def test_an_observers_lambda_near_1_draws_no_swap_and_no_warning_even_on_a_faster_link():
    steady = play(rig, observer_for(FAST), FAST, 0, True, 40)
    assert (steady.fault, steady.swaps, steady.warned_at) == (None, 0, None)
    patient = parse_rig(RIG + '[timing]\ntimeout = "250 ms"\nwatchdog = "600 ms"')
    design = farloop.design(replace(patient, law="observer"))
    faster = play(patient, design, rig.delays, 0, False, 30, 0.6)
    assert (faster.fault, faster.warned_at) == (None, None)


def test_on_a_slow_link_an_observer_is_replaced_by_an_observer():
    run = SimulatedRun(rig, observer_for(FAST).gains, Playback(FAST, stretch=3.5))
    monitor = Monitor(run.driver, {}, adapts=True)
    assert run.run(17) is None
    better = monitor.take(pickle.loads(pickle.dumps(monitor.job(run.t)))(), run.t)
    assert better.gains.usual_interval == pytest.approx(3.5 * 0.017, rel=0.05)
