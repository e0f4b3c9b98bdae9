from dataclasses import replace
from math import tau

import numpy as np
import pytest

from farloop.files.rig import parse_rig
from farloop_bridge.codecs import Encoding, encode_command
from farloop_bridge.messages import Action, Mode, Sample
from farloop_design.common.errors import InputError
from farloop_design.loop.fallback import Fallback
from farloop_design.loop.gains import Gains
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.events import TakenOver, TakeoverEnded
from farloop_runtime.controller.standby import Standby
from farloop_runtime.laws.static import StaticLaw
from tests.support.unattended import FALLBACK, K, board, cut, fallback_gains, rounds
from tests.support.wire import TIMING, Wire, static_law


def ends(wire):
    return [event for event in wire.events if isinstance(event, TakeoverEnded)]


@pytest.mark.parametrize(
    ("own", "words"), [(0.0, "has no fallback"), (1.0, "alone for 1 s, less than the 2 s")]
)
def test_a_board_with_too_little_fallback_is_never_armed(own, words):
    wire = rounds(board(FALLBACK, fallback=own), 4)
    assert words in wire.controller.refusal
    assert {command.action for command in wire.sent} == {Action.PROBE}


def test_a_bare_plant_is_refused():
    driver = board(FALLBACK).controller
    assert driver.receive([Sample(0, (0.0, 0.0))], 0.0) is None
    assert "a fallback needs a device" in driver.refusal


def test_without_it_in_the_rig_the_board_is_given_none():
    wire = board(fallback=5.0).until_running()
    cut(wire, 0.4)
    assert wire.device.fault == "watchdog"


def test_a_longer_time_is_tightened():
    wire = board(FALLBACK, fallback=60.0).until_running()
    cut(wire, 2.0)
    assert wire.device.mode is Mode.RUNNING
    cut(wire, 0.2)
    assert wire.device.fault == "watchdog"


@pytest.mark.parametrize("seed", range(20))
def test_the_board_computes_the_law_in_its_own_units_whatever_is_lost(seed):
    rng, n, m = np.random.default_rng(seed), 7, 3
    names = [f"x{i + 1}" for i in range(n)] + [f"u{i + 1}" for i in range(m)]
    channels = "".join(
        f"{name} = {{ scale = {rng.uniform(0.01, 2)}, offset = {rng.normal(0, 99)}, "
        f"sign = {rng.choice([-1, 1])} }}\n"
        for name in names
    )
    rig = parse_rig(
        f"[plant]\nA = {(-np.eye(n)).tolist()}\nB = {rng.normal(size=(n, m)).tolist()}\n{FALLBACK}"
        f"[limits]\nstate = {[9.0] * n}\n[calibration]\n{channels}"
    )
    gains = Gains(np.zeros((m, n)), np.zeros((m, m)), TIMING, Fallback(rng.random((m, n)), 2, 1e-3))
    driver = Driver(rig, StaticLaw(rig, gains))
    x, goal, holding = rng.normal(size=n), rng.normal(size=n), rng.normal(size=m)
    wire = Wire(driver, state=((-1e9, 1e9),) * n, x=[*map(_to_board, rig.calibration.states, x)])
    while wire.sample.mode is not Mode.RUNNING:
        fate = rng.integers(5) if wire.sample.rtt is not None else 2
        (wire.lose_answer, wire.next_sample, wire.round, wire.round, wire.round)[fate]()
    driver.move_to(tuple(goal), tuple(holding))
    wire.lose_answer()
    rounds(wire, 4)
    cut(wire, 0.3)
    u = [c.to_model(raw) for c, raw in zip(rig.calibration.inputs, wire.device.output, strict=True)]
    assert u == pytest.approx(holding + gains.fallback.K @ (x - goal))
    # The least that the protocol lets a board take, with the frame's three bytes.
    assert max(len(encode_command(c, Encoding.BINARY)) for c in wire.sent) <= 71 + 4 * m + 3
    assert wire.sent[-1].fallback_bias is None


def _to_board(channel, value):
    return channel.to_board(value)


