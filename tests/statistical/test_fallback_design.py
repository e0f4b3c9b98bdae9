"""Designed for a link that stalls, a rig that may balance alone stays up through all of it."""

import pytest

import farloop
from testkit.environment import trace
from testkit.fallback import through, with_fallback

URBAN, RURAL, N78 = "cicv5g_urban_n8.txt", "cicv5g_rural_outages.txt", "cicv5g_urban_n78.xlsx"


def run_through(rig, name):
    log = farloop.read_log(trace(name), **({"column": "time", "unit": "ms"} if name == N78 else {}))
    design = farloop.design(rig, log)
    fault, share = through(rig, design.gains, log, design.covers_s)
    assert fault is None
    assert design.verdict == ("holds" if share < 0.05 else "at_risk")
    assert design.fallback_share == pytest.approx(share, rel=0.1)
    return design


@pytest.mark.parametrize("log", [URBAN, RURAL, N78])
@pytest.mark.parametrize("name", ["cartpole", "pendulum"])
def test_it_stays_up_through_a_5g_log(name, log):
    assert run_through(with_fallback(name), log).survives_stall_s == 14


def test_the_rotary_needs_it_little_on_the_urban_log():
    assert run_through(with_fallback("rotary"), URBAN).fallback_share < 0.02


def test_an_observer_stays_up_through_the_outages():
    run_through(with_fallback("pendulum", law="observer"), RURAL)


def test_a_timeout_too_long_for_a_catch_is_named():
    design = farloop.design(with_fallback("rotary", timeout=0.2))
    assert design.verdict == "at_risk"
    assert "does not always catch the rig after the 200 ms timeout" in design.reasons[0]
    assert design.survives_stall_s < 0.3
