"""References on the shipped rigs, in virtual time."""

from dataclasses import replace
from functools import cache
from math import pi, sin

import numpy as np
import pytest

import farloop
from farloop.files.reference import reference_from
from farloop.files.rig import parse_rig
from farloop.files.shipped import shipped_rig
from farloop_design.common.errors import InputError
from farloop_design.loop.playback import Playback
from farloop_runtime.controller.events import Warned
from farloop_runtime.laws.linear import law_for
from farloop_runtime.laws.reference import Plan
from farloop_runtime.laws.stack import stacked
from farloop_runtime.laws.swing_up import SwingUpLaw
from farloop_runtime.simulation.path import SimulatedRun
from testkit.shipped_rigs import SINES, shipped, sine_error
from testkit.stalls import with_fallback
from tests.support.wire import recorded


@cache
def designed(name, kind="static"):
    rig = replace(shipped(name), law=kind)
    return rig, farloop.design(rig, judge=False).gains


def start(rig, gains, function, duration=None, wrap=lambda rig, law: law):
    law = stacked(rig, law_for(rig, gains), None, reference_from(function, rig)[0], duration)
    rng = np.random.default_rng(0)
    run = SimulatedRun(rig, wrap(rig, law), Playback(rig.delays, rng, start_row=None), rng=rng)
    run.rows, run.events = recorded(run.driver)
    return run


def sine(name, size, hertz=0.2):
    return lambda t: {name: size * sin(2 * pi * hertz * t)}


@pytest.mark.parametrize("kind", ["static", "observer"])
@pytest.mark.parametrize("name", SINES)
def test_a_slow_sine_is_followed_within_a_fifth(name, kind):
    assert sine_error(*designed(name, kind), seconds=15) < 0.2


def test_the_way_onto_the_plan_starts_at_the_rig_obeys_the_model_and_leaves_room():
    rig = shipped("cartpole")
    plan = Plan(rig, reference_from(sine("position", 0.2), rig)[0], 20)
    tilted = np.array([0.1, 0, 0.1, 0, 0])
    d = plan.gaps_from(tilted)
    assert d[0] + plan.at([0.0])[0, :5] == pytest.approx(tilted)
    assert np.abs(d[-1]).max() < 1e-6
    slope, model = np.diff(d[:, :4], axis=0) / plan.step, d @ np.c_[rig.plant.A, rig.plant.B].T
    assert np.abs(slope - model[:-1]).max() < 0.05 * np.abs(model).max()
    assert plan.gaps_from(np.array([0.85, 0, 0.55, 0, 0])) is None


def test_the_plan_obeys_the_model_and_a_cart_first_goes_back():
    rig = shipped("cartpole")
    plan = Plan(rig, reference_from(lambda t: {"position": 0.3 * (t > 5)}, rig)[0], 10)
    t = np.arange(2, 8, plan.step)
    z = np.array([plan.at([each])[0, :5] for each in t])
    slope, model = np.gradient(z[:, :4], t, axis=0), z @ np.hstack([rig.plant.A, rig.plant.B]).T
    assert np.abs(slope - model).max() < 0.01 * np.abs(model).max()
    assert z[-1] == pytest.approx([0.3, 0, 0, 0, 0], abs=2e-3)
    assert z[t < 5, 0].min() < 0


@pytest.mark.parametrize(
    ("name", "function", "words"),
    [
        ("cartpole", sine("position", 1.0), "asks for position = -?1, .* -0.9 to 0.9"),
        ("cartpole", sine("position", 0.3, 2), "needs force"),
        ("cartpole", lambda t: {"theta": 0.1}, "cannot follow|needs position"),
        ("pendulum", lambda t: [0.3 * sin(t), -0.3 * np.cos(t) * 9], "cannot follow"),
        ("pendulum", lambda t: {"theta": t / 100}, "asks for theta"),
        ("pendulum", lambda t: {"thta": 0}, "theta"),
        ("pendulum", lambda t: 0.1, "by name"),
        ("pendulum", lambda t: {"theta": 0 if t < 9 else np.nan}, "at t = 9"),
        ("pendulum", lambda t: {"theta": [0, 0][int(t)]}, "(?s)at t = 2.*IndexError"),
    ],
)
def test_what_cannot_be_followed_is_refused(name, function, words):
    rig = shipped(name)
    with pytest.raises(InputError, match=words):
        Plan(rig, reference_from(function, rig)[0])


