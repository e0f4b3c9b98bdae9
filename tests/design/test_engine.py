"""What the engine answers: on several logs, when there are no gains, and when the solver fails."""

import pickle
import re
from dataclasses import replace

import cvxpy
import numpy as np
import pytest

from farloop_design import engine
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.gains import Gains
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective
from testkit.plants import AWKWARD, CART_POLE, PAPER_LAW, PENDULUM, plain_rate

ROUND_TRIPS = PAPER_LAW.draw(np.random.default_rng(0), 200)


def design(delays, plant=PENDULUM, kind="fastest", timeout=None, method="riccati", Q=None):
    objective = Objective.for_plant(plant, kind, Q)
    return engine.design(plant, delays, objective, TimingRequest(0.0, timeout, None), method)


def stretched(factor, name="log"):
    return DelayLog(ROUND_TRIPS * factor, name=name)


def gain(found):
    return np.hstack([found.F1, found.F2])


def number(found, pattern):
    return float(re.search(pattern, " ".join(found.reasons))[1])


def test_a_design_pickles_and_remembers_its_delays():
    log = DelayLog(np.append(ROUND_TRIPS, np.inf), name="wi-fi")
    found = design(log, timeout=0.15)
    document = pickle.loads(pickle.dumps(found)).to_json()
    assert document == found.to_json()
    delays = document["per_log"][0]
    assert (delays["name"], delays["rounds"], delays["lost"]) == ("wi-fi", 201, 1)
    assert delays["quantiles_s"] == list(np.quantile(ROUND_TRIPS, delays["quantile_levels"]))


@pytest.mark.parametrize("factor", [0.01, 1.0])
def test_the_delay_margin_is_where_the_rate_reaches_1(factor):
    found = design(stretched(factor), kind="lq")
    edge = ROUND_TRIPS * factor * found.delay_margin
    assert (
        plain_rate(PENDULUM, gain(found), edge)
        < 1
        < plain_rate(PENDULUM, gain(found), edge * 1.001)
    )


def test_the_delay_margin_of_failing_gains_is_below_1_and_of_a_stable_plant_unlimited():
    objective, gains = Objective.for_plant(PENDULUM), design(stretched(1)).gains
    margin = engine.check(PENDULUM, gains, stretched(1), objective).delay_margin
    slower = engine.check(PENDULUM, gains, stretched(2), objective)
    assert (slower.verdict, slower.cost) == ("fails", np.inf)
    assert slower.delay_margin == pytest.approx(margin / 2, rel=1e-3)
    idle = Gains(np.zeros((1, 2)), np.zeros((1, 1)), Timing())
    assert engine.check(PENDULUM, idle, stretched(1), objective).delay_margin == 0
    assert engine.check(AWKWARD["stable"], idle, stretched(1), objective).delay_margin == np.inf


@pytest.mark.parametrize("kind", ["fastest", "lq"])
def test_one_gain_for_several_logs_beats_each_logs_own(kind):
    logs = [stretched(0.3, "night"), stretched(1.2, "day")]
    found, objective = design(logs, kind=kind), Objective.for_plant(PENDULUM, kind)
    rates = [plain_rate(PENDULUM, gain(found), log.round_trips) for log in logs]
    assert [each.rate for each in found.per_log] == pytest.approx(rates, abs=1e-6)
    assert found.rate == pytest.approx(max(rates), abs=1e-6)
    own = [engine.check(PENDULUM, design(log, kind=kind).gains, logs, objective) for log in logs]
    if kind == "lq":
        assert found.cost <= min(each.cost for each in own)
    else:
        assert found.rate < min(each.rate for each in own) - 1e-3


def test_logs_with_no_common_gain_say_none_found():
    found = design([DelayLog(np.full(100, h)) for h in (0.01, 0.4)])
    assert found.gains is None
    assert "none found" in found.reasons[0]
    assert "may exist" in found.reasons[0]


def test_the_log_that_is_too_slow_is_named():
    found = design([stretched(1, "day"), stretched(4, "rush hour")])
    assert "none found" in found.reasons[0]
    assert all(reason.startswith("rush hour: ") for reason in found.reasons[1:])


@pytest.mark.parametrize(
    ("A", "B", "words"),
    [
        ([[1, 0], [0, 2]], [1, 0], "mode at 2 /s, in x2, grows"),
        ([[2, 0], [0, 2]], [1e-3, 1e3], "mode at 2 /s, in x1, x2, grows"),
        ([[0, 0], [0, 2]], [0, 1], "mode at 0 /s, in x1, does not decay"),
        ([[1, 3, 0], [-3, 1, 0], [1, 0, 5]], [0, 0, 1], "mode at 1 ± 3j /s, in x1, x2, grows"),
    ],
)
def test_a_mode_that_no_input_reaches_is_named(A, B, words):
    found = design(stretched(1), Plant.from_arrays(A, B), "lq")
    assert (found.gains, found.verdict) == (None, "fails")
    assert words in found.reasons[0]


def test_a_slow_link_is_told_how_much_faster_it_must_be():
    found = design(PAPER_LAW.stretched(3))
    assert "No gains stabilise" in found.reasons[0]
    assert number(found, r"([\d.]+) times faster") == pytest.approx(150 / 100.8, abs=0.01)


@pytest.mark.parametrize(
    ("delays", "words"),
    [
        (DelayLaw(Delay(0.01, "lognormal", 0.02, sigma=0.5)), "Assumption 2 fails"),
        (replace(PAPER_LAW, loss=0.01), "1% of the rounds are never answered"),
        (DelayLog(np.append(ROUND_TRIPS[:99], np.inf)), "1% of the rounds are never answered"),
    ],
)
def test_the_timeout_that_is_offered_as_a_cure_is_one(delays, words):
    found = design(delays)
    assert (found.gains, found.rate) == (None, np.inf)
    assert words in found.reasons[0]
    cured = design(delays, timeout=number(found, r"timeout of ([\d.]+) ms") / 1e3)
    assert cured.rate == pytest.approx(number(found, r"λ = ([\d.]+) then"), abs=1e-3)


