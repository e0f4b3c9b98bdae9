"""The real device, driver and law, in virtual time."""

from dataclasses import replace
from functools import cache
from math import cos, inf, pi, remainder, sin, tau

import numpy as np
import pytest

import farloop
from farloop.files.rig import parse_rig
from farloop_bridge.messages import Sample
from farloop_design.loop.playback import Playback
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver
from farloop_runtime.emulator.core import EmulatedRig
from farloop_runtime.emulator.machine import Machine
from farloop_runtime.laws.contract import Stage
from farloop_runtime.laws.linear import law_for
from farloop_runtime.laws.swing_up import SwingUpLaw
from farloop_runtime.laws.swing_up.law import CENTRING_TIME, LOWERING_TIME
from farloop_runtime.rig.set_point import set_point
from farloop_runtime.rig.swing_up import pendulum_of
from farloop_runtime.simulation.loop import VirtualLoop
from testkit.swing_ups import SWINGING_RIGS, designed, outcome, swing_up, swinging, with_observer


@cache
def ready(name, *changes, observer=False):
    rig = swinging(name, *changes)
    rig = with_observer(rig) if observer else rig
    return rig, designed(rig, rig.delays)


def started(name, *changes, observer=False, **options):
    rig, gains = ready(name, *changes, observer=observer)
    return swing_up(rig, gains, rig.delays, **options)


def looped(rig, gains, x0=None, **options):
    """A whole run, against an emulated rig whose hand goes by the arming."""
    driver = Driver(rig, SwingUpLaw(rig, law_for(rig, gains)), run_id=1, **options)
    link = Playback(rig.delays, np.random.default_rng(0))
    return VirtualLoop(EmulatedRig(rig, Machine(rig, x0), link), driver)


def until(loop, stage, seconds=30):
    """The true states on the way to that stage."""
    states, end = [], loop.now + seconds
    while loop.controller.law.stage is not stage:
        assert loop.next_sample(end), f"still {loop.controller.law.stage}"
        loop.deliver()
        states.append(loop.core.x)
    return np.array(states)


@pytest.mark.parametrize("observer", [False, True])
@pytest.mark.parametrize("name", SWINGING_RIGS)
def test_each_rig_is_caught_and_stays_up(name, observer):
    run = started(name, observer=observer)
    run.run(0.4)
    assert {type(value) for value in run.u + run.x} == {float}
    assert 0.5 < outcome(run) < 15
    angle = pendulum_of(run.core.rig).angle
    assert abs(run.x[angle] - run.driver.law.turns[angle]) < 0.05


@pytest.mark.parametrize("side", [-1, 1])
def test_an_angle_that_wraps_is_caught_at_no_turns(side):
    wraps = ("[delays] ", "[calibration]\ntheta = { wrap = true, scale = 0.01 }\n[delays] ")
    run = started("cartpole", wraps, x0=(0, 0, side * 3 * pi, 0))
    assert outcome(run) < 15
    assert abs(run.x[2]) > 6
    assert run.driver.law.turns == (0, 0, 0, 0)


def test_the_rates_of_a_sample_are_not_read_unless_they_are_measured():
    rig, gains = ready("rotary", observer=True)
    blind = replace(rig.hardware, sensor_gain={"omega": -3.0, "arm_rate": 0.0})
    assert outcome(swing_up(replace(rig, hardware=blind), gains, rig.delays)) < 15


@pytest.mark.parametrize("observer", [False, True])
def test_a_rig_that_is_upright_already_just_balances(observer):
    run = started("wheel", observer=observer, x0=(0.02, 0, 0, 0))
    assert outcome(run) < 0.05


def test_a_short_track_is_kept_to():
    short = ("state = [0.9,", "state = [0.2,"), ("Q = [1, 0, 1, 0] ", "Q = [100, 0, 1, 0] ")
    run, furthest = started("cartpole", *short), 0.0
    while run.caught_at is None and run.step(20):
        furthest = max(furthest, abs(run.x[0]))
    assert run.caught_at
    assert 0.1 < furthest < 0.19


def test_a_high_swing_on_a_short_track_is_calmed_with_most_of_the_track():
    rig, gains = ready("cartpole", ("state = [0.9,", "state = [0.2,"))
    path = until(looped(rig, gains, x0=(0, 0, 0.7, 0)), Stage.SWINGING, seconds=12)
    assert 0.1 < abs(path[:, 0]).max() < 0.19


def test_a_wheel_keeps_under_its_speed():
    run, fastest = started("wheel", ("inf, 100.0]", "inf, 25.0]")), 0.0
    while run.step(8):
        fastest = max(fastest, abs(run.x[3]))
    assert run.fault is None
    assert 18 < fastest < 25


def test_a_speed_that_a_bare_plant_does_not_send_is_limited_in_a_swing_too():
    rig, gains = ready("wheel", observer=True)
    driver = Driver(rig, SwingUpLaw(rig, law_for(rig, gains)))
    for k in range(5):
        driver.receive([Sample(k, (pi, 150 * 0.01 * k))], 0.01 * k)
    assert driver.fault == "limit"


