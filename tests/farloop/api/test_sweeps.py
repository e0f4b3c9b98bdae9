"""`rate`, designs with no verdict, and all that may stand for a plant or for delays."""

import json
from itertools import combinations_with_replacement
from math import inf

import control
import numpy as np
import pytest
from scipy import stats

import farloop
from farloop import Delay, DelayLaw
from farloop_design.loop import quadrature
from testkit.environment import ROOT
from testkit.plants import PAPER_LAW, PENDULUM, plain_rate

PLANT, GAINS = (PENDULUM.A, PENDULUM.B), ([-4.3, -0.65], -0.31)
TIMES = {"min_interval": 0.015, "timeout": 0.06}
RIG = ROOT / "configs" / "paper.toml"
PARTS = [
    Delay(0.005, "exponential", 0.01),
    Delay(0, "gamma", 0.008, shape=0.5),
    Delay(0, "gamma", 0.01, shape=200),
    Delay(0.002, "uniform", 0.007),
    Delay(0.001, "lognormal", 0.01, sigma=0.6),
]


@pytest.mark.parametrize("delays", [PAPER_LAW, PARTS[0], [0.02, 0.05, inf], [PAPER_LAW, PARTS[3]]])
@pytest.mark.parametrize("times", [TIMES, {"min_interval": 0, "timeout": None}])
def test_rate_is_that_of_check(delays, times):
    checked = farloop.check(PLANT, GAINS, delays, **times)
    assert farloop.rate(PLANT, GAINS, delays, **times) == checked.rate


def test_a_design_brings_its_times_unless_others_are_given():
    found = farloop.design(PLANT, PAPER_LAW, **TIMES)
    assert farloop.rate(PLANT, found, PAPER_LAW) == pytest.approx(found.rate, abs=1e-8)
    assert farloop.rate(PLANT, found.gains, PAPER_LAW) == farloop.rate(PLANT, found, PAPER_LAW)
    bare = farloop.rate(PLANT, (found.F1, found.F2), PAPER_LAW)
    assert farloop.rate(PLANT, found, PAPER_LAW, 0, None) == bare != pytest.approx(found.rate)


@pytest.mark.parametrize("pair", list(combinations_with_replacement(PARTS, 2)))
@pytest.mark.parametrize("times", [TIMES, {}, {"timeout": 1e-4}, {"min_interval": 0.5}])
def test_the_density_of_a_sum_agrees_with_the_pairs_of_nodes(pair, times, monkeypatch):
    quick = farloop.rate(PLANT, GAINS, DelayLaw(*pair), **times)
    monkeypatch.setattr(quadrature, "sum_points", lambda *_: None)
    assert quick == pytest.approx(farloop.rate(PLANT, GAINS, DelayLaw(*pair), **times), rel=2e-8)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.expon(0.01, 0.02),
        stats.gamma(2.5, 0.004, 0.01),
        stats.lognorm(s=0.5, loc=0.005, scale=0.02),
        stats.uniform(0.01, 0.07),
        stats.weibull_min(0.8, 0.01, 0.02),
        stats.pareto(3, scale=0.02),
        stats.beta(0.5, 0.5, 0.01, 0.03),
        stats.truncnorm(-2, inf, 0.02, 0.01),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_a_scipy_distribution_gives_what_its_quantiles_do(frozen):
    quantiles = frozen.ppf((np.arange(50_000) + 0.5) / 50_000)
    found = farloop.check(PLANT, GAINS, frozen, **TIMES)
    assert found.rate == pytest.approx(farloop.rate(PLANT, GAINS, quantiles, **TIMES), abs=2e-5)
    sampled = farloop.check(PLANT, GAINS, quantiles[10::25], **TIMES)
    assert found.delay_margin == pytest.approx(sampled.delay_margin, rel=5e-3)
    assert json.dumps(found.to_json(), allow_nan=False)
    drawn = DelayLaw(frozen).stretched(2).draw(np.random.default_rng(0), 2000)
    assert np.median(drawn) == pytest.approx(2 * frozen.median(), rel=0.08)


def test_a_tail_near_the_edge_is_integrated_and_a_heavier_one_is_unbounded():
    exact = farloop.rate(PLANT, GAINS, Delay(0.01, "exponential", 0.06))
    assert farloop.rate(PLANT, GAINS, stats.weibull_min(1, 0.01, 0.06)) == pytest.approx(exact)
    for heavy in (stats.weibull_min(1, 0, 0.08), stats.weibull_min(0.95, 0, 0.001)):
        assert farloop.rate(PLANT, GAINS, heavy) == inf
    failed = farloop.design(PLANT, stats.pareto(9, scale=0.01), timeout=None)
    assert "Assumption 2 fails" in failed.reasons[0]
    chain, gentle = ([[0, 1], [0, 0]], [0, 1]), ([-1, -2], 0)
    assert farloop.rate(chain, gentle, stats.pareto(3, scale=0.01)) == inf
    assert farloop.rate(chain, gentle, stats.pareto(9, scale=0.01)) < 1


@pytest.mark.parametrize(
    ("delays", "words"),
    [
        (stats.norm(0.02, 0.001), "expected no negative delay"),
        (stats.poisson(3), "discrete"),
        (stats.expon, "expected a frozen one"),
        (stats.expon(scale=-1), "parameters that scipy accepts"),
        (stats.expon(scale=[1, 2]), "expected one distribution"),
        (stats.pareto(0.9, scale=0.01), "mean is inf"),
    ],
)
def test_a_distribution_that_is_no_delay_is_refused(delays, words):
    with pytest.raises(farloop.InputError, match=words):
        farloop.rate(PLANT, GAINS, delays)


def test_every_kind_of_plant_gives_the_same_rate():
    system = control.ss(*PLANT, np.eye(2), 0)
    exact = plain_rate(PENDULUM, [[-4.3, -0.65, -0.31]], [0.03])
    for plant in (PLANT, system, RIG, str(RIG), farloop.load_rig(RIG)):
        assert farloop.rate(plant, GAINS, Delay("30 ms")) == pytest.approx(exact)
    for wrong, words in ((system.sample(0.01), "discrete"), (control.tf(1, [1, 1]), "state space")):
        with pytest.raises(farloop.InputError, match=words):
            farloop.rate(wrong, GAINS, PAPER_LAW)


def test_gains_that_were_not_judged_claim_no_verdict(tmp_path):
    quick, whole = farloop.design(RIG, judge=False), farloop.design(RIG)
    assert (quick.F1.tolist(), quick.rate) == (whole.F1.tolist(), whole.rate)
    assert {quick.verdict, quick.lambda_upper, quick.delay_margin, quick.certificate} == {None}
    shown = repr(quick) + quick._repr_html_() + quick.plot().get_suptitle()
    assert not any(word in shown for word in ("holds", "risk", "fails"))
    path = tmp_path / "gains.json"
    path.write_text(json.dumps(quick.to_json()))
    assert farloop.load_gains(path, farloop.load_rig(RIG)).verdict is None
    assert farloop.check(RIG, path).verdict == whole.verdict
    assert whole.to_json()["fallback_share"] == 0.0


def test_no_gains_is_a_failure_even_unjudged():
    assert farloop.design(PLANT, Delay(0.2), timeout=0.1, judge=False).verdict == "fails"
