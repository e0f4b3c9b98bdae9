"""Each fall is staged with the real device and controller, and must be put down to its cause."""

from dataclasses import replace
from math import inf, nan

import numpy as np
import pytest

from farloop.files.rig import load_rig
from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.loop.gains import Gains
from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import Timing
from farloop_design.plant.hardware.description import Push
from farloop_design.synthesis.baselines import mean_delay_lq
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.rounds import Round
from farloop_runtime.diagnosis.post_mortem import Cause, explain_fault
from farloop_runtime.emulator.core import EmulatedRig
from farloop_runtime.emulator.machine import Machine
from farloop_runtime.laws.static import StaticLaw
from farloop_runtime.simulation.loop import VirtualLoop
from testkit.environment import ROOT
from tests.support.filtered_law import filtered_pendulum_gains

PENDULUMS = ["paper", "pendulum", "cartpole", "rotary"]
USUAL = 0.015
SEEDS = range(3)


class Link:
    """A quiet link, on which every round that begins within `outage` is lost."""

    def __init__(self, seed, outage=(0, 0), stretch=1):
        law = DelayLaw(Delay(USUAL * 0.8, "exponential", USUAL * 0.2)).stretched(stretch)
        self.playback, self.outage = Playback(law, np.random.default_rng(seed)), outage

    def round_trip(self, now):
        return inf if self.outage[0] <= now < self.outage[1] else self.playback.round_trip(now)


def rig_of(name, watchdog=None, limits=None, **hardware):
    rig = load_rig(ROOT / "configs" / f"{name}.toml")
    return replace(
        rig,
        hardware=replace(rig.hardware, **{"rest": {}, "pushes": ()} | hardware),
        timing=replace(rig.timing, watchdog=watchdog or rig.timing.watchdog),
        limits=replace(rig.limits, **limits or {}),
    )


def fall(rig, link, seed=0, factor=1.0, timeout=0.05, x0=None):
    F = mean_delay_lq(rig.plant, rig.objective, USUAL)
    n = rig.plant.n
    gains = Gains(factor * F[:, :n], F[:, n:], Timing(0.001, timeout))
    driver = Driver(rig, StaticLaw(rig, gains))
    machine = Machine(rig, x0, np.random.default_rng(seed))
    VirtualLoop(EmulatedRig(rig, machine, link), driver).run(until=20)
    assert driver.fault, "it did not fall"
    return explain_fault(rig, gains, driver.fault, driver.tracker.recent)


def each_rig_and_seed(test):
    return pytest.mark.parametrize("name", PENDULUMS)(pytest.mark.parametrize("seed", SEEDS)(test))


def test_a_watchdog_trip_is_an_outage_of_its_length():
    rig = rig_of("paper", watchdog=0.2)
    cause, words = fall(rig, Link(0, outage=(3, 9)))
    assert cause is Cause.OUTAGE
    assert "200 ms" in words


@each_rig_and_seed
def test_a_limit_passed_in_an_outage_is_put_down_to_the_outage(name, seed):
    cause, words = fall(rig_of(name, watchdog=10), Link(seed, outage=(0.3, 9)), seed)
    assert cause is Cause.OUTAGE, words


@pytest.mark.parametrize("seed", SEEDS)
def test_an_outage_is_named_though_the_fall_ends_in_saturation(seed):
    rig = rig_of("paper", watchdog=10, limits={"input": (0.5,)})
    cause, words = fall(rig, Link(seed, outage=(0.15, 0.55)), seed)
    assert cause is Cause.OUTAGE, words


@each_rig_and_seed
def test_too_little_input_is_saturation(name, seed):
    limit = {"paper": 0.12, "pendulum": 0.12, "cartpole": 0.3, "rotary": 0.2}[name]
    cause, words = fall(rig_of(name, limits={"input": (limit,)}, dead_zone={}), Link(seed), seed)
    assert cause is Cause.SATURATION, words
    assert f"{limit:g})" in words


@each_rig_and_seed
def test_a_flipped_motor_does_not_move_as_the_model_says(name, seed):
    rig = rig_of(name)
    cause, words = fall(rig_of(name, motor_gain={rig.plant.inputs[0]: -1}), Link(seed), seed)
    assert cause is Cause.MODEL, words
    assert "wrong way round" in words


@each_rig_and_seed
def test_a_weak_motor_is_not_taken_for_saturation(name, seed):
    rig = rig_of(name)
    cause, words = fall(rig_of(name, motor_gain={rig.plant.inputs[0]: 0.25}), Link(seed), seed)
    assert cause is Cause.MODEL, words
    assert "times as strong" in words


