"""The Uno sketch in simavr with nobody beside it: its fallback, its angle and its cart's middle."""

import os
from math import isnan, pi

import pytest

from farloop_bridge.messages import Action, Fault, Mode
from testkit.firmware import build, uno_takeover
from testkit.firmware.uno_rig import UnoRig
from testkit.firmware.uno_takeover import Driver, tick_gaps

pytestmark = pytest.mark.firmware

BOOTLOADER_S = 1.0


@pytest.fixture(scope="module")
def sketch():
    return uno_takeover.sketch()


@pytest.fixture
def uno(sketch):
    with UnoRig(sketch) as uno:
        yield uno


def test_it_rides_out_a_cut_of_5_s_and_a_push_and_hands_back(uno):
    driver = Driver(uno)
    driver.start()
    held = driver.cut_for(1)
    start = uno.order("report_drives")
    uno.order("push", 0.3)
    held += driver.cut_for(4.1)
    assert driver.sample.fallback >= 5
    gaps = tick_gaps(uno, start, uno.now)
    os.write(uno.port, b"".join(held))
    driver.answer_for(1.5)
    assert (driver.sample.mode, driver.sample.fallback) == (Mode.RUNNING, None)
    assert not uno.times("light_off")
    assert 0.02 < max(abs(state[2]) for state in uno.events["state"] if state[0] > start) < 0.2
    assert gaps.mean() == pytest.approx(0.001, rel=0.05)
    assert gaps.max() < 0.004


def leaning_alone(uno, **arm):
    """With the pole held at a tilt the force is never zero."""
    driver = Driver(uno)
    driver.start(**arm)
    uno.tell("hold", 0.3)
    driver.answer_for(0.3)
    uno.tell("report_drives")
    driver.cut_for(0.2)
    assert driver.sample.fallback
    return driver


def test_the_motor_is_off_at_the_fallbacks_time_and_stays_off(uno):
    driver = leaning_alone(uno, fallback=1.0)
    taken = uno.next("drive", uno.times("command")[-1] + 0.02)
    driver.cut_for(2)
    assert (driver.sample.fault, driver.sample.may_rearm) == (Fault.WATCHDOG, True)
    off = uno.next("motor_off", taken)
    assert 0.99 < off - taken <= 1.0
    uno.run_for(0.3)
    assert not uno.times("motor_on", off)


@pytest.mark.parametrize("fallback", [8.0, 0.4])
def test_the_timer_ends_a_takeover_in_which_loop_hangs(uno, fallback):
    leaning_alone(uno, fallback=fallback)
    taken = uno.next("drive", uno.times("command")[-1] + 0.02)
    uno.order("hang_loop")
    hung = uno.next("hung")
    driven = max(time for time in uno.times("drive") if time <= hung)
    off = uno.next("motor_off", taken)
    assert off == pytest.approx(min(driven + 0.3, taken + fallback) - 0.003, abs=0.003)
    uno.next("uart_on", hung)
    assert not uno.times("motor_on", off)


def test_a_run_sees_whole_turns_and_between_runs_they_are_dropped():
    with UnoRig(uno_takeover.sketch(uno_takeover.RIG + "[swing_up]")) as uno:
        driver = Driver(uno)
        while driver.sample.mode is not Mode.RUNNING:
            driver.round(Action.DRIVE if driver.sample.owner else Action.ARM, u=(0.0,))
        uno.tell("hold", 4 * pi + 0.5)
        angles = [driver.sample.x[2]]
        while driver.sample.mode is Mode.RUNNING and angles[-1] < 2 * pi + 0.49:
            driver.round(u=(0.0,))
            angles.append(driver.sample.x[2])
        assert angles == sorted(angles)
        assert (angles[0], angles[-1]) == pytest.approx((-pi, 2 * pi + 0.5), abs=0.02)
        while driver.sample.mode is Mode.RUNNING:
            driver.round(Action.STOP)
        assert uno.next_sample().x[2] == pytest.approx(0.5, abs=0.02)


def state_after(uno, order, *meanwhile):
    boot = uno.next_sample().boot
    uno.order(order, BOOTLOADER_S)
    if meanwhile:
        uno.order(*meanwhile)
    while (sample := uno.next_sample()).boot == boot:
        pass
    return sample.x


def test_the_middle_is_kept_through_resets_and_taken_anew_at_power_on():
    with UnoRig(build.uno_example()) as uno:
        uno.next_sample()
        uno.order("carry", 0.3)
        uno.run_for(2)
        for _ in range(2):
            assert state_after(uno, "reset") == pytest.approx((0.3, 0, -pi, 0), abs=1e-4)
        assert state_after(uno, "power_cycle")[:2] == (0, 0)
        uno.order("end_switch")
        assert isnan(state_after(uno, "power_cycle")[0])


def test_a_cart_that_moves_at_a_reset_has_no_place_until_the_button_gives_it_one():
    with UnoRig(build.uno_example()) as uno:
        assert isnan(state_after(uno, "reset", "carry", 0.7)[0])
        assert isnan(state_after(uno, "reset")[0])
        assert state_after(uno, "reset", "button", 1)[0] == 0
        uno.order("button", 0)
        # Samples are a second apart, so this cart has just come to rest when it is reset.
        uno.order("carry", 0.5)
        assert isnan(state_after(uno, "reset")[0])
