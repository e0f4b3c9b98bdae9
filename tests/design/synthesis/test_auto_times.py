from dataclasses import replace
from itertools import product
from math import inf, log

import numpy as np
import pytest

from farloop_design import engine
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective
from farloop_design.stability.mean_square import cost, rate
from farloop_design.synthesis.auto_times.link import BinnedLink
from farloop_design.synthesis.auto_times.loss_cost import loss_notes
from farloop_design.synthesis.auto_times.scoring import Scorer
from farloop_design.synthesis.auto_times.search import choose_times
from farloop_design.verdict import judge
from testkit.plants import AWKWARD, PAPER_LAW, PENDULUM
from tests.support.verdicts import LQ, designed, gains_for, judged, periodic, quiet, run_log

FASTEST = Objective.for_plant(PENDULUM, "fastest")
LINKS = {
    "law": PAPER_LAW,
    "short log": DelayLog(PAPER_LAW.draw(np.random.default_rng(0), 150)),
    "long log": DelayLog(PAPER_LAW.draw(np.random.default_rng(0), 5000)),
    "quiet": DelayLog(quiet()),
    "lossy": DelayLog(np.where(np.arange(2000) % 25, quiet(), inf)),
    "constant": DelayLaw(Delay(0.02), loss=0.02),
    "loopback": DelayLog(quiet() / 80),
}


def chosen(*delays, objective=LQ, **times):
    return choose_times(PENDULUM, objective, delays, TimingRequest(**times))


@pytest.mark.parametrize("watchdog", [0.07, 0.3, 5.0, None])
@pytest.mark.parametrize("objective", [LQ, FASTEST], ids=["lq", "fastest"])
@pytest.mark.parametrize("name", LINKS)
def test_the_times_are_in_range(name, objective, watchdog):
    timing = chosen(LINKS[name], objective=objective, watchdog=watchdog)
    assert 0.001 <= timing.min_interval <= timing.timeout < inf
    has_slow_answers = name in ("law", "short log", "long log") and watchdog in (0.07, 0.3)
    assert (1 if has_slow_answers else 2) * timing.timeout <= (watchdog or inf)
    assert timing.watchdog == watchdog


@pytest.mark.parametrize("name", ["law", "long log", "quiet", "loopback"])
def test_the_cost_is_within_a_hundredth_of_the_best(name):
    grid = product([0.001, 0.003, 0.02, 0.035], [0.04, 0.06, 0.08, 0.1, 0.125, 0.15])
    best = min(designed(LINKS[name], Timing(*times)).cost for times in grid)
    assert designed(LINKS[name], chosen(LINKS[name])).cost <= 1.01 * best


@pytest.mark.parametrize("name", ["law", "lossy"])
def test_a_pair_scores_as_its_own_design_whatever_was_tried_before(name):
    link = BinnedLink.of(PENDULUM, LINKS[name], None)
    timings = [Timing(*times) for times in product([0.001, 0.06, 0.02], [0.07, 0.15])]
    scorer = Scorer(PENDULUM, LQ, [link], 0.15)
    for timing in timings:
        trial, best = scorer.trial(timing), designed(link.rows, timing)
        rounds = link.with_stalls(intervals(PENDULUM, link.rows, timing), timing)
        stalled = cost(moments(StaticLoop(PENDULUM, best.F), rounds, LQ))
        assert (trial.row_score, trial.score) == pytest.approx((best.cost, stalled), rel=1e-6)


def test_the_price_of_a_loss_on_a_law_is_its_chance_of_a_slow_round():
    law = DelayLaw(Delay(0.05, "exponential", 0.05 / log(4)))
    (note,) = loss_notes(PENDULUM, [law], Timing(0.001, 0.2, 0.3))
    assert "watchdog 25% of the time" in note


def test_an_oscillators_cost_is_followed_past_its_first_rise():
    plant = AWKWARD["oscillator"]
    objective = Objective.for_plant(plant)
    timing = choose_times(plant, objective, [PAPER_LAW], TimingRequest(watchdog=None))
    first_dip = designed(PAPER_LAW, Timing(0.045, 0.13), plant, objective)
    assert designed(PAPER_LAW, timing, plant, objective).cost < 0.8 * first_dip.cost


def test_fastest_compares_decay_per_second_and_not_per_round():
    def decay(timing):
        mean = intervals(PENDULUM, PAPER_LAW, timing).mean
        return -log(designed(PAPER_LAW, timing, objective=FASTEST).rate) / mean

    grid = [Timing(minimum, 0.15) for minimum in (0.001, 0.04, 0.06, 0.08, 0.1, 0.12, 0.15)]
    assert decay(chosen(PAPER_LAW, objective=FASTEST)) >= 0.97 * max(map(decay, grid))


@pytest.mark.parametrize("name", LINKS)
def test_the_loop_stays_up_when_the_link_slows(name):
    # On the paper's law, half as slow again is the limit of these gains at any timeout.
    link, by = LINKS[name], 1.25 if name in ("law", "short log", "long log") else 1.5
    gains = gains_for(link, watchdog=0.5)
    slower = link.stretched(by) if isinstance(link, DelayLaw) else DelayLog(by * link.round_trips)
    judgement = judge(PENDULUM, gains, slower)
    assert judgement.verdict != "fails"
    assert judgement.timeout_rate < 0.1


