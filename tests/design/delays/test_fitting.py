"""Known laws are recovered, and a law that does not stand for the link says so."""

import numpy as np
import pytest
from scipy.stats import ks_2samp

from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.fitting import PAPERS_LAW, doubts, fit_laws
from farloop_design.delays.health import examine

LAWS = {
    PAPERS_LAW: DelayLaw(Delay(0.01, "exponential", 0.01), Delay(0.01, "exponential", 0.04), 0.02),
    "exponential": DelayLaw(Delay(0.005, "exponential", 0.003)),
    "uniform": DelayLaw(Delay(0.02, "uniform", 0.004), loss=0.1),
    "gamma": DelayLaw(Delay(2e-4, "gamma", 1e-4, shape=5)),
    "lognormal": DelayLaw(Delay(0.3, "lognormal", 0.1, sigma=1.0)),
    "constant": DelayLaw(Delay(0.016), loss=0.05),
}


def fitted(trips):
    log = DelayLog(np.asarray(trips))
    fits = fit_laws(log)
    return fits, doubts(fits, log, examine(log))


def law_of(table):
    return DelayLaw(Delay(**table["up"]), Delay(**table["down"]), table["loss"])


@pytest.mark.parametrize("name", LAWS)
def test_a_known_law_is_recovered(name):
    true, rng = LAWS[name], np.random.default_rng(3)
    (best, *_), warnings = fitted(true.draw(rng, 20_000))
    law = law_of(best.table)
    assert (best.name, warnings) == (name, [])
    assert law.mean == pytest.approx(true.mean, rel=0.01)
    assert law.loss == pytest.approx(true.loss, abs=0.005)
    assert 2 * law.up.base == pytest.approx(true.up.base + true.down.base, rel=0.05)
    assert ks_2samp(law.draw(rng, 50_000), true.draw(rng, 50_000)).statistic < 0.015


def test_a_clock_in_whole_milliseconds_does_not_mislead():
    trips = LAWS["exponential"].draw(np.random.default_rng(0), 20_000).round(3)
    (best, *_), warnings = fitted(trips)
    assert (best.name, warnings) == ("exponential", [])
    assert best.table["down"]["mean"] == pytest.approx(0.003, rel=0.03)


def test_rare_stalls_fit_no_law():
    trips = LAWS["uniform"].draw(np.random.default_rng(0), 20_000)
    trips[::997] = 0.4
    fits, warnings = fitted(trips)
    assert all(fit.tail != "fits" for fit in fits)
    assert "no law fits the tail" in warnings[0]


def test_dependent_rounds_are_told_with_the_test_that_found_them():
    noise = np.random.default_rng(0).normal(size=3003)
    trips = 0.02 + 0.001 * np.convolve(noise, np.ones(4), "valid")
    assert "not independent" in " ".join(fitted(trips)[1])
    finding = examine(DelayLog(trips)).independence
    assert finding.statistic == pytest.approx(0.73, abs=0.04)  # 6/π asin(0.75/2)
    assert finding.p_value < 1e-12


def test_the_p_value_of_independent_rounds_is_seldom_small():
    logs = [DelayLog(LAWS["gamma"].draw(np.random.default_rng(seed), 300)) for seed in range(100)]
    small = sum(examine(log).independence.p_value < 0.2 for log in logs)
    assert 8 <= small <= 28


@pytest.mark.parametrize("trips", [[0.01], [0.01, 0.02], [0, 0, 0.001], [1e-9, 3000, np.inf]])
def test_a_few_rounds_give_a_valid_law_and_a_warning(trips):
    fits, warnings = fitted(trips)
    assert all(law_of(fit.table).mean > 0 for fit in fits)
    assert "under 50 rounds" in warnings[-1]
