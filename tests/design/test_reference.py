"""Answers computed elsewhere, by quadrature and square-root Riccati iteration."""

from dataclasses import replace

import numpy as np
import pytest

from farloop_design import engine
from farloop_design.delays.readers import read_log
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.objective import Objective
from farloop_design.stability.margins import delay_margin, last_passing, stretched_moments
from farloop_design.stability.mean_square import rate
from farloop_design.synthesis.baselines import delay_blind_lqr, mean_delay_lq
from farloop_design.synthesis.factors import factorise
from farloop_design.synthesis.riccati import can_stabilise
from testkit.environment import trace
from testkit.plants import CART_POLE, PAPER_LAW, PENDULUM, REACTOR

LOSSY = replace(PAPER_LAW, loss=0.05)
WIFI, URBAN = "ncsbench_wifi_rtt.csv", "cicv5g_urban_n8.txt"
PENDULUM_Q, NO_TIMES = [1, 0.1], (0.0, None)

# plant, delays, (minimum, timeout), Q or None for `fastest`, λ, cost, gain
ROWS = {
    "paper": (PENDULUM, PAPER_LAW, NO_TIMES, None, 0.766140, None, [-5.4758, -0.7823, -0.8512]),
    "paper, fast link": (
        *(PENDULUM, PAPER_LAW.stretched(0.01), NO_TIMES, None),
        *(0.744888, None, [-24044, -67.43, -0.7827]),
    ),
    "cart-pole": (
        *(CART_POLE, PAPER_LAW, NO_TIMES, None),
        *(0.878717, None, [7.337, 6.659, -38.81, -7.397, -0.9268]),
    ),
    "cart-pole, fast link": (
        CART_POLE,
        PAPER_LAW.stretched(0.1),
        NO_TIMES,
        None,
        0.851949,
        None,
        [],
    ),
    "reactor": (REACTOR, PAPER_LAW, NO_TIMES, None, 0.664299, None, []),
    "paper, lq": (
        *(PENDULUM, PAPER_LAW, NO_TIMES, PENDULUM_Q),
        *(0.822937, 3.47347, [-4.5102, -0.6606, -0.7217]),
    ),
    "cart-pole, lq": (
        *(CART_POLE, PAPER_LAW, NO_TIMES, [1, 0, 1, 0]),
        *(0.958790, 69.5294, [0.6037, 1.1649, -19.3439, -3.5430, -0.6202]),
    ),
    "reactor, lq": (REACTOR, PAPER_LAW, NO_TIMES, [1, 1, 1, 1], 0.863330, 3.39609, []),
    "loss": (PENDULUM, LOSSY, (0.0, 0.1), None, 0.856874, None, [-4.0463, -0.5780, -0.5942]),
    "loss, minimum": (
        *(PENDULUM, LOSSY, (0.04, 0.1), PENDULUM_Q),
        *(0.847763, 5.10634, [-4.0489, -0.5883, -0.6391]),
    ),
    "wi-fi": (PENDULUM, WIFI, NO_TIMES, None, 0.522618, None, [-65.91, -3.725, -1.354]),
    "wi-fi, lq": (
        *(PENDULUM, WIFI, NO_TIMES, PENDULUM_Q),
        *(0.923598, 1.82314, [-4.4041, -0.6751, -0.2725]),
    ),
    "5g, lq": (
        *(PENDULUM, URBAN, (0.0, 0.08), PENDULUM_Q),
        *(0.915622, 1.89035, [-4.3687, -0.6667, -0.2955]),
    ),
}


@pytest.mark.parametrize("method", ["riccati", "lmi"])
@pytest.mark.parametrize("row", ROWS)
def test_design_matches(row, method):
    plant, delays, times, Q, expected_rate, cost, gain = ROWS[row]
    delays = read_log(trace(delays)) if isinstance(delays, str) else delays
    objective = Objective.for_plant(plant, "lq" if Q else "fastest", Q)
    design = engine.design(plant, delays, objective, TimingRequest(*times, None), method)
    assert ["is thin" in note for note in design.notes] == [True] * (design.delay_margin < 1.5)
    assert design.rate == pytest.approx(expected_rate, abs=2e-6 if method == "riccati" else 1e-4)
    assert design.cost == (cost and pytest.approx(cost, rel=1e-5))
    assert design.rate < design.certificate.rate < design.rate + 1e-3
    if gain:
        assert np.hstack([design.F1, design.F2])[0] == pytest.approx(gain, rel=1e-3)


def test_the_papers_printed_gain():
    law = moments(StaticLoop(PENDULUM), intervals(PENDULUM, PAPER_LAW, Timing()))
    assert rate(law.with_gain(np.array([[-5.5264, -0.7895, -0.8488]]))) == pytest.approx(
        0.766490, abs=1e-6
    )


@pytest.mark.parametrize("factorisation", ["theorem", "remark"])
def test_the_papers_factors_have_rank_3(factorisation):
    law = moments(StaticLoop(PENDULUM), intervals(PENDULUM, PAPER_LAW, Timing()))
    assert [G.shape for G in factorise(law, factorisation)] == [(9, 3), (9, 1)]


@pytest.mark.parametrize(
    ("Q", "R", "blind_ms", "mean_ms"), [([1, 0.1], 1, 44.3, 81.0), ([1, 0], 0.01, 25.3, 55.0)]
)
def test_how_slow_a_link_each_rival_survives(Q, R, blind_ms, mean_ms):
    objective = Objective.for_plant(PENDULUM, "lq", Q, R)
    blind = delay_margin(
        StaticLoop(PENDULUM, delay_blind_lqr(PENDULUM, objective)), PAPER_LAW, Timing()
    )
    assert 50 * blind == pytest.approx(blind_ms, abs=0.06)

    def survives(factor):
        F = mean_delay_lq(PENDULUM, objective, 0.05 * factor)
        return rate(stretched_moments(StaticLoop(PENDULUM, F), PAPER_LAW, Timing(), factor)) < 1

    assert 50 * last_passing(survives, 1, [2], 1e-4) == pytest.approx(mean_ms, abs=0.06)


def test_how_slow_a_link_any_gain_survives():
    def survives(factor):
        return can_stabilise(stretched_moments(StaticLoop(PENDULUM), PAPER_LAW, Timing(), factor))

    assert 50 * last_passing(survives, 1, [2.5], 1e-4) == pytest.approx(100.8, abs=0.06)
