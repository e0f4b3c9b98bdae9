from math import inf, pi, tau

import pytest

from farloop_bridge.messages import Action, Capability, Mode, Sample
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import WIND_DOWN_TIME
from farloop_runtime.controller.events import StageChanged
from farloop_runtime.laws.contract import Stage
from tests.support.unattended import FALLBACK, K, StagedLaw, board, cut, rounds


def swinging(more="", **options):
    wire = board(more, StagedLaw, **options)
    wire.x = (pi, 0.0)
    return rounds(wire.until_running(), 2)


def catch(wire, turns=1):
    law = wire.controller.law
    wire.x, law.stage, law.turns = (0.1 + turns * tau, 0.0), Stage.BALANCING, (turns * tau, 0.0)
    wire.next_sample()
    return wire


@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"capabilities": Capability.REARM}, "cannot narrow its limits"),
        ({"state": ((-0.8, 0.8), (-inf, inf))}, "keeps state 1 within [-0.8, 0.8], and a swing"),
        ({"engage": ((-inf, inf), (-1, 1))}, "keeps engage 2 within [-1, 1], and a swing"),
    ],
)
def test_a_board_that_cannot_swing_is_never_armed(own, words):
    wire = rounds(board("", StagedLaw, **own), 4)
    assert words in wire.controller.refusal
    assert {command.action for command in wire.sent} == {Action.PROBE}


def test_a_plain_run_tightens_a_swing_up_board():
    wire = board().until_running()
    assert wire.sample.status.state[0] == (-0.8, 0.8)


def test_the_limits_narrow_about_the_turn_that_was_caught_and_only_then_comes_the_bias():
    wire = catch(swinging(FALLBACK))
    wire.lose_answer()
    assert wire.sample.fallback is None
    wire.round()
    assert wire.sample.status.state[0] == pytest.approx((tau - 0.8, tau + 0.8))
    assert not any(command.fallback_bias for command in wire.sent)
    cut(rounds(wire, 2), 0.5)
    assert wire.device.output == pytest.approx(K @ (0.1, 0.0))
    assert not wire.sent[-1].bounds


def test_a_stall_in_mid_swing_is_the_watchdogs():
    wire = swinging(FALLBACK)
    cut(wire, 0.4)
    assert wire.device.fault == "watchdog"


def test_giving_up_is_a_fault_of_its_own():
    wire = swinging()
    wire.controller.law.stage = Stage.GAVE_UP
    rounds(wire, 3)
    assert (wire.controller.done, wire.controller.fault) == (True, "swing_up")
    assert not wire.device.armed


@pytest.mark.parametrize("until", [Until(rounds=10), Until(duration=0.4)])
def test_an_orderly_end_lets_it_down_under_the_wide_limits(until):
    wire = rounds(catch(swinging(FALLBACK, until=until)), 30)
    driver, law = wire.controller, wire.controller.law
    resets, law.stage = law.resets, Stage.LOWERING
    wire.lose_answer()
    rounds(wire, 4)
    wire.x = (3 * pi, 5.0)
    rounds(wire, 4)
    assert (wire.device.mode, wire.device.output, law.resets) == (Mode.RUNNING, (-3.0,), resets)
    wire.lose_answer()
    assert wire.sample.fallback is None
    law.stage = Stage.DOWN
    rounds(wire, 3)
    assert (driver.done, driver.fault, wire.device.mode) == (True, None, Mode.DISARMED)
    stages = [event.stage for event in wire.events if isinstance(event, StageChanged)]
    assert stages == ["swinging", "balancing", "lowering", "down"]
    assert not driver.tracker.pauses


def test_the_way_down_has_a_bounded_time():
    wire = catch(swinging(until=Until(rounds=5)))
    while not wire.controller.ending:
        rounds(wire, 1)
    assert WIND_DOWN_TIME < wire.now < WIND_DOWN_TIME + 1


def test_a_stop_cuts_at_once_on_the_way_down():
    wire = rounds(catch(swinging(until=Until(rounds=5))), 10)
    wire.deliver(wire.controller.stop(wire.now))
    assert not wire.device.armed


def test_a_bare_plants_limits_are_narrowed_here():
    driver = board("", StagedLaw).controller
    driver.receive([Sample(0, (pi, 0.0))], 0.0)
    assert driver.receive([Sample(1, (5.0, 0.0))], 0.02).action is Action.DRIVE
    driver.law.stage, driver.law.turns = Stage.BALANCING, (tau, 0.0)
    assert driver.receive([Sample(2, (tau + 0.7, 0.0))], 0.04).action is Action.DRIVE
    assert driver.receive([Sample(3, (tau + 0.9, 0.0))], 0.06).action is Action.STOP
    assert driver.fault == "limit"
