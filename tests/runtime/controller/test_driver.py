"""The driver against the real device, in virtual time."""

from dataclasses import replace
from math import inf, tau

import pytest

from farloop_bridge.messages import CLOCK_MODULUS_US, K_MODULUS, Action, Command, Mode, Sample
from farloop_design.common.errors import InputError
from farloop_design.loop.timing import Timing
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver
from farloop_runtime.rig.calibration import Calibration, Channel
from tests.support.wire import Wire, paper_rig, static_law

OPEN = ((-inf, inf),)


def wired(until=None, **device):
    return Wire(Driver(paper_rig(), static_law(), until), **device)


def test_it_listens_then_arms_once_then_drives():
    wire = wired().until_running()
    actions = [command.action for command in wire.sent]
    assert actions == [Action.PROBE, Action.ARM, Action.DRIVE]
    assert wire.sample.u == (0.0,)


def test_each_command_is_the_law_of_the_state_and_the_input_held():
    wire = wired().until_running()
    held = 0.0
    for x in [(0.1, 0.0), (0.05, -0.3), (-0.02, 0.4)]:
        before, wire.x = wire.sample.x, x
        command = wire.round()
        held = -4.5 * before[0] - 0.66 * before[1] - 0.72 * held
        assert command.u == pytest.approx((held,))
        assert wire.device.output == command.u
        assert (command.min_interval, command.timeout) == (0.001, 0.1)


def test_after_a_lost_command_the_law_uses_what_the_device_still_holds():
    wire = wired().until_running()
    applied = wire.round().u[0]
    wire.lose_answer()
    assert wire.round().u == pytest.approx((-0.45 - 0.72 * applied,))


def test_the_rigs_limits_are_in_force_before_a_looser_device_may_engage():
    wire = wired(input=OPEN, state=OPEN * 2, engage=OPEN * 2, watchdog=1.0)
    wire.x = (0.5, 0.0)
    for _ in range(10):
        wire.round()
    assert wire.device.mode is Mode.WAITING
    assert wire.controller.tracker.count == 0
    wire.x = (0.1, 0.0)
    status = wire.until_running().sample.status
    assert status.input == ((-3.0, 3.0),)
    assert status.state == ((-0.8, 0.8), (-inf, inf))
    assert status.engage == ((-0.15, 0.15), (-1.5, 1.5))
    assert status.watchdog == 0.3


@pytest.mark.parametrize("lost", range(5))
@pytest.mark.parametrize("what", ["sample", "command"])
def test_the_handshake_survives_any_one_loss(what, lost):
    wire = wired(input=OPEN, state=OPEN * 2, engage=OPEN * 2)
    for _ in range(lost):
        wire.round()
    wire.next_sample() if what == "sample" else wire.lose_answer()
    wire.until_running().round()
    assert wire.sample.armings == 1
    assert wire.device.output != (0.0,)


@pytest.mark.parametrize(
    ("device", "words"),
    [
        ({"watchdog": 0.2}, "200 ms, shorter than the 300 ms"),
        ({"engage": ((1000, 1100), (-5, 5))}, "calibration"),
    ],
)
def test_it_refuses_to_arm_a_device_that_does_not_suit(device, words):
    wire = wired(**device)
    for _ in range(4):
        wire.round()
    assert words in wire.controller.refusal
    assert [command.action for command in wire.sent] == [Action.PROBE]


def test_a_device_that_ignores_the_rigs_shorter_watchdog_is_stopped_before_it_drives():
    wire = wired(watchdog=2.0)
    wire.round()
    wire.deliver(wire.hear()._replace(watchdog=None), 0.02)
    wire.next_sample()
    assert wire.round().action is Action.STOP
    assert "did not shorten its watchdog" in wire.controller.refusal


def test_it_sends_nothing_to_a_rig_that_is_owned():
    wire = wired().until_running()
    second = Driver(paper_rig(), static_law())
    assert second.receive([wire.sample], 0.0) is None
    assert "another controller" in second.refusal
    assert second.stop(0.0) is None


def test_it_refuses_a_device_of_another_size():
    driver = Driver(paper_rig(), static_law())
    assert driver.receive([Sample(0, (0.0,) * 4, (0.0,))], 0.0) is None
    driver.poll(driver.deadline)
    assert "4 state(s) and 1 input(s), but the rig has 2" in driver.refusal


