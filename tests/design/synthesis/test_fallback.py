"""The fallback's gains and timeout, and the verdict that counts them."""

from dataclasses import replace
from functools import cache
from math import inf

import numpy as np
import pytest

import farloop
from farloop.files.rig import parse_rig
from farloop_bridge.messages import Mode
from farloop_design import engine
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_log import DelayLog
from farloop_design.plant.hardware.board import Ticked
from farloop_design.stability.plausibility import doubt
from farloop_design.synthesis.fallback.gains import fallback_gains
from farloop_design.synthesis.fallback.timeout import slow_spell_notes
from farloop_runtime.emulator.machine import Machine
from testkit.fallback import with_fallback
from testkit.shipped_rigs import shipped

PLAIN = "[plant]\nA = [[0, 1], [49, 0]]\nB = [0, 25]\n{plant}\n[timing]\nfallback = '5 s'\n{rest}\n"


def plain(rest="", plant=""):
    return parse_rig(PLAIN.format(plant=plant, rest=rest))


def link(stalls=(), rows=6000):
    round_trips = 0.01 + np.random.default_rng(0).exponential(0.003, rows)
    round_trips[100 : 100 * (len(stalls) + 1) : 100] = stalls
    return DelayLog(round_trips)


@cache
def plain_gains():
    return farloop.design(plain("timeout = '50 ms'"), link())


@pytest.mark.parametrize("name", ["rotary", "reactor"])
def test_the_boards_model_reads_what_the_emulator_reads(name):
    rig = shipped(name)
    exact = {"encoder_counts": {}, "resolution": {}, "noise": {}, "dead_zone": {}, "parameters": {}}
    rig = replace(rig, hardware=replace(rig.hardware, rest={}, **exact))
    ticked, x0, u = (
        Ticked.of(rig.physical, 0.001),
        np.array([1, 2, -3, 5]) * 1e-4,
        np.full(rig.plant.m, 1e-3),
    )
    machine, s = Machine(rig, x0.tolist(), None), ticked.settled @ x0
    for tick in range(1, 31):
        machine.advance(tick * 0.001, tuple(u), Mode.RUNNING)
        s = ticked.A @ s + ticked.B @ u
    assert ticked.C @ s == pytest.approx(machine.measure(), rel=2e-3)


def test_the_gains_allow_for_a_slow_filter():
    rig = shipped("rotary")
    board = with_fallback("rotary").structure.board
    quick = fallback_gains(board, rig.objective)
    slow = replace(rig.physical, hardware=replace(rig.hardware, rate_filter=0.04, motor_lag=0.015))
    K = fallback_gains(replace(board, physical=slow), rig.objective)
    assert Ticked.of(slow, 0.001).radius(K) < 1 < Ticked.of(slow, 0.001).radius(quick)


@pytest.mark.parametrize(
    ("rig", "words"),
    [
        (plain("timeout = 'none'"), "would never take over"),
        (plain("timeout = '300 ms'"), "watchdog would trip before"),
        (plain("timeout = '200 ms'\nmin_interval = '100 ms'"), "watchdog would trip before"),
        (plain("[hardware]\nsensor_period = '200 ms'"), "ticks every 200 ms"),
        (plain("[design]\nlaw = 'observer'", "measured = ['x1']"), "without x2"),
        (
            parse_rig("[plant]\nA = [[1, 0], [0, 2]]\nB = [1, 0]\n[timing]\nfallback = '5 s'"),
            "in x2",
        ),
    ],
)
def test_what_cannot_work_is_refused(rig, words):
    with pytest.raises(InputError, match=words):
        farloop.design(rig, link())


def test_a_stall_within_its_time_holds_and_is_counted():
    log = link([2.0])
    design = farloop.check(plain(), plain_gains(), log)
    assert design.verdict == "holds"
    # From the timeout to the stall's end, and three rounds more.
    assert design.fallback_share == pytest.approx(2.0 / log.round_trips.sum(), rel=0.02)
    assert design.to_json()["fallback_share"] == design.fallback_share


def test_a_stall_past_its_time_is_a_trip():
    design = farloop.check(plain(), plain_gains(), link([5.5], rows=20_000))
    assert (design.verdict, design.per_log[0].judgement.watchdog.trips) == ("at_risk", 1)
    assert "trips the fallback's 5 s limit once" in design.reasons[0]


def test_gains_that_need_it_often_do_not_hold():
    design = farloop.check(plain(), plain_gains(), link([1.0] * 5))
    assert (design.verdict, design.fallback_share) == ("at_risk", pytest.approx(0.06, abs=0.005))
    assert "more than 5% of the time do not hold" in design.reasons[0]


@pytest.mark.parametrize("round_trip", [0.2, inf])
def test_a_link_that_never_gets_the_rig_back_fails(round_trip):
    log = DelayLog(np.full(500, round_trip))
    assert farloop.check(plain(), plain_gains(), log).verdict == "fails"
    assert farloop.design(plain(), log).verdict == "fails"


def test_it_counts_only_if_the_rig_allows_it_and_for_the_shorter_time():
    rig, log = plain(), link([2.0])
    for seconds, verdict in ((None, "fails"), (1.0, "at_risk")):
        less = replace(rig, timing=replace(rig.timing, fallback=seconds))
        design = farloop.check(less, plain_gains(), log)
        assert (design.verdict, design.fallback_share is None) == (verdict, seconds is None)


def test_a_fallback_with_the_wrong_sign_fails_on_a_link_that_never_needs_it():
    good = plain_gains()
    wrong = replace(good.gains, fallback=replace(good.gains.fallback, K=-good.gains.fallback.K))
    design = farloop.check(plain(), replace(good, gains=wrong), link())
    assert (design.verdict, design.fallback_share) == ("fails", 0)
    assert "K lets the model's error grow" in design.reasons[0]
    assert "fallback's K" in doubt(plain().plant, wrong, None)


def test_a_redesign_has_the_time_that_is_asked_for():
    rig = plain("timeout = '50 ms'")
    for seconds in (None, 1.0):
        request = replace(rig.timing, fallback=seconds)
        found = engine.design(rig.plant, link(), rig.objective, request, structure=rig.structure)
        assert (found.gains.fallback and found.gains.fallback.duration) == seconds


def test_a_timeout_that_the_rig_would_not_stand_for_long_is_remarked_on():
    gains, plant = plain_gains().gains, plain().plant
    assert not slow_spell_notes(plant, gains, None)
    patient = replace(gains, timing=replace(gains.timing, timeout=0.25))
    assert "longer than the rig would stand" in slow_spell_notes(plant, patient, None)[0]
