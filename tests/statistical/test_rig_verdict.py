"""The verdict on a whole rig, against simulations that it had no part in."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import farloop
from farloop.files.rig import parse_rig
from farloop_design import engine
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.playback import Playback
from farloop_design.verdict import judge
from farloop_runtime.laws.constant import ConstantLaw
from farloop_runtime.session.review import review
from farloop_runtime.simulation.path import SimulatedRun
from farloop_runtime.simulation.simulator import simulator_for
from testkit.environment import ROOT
from testkit.plants import PAPER_LAW
from testkit.shipped_rigs import falls, shipped

QUIET = 0.012 + np.random.default_rng(0).exponential(0.005, 1500)
LOG = DelayLog(QUIET)


def edited(name, *changes, extra=""):
    text = (ROOT / "configs" / f"{name}.toml").read_text(encoding="utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return parse_rig(text + extra, name)


def with_watchdog(rig, seconds):
    return replace(rig, timing=replace(rig.timing, watchdog=seconds))


def linear_verdict(rig, delays):
    return engine.design(rig.plant, delays, rig.objective, rig.timing).verdict


def said(design):
    return " ".join(design.reasons)


@cache
def on_a_quiet_log(name):
    return farloop.design(shipped(name), LOG)


def sticky_cart():
    friction = "# friction = { speed = 0.05", "friction = { speed = 0.4"
    return edited("cartpole", friction, ("force = 0.1 }", "force = 0.5 }"))


@pytest.mark.parametrize("name", ["paper", "pendulum", "cartpole", "rotary", "reactor"])
def test_a_shipped_rig_holds_for_what_a_quiet_log_covers(name):
    design = on_a_quiet_log(name)
    assert design.headline == f"holds for the {QUIET.sum():.3g} s logged"
    assert design.to_json()["covers_s"] == pytest.approx(QUIET.sum())
    assert design.longest_stall_s == pytest.approx(QUIET.max())
    assert "probe for 3 hours" in said(design)
    assert "year" not in said(design)
    assert "linear model only" not in said(design)


def test_a_rotary_rig_that_its_hardware_drops_does_not_hold_on_a_law():
    rig = edited("rotary", ('mean = "2 ms"', 'mean = "6 ms"'), ('mean = "3 ms"', 'mean = "12 ms"'))
    linear, design = (
        engine.design(rig.plant, rig.delays, rig.objective, rig.timing),
        farloop.design(rig),
    )
    assert linear.verdict == "holds"
    assert falls(rig, linear.gains, rig.delays, 3, 60.0).total() >= 2
    assert farloop.check(rig, linear, rig.delays).verdict != "holds"
    assert design.verdict != "holds"
    assert design.covers_s is None


def test_friction_and_a_dead_zone_that_always_drop_the_cart_fail():
    rig = sticky_cart()
    design = farloop.design(rig, LOG)
    assert linear_verdict(rig, LOG) == "holds"
    assert falls(rig, design.gains, LOG, 3, 20.0) == {"limit": 3}
    assert (design.verdict, design.survives_stall_s) == ("fails", None)
    assert "position passed its limit" in design.reasons[0]
    assert farloop.check(rig, design, LOG).reasons == design.reasons


def test_one_slow_spell_deep_in_a_long_log_is_found_and_named():
    round_trips = np.tile(QUIET, 40)
    round_trips[41_000:41_030] = 0.05
    design = farloop.design(shipped("rotary"), round_trips, timeout=0.1)
    trials = design.per_log[0].judgement.simulation
    assert design.verdict != "holds"
    assert trials.played_s < trials.link_s / 10
    assert 40_990 < trials.fall.stretch.first_row <= trials.fall.stretch.last_row < 41_050


def test_a_long_mild_spell_is_simulated_though_stalls_elsewhere_outrank_it():
    rig, round_trips = shipped("rotary"), np.tile(QUIET, 20)
    round_trips[200::300] = 0.09
    round_trips[20_010:20_290] *= 2.3
    design = farloop.design(rig, round_trips, timeout=0.1)
    assert SimulatedRun(rig, design.gains, Playback(DelayLog(round_trips), None, 19_900)).run(14)
    assert design.verdict != "holds"


def test_a_stall_that_the_rig_rides_out_is_no_reason_for_doubt():
    rig, round_trips = shipped("pendulum"), QUIET.copy()
    round_trips[700] = 0.27
    design = farloop.design(rig, round_trips, timeout=0.05)
    assert design.per_log[0].judgement.order.harms
    assert not falls(rig, design.gains, DelayLog(round_trips), 2, 26.0)
    assert design.verdict == "holds"
    assert "does no harm" not in said(design)


@pytest.mark.parametrize("at", ["5 s", "50 s"])
def test_a_push_that_drops_the_rig_counts_however_late_it_comes(at):
    push = 'at = "20 s", change = { omega = 0.5 }', f'at = "{at}", change = {{ omega = 12 }}'
    design = farloop.design(edited("pendulum", push), np.tile(QUIET, 10))
    assert design.verdict == "at_risk"
    assert "soon after a push" in design.reasons[0]


def test_a_start_that_is_too_hard_is_told_from_gains_that_never_work():
    design = farloop.design(edited("paper", ("input = [3.0]", "input = [0.1]")), LOG)
    assert design.verdict == "at_risk"
    assert "narrow [limits] engage" in design.reasons[0]


@pytest.mark.parametrize("name", ["paper", "pendulum", "cartpole", "rotary"])
def test_the_stall_ridden_out_is_never_fatal_and_a_longer_one_can_be(name):
    rig, design = with_watchdog(shipped(name), 5.0), on_a_quiet_log(name)

    def falls_in(stall, row):
        round_trips = QUIET.copy()
        round_trips[row] = stall
        run = SimulatedRun(rig, design.gains, Playback(DelayLog(round_trips)))
        return run.run(round_trips[: row + 1].sum() + 3)

    rows = [0, 1, 3, 8, 20, 50, 110, 170, 230, 290]
    assert not any(falls_in(0.9 * design.survives_stall_s, row) for row in rows)
    assert any(falls_in(1.5 * design.survives_stall_s, row) == "limit" for row in rows)


def test_a_log_with_a_longer_stall_than_that_never_holds():
    rig, design = with_watchdog(shipped("rotary"), 1.0), on_a_quiet_log("rotary")
    round_trips = QUIET.copy()
    round_trips[900] = 1.3 * design.survives_stall_s
    assert farloop.check(rig, design, round_trips).verdict != "holds"


def test_advice_on_the_watchdog_goes_both_ways():
    assert "can fall first, before the 300 ms watchdog" in said(on_a_quiet_log("rotary"))
    hasty = farloop.design(shipped("paper"), LOG, watchdog=0.15)
    assert "The 150 ms watchdog ends a run well before that: lengthen it" in said(hasty)
    assert "trips before the rig would fall" in said(on_a_quiet_log("paper"))


def test_a_stable_plant_rides_out_every_stall_tried():
    rig = parse_rig("[plant]\nA = [[-1]]\nB = [[1]]\n[limits]\nstate = [1]", "tank")
    design = farloop.design(rig, LOG)
    assert design.verdict == "holds"
    assert "a single stall of at least 10 s" in said(design)


@pytest.mark.parametrize("paths", [3, 150])
def test_a_fall_that_a_stuck_sensor_hides_is_a_fall(paths):
    rig = edited("paper", extra='[hardware]\nstuck = ["theta"]\n')
    result = farloop.simulate(rig, on_a_quiet_log("paper"), LOG, paths=paths)
    assert result.falls == {"unseen": paths}
    assert np.nanmax(result.rms) < 10
    assert farloop.design(rig, LOG).verdict == "fails"


@pytest.mark.parametrize("paths", [3, 150])
def test_a_plant_with_no_limits_falls_when_it_runs_away(paths):
    rig = parse_rig("[plant]\nA = [[0, 1], [49, 0]]\nB = [[0], [25]]", "bare")
    assert farloop.simulate(rig, ([[0, 0]], [[0]]), LOG, paths=paths).fell == paths


def test_a_model_with_no_state_limits_falls_when_it_topples():
    rig = parse_rig('[plant]\nmodel = "pendulum"\n[limits]\ninput = [0.01]', "weak")
    design = farloop.design(rig, LOG)
    assert farloop.simulate(rig, design, LOG, paths=2).falls == {"toppled": 2}
    assert design.verdict == "fails"


def test_a_rig_that_is_only_its_linear_plant_is_not_simulated():
    design = farloop.design(parse_rig("[plant]\nA = [[1]]\nB = [[1]]", "bare"), LOG)
    assert design.survives_stall_s is None
    assert "linear model only" in said(design)


def test_the_simulation_drives_the_law_that_it_is_given():
    def idle(rig, gains):
        return ConstantLaw((0.0,), gains.timing)

    rig = shipped("paper")
    simulator = simulator_for(rig, make_law=idle)
    assert judge(rig.plant, on_a_quiet_log("paper").gains, LOG, None, simulator).verdict == "fails"


def test_a_fork_goes_on_as_its_original_would_and_leaves_it_be():
    rig = simulator_for(shipped("reactor")).release(on_a_quiet_log("reactor").gains, seed=0)
    rig.play(QUIET[:100])
    twin = rig.fork()
    rig.fork().stall(0.5)
    np.testing.assert_array_equal(twin.play(QUIET[100:300])[1], rig.play(QUIET[100:300])[1])


def test_the_monitor_can_send_a_rig_to_its_worker():
    rig, gains = sticky_cart(), on_a_quiet_log("cartpole").gains
    simulator = pickle.loads(pickle.dumps(simulator_for(rig)))
    result = review(rig.plant, rig.objective, gains, LOG, rig.timing, simulator)
    assert (result.judgement.verdict, result.better) == ("fails", None)


def test_a_log_clocked_by_a_timer_never_holds():
    design = farloop.design(shipped("paper"), replace(LOG, timer_clocked=True))
    assert design.verdict == "at_risk"
    assert "samples on a timer" in design.reasons[0]
    assert design.survives_stall_s is None


def test_decay_per_second_worsens_on_a_slower_link_though_lambda_improves():
    plant = shipped("paper").plant
    fast, slow = (farloop.design(plant, d, Q=[1, 0.1], timeout=None) for d in (LOG, PAPER_LAW))
    assert slow.rate < fast.rate
    assert slow.decay_per_s < fast.decay_per_s
    assert slow.to_json()["decay_per_s"] == pytest.approx(-np.log(0.822937) / 0.05, rel=1e-4)


def test_a_rig_brings_its_weights_and_times_unless_they_are_given():
    rig = edited("paper", ('timeout = "auto"', 'timeout = "80 ms"'), ('"300 ms"', '"400 ms"'))
    own = farloop.design(rig, LOG)
    plain = farloop.design(rig.plant, LOG, Q=[1, 0.1], timeout=0.08, watchdog=0.4)
    assert own.gains.fingerprint == plain.gains.fingerprint
    given = farloop.design(rig, LOG, Q=[1, 1], timeout="auto", watchdog=0.3)
    assert given.gains.fingerprint == farloop.design(rig.plant, LOG).gains.fingerprint
    assert farloop.check(rig, (own.F1, own.F2), LOG).timing == own.timing
    with pytest.raises(farloop.InputError, match="delays is None"):
        farloop.design(rig.plant)
