from math import inf, nan

import pytest

from farloop_bridge.messages import Action, Command, Mode
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.events import Retrying
from farloop_runtime.controller.stopper import Stopper
from tests.support.unattended import FALLBACK, K, StagedLaw, board, cut, rounds


def fall(wire, x=(2.0, 0.0)):
    upright, wire.x = wire.x, x
    wire.next_sample()
    wire.x = upright
    return wire


def running(*args, retries=2, **options):
    return rounds(board(*args, retries=retries, **options).until_running(), 3)


def test_a_board_that_cannot_retry_is_refused_before_it_is_armed():
    wire = rounds(board(retries=1, capabilities=0), 4)
    assert "--retries needs" in wire.controller.refusal
    assert {command.action for command in wire.sent} == {Action.PROBE}


def test_it_arms_again_as_often_as_allowed_and_no_more():
    wire = running()
    rounds(fall(wire), 8)
    cut(wire, 3.0)
    rounds(wire, 8)
    assert (wire.device.mode, wire.controller.retries.pending) == (Mode.RUNNING, None)
    rounds(fall(wire), 8)
    retries = [(e.reason, e.number) for e in wire.events if isinstance(e, Retrying)]
    assert retries == [("limit", 1), ("watchdog", 2)]
    assert (wire.controller.fault, wire.sample.armings) == ("limit", 3)
    assert [command.action for command in wire.sent].count(Action.ARM) == 1


def test_a_retry_gives_the_fallback_again():
    wire = rounds(fall(running(FALLBACK)), 10)
    cut(wire, 1.0)
    assert wire.device.output == pytest.approx(K @ wire.x)


def test_a_retry_swings_again():
    wire = running("", StagedLaw)
    resets = wire.controller.law.resets
    rounds(fall(wire, (0.0, 99.0)), 8)
    assert (wire.device.mode, wire.controller.law.resets) == (Mode.RUNNING, resets + 1)


@pytest.mark.parametrize("fault", ["sensor", "board", "reboot", None])
def test_nothing_else_is_followed_by_a_retry(fault):
    wire = running()
    {
        "sensor": lambda: fall(wire, (nan, 0.0)),
        "board": wire.device.trip,
        "reboot": wire.reboot,
        None: lambda: wire.deliver(Command(0, (), Action.STOP)),
    }[fault]()
    rounds(wire, 8)
    assert (wire.controller.done, wire.controller.fault, wire.device.armed) == (True, fault, False)


@pytest.mark.parametrize("steps", range(5))
@pytest.mark.parametrize("event", ["stop", "reboot", "own stop"])
def test_whenever_it_comes_a_stop_or_a_reboot_ends_the_run_for_good(event, steps):
    wire = rounds(fall(running()), steps)
    on_its_way = wire.hear()
    if event == "reboot":
        wire.reboot()
    else:
        stop = Command(0, (), Action.STOP) if event == "stop" else wire.controller.stop(wire.now)
        wire.deliver(stop)
    wire.deliver(on_its_way)
    wire.next_sample()
    rounds(wire, 8)
    assert wire.controller.done
    assert (wire.device.armed, wire.sample.may_rearm) == (False, False)


def test_an_outage_is_waited_out_until_the_duration_is_up():
    wire = fall(running(until=Until(duration=60.0)))
    driver = wire.controller
    wire.hear()
    assert (driver.outage_allowed, driver.deadline) == (inf, pytest.approx(60.0, abs=0.2))
    driver.poll(driver.deadline)
    assert (driver.done, driver.retries.pending) == (True, "limit")


def test_a_stop_is_confirmed_only_once_no_retry_can_follow():
    wire, stopper = fall(running()), Stopper(lambda _: ())
    wire.deliver(stopper.receive(wire.sample))
    assert not stopper.confirmed
    stopper.receive(wire.next_sample())
    assert stopper.confirmed


@pytest.mark.parametrize("seconds", [1.0, 30.0])
def test_a_stop_that_was_lost_in_an_outage_ends_a_takeover_and_allows_no_retry(seconds):
    wire = rounds(running(FALLBACK), 10)
    cut(wire, seconds)
    assert wire.device.armed == (seconds == 1.0)
    wire.controller.overhear([Command(0, (), Action.STOP)])
    rounds(wire, 8)
    assert (wire.controller.done, wire.device.armed, wire.sample.armings) == (True, False, 1)