def test_it_refuses_gains_of_another_size_or_a_longer_watchdog():
    driver = Driver(paper_rig(), static_law())
    with pytest.raises(InputError, match="the rig needs"):
        driver.swap(static_law(F1=(1, 2, 3)))
    with pytest.raises(InputError, match="judged with"):
        driver.swap(static_law(timing=Timing(0.001, 0.1, 0.5)))
    assert driver.law.gains.F1.tolist() == [[-4.5, -0.66]]


def test_only_the_newest_sample_of_a_backlog_is_answered():
    wire = wired().until_running()
    backlog = [wire.sample, wire.next_sample(), wire.next_sample()]
    assert wire.controller.receive(backlog, wire.now).k == backlog[-1].k
    wire.controller.stop(wire.now)
    assert [(row.outcome, row.u is None) for row in wire.rows] == [
        ("timeout", True),
        ("timeout", True),
        ("unknown", False),
    ]


def test_old_repeated_and_misshapen_samples_are_counted_and_dropped():
    wire = wired().until_running()
    old = wire.sample
    wire.round()
    wire.hear()
    newest = wire.sample
    strays = [old, newest, Sample(newest.k + 1, (0.0, 0.0)), newest._replace(x=(0.0,))]
    assert wire.controller.receive([*strays, newest._replace(k=10**9)], wire.now) is None
    assert wire.controller.dropped == {"stale": 2, "malformed": 3}
    assert not wire.controller.done


@pytest.mark.parametrize("fault", ["watchdog", "limit"])
def test_a_fault_ends_the_run_and_nothing_arms_again(fault):
    wire = wired().until_running()
    wire.round()
    if fault == "limit":
        wire.x = (0.9, 0.0)
    while wire.sample.mode is Mode.RUNNING:
        wire.lose_answer()
    wire.x = (0.0, 0.0)
    assert [wire.round() for _ in range(5)] == [None] * 5
    assert (wire.controller.done, wire.controller.fault) == (True, fault)
    assert (wire.device.mode, wire.device.output) == (Mode.FAULT, (0.0,))
    # The round that a limit cuts short must not count against the link in the next design.
    assert wire.rows[-2].outcome == ("timeout" if fault == "watchdog" else "unknown")


def test_a_person_can_arm_again_and_the_log_goes_on():
    wire = wired().until_running()
    while not wire.controller.done:
        wire.lose_answer()
    wire.controller.rearm()
    wire.until_running().round()
    wire.round()
    assert (wire.sample.armings, wire.controller.fault) == (2, None)
    times = [row.t for row in wire.rows]
    assert times == sorted(set(times))


def test_an_arm_that_was_taken_unseen_and_lapsed_is_not_repeated():
    wire = wired()
    wire.round()
    assert wire.round().action is Action.ARM
    while wire.next_sample().mode is Mode.WAITING:
        pass
    assert wire.hear() is None
    assert wire.controller.fault == "disarmed"


def test_a_stop_is_repeated_until_a_sample_shows_it():
    wire = wired().until_running()
    wire.round()
    driver = wire.controller
    assert driver.stop(wire.now).action is Action.STOP
    again = driver.poll(driver.deadline)
    assert (again.action, driver.done) == (Action.STOP, False)
    wire.deliver(again)
    assert (wire.device.mode, wire.device.output) == (Mode.DISARMED, (0.0,))
    wire.next_sample()
    assert wire.hear() is None
    assert (driver.done, driver.fault, driver.stop_unconfirmed) == (True, None, False)


def test_a_stop_that_never_shows_is_given_up_and_reported():
    wire = wired().until_running()
    wire.hear()
    driver = wire.controller
    driver.stop(0.25)
    while not driver.done:
        now = driver.deadline
        driver.poll(now)
    assert (now, driver.stop_unconfirmed, driver.fault) == (1.25, True, None)


def test_a_fault_that_shows_only_during_the_stop_is_still_the_runs():
    wire = wired().until_running()
    wire.round()
    wire.controller.stop(wire.now)
    while wire.next_sample().mode is Mode.RUNNING:
        pass
    wire.hear()
    assert (wire.controller.done, wire.controller.fault) == (True, "watchdog")


def test_a_device_that_dies_before_the_duration_is_up_is_no_success():
    wire = wired(Until(duration=5)).until_running()
    wire.hear()
    driver = wire.controller
    while not driver.done:
        driver.poll(driver.deadline)
    assert driver.fault == "link"


def test_a_stray_of_another_size_before_the_first_sample_is_only_dropped():
    wire = wired()
    wire.controller.receive([Sample(1, (1.0,))], 0.0)
    wire.until_running()
    wire.controller.poll(wire.now + 2)
    assert (wire.controller.refusal, wire.controller.dropped) == (None, {"malformed": 1})


