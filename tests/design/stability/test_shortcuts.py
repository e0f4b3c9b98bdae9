"""Each quick way gives what the long one does."""

from dataclasses import replace
from math import nan, sqrt

import numpy as np
import pytest

from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import Timing
from farloop_design.plant.objective import Objective
from farloop_design.stability.margins import last_passing
from farloop_design.stability.mean_square import rate, tightest_frame
from farloop_design.synthesis.riccati import roughly, synthesise
from testkit.plants import PAPER_LAW, plain_rate, random_plant


def problem(seed, n, m):
    rng = np.random.default_rng(seed)
    plant, round_trips = random_plant(rng, n, m), PAPER_LAW.draw(rng, 40)
    log = moments(StaticLoop(plant), intervals(plant, DelayLog(round_trips), Timing()))
    return plant, round_trips, log


@pytest.mark.parametrize("seed", range(8))
def test_one_leap_ends_where_the_descent_does(seed):
    log = problem(seed, 2 + seed % 4, 1 + seed % 2)[2]
    closed = log.with_gain(synthesise(log).F)
    assert rate(closed) == pytest.approx(sqrt(tightest_frame(closed).bound), abs=1e-8)


def test_a_large_loop_has_its_exact_rate_and_a_near_rough_one():
    plant, round_trips, log = problem(0, 21, 4)
    best = synthesise(log)
    assert best.rate == pytest.approx(plain_rate(plant, best.F, round_trips), abs=1e-6)
    assert roughly(log).rate == pytest.approx(best.rate, abs=2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_hint_changes_no_answer_even_if_it_is_a_bad_one(seed):
    plant, round_trips, _ = problem(seed, 2 + seed, 1 + seed % 2)
    log, near = (
        moments(
            StaticLoop(plant),
            intervals(plant, DelayLog(factor * round_trips), Timing()),
            Objective.for_plant(plant),
        )
        for factor in (1.0, 0.8)
    )
    best = synthesise(log)
    wild = np.tril(np.random.default_rng(seed).normal(size=(log.size,) * 2))
    for hints in (roughly(near).hints, (wild,), (np.eye(log.size),)):
        hinted = replace(log, hints=hints)
        assert roughly(hinted).cost == pytest.approx(best.cost, rel=1e-7)
        assert rate(hinted.with_gain(best.F)) == pytest.approx(best.rate, abs=1e-8)


@pytest.mark.parametrize("edge", [1.00001, 1.37, 1.99999])
@pytest.mark.parametrize("error", [0, 1e-4, -0.1, 5, nan])
def test_a_guess_changes_only_the_number_of_tests(edge, error):
    tried = []

    def passes(factor):
        tried.append(factor)
        return factor <= edge

    guided = last_passing(passes, 1.0, [2.0], 1e-4, lambda: edge + error)
    assert len(tried) <= (3 if error == 0 else 20)
    assert guided == last_passing(passes, 1.0, [2.0], 1e-4)
    assert guided <= edge < guided * (1 + 1e-4)