def test_a_function_is_planned_on_past_what_was_checked_with_no_seam(monkeypatch):
    monkeypatch.setattr(f"{Plan.__module__}.CHECKED_AHEAD", 10)
    rig = shipped("cartpole")
    short, long = (Plan(rig, reference_from(sine("position", 0.2), rig)[0], s) for s in (None, 60))
    for t in np.arange(0, 50, 0.1).tolist():
        assert short.at([t])[0, [0, -1]] == pytest.approx([sine("a", 0.2)(t)["a"]] * 2, abs=0.03)
        if t > 5:
            assert short.at([t]) == pytest.approx(long.at([t]), abs=0.02)


@pytest.mark.parametrize("later", [lambda t: t / 25, lambda t: 1 / 0])
def test_a_function_that_goes_wrong_later_is_left_before_it_does(later, monkeypatch):
    monkeypatch.setattr(f"{Plan.__module__}.CHECKED_AHEAD", 1)
    run = start(*designed("pendulum"), lambda t: {"theta": t / 25 if t < 18 else later(t)})
    assert run.run(19.9) is None
    assert 0.3 < max(row.reference[0] for row in run.rows) < 0.8
    assert run.rows[-1].reference == (0, 0, 0)
    assert [type(event) for event in run.events].count(Warned) == 1


def test_a_function_need_not_go_on_past_the_end_of_the_run():
    run = start(*designed("pendulum"), lambda t: {"theta": [0.1, 0.1, 0.1, 0.1][int(t)]}, 3.9)
    assert run.run(3.9) is None
    assert {row.reference[0] for row in run.rows} == {0.1}


def test_the_board_is_left_with_a_resting_point_that_follows():
    rig = parse_rig(shipped_rig("dc_cart").replace("# fallback =", "fallback ="))
    run = start(rig, farloop.design(rig, judge=False).gains, sine("position", 0.2), 10)
    run.run(5.6)

    class Down:
        def round_trip(self, now):
            return np.inf

    asked = run.rows[-1].reference[0]
    run.core.line.inject(Down())
    assert run.run(12) is None
    assert run.x[0] == pytest.approx(asked, abs=0.04)
    assert asked > 0.12


def test_after_a_catch_it_is_joined_gradually():
    run = start(*designed("pendulum"), lambda t: {"theta": 0.3}, 15, SwingUpLaw)
    aims = []
    while run.step(12):
        aims += [run.driver.resting_point[0][0]] if run.caught_at else []
    assert (run.fault, aims[0], aims[-1]) == (None, 0, pytest.approx(0.3, rel=0.01))
    assert np.diff(aims).max() < 0.03
    assert {row.reference[0] for row in run.rows if row.reference} == {0.3}
    assert np.sin(run.x[0]) == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize("kind", ["static", "observer"])
def test_after_a_takeover_it_is_joined_gradually(kind):
    """The board holds one end of the sine while the plan goes on to the other."""
    run = start(*with_fallback(shipped_rig("rotary"), kind), sine("arm", 1.25), 9)
    run.run(1.25)
    run.core.cut(2.5)
    assert run.run(9) is None
    after = [row for row in run.rows if row.t > 3 and row.u]
    assert max(abs(row.u[0]) for row in after) < 2
    assert [row.reference[0] for row in after] == pytest.approx(
        [sine("arm", 1.25)(row.t)["arm"] for row in after], abs=0.01
    )
    assert after[-1].x[0] == pytest.approx(after[-1].reference[0], abs=0.2)


def test_the_time_of_a_long_pause_is_not_planned(monkeypatch):
    monkeypatch.setattr(f"{Plan.__module__}.CHECKED_AHEAD", 10)
    rig, asked = shipped("cartpole"), []

    def function(t):
        asked.append(t)
        return sine("position", 0.2)(t)

    plan = Plan(rig, reference_from(function, rig)[0])
    rows = [plan.at([hours * 3600 + 31.0]) for hours in (0, 24)]
    assert rows[1] == pytest.approx(rows[0], abs=1e-3)
    assert not [t for t in asked if 100 < t < 86_300]
