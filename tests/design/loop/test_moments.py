"""From delays to moments, against an expm for each round, closed forms and adaptive quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import block_diag, expm

from farloop_design.common.errors import InputError, UnboundedMoments
from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.histogram import Histogram
from farloop_design.loop.delay_summary import LEVELS, DelaySummary
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import Timing
from farloop_design.plant.discretise import generator, interval_costs, transitions
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective
from farloop_design.stability.lyapunov import kronecker
from farloop_design.synthesis.factors import factorise
from testkit.plants import AWKWARD, PAPER_LAW, PENDULUM, REACTOR, plain_rounds

# Each with scipy's version of its random part.
PARTS = {
    "exponential": (Delay(0.004, "exponential", 0.02), stats.expon(scale=0.02)),
    "uniform": (Delay(0.004, "uniform", 0.02), stats.uniform(scale=0.04)),
    "spiky gamma": (Delay(0.004, "gamma", 0.01, shape=0.3), stats.gamma(0.3, scale=0.01 / 0.3)),
    "narrow gamma": (Delay(0.004, "gamma", 0.02, shape=400), stats.gamma(400, scale=0.02 / 400)),
    "lognormal": (
        Delay(0.004, "lognormal", 0.02, sigma=0.8),
        stats.lognorm(0.8, scale=0.02 * np.exp(-0.32)),
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_transitions_equal_expm(name):
    plant, lengths = AWKWARD[name], [0.0, 1e-6, 3e-4, 0.02, 0.7]
    for h, G in zip(lengths, transitions(plant, lengths), strict=True):
        np.testing.assert_allclose(G, expm(generator(plant) * h), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("name", ["stiff motor", "oscillator", "double integrator"])
def test_interval_costs_equal_the_integral(name):
    plant = AWKWARD[name]
    objective, M = Objective.for_plant(plant, Q=np.arange(plant.n), R=2), generator(plant)
    weight = block_diag(objective.Q, objective.R)
    expected, _ = integrate.quad_vec(lambda t: expm(M * t).T @ weight @ expm(M * t), 0, 0.08)
    np.testing.assert_allclose(interval_costs(plant, objective, 0.08)[0], expected, 1e-7, 1e-12)


@pytest.mark.parametrize("name", AWKWARD)
def test_a_logs_moments_equal_the_plain_mean(name):
    plant, rng = AWKWARD[name], np.random.default_rng(1)
    round_trips = np.append(rng.lognormal(-4.5, 1.2, 600), [np.inf, 0.0, 0.1])
    F = rng.normal(size=(plant.m, plant.n + plant.m))
    ours = moments(StaticLoop(plant), intervals(plant, DelayLog(round_trips), Timing(2e-4, 0.1)))
    C = plain_rounds(plant, F, round_trips, 2e-4, 0.1)
    size = np.sqrt((C**2).mean(axis=0)) + 1e-12
    error = kronecker(ours.with_gain(F).terms) - kronecker(C) / len(C)
    assert np.abs(error / np.kron(size, size)).max() < 1e-6


def test_a_long_log_is_reduced_in_chunks_to_the_same_answer():
    round_trips = np.sort(PAPER_LAW.draw(np.random.default_rng(2), 200_000))
    rounds = intervals(PENDULUM, DelayLog(round_trips), Timing(0.03, 0.06))
    answered = np.maximum(round_trips[round_trips <= 0.06], 0.03)
    assert len(rounds.nodes) < 300
    assert rounds.lost == (200_000 - len(answered)) / 200_000
    expected = np.exp(14 * answered).sum() / 200_000
    assert rounds.weights @ np.exp(14 * rounds.nodes) == pytest.approx(expected, rel=1e-9)


def test_a_histogram_keeps_repeated_values_exactly():
    round_trips = np.array([0.08, np.inf, 0.001, 0.0] * 1001)
    histogram = Histogram.of(round_trips)
    assert histogram.round_trips.tolist() == [0.0, 0.001, 0.08, np.inf]
    assert histogram.counts.tolist() == [1001] * 4
    assert (histogram.round_trips[histogram.bin_of(round_trips)] == round_trips).all()


@pytest.mark.parametrize("down", ["exponential", "uniform", "lognormal"])
@pytest.mark.parametrize("up", PARTS)
def test_a_law_is_integrated_across_the_minimum_and_the_timeout(up, down):
    (up, first), (down, second) = PARTS[up], PARTS[down]
    rounds = intervals(PENDULUM, DelayLaw(up, down, loss=0.1), Timing(0.03, 0.07))
    # The distribution of the sum on a grid, by the midpoint rule over the first part's quantiles.
    draws, grid = first.ppf((np.arange(4000) + 0.5) / 4000), np.linspace(0.03, 0.07, 101)
    below = second.cdf(grid[:, None] - 0.008 - draws).mean(axis=1)
    by_parts = np.exp(14 * 0.07) * below[-1] - integrate.simpson(
        14 * np.exp(14 * grid) * below, grid
    )
    assert rounds.lost == pytest.approx(1 - 0.9 * below[-1], abs=3e-6)
    assert rounds.weights @ np.exp(14 * rounds.nodes) == pytest.approx(0.9 * by_parts, rel=1e-5)


@pytest.mark.parametrize("shape", [0.05, 1, 7])
@pytest.mark.parametrize("nearness", [0.3, 0.9, 0.999])
def test_a_gamma_tail_is_integrated_up_to_the_edge_of_assumption_2(shape, nearness):
    tail = Delay(0.01, "gamma", shape * nearness / 14, shape=shape)
    rounds = intervals(PENDULUM, DelayLaw(tail, Delay(0, "exponential", 0.01)), Timing())
    expected = np.exp(0.14) * (1 - nearness) ** -shape / (1 - 0.14)
    assert rounds.weights @ np.exp(14 * rounds.nodes) == pytest.approx(expected, rel=1e-6)


def test_a_ringing_mode_is_averaged_over_a_law():
    rounds = intervals(AWKWARD["oscillator"], PAPER_LAW, Timing())
    expected = np.exp(200j * 0.02) / (1 - 200j * 0.01) / (1 - 200j * 0.02)
    assert rounds.weights @ np.exp(200j * rounds.nodes) == pytest.approx(expected, abs=1e-6)


def test_a_lognormal_tail_is_integrated_for_a_plant_that_does_not_grow():
    law = DelayLaw(Delay(0, "lognormal", 0.02, sigma=1.0))
    rounds = intervals(AWKWARD["double integrator"], law, Timing())
    assert rounds.weights @ rounds.nodes**4 == pytest.approx(0.02**4 * np.exp(6), rel=1e-5)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (DelayLaw(down=Delay(0, "exponential", 1 / 14)), "down delay is exponential"),
        (DelayLaw(Delay(0, "gamma", 0.04, shape=0.5)), "up delay is gamma"),
        (DelayLaw(Delay(0, "lognormal", 0.001, sigma=0.1)), "up delay is log-normal"),
    ],
)
def test_assumption_2_names_the_tail_and_the_pole(law, words):
    with pytest.raises(UnboundedMoments, match=f"{words}.*pole at 7 /s"):
        intervals(PENDULUM, law, Timing())
    assert intervals(PENDULUM, law, Timing(timeout=0.2)).mean < 0.2


@pytest.mark.parametrize("name", PARTS)
def test_draws_and_quantiles_follow_the_law(name):
    delay, part = PARTS[name]
    law = DelayLaw(delay, Delay(0.001, mean=0.002), loss=0.2)
    draws = law.draw(np.random.default_rng(3), 20_000)
    assert np.isinf(draws).mean() == pytest.approx(0.2, abs=0.01)
    assert stats.kstest(draws[np.isfinite(draws)] - 0.007, part.cdf).pvalue > 1e-3
    assert DelaySummary.of(law).quantiles == pytest.approx(0.007 + part.ppf(LEVELS), rel=1e-3)


@pytest.mark.parametrize(
    ("factorisation", "timeout"), [("theorem", np.inf), ("remark", np.inf), ("theorem", 0.07)]
)
def test_factors_satisfy_the_papers_identity(factorisation, timeout):
    rng = np.random.default_rng(4)
    round_trips, F, X = PAPER_LAW.draw(rng, 50), rng.normal(size=(2, 6)), rng.normal(size=(6, 6))
    log = moments(
        StaticLoop(REACTOR), intervals(REACTOR, DelayLog(round_trips), Timing(0, timeout))
    )
    G_A, G_B = factorise(log, factorisation)
    G, C = G_A + G_B @ F, plain_rounds(REACTOR, F, round_trips, timeout=timeout)
    expected = (C.transpose(0, 2, 1) @ X @ C).mean(axis=0)
    np.testing.assert_allclose(G.T @ np.kron(X, np.eye(len(G) // 6)) @ G, expected, atol=1e-8)


def test_the_remark_is_refused_when_rounds_time_out():
    log = moments(StaticLoop(PENDULUM), intervals(PENDULUM, PAPER_LAW, Timing(0, 0.1)))
    with pytest.raises(InputError, match="needs a constant B"):
        factorise(log, "remark")


def test_growth_past_floating_point_is_named():
    plant = Plant.from_arrays(100, 1)
    with pytest.raises(UnboundedMoments, match="grows more than"):
        moments(StaticLoop(plant), intervals(plant, DelayLog(np.array([0.01, 60.0])), Timing()))
