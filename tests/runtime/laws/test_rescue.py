"""A user's law with the gains as its net, in virtual time."""

import sys
from dataclasses import replace
from functools import cache
from math import inf, nan

import numpy as np
import pytest

import farloop
from farloop_design.common.errors import InputError
from farloop_design.loop.playback import Playback
from farloop_runtime.controller.events import Rescued
from farloop_runtime.diagnosis.circumstances import Circumstances
from farloop_runtime.laws.excitation import fixed_excitation
from farloop_runtime.laws.linear import law_for
from farloop_runtime.laws.stack import stacked
from farloop_runtime.laws.swing_up import SwingUpLaw
from farloop_runtime.session.monitor import Monitor
from farloop_runtime.simulation.path import SimulatedRun
from testkit import swing_ups
from testkit.shipped_rigs import shipped
from tests.support.wire import recorded


@cache
def designed(kind="static", rescue=None):
    rig = shipped("pendulum")
    rig = replace(rig, law=kind, limits=replace(rig.limits, rescue=rescue))
    return rig, farloop.design(rig, judge=False).gains


def start(function, kind="static", rescue=None, wrap=lambda rig, law: law):
    rig, gains = designed(kind, rescue)
    law = wrap(rig, stacked(rig, law_for(rig, gains), function))
    return again(rig, law)


def again(rig, law):
    rng = np.random.default_rng(0)
    run = SimulatedRun(rig, law, Playback(rig.delays, rng, start_row=None), rng=rng)
    run.rows, run.events = recorded(run.driver)
    return run


def pd(t, x, u):
    return -4 * x[0] - 0.5 * x[1]


def failing(result):
    return lambda t, x, u: pd(t, x, u) if t < 1 else result()


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError: division by zero"),
        (lambda: sys.exit(3), "raised SystemExit: 3"),
        (lambda: nan, "returned nan, which is not finite"),
        (lambda: ([inf], {"a": 1}), "returned inf"),
        (lambda: [1, 2], "returned [1, 2], expected 1 number"),
        (lambda: None, "returned None"),
        (lambda: 1j, "returned 1j"),
    ],
)
def test_the_gains_answer_the_very_round_in_which_the_law_fails(result, words):
    run = start(failing(result))
    assert run.run(2) is None
    (event,) = [event for event in run.events if isinstance(event, Rescued)]
    assert words in event.reason
    F = designed()[1].F[0]
    for row in run.rows:
        assert row.u[0] == pytest.approx(pd(0, row.x, 0) if row.t < 1 else F @ (row.x + row.held))
    assert event.at.t_s == next(row.t for row in run.rows if row.t >= 1)
    assert not any(row.signals for row in run.rows if row.t > event.at.t_s)
    assert run.driver.own_law.calls == sum(row.t <= event.at.t_s for row in run.rows)


def test_the_traceback_has_only_the_users_frames():
    run = start(failing(lambda: np.linalg.inv(np.zeros((2, 2)))))
    run.run(1.1)
    files = [line for line in run.driver.own_law.rescue.traceback.splitlines() if "File" in line]
    assert len(files) == 2
    assert all(__file__ in line for line in files)


@pytest.mark.parametrize("kind", ["static", "observer"])
def test_a_law_that_lets_it_fall_is_rescued_at_the_limit(kind):
    run = start(failing(lambda: 0.3), kind, (0.15, inf))
    assert run.run(4) is None
    rescue = run.driver.own_law.rescue
    assert rescue.t == next(row.t for row in run.rows if abs(row.x[0]) > 0.15)
    assert "theta" in rescue.reason
    assert abs(run.x[0]) < 0.03


def test_the_observer_has_seen_every_round_by_the_rescue():
    run = start(failing(lambda: nan), "observer")
    run.run(1.2)
    alone = law_for(*designed("observer"))
    for before, row in zip([run.rows[0], *run.rows], run.rows, strict=False):
        alone.observe(row.t, row.t - before.t, row.x, row.held)
        if row.t >= 1:
            assert row.u == pytest.approx(alone.command(run.driver.set_point))


def test_a_fall_under_the_law_is_not_blamed_on_the_gains_or_the_link():
    run = start(failing(lambda: 0.3))
    assert run.run(4) == "limit"
    cause, words = Circumstances.of(run.driver, "limit").explain()
    assert (cause, "while your law drove" in words) == ("law", True)


def test_the_monitor_judges_only_once_the_gains_drive():
    run = start(lambda t, x, u: pd(t, x, u) if t < 6 else nan)
    monitor = Monitor(run.driver, {}, adapts=False)
    run.run(5.9)
    assert monitor.job(run.t) is None
    run.run(6.1)
    assert monitor.job(run.t) is not None


def test_a_rescue_outlasts_an_arming_and_a_swap_but_not_a_path():
    run = start(failing(lambda: nan))
    run.run(1.1)
    law, (rig, gains) = run.driver.law, designed()
    law.reset()
    run.driver.swap(law_for(rig, other := replace(gains, F1=1.1 * gains.F1)))
    assert (run.driver.law, law.gains, run.driver.runs_own_law) == (law, other, False)
    assert again(rig, law).driver.runs_own_law


class Counter:
    count = 0

    def __call__(self, t, x, u):
        self.count += 1
        return pd(t, x, u), {"count": self.count, "x": x, "mode": "hold"}


class Resetting(Counter):
    def reset(self):
        self.count = 0


@pytest.mark.parametrize("given", [Counter, Resetting, Resetting()])
def test_memory_starts_afresh_on_each_path_and_signals_reach_the_rows(given):
    run = start(given)
    run.run(0.2)
    run = again(designed()[0], run.driver.law)
    run.run(0.2)
    assert len(run.rows) > 5
    for count, row in enumerate(run.rows, 1):
        assert row.signals == {"count": count, "x_1": row.x[0], "x_2": row.x[1], "mode": "hold"}


def test_it_balances_from_the_catch_of_a_swing_up_with_excitation_added():
    run = start(Counter, rescue=(0.7, inf), wrap=SwingUpLaw)
    run.driver.excite(fixed_excitation(run.driver.rig, 0.05), seed=0)
    assert run.run(10) is None
    own = [row for row in run.rows if row.signals]
    assert run.driver.runs_own_law
    assert own[0].t >= run.caught_at - 0.05 > 0
    last = own[-1]
    x = last.signals["x_1"], last.signals["x_2"]
    assert last.u[0] == pytest.approx(pd(0, x, 0) + last.excitation[0])


def test_a_swing_is_caught_only_where_the_law_would_not_be_rescued_at_once():
    rig = shipped("cartpole")
    rig = replace(rig, limits=replace(rig.limits, rescue=(0.2, inf, 0.1, inf)))
    gains = swing_ups.designed(rig, rig.delays)
    law = stacked(rig, law_for(rig, gains), lambda t, x, u: gains.F @ [*x, *u])
    run = again(rig, SwingUpLaw(rig, law))
    assert swing_ups.outcome(run) < 5
    assert run.driver.runs_own_law


class Unmade:
    def __init__(self, gain):
        pass


@pytest.mark.parametrize(
    ("given", "words"),
    [(3, "cannot be called"), (lambda x: 0, r"expected <lambda>\(t, x, u\)"), (Unmade, "gain")],
)
def test_what_is_no_law_is_refused_before_the_run(given, words):
    with pytest.raises(InputError, match=words):
        start(given)