@pytest.mark.parametrize(
    ("name", "hardware", "named"),
    [
        ("cartpole", {"friction": {"speed": 3.0}}, "friction"),
        ("rotary", {"friction": {"arm_rate": 0.006}}, "friction"),
        ("paper", {"dead_zone": {"torque": 1.8}}, "a dead zone took about 1.8 off torque"),
        ("cartpole", {"dead_zone": {"force": 3.5}}, "dead zone"),
    ],
)
def test_friction_or_a_dead_zone_is_not_taken_for_a_weak_motor(name, hardware, named):
    cause, words = fall(rig_of(name, **hardware), Link(0))
    assert cause is Cause.MODEL, words
    assert named in words
    assert "farloop identify" in words
    assert "times as strong" not in words


def test_a_fall_that_cannot_tell_friction_from_a_weak_motor_says_so():
    _, words = fall(rig_of("dc_cart", friction={"speed": 4.0}), Link(0))
    assert "cannot tell which" in words
    assert "farloop identify" in words


@pytest.mark.parametrize(
    ("name", "start", "hardware"),
    [
        ("cartpole", 0.3, {"motor_gain": {"force": 0.85}}),
        ("dc_cart", 3, {"friction": {"speed": 1.116}}),
    ],
)
def test_a_modest_misfit_does_not_hide_an_outage(name, start, hardware):
    cause, words = fall(rig_of(name, watchdog=10, **hardware), Link(0, outage=(start, 19)))
    assert cause is Cause.OUTAGE, words


@each_rig_and_seed
def test_a_hard_push_is_named(name, seed):
    push = Push(2.0, {"omega": 25.0 if name == "rotary" else 9.0})
    cause, words = fall(rig_of(name, pushes=(push,)), Link(seed), seed)
    assert cause is Cause.MODEL, words
    assert "omega jumped" in words


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("name", "state"), [("cartpole", (0.03, inf, 0.6, inf)),
                                             ("rotary", (0.1, 0.6, inf, inf))])  # fmt: skip
def test_a_sound_loop_with_too_little_room_is_a_limit(name, state, seed):
    rig = rig_of(name, limits={"state": state})
    x0 = [0.08 * (each == "theta") for each in rig.plant.states]
    cause, words = fall(rig, Link(seed), seed, x0=x0)
    assert cause is Cause.LIMIT, words
    assert words.startswith(f"{rig.plant.states[0]} reached")


@each_rig_and_seed
def test_a_link_that_is_slow_throughout_is_no_outage(name, seed):
    stretch = 4 if name == "rotary" else 9
    cause, words = fall(rig_of(name, watchdog=5), Link(seed, stretch=stretch), seed, timeout=1.0)
    assert cause is Cause.SLOW_LINK, words


@pytest.mark.parametrize("name", [*PENDULUMS, "reactor"])
def test_gains_of_the_wrong_sign_are_blamed(name):
    cause, words = fall(rig_of(name), Link(0), factor=-1)
    assert cause is Cause.GAINS, words


GAINS = Gains(np.array([[-4.5, -0.66]]), np.array([[-0.7]]), Timing())


@pytest.mark.parametrize(
    ("reason", "cause", "words"),
    [
        ("sensor", Cause.DEVICE, "finite"),
        ("reboot", Cause.DEVICE, "rebooted"),
        ("from the future", Cause.DEVICE, "from the future"),
        ("disarmed", Cause.OUTAGE, "no command"),
        ("watchdog", Cause.OUTAGE, "no command"),
        ("limit", Cause.LIMIT, "too soon to tell"),
    ],
)
def test_every_reason_is_explained_even_with_no_rounds(reason, cause, words):
    found = explain_fault(rig_of("paper"), GAINS, reason, [])
    assert found.cause is cause
    assert words in found.explanation


@pytest.mark.parametrize("name", ["paper", "pendulum"])
@pytest.mark.parametrize("wild", [nan, inf, 1e300, 0.0])
def test_wild_rounds_still_get_an_explanation(name, wild):
    states = [(0.1, 0.0), None, (wild, wild), (0.2, wild), (0.9, 1.0)]
    rows = [Round(k, k * 0.01, x, x and (wild,)) for k, x in enumerate(states)]
    assert "theta reached 0.9" in explain_fault(rig_of(name), GAINS, "limit", rows).explanation


@pytest.mark.parametrize(("time_constant", "cause"), [(0.015, Cause.OUTAGE), (0.5, Cause.GAINS)])
def test_the_same_fall_is_judged_by_the_memory_of_the_law(time_constant, cause):
    rig, timing = rig_of("paper", watchdog=10), Timing(0.001, 0.05)
    law = replace(filtered_pendulum_gains(timing), time_constant=time_constant)
    driver = Driver(rig, StaticLaw(rig, Gains(law.F1, law.F2, timing)))
    machine = Machine(rig, None, np.random.default_rng(0))
    VirtualLoop(EmulatedRig(rig, machine, Link(0, outage=(0.3, 9))), driver).run(until=20)
    assert explain_fault(rig, law, driver.fault, driver.tracker.recent).cause is cause
