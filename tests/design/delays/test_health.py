"""A link's figures, its order, and the faults that are named from its log."""

import re
from math import inf

import numpy as np
import pytest

from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.health import examine
from farloop_design.delays.readers import read_log
from testkit.environment import trace
from testkit.made_up_links import CLEAN, FAULTY, made_up_log

PAPER = CLEAN["the paper's law"]


def names(health):
    return [pattern.name for pattern in health.patterns]


@pytest.mark.parametrize("law", CLEAN)
@pytest.mark.parametrize("timing", ["probes", "replies", "none"])
def test_a_clean_log_gets_no_diagnosis(law, timing):
    rng = np.random.default_rng(3)
    for rounds in (100, 1000, 20_000):
        health = examine(made_up_log(CLEAN[law], rng, rounds, timing))
        assert (names(health), health.independence.passes, health.stationarity.passes) == (
            [],
            True,
            True,
        )


@pytest.mark.parametrize(("fault", "form"), [(f, form) for f in FAULTY for form in FAULTY[f]])
@pytest.mark.parametrize("timing", ["probes", "none"])
def test_each_fault_is_named_alone(fault, form, timing):
    log = made_up_log(FAULTY[fault][form], np.random.default_rng(4), 2000, timing)
    assert names(examine(log)) == [fault]


def test_a_handover_is_given_with_its_period_where_each_round_follows_the_last():
    rng, now, sent, trips = np.random.default_rng(5), 0.0, [], []
    while now < 180:
        sent.append(now)
        trips.append(0.025 + rng.exponential(0.005) + 0.12 * (now % 15 < 0.1))
        now += trips[-1]
    for times, period in ((np.array(sent), r"every 15 s"), (None, r"every (49|50)\d rounds")):
        (pattern,) = examine(DelayLog(np.array(trips), times)).patterns
        assert re.search(period, pattern.finding)


def test_bursts_and_drift_are_told_apart():
    rng = np.random.default_rng(6)
    trips = PAPER(rng, 5000) / 1e3
    in_burst = np.convolve(rng.random(5000) < 0.005, np.ones(6), "same") > 0
    for changed, independent, stationary in (
        (np.where(in_burst, inf, trips), False, True),
        (np.where(in_burst, trips + 0.2, trips), False, True),
        (trips * np.linspace(1, 1.3, 5000), True, False),
        (np.where(rng.random(5000) < np.linspace(0, 0.08, 5000), inf, trips), True, False),
    ):
        health = examine(DelayLog(changed))
        assert (health.independence.passes, health.stationarity.passes) == (independent, stationary)


def test_the_order_of_a_short_or_sorted_log_is_not_judged():
    for log in (DelayLog(np.array([0.01])), DelayLog(np.linspace(0.01, 0.09, 99), is_sorted=True)):
        health = examine(log)
        assert health.independence.passes is health.stationarity.passes is None


@pytest.mark.parametrize(
    ("trips", "seconds", "first", "last"),
    [
        ([0.01, inf, inf, 0.02, 0.01], 0.22, 1, 3),
        ([0.01, 0.25, 0.15, 0.05, 0.01], 0.25, 1, 3),
        ([0.01, 0.35, 0.01, 0.01, 0.01], 0.11, 1, 2),  # overtaken, so the link was not down
        ([0.01, 0.01, inf, inf, inf], 0.3, 2, 4),
    ],
)
def test_the_longest_outage_keeps_time(trips, seconds, first, last):
    outage = examine(DelayLog(np.array(trips), np.arange(5) / 10)).outage
    assert (outage.seconds, outage.first_row, outage.last_row) == (seconds, first, last)


@pytest.mark.parametrize(
    ("name", "options", "independent", "stationary"),
    [
        ("ncsbench_wifi_rtt.csv", (), True, True),
        ("cicv5g_urban_n8.txt", (), False, True),
        ("cicv5g_rural_outages.txt", (), False, False),
        ("mqtt_qos1_tls_payload_sweep.txt", (), False, False),
        ("ble_esp32_oneway.csv", ("12B", "ms"), False, False),
    ],
)
def test_public_logs(name, options, independent, stationary):
    health = examine(read_log(trace(name), *options))
    assert (health.independence.passes, health.stationarity.passes) == (independent, stationary)
    assert names(health) == []


def test_an_even_spread_short_of_16_ms_is_no_usb_timer():
    log = made_up_log(lambda rng, n: rng.uniform(5, 20, n), np.random.default_rng(0), 1000)
    assert names(examine(log)) == []


def test_a_hosts_own_regular_hiccups_are_no_handovers():
    trips = 2e-4 + np.random.default_rng(0).exponential(3e-5, 12_000)
    every = np.arange(len(trips)) % 1000 == 0
    assert not examine(DelayLog(trips + 0.004 * every)).patterns
    assert [p.name for p in examine(DelayLog(trips + 0.08 * every)).patterns] == [
        "periodic_handover"
    ]