def test_whole_turns_that_the_calibration_hides_are_no_error_to_the_board():
    rig = parse_rig(
        f"[plant]\nA = [[0, 1], [49, 0]]\nB = [[0], [25]]\n{FALLBACK}"
        "[calibration]\nx1 = { wrap = true }"
    )
    wire = Wire(Driver(rig, StaticLaw(rig, fallback_gains())), x=(0.1 + 2 * tau, 0.0))
    cut(wire.until_running(), 0.2)
    assert wire.device.output == pytest.approx(K @ (0.1, 0.0))


def test_gains_that_need_more_fallback_than_was_armed_are_not_swapped_in():
    rig = board(FALLBACK).controller.rig
    driver = Wire(Driver(rig, static_law())).until_running().controller
    with pytest.raises(InputError, match="only as it is armed"):
        driver.swap(StaticLaw(rig, fallback_gains()))


def test_other_gains_leave_the_board_its_own_k_and_a_bias_that_suits_it():
    wire = board(FALLBACK).until_running()
    driver = wire.controller
    driver.swap(StaticLaw(driver.rig, replace(fallback_gains(K=3 * K))))
    driver.move_to((0.05, 0.0), (-0.098,))
    cut(rounds(wire, 2), 0.2)
    assert wire.device.output == pytest.approx(-0.098 + K @ (0.05, 0.0))


@pytest.mark.parametrize("hears_samples", [True, False])
def test_a_takeover_is_timed_whether_or_not_its_samples_arrive(hears_samples):
    wire = rounds(board(FALLBACK).until_running(), 5)
    wire.lose_answer()
    for _ in range(9):
        wire.lose_answer() if hears_samples else wire.next_sample()
    rounds(wire, 10)
    tracker = wire.controller.tracker
    tracker.close()
    (end,) = ends(wire)
    assert (end.start_s, end.seconds, end.ended_by, end.exact) == (0.2, 0.96, "link", True)
    assert [e.start_s for e in wire.events if isinstance(e, TakenOver)] == [0.2]
    assert [i for i, row in enumerate(wire.rows) if row.fallback] == list(range(6, 18))
    assert tracker.fallback_share == pytest.approx(0.96 / wire.rows[-1].t)


def test_a_lost_hand_back_parts_two_takeovers():
    wire = board(FALLBACK).until_running()
    wire.lose_answer()
    rounds(wire, 3)
    wire.next_sample()
    rounds(wire, 4)
    assert [(e.start_s, e.seconds) for e in ends(wire)] == [(0.1, 0.06), (0.26, 0.06)]


@pytest.mark.parametrize(("falls_after", "reason"), [(None, "watchdog"), (1.0, "limit")])
def test_a_takeover_that_ended_unheard_is_estimated(falls_after, reason):
    wire = rounds(board(FALLBACK).until_running(), 5)
    cut(wire, (falls_after or 0.0) + 0.05)
    wire.x = (2.0, 0.0) if falls_after else wire.x
    cut(wire, 9.0)
    wire.hear()
    (end,) = ends(wire)
    assert (wire.controller.fault, end.ended_by, end.exact) == (reason, reason, False)
    assert end.seconds == pytest.approx(falls_after or 2.0, abs=2 * TIMING.timeout)


def test_a_fault_whose_sample_was_lost_is_no_takeover():
    wire = rounds(board(FALLBACK).until_running(), 5)
    wire.x = (2.0, 0.0)
    cut(wire, 3.0)
    wire.hear()
    assert (wire.controller.fault, wire.controller.tracker.takeovers.count) == ("limit", 0)


def test_a_standby_ends_a_takeover_and_leaves_the_bias_alone():
    wire = board(FALLBACK).until_running()
    rig = wire.controller.rig
    wire.controller = standby = Standby(rig, StaticLaw(rig, fallback_gains(K=3 * K)))
    wire.sent.clear()
    rounds(wire, 6)
    assert (standby.driving, wire.sample.fallback) == (True, None)
    assert standby.tracker.takeovers.count == 1
    assert not any(command.fallback_bias for command in wire.sent)