def test_loss_that_no_speed_cures_is_blamed():
    found = design(replace(PAPER_LAW, loss=0.3), timeout=0.15)
    assert "A faster link alone would not help: 30%" in found.reasons[-1]
    assert number(found, r"below ([\d.]+) ms") == pytest.approx(1e3 * np.log(1 / 0.3) / 14, abs=0.1)


def test_a_failed_solver_is_not_taken_for_infeasibility(monkeypatch):
    def fail(*_, **__):
        raise cvxpy.SolverError("no luck")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    found = design(PAPER_LAW, method="lmi")
    assert found.rate == pytest.approx(0.766140, abs=1e-6)
    assert "solver failed" in found.notes[0]


def test_a_solvers_wrong_answer_is_not_believed(monkeypatch):
    monkeypatch.setattr(
        "farloop_design.synthesis.lmi_problems.theorem_2",
        lambda *_: (np.eye(3), np.ones((1, 3))),
    )
    found = design(stretched(1), method="lmi")
    assert "solver failed" in found.notes[0]
    assert found.rate == pytest.approx(plain_rate(PENDULUM, gain(found), ROUND_TRIPS), abs=1e-6)


def test_a_mode_left_to_drift_by_the_weights_is_named():
    found = design(stretched(1), CART_POLE, "lq", Q=[0, 0, 1, 0])
    assert any("no weight to the mode at 0 /s, in x1" in note for note in found.notes)


def test_samples_do_not_hide_a_failure_of_assumption_2():
    law = DelayLaw(Delay(0.01, "lognormal", 0.01, sigma=0.3))
    assert design(engine.sampled(PENDULUM, law, None, 1000, 0)).gains is None
    assert len(engine.sampled(PENDULUM, law, 0.1, 1000, 0).round_trips) == 1000


def test_samples_are_not_said_to_have_been_logged():
    found = design(engine.sampled(PENDULUM, PAPER_LAW, 0.15, 1000, 0), kind="lq", timeout=0.15)
    assert found.headline == "holds for samples of the assumed delay law"
    assert any("no link was measured" in note for note in found.notes)


def test_a_log_that_is_given_twice_covers_no_more_time():
    log, other = DelayLog(ROUND_TRIPS), DelayLog(ROUND_TRIPS / 2)
    found = design([log, replace(log, name="a copy"), other], kind="lq", timeout=0.15)
    assert found.covers_s == pytest.approx(1.5 * ROUND_TRIPS.sum())


def test_the_delay_margin_of_a_stable_plant_ends_where_every_round_times_out():
    plant, log = AWKWARD["stable"], DelayLog(np.append(ROUND_TRIPS, np.inf))
    for timeout in np.linspace(0.1, 0.3, 21):
        found = design(log, plant, "lq", timeout)
        assert found.delay_margin == pytest.approx(timeout / ROUND_TRIPS.min(), rel=2e-4)


@pytest.mark.parametrize("states", [6, 7, 9])
def test_rounding_does_not_fail_the_large_gains_of_a_fast_link(states):
    rng = np.random.default_rng(states)
    plant = Plant.from_arrays(rng.normal(size=(states, states)), rng.normal(size=states))
    found = design(DelayLog(0.002 + rng.gamma(2, 0.001, 1500)), plant)
    assert np.abs(found.F1).max() > 1e8
    assert found.rate < found.lambda_upper < 1
    assert found.verdict == "holds"
    assert found.per_log[0].judgement.order.peak_over_shuffled < 2


@pytest.mark.parametrize(
    "plant",
    [
        AWKWARD["slow unreached mode"],
        Plant.from_arrays(
            [[-3, 0, 0, 0], [0, -3, 0, 0], [0.3, -0.1, -2, 0], [1, 0, 0, 2]], [1, 3, 0, 0]
        ),
    ],
    ids=["apart", "behind twin lags"],
)
def test_the_lmi_does_not_inflate_its_gains_when_an_unreached_mode_sets_the_rate(plant):
    ours, lmi = (design(stretched(0.3), plant, method=method) for method in ("riccati", "lmi"))
    assert lmi.rate == pytest.approx(ours.rate, abs=1e-6)
    assert plain_rate(plant, gain(lmi), ROUND_TRIPS * 0.3) == pytest.approx(lmi.rate, abs=1e-6)
    assert np.abs(lmi.F1).max() < 10 * np.abs(ours.F1).max()
    assert lmi.verdict == ours.verdict != "fails"


def test_a_link_slower_than_the_watchdog_allows_is_told_the_watchdog_that_would_do():
    plant, log = AWKWARD["double integrator"], stretched(16)
    objective = Objective.for_plant(plant)
    found = engine.design(plant, log, objective, TimingRequest())
    assert "no round is answered within the 150 ms timeout" in found.reasons[0]
    watchdog = number(found, r"input held for ([\d.]+) s")
    assert engine.design(plant, log, objective, TimingRequest(watchdog=watchdog)).rate < 1


@pytest.mark.parametrize("size", [1e51, 1e308])
def test_entries_that_would_overflow_are_refused(size):
    with pytest.raises(InputError, match=r"Q has .* at entry 2; expected a size of at most 1e\+50"):
        Objective.for_plant(PENDULUM, Q=[1, size])
    with pytest.raises(InputError, match=r"A has .* at row 2, column 1"):
        Plant.from_arrays([[0, 1], [-size, 0]], [0, 1])
