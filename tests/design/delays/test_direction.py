import random
from dataclasses import replace

import numpy as np
import pytest

import farloop
from farloop.report.link_summary import facts
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.health import examine
from farloop_design.delays.health.direction import direction
from testkit.collecting import VirtualProbe


def jitter(sd, seed):
    rng = random.Random(seed)
    return lambda t: 0.004 + sd * rng.expovariate(1)


@pytest.mark.parametrize(
    ("up", "down", "mostly"), [(5e-3, 0, "up"), (0, 5e-3, "down"), (4e-3, 3e-3, "both")]
)
@pytest.mark.parametrize("drift", [50e-6, -5e-3])
def test_known_jitter_is_found_through_drift_a_wrap_and_a_reboot(tmp_path, up, down, mostly, drift):
    probe = VirtualProbe(tmp_path / "a.csv", jitter(up, 1), jitter(down, 2), drift, every=0.5)
    probe.play(700)
    probe.reboot()
    probe.play(300)
    probe.stop()
    log = farloop.read_log(probe.path)
    found = log.summary()["direction"]
    assert found["mostly"] == mostly
    assert found["up_sd_s"] == pytest.approx(up, rel=0.1, abs=5e-5)
    assert found["down_sd_s"] == pytest.approx(down, rel=0.1, abs=5e-5)
    assert found["up_share"] == pytest.approx(up**2 / (up**2 + down**2), abs=0.06)
    assert log[100:600].summary()["direction"]["mostly"] == mostly
    assert mostly in dict(facts(examine(log), log))["Variation"]


def made(up, down, offset):
    t = np.arange(len(up), dtype=float)
    return DelayLog(up + down, t, arrivals=np.column_stack([up + offset(t), 0 * t]))


def day(seed):
    return 0.005 + np.random.default_rng(seed).exponential(0.002, 86_400)


def test_a_rate_that_follows_the_days_temperature_and_a_sleep_are_removed():
    def offset(t):
        return 20e-6 * 86_400 / (2 * np.pi) * np.sin(2 * np.pi * t / 86_400) - 900 * (t > 40_123)

    found = direction(made(np.full(86_400, 0.005), day(0), offset))
    assert found.up_sd_s < 5e-5
    assert found.down_sd_s == pytest.approx(0.002, rel=0.03)


def test_a_change_as_slow_as_drift_is_given_to_neither_way():
    log = made(np.linspace(0.005, 0.05, 86_400), day(0), lambda t: 0 * t)
    assert direction(log).unattributed_share > 0.95
    assert "too slow to be told from drift" in dict(facts(examine(log), log))["Variation"]


def test_nothing_is_said_without_the_data():
    log = made(day(0), day(1), lambda t: 0 * t)
    assert direction(log).mostly == "both"
    assert direction(log[:30]) is None
    assert direction(replace(log, arrivals=None)) is None
    assert direction(replace(log, arrivals=log.arrivals * [np.nan, 1])) is None
    assert direction(made(day(0), day(1), lambda t: 3 * t)) is None  # a simulator's clock