def test_a_fast_link_gets_room_for_a_busy_host():
    timing = chosen(LINKS["loopback"])
    assert timing.min_interval == 0.001
    assert timing.timeout >= 0.02


def test_a_long_watchdog_does_not_buy_a_loose_bound():
    assert judged(LINKS["short log"], watchdog=5.0).lambda_upper < 0.95


def test_a_short_timeout_is_not_taken_for_a_cure_for_stalls():
    """λ counts a stall as one timeout, so by rows the shortest timeout would look cheapest."""
    stalls = DelayLog(np.where(np.arange(2000) % 50, quiet(), 0.14))
    assert designed(stalls, Timing(0.001, 0.035)).cost < 0.9 * designed(stalls, Timing()).cost
    assert chosen(stalls).timeout > 0.06


def test_a_lossy_link_gets_a_timeout_that_fits_the_watchdog_often():
    assert chosen(LINKS["lossy"]).timeout < 0.06
    assert judged(LINKS["lossy"]).watchdog.expected_interval_s > 86400


SLOW = PAPER_LAW.stretched(1.4)


@pytest.mark.parametrize("link", [SLOW, DelayLog(SLOW.draw(np.random.default_rng(0), 5000))])
def test_a_link_that_loses_nothing_keeps_its_slow_answers_and_is_told_the_price(link):
    design = engine.design(PENDULUM, link, LQ, TimingRequest())
    assert design.timing.timeout == 0.3
    (note,) = (note for note in design.notes if "One lost packet" in note)
    assert "and trip the 300 ms watchdog, which ends the run" in note


def test_where_losses_outweigh_slow_answers_the_timeout_fits_the_watchdog_twice():
    design = engine.design(PENDULUM, replace(SLOW, loss=0.01), LQ, TimingRequest())
    assert design.timing.timeout <= 0.15
    assert not any("One lost packet" in note for note in design.notes)


def test_the_price_of_a_loss_is_the_share_of_rounds_too_slow_to_follow_it():
    link = DelayLog(np.tile([0.05, 0.05, 0.05, 0.16], 100))
    (note,) = loss_notes(PENDULUM, [link], Timing(0.001, 0.2, 0.3))
    assert "watchdog 25% of the time" in note


def test_a_tight_timeout_is_the_last_resort():
    law = DelayLaw(Delay(0.05), loss=0.33)
    timing = chosen(law, watchdog=None)
    assert designed(law, Timing(0.001, 0.08)).rate > 1 > designed(law, timing).rate


def test_several_logs_get_times_that_suit_the_slowest():
    day, night = DelayLog(quiet() / 10), DelayLog(quiet() * 4)
    timing = chosen(day, night)
    assert chosen(day).timeout < 0.08 < timing.timeout
    F = designed(night, timing).F
    assert rate(moments(StaticLoop(PENDULUM, F), intervals(PENDULUM, night, timing))) < 1


def test_a_given_time_is_kept():
    assert chosen(PAPER_LAW, min_interval=0, timeout=None) == Timing(0, None, 0.3)
    assert chosen(PAPER_LAW, timeout=None).timeout is None
    assert chosen(PAPER_LAW, timeout=0.0005).min_interval <= 0.0005
    timing = chosen(PAPER_LAW, min_interval=0.1234)
    assert timing.min_interval == 0.1234 <= timing.timeout


def test_a_link_that_nothing_survives_still_gets_times():
    assert chosen(DelayLog(quiet() * 50)) == Timing(0.001, 0.15, 0.3)
    heavy = replace(PAPER_LAW, up=Delay(0, "lognormal", 0.02, sigma=2))
    assert chosen(heavy, timeout=None) == Timing(0.001, None, 0.3)


def test_a_slow_plant_on_a_slow_link_gets_slow_times():
    plant = Plant.from_arrays([[0.05]], [1])
    link = DelayLog(quiet() * 40)
    assert judged(link, plant, Objective.for_plant(plant), watchdog=10.0).verdict == "holds"


def test_a_watchdog_with_no_room_for_a_timeout_is_refused():
    with pytest.raises(InputError, match="watchdog is 300 ms; expected at least 400 ms"):
        chosen(PAPER_LAW, min_interval=0.2)


@pytest.mark.parametrize("length", [6, 40])
@pytest.mark.parametrize("kind", [DelayLog, lambda r: run_log(r, 2), lambda r: periodic(r, 0.1)])
def test_a_slow_spell_that_a_longer_timeout_rides_out_is_not_made_a_trip(kind, length):
    log = kind(quiet(at700=[0.09] * length))
    assert chosen(log).timeout >= 0.09
    assert judged(log).watchdog.trips == 0
    cut_off = judged(log, timeout=0.06)
    assert cut_off.watchdog.trips == 1
    assert any("Lengthen the timeout" in reason for reason in cut_off.reasons)
