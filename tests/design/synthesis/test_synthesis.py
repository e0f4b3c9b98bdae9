"""Properties that the best gain must have, on seeded random plants and on awkward ones."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.intervals import Intervals, intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import Timing
from farloop_design.plant.discretise import interval_costs
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective
from farloop_design.stability.certificate import certify
from farloop_design.stability.mean_square import cost, rate, tightening_frames
from farloop_design.synthesis import lmi
from farloop_design.synthesis.riccati import is_proven_unstable, synthesise
from testkit.plants import (
    AWKWARD,
    CART_POLE,
    PAPER_LAW,
    PENDULUM,
    plain_rate,
    plain_rounds,
    random_plant,
)

ROUND_TRIPS = PAPER_LAW.draw(np.random.default_rng(0), 60)


def on_log(plant, kind="fastest", round_trips=ROUND_TRIPS, timeout=None, **weights):
    rounds = intervals(plant, DelayLog(round_trips), Timing(0, timeout))
    return moments(StaticLoop(plant), rounds, Objective.for_plant(plant, kind, **weights))


def seeded_plant(seed, most_states=5):
    rng = np.random.default_rng(seed)
    return random_plant(rng, rng.integers(1, most_states + 1), rng.integers(1, 3)), rng


@pytest.mark.parametrize("seed", range(6))
def test_the_two_methods_agree(seed):
    plant, _ = seeded_plant(seed, most_states=3)
    timeout, factorisation = (0.09, "theorem") if seed % 2 else (None, "remark")
    fast, cheap = (on_log(plant, kind, timeout=timeout) for kind in ("fastest", "lq"))
    by_lmi = lmi.synthesise([fast], factorisation)[-1]
    assert rate(fast.with_gain(by_lmi.F)) == pytest.approx(synthesise(fast).rate, abs=1e-4)
    assert lmi.analyse(fast.with_gain(by_lmi.F))[-1].rate == pytest.approx(
        rate(fast.with_gain(by_lmi.F)), abs=1e-4
    )
    by_lmi = lmi.synthesise([cheap], factorisation)[-1]
    assert cost(cheap.with_gain(by_lmi.F)) == pytest.approx(synthesise(cheap).cost, rel=1e-5)


@pytest.mark.parametrize("seed", range(30))
def test_units_do_not_change_the_fastest_rate(seed):
    plant, rng = seeded_plant(seed)
    if seed % 3 == 0:
        plant = Plant.from_arrays(plant.A, np.hstack([plant.B, 2 * plant.B[:, :1]]))
    states, inputs = (10 ** rng.uniform(-4, 4, count) for count in (plant.n, plant.m))
    rescaled = Plant.from_arrays(
        plant.A * states[:, None] / states, plant.B * states[:, None] / inputs
    )
    round_trips = ROUND_TRIPS * 10 ** rng.uniform(-1, 0)
    rates = [synthesise(on_log(p, round_trips=round_trips)).rate for p in (plant, rescaled)]
    assert rates[0] < 1
    assert rates[1] == pytest.approx(rates[0], abs=2e-6)


@pytest.mark.parametrize("seed", range(15))
def test_a_constant_delay_gives_the_discrete_lqr_of_the_extended_system(seed):
    plant, rng = seeded_plant(seed)
    h, size = rng.uniform(0.01, 0.1), plant.n + plant.m
    objective = Objective.for_plant(plant, Q=rng.uniform(0.1, 10, plant.n))
    A, B = plain_rounds(plant, 0.0, [h])[0], np.eye(size)[:, plant.n :]
    P = solve_discrete_are(A, B, interval_costs(plant, objective, h)[0], np.zeros((plant.m,) * 2))
    best = synthesise(moments(StaticLoop(plant), Intervals.constant(h), objective))
    np.testing.assert_allclose(best.F, -np.linalg.solve(B.T @ P @ B, B.T @ P @ A), 1e-6, 1e-8)
    assert best.cost == pytest.approx(np.trace(P[: plant.n, : plant.n]), rel=1e-7)


@pytest.mark.parametrize("kind", ["fastest", "lq"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_plants_get_a_moderate_optimal_gain_and_a_true_certificate(name, kind):
    plant, rng = AWKWARD[name], np.random.default_rng(5)
    log = on_log(plant, kind)
    best = synthesise(log)
    assert best.rate == pytest.approx(plain_rate(plant, best.F, ROUND_TRIPS), abs=1e-6)
    assert best.rate < 1
    assert np.abs(best.F).max() < 1e4
    for _ in range(5):
        other = best.F * (1 + 0.01 * rng.normal(size=best.F.shape))
        assert (
            cost(log.with_gain(other)) > best.cost
            if best.cost
            else rate(log.with_gain(other)) > best.rate - 2e-6
        )

    closed = log.with_gain(best.F)
    proof = certify(closed, best.rate, tightening_frames(closed))
    C = plain_rounds(plant, best.F, ROUND_TRIPS)
    root = np.linalg.cholesky(proof.P).T
    whitened = root @ C @ np.linalg.inv(root)
    growth = np.linalg.eigvalsh((whitened.transpose(0, 2, 1) @ whitened).mean(axis=0))[-1]
    assert growth < proof.rate**2 < (best.rate + 2e-3) ** 2


def test_a_defective_unreached_mode_sets_the_rate_without_a_huge_gain():
    A = [[0, 1, 1, 0], [49, 0, 0, 0], [0, 0, -1, 1], [0, 0, 0, -1]]
    best = synthesise(on_log(Plant.from_arrays(A, [0, 25, 0, 0])))
    assert best.rate == pytest.approx(np.sqrt(np.exp(-2 * ROUND_TRIPS).mean()), abs=2e-6)
    assert np.abs(best.F).max() < 100


def test_a_constant_delay_is_deadbeat():
    best = synthesise(moments(StaticLoop(PENDULUM), Intervals.constant(0.05)))
    assert best.rate < 1e-4
    C = plain_rounds(PENDULUM, best.F, [0.05])[0]
    assert np.abs(np.linalg.matrix_power(C, 3)).max() < 1e-4


@pytest.mark.parametrize(
    "Q", [[0, 0, 0, 0], [0, 0, 1, 0], np.outer(*[[1, 2 / 3, 3, 4]] * 2).round(6)]
)
def test_a_singular_weight_still_stabilises(Q):
    best = synthesise(on_log(CART_POLE, "lq", Q=Q))
    assert best.rate < 1
    assert best.cost <= cost(
        on_log(CART_POLE, "lq", Q=Q).with_gain(synthesise(on_log(CART_POLE, "lq")).F)
    )


def test_a_gain_that_leaves_an_integrator_alone_is_not_stable():
    assert rate(on_log(Plant.from_arrays(0, 1))) >= 1


@pytest.mark.parametrize("kind", ["fastest", "lq"])
def test_a_plant_too_large_for_the_kronecker_matrix(kind):
    plant = random_plant(np.random.default_rng(6), 14, 4)
    best = synthesise(on_log(plant, kind, timeout=0.1))
    assert best.rate < 1
    assert best.rate == pytest.approx(plain_rate(plant, best.F, ROUND_TRIPS, timeout=0.1), abs=1e-6)


def test_instability_is_proven_only_when_no_gain_exists():
    assert is_proven_unstable(on_log(PENDULUM, round_trips=3 * ROUND_TRIPS))
    assert not is_proven_unstable(on_log(PENDULUM, round_trips=1.5 * ROUND_TRIPS))


@pytest.mark.parametrize("h", [2e-5, 1e-4, 1e-3])
@pytest.mark.parametrize("name", ["double integrator", "defective", "stable", "stiff motor"])
def test_the_cost_is_right_when_rounds_are_far_quicker_than_the_loop(name, h):
    plant = AWKWARD[name]
    log = moments(StaticLoop(plant), Intervals.constant(h), Objective.for_plant(plant))
    best = synthesise(log)
    P = solve_discrete_lyapunov(plain_rounds(plant, best.F, [h])[0].T, log.stage_cost)
    assert best.cost == pytest.approx(np.trace(P[: plant.n, : plant.n]), rel=1e-5)


@pytest.mark.parametrize(
    ("plant", "h"),
    [
        (CART_POLE, 5e-5),
        (CART_POLE, 1e-4),
        (AWKWARD["slow unreached mode"], 1e-4),
        (Plant.from_arrays(np.eye(6, k=1), np.eye(6)[-1]), 1e-3),
    ],
)
def test_the_lmi_reaches_the_least_cost_on_a_very_fast_link(plant, h):
    log = on_log(plant, "lq", h * (0.5 + np.random.default_rng(1).exponential(0.5, 200)))
    assert cost(log.with_gain(lmi.synthesise([log])[-1].F)) == pytest.approx(
        synthesise(log).cost, rel=1e-3
    )


@pytest.mark.parametrize("h", [1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize(("n", "pole"), [(4, 0), (6, 0), (10, 0), (5, 1)])
def test_a_chain_of_integrators_gets_the_textbook_gain_and_its_true_rate(n, pole, h):
    plant = Plant.from_arrays(np.eye(n, k=1) + pole * np.eye(n), np.eye(n)[-1])
    log = moments(StaticLoop(plant), Intervals.constant(h), Objective.for_plant(plant))
    A, B = plain_rounds(plant, 0.0, [h])[0], np.eye(n + 1)[:, n:]
    P = solve_discrete_are(A, B, log.stage_cost, [[0.0]])
    best = synthesise(log)
    np.testing.assert_allclose(best.F, -np.linalg.solve(B.T @ P @ B, B.T @ P @ A), 1e-4)
    assert best.cost == pytest.approx(np.trace(P[:n, :n]), rel=1e-5)
    radius = np.abs(np.linalg.eigvals(plain_rounds(plant, best.F, [h])[0])).max()
    assert 1 - best.rate == pytest.approx(1 - radius, rel=1e-3)