def test_it_gives_up_after_the_stated_time():
    table = ("# [swing_up]", "[swing_up]"), ('# give_up = "30 s"', 'give_up = "2 s"')
    run = started("wheel", *table)
    assert run.run(10) == "swing_up"
    assert 2 <= run.t < 2.2
    assert run.u == (0,)


def test_it_gives_up_before_a_motor_that_is_turned_round_spins_the_pendulum_up():
    turned = ("motor_lag =", "motor_gain = { torque = -1 }\nmotor_lag =")
    run = started("pendulum", turned, x0=(2.0, 0.0))
    assert run.run(5) == "swing_up"
    assert abs(run.x[1]) < 35


def test_gains_that_cannot_hold_it_are_never_given_it():
    rig, gains = ready("cartpole")
    run = swing_up(rig, replace(gains, F1=0.2 * gains.F1), rig.delays)
    assert outcome(run, within=8) == "not caught"


def test_a_rig_that_swings_beyond_its_balancing_limits_is_calmed_and_brought_home_first():
    table = ("# [swing_up]", "[swing_up]"), ("# state = [0.9,", "state = [0.98,")
    rig, gains = ready("cartpole", *table, ("[0.9, inf, 0.6,", "[0.6, inf, 0.6,"))
    loop = looped(rig, gains, x0=(0.85, 0, 2.0, 0))
    position, _, theta, omega = until(loop, Stage.SWINGING)[-1]
    assert abs(position) < 0.1
    assert abs(theta - pi) + abs(omega) / 5 < 0.25
    until(loop, Stage.BALANCING)


@pytest.mark.parametrize("name", SWINGING_RIGS)
def test_an_orderly_end_leaves_it_hanging_still_at_home(name):
    # Under static gains the dead zone can hold the cart 0.1 m from any set point, by chance.
    rig, gains = ready(name, observer=name == "cartpole")
    loop, pendulum = looped(rig, gains, until=Until(duration=12.0)), pendulum_of(rig)
    until(loop, Stage.BALANCING)
    if name == "cartpole":
        loop.controller.move_to(*set_point(rig, rig.operating_x, {"position": 0.4}))
    top = until(loop, Stage.LOWERING)[-1]
    assert loop.now < 12.5 + CENTRING_TIME
    assert name != "cartpole" or abs(top[0]) < 0.1
    way_down = until(loop, Stage.DOWN, LOWERING_TIME - 1)
    loop.run(loop.now + 1)
    assert (loop.controller.done, loop.controller.fault) == (True, None)
    assert abs(remainder(loop.core.x[pendulum.angle] - pi, tau)) < 0.25
    assert name != "cartpole" or abs(loop.core.x[1]) < 0.05
    free_fall = 2 * pendulum.frequency
    assert abs(way_down[:, pendulum.rate]).max() < 0.95 * free_fall


def test_after_a_stall_it_really_falls_and_is_swung_up_again():
    rig, gains = ready("cartpole")
    loop = looped(rig, gains, retries=1)
    until(loop, Stage.BALANCING)
    loop.run(loop.now + 3)
    loop.core.line.inject(type("Cut", (), {"round_trip": lambda *_: inf})())
    loop.run(loop.now + 2)
    assert loop.core.device.fault == "watchdog"
    while cos(loop.core.x[2]) > -0.9:
        loop.run(loop.now + 0.02)
    # Undamped, it would come near the top again, and might be caught with no swing.
    loop.core.machine.push({"omega": -0.5 * loop.core.x[3]})
    loop.core.line.inject(Playback(rig.delays, np.random.default_rng(1)))
    assert np.cos(until(loop, Stage.SWINGING)[:, 2]).min() < -0.99
    until(loop, Stage.BALANCING)
    loop.run(loop.now + 3)
    assert loop.core.device.mode == "running"
    assert cos(loop.core.x[2]) > 0.99


@pytest.mark.parametrize("observer", [False, True])
def test_a_swap_goes_on_from_the_same_turn(observer):
    rig, gains = ready("cartpole", observer=observer)
    run = swing_up(rig, gains, rig.delays, x0=(0, 0, 5 * pi, 0))
    outcome(run)
    law, home = run.driver.law, run.driver.set_point
    turns, before = law.turns, law.command(home)
    if belief := law.belief():
        assert belief.x[2] == pytest.approx(run.x[2], abs=0.02)
    run.driver.swap(law_for(rig, gains))
    assert (run.driver.law.stage, run.driver.law.turns) == (Stage.BALANCING, turns)
    assert run.driver.law.command(home) == pytest.approx(before, abs=0.01)


def test_a_users_own_model_and_function_swing_up_too():
    def plant(x, u):
        return x[1], 30 * sin(x[0]) - 0.1 * x[1] - 10 * u[0]

    model = farloop.Model.from_function(plant, ["a", "b"], ["u"])
    rig = parse_rig("[limits]\ninput = [1.0]\nstate = [0.6, inf]", model=model)
    result = farloop.simulate(
        rig, lambda t, x, u: 6 * x[0] + x[1], [0.01, 0.02], paths=1, rounds=600, swing_up=True
    )
    assert (result.caught, result.fell) == (1, 0)
    assert cos(result.trajectories[0].x[-1, 0]) > 0.9999
    assert result.rms[-1] < 0.01