def test_an_arm_on_its_way_at_the_stop_is_stopped_too():
    wire = wired()
    wire.round()
    wire.round()
    assert wire.controller.stop(wire.now) is None
    assert wire.round().action is Action.STOP
    assert wire.device.mode is Mode.DISARMED


def test_a_persons_stop_ends_the_run_with_no_fault():
    wire = wired().until_running()
    wire.round()
    wire.deliver(Command(0, (0.0,), Action.STOP))
    wire.next_sample()
    assert wire.hear() is None
    driver = wire.controller
    assert (driver.done, driver.fault, driver.stopped_from_outside) == (True, None, True)


def test_a_reboot_ends_the_run():
    wire = wired().until_running()
    wire.round()
    wire.reboot()
    assert wire.hear() is None
    assert wire.controller.poll(wire.controller.deadline) is None
    assert wire.controller.fault == "reboot"
    wire.next_sample()
    assert wire.hear() is None


def test_a_reboot_with_the_same_boot_id_is_seen_after_a_silence():
    wire = wired(first_k=500).until_running()
    wire.round()
    wire.reboot(boot=7)
    for _ in range(4):
        assert wire.lose_answer() is None
    assert wire.controller.fault == "reboot"


def test_one_replayed_sample_of_another_boot_does_not_end_the_run():
    wire = wired().until_running()
    wire.round()
    driver = wire.controller
    assert driver.receive([wire.sample._replace(boot=3, mode=Mode.DISARMED)], wire.now) is None
    for _ in range(30):
        assert wire.round().action is Action.DRIVE
        driver.poll(wire.now)
    assert not driver.done


def test_a_board_that_resets_as_its_port_opens_is_still_armed():
    wire = wired()
    wire.hear()
    wire.reboot()
    assert wire.until_running().sample.boot == 8


def test_the_wraps_of_k_and_the_clock_change_nothing():
    logs = []
    for start in ({}, {"first_k": K_MODULUS - 6, "start_us": CLOCK_MODULUS_US - 120_000}):
        wire = wired(**start).until_running()
        for rtt in (0.02, 0.03, 0.04, 0.05, 0.06):
            wire.round(rtt)
        logs.append([(round(row.t, 9), row.rtt, row.u) for row in wire.rows])
    assert len(logs[0]) == 4
    assert logs[0] == logs[1]


@pytest.mark.parametrize(("until", "rounds"), [(Until(rounds=7), 7), (Until(duration=0.11), 6)])
def test_rounds_and_duration_count_from_running(until, rounds):
    wire = wired(until).until_running()
    driver = wire.controller
    while not driver.done:
        wire.deliver(wire.hear(), 0.02)
        wire.deliver(driver.poll(wire.now))
        wire.next_sample()
    assert driver.tracker.count == len(wire.rows) == rounds
    assert [row.outcome for row in wire.rows] == ["answered"] * (rounds - 1) + ["unknown"]
    assert wire.device.mode is Mode.DISARMED


def test_a_swap_changes_gains_and_times_together():
    wire = wired().until_running()
    wire.round()
    wire.controller.swap(static_law((-2, 0), 0, Timing(0.03, 0.07, 0.3)))
    command = wire.round(0.01)
    assert (command.u, command.min_interval, command.timeout) == ((-0.2,), 0.03, 0.07)
    wire.hear()
    assert (wire.rows[-1].rtt, wire.rows[-1].interval) == (0.01, pytest.approx(0.03))


def test_a_law_that_overflows_stops_the_rig_rather_than_saturate():
    wire = wired().until_running()
    wire.controller.swap(static_law((-4.5, -1e200)))
    wire.x = (0.0, 1e200)
    wire.round()
    assert wire.round().action is Action.STOP
    assert (wire.controller.fault, wire.device.output) == ("overflow", (0.0,))


def test_a_board_may_speak_in_counts_and_steps():
    angle = Channel(scale=tau / 2048, offset=1024, sign=-1, wrap=tau)
    calibration = Calibration((angle, Channel()), (Channel(scale=0.01, offset=300),))
    wire = Wire(Driver(replace(paper_rig(), calibration=calibration), static_law()))
    wire.x = (1000.0, 0.0)
    wire.until_running()
    assert wire.device.output == (300,)
    theta = 24 * tau / 2048
    assert wire.round().u == pytest.approx((300 - 4.5 * theta / 0.01,))
    wire.hear()
    assert wire.rows[0].x == pytest.approx((theta, 0.0))
    assert angle.to_model(1000.0 + 3 * 2048) == pytest.approx(theta)
