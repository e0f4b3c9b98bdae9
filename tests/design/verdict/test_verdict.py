import json
from dataclasses import replace
from math import inf

import numpy as np
import pytest

from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import read_log
from farloop_design.loop.gains import Gains
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective
from farloop_design.verdict import judge
from testkit.environment import trace
from testkit.plants import PAPER_LAW, PENDULUM, random_plant
from tests.support.verdicts import gains_for, judged, periodic, quiet, run_log


def says(judgement, *phrases):
    return any(all(phrase in reason for phrase in phrases) for reason in judgement.reasons)


@pytest.mark.parametrize("is_last", [True, False])
def test_losses_that_end_a_plain_log_only_bound_their_stall(is_last):
    log = periodic(quiet(**{"at1975" if is_last else "at1000": [inf] * 25}), 0.02)
    judgement = judged(log, timeout=0.1)
    assert judgement.watchdog.trips == 1
    assert says(judgement, "no command accepted: at least") == is_last


def test_the_wifi_trace_holds_and_says_how_far():
    judgement = judged(read_log(trace("ncsbench_wifi_rtt.csv")))
    assert judgement.verdict == "holds"
    assert judgement.rate == pytest.approx(0.923598, abs=1e-5)
    assert says(judgement, "covers 23.7 s")
    assert says(judgement, "linear model only")


@pytest.mark.parametrize("min_interval", [0.001, 0.025])
@pytest.mark.parametrize("timeout", ["auto", 0.03, 0.055, 0.08, 0.1, 0.15, 0.29, 0.5, None])
def test_the_urban_trace_trips_the_watchdog_at_every_timeout(timeout, min_interval):
    log = read_log(trace("cicv5g_urban_n8.txt"), "delay(ms)")
    judgement = judged(log, min_interval=min_interval, timeout=timeout)
    assert judgement.verdict == "at_risk"
    assert judgement.watchdog.trips >= 1
    assert judgement.watchdog.longest_silence.longest_round_trip_s == pytest.approx(0.325)
    assert says(judgement, "stalls", "325 ms", "263 ms", "at 44.9 s")


def test_the_urban_traces_order_does_harm_that_its_rate_hides():
    log = read_log(trace("cicv5g_urban_n8.txt"), "delay(ms)")
    judgement = judged(log, min_interval=0, timeout=0.08, watchdog=None)
    assert judgement.rate == pytest.approx(0.915622, abs=1e-5)
    assert judgement.verdict == "at_risk"
    assert judgement.order.harms
    assert judgement.order.worst.longest_round_trip_s == pytest.approx(0.325)


@pytest.mark.parametrize("watchdog", [0.1, 0.3, 0.5, 2.0, 16.0, None])
def test_the_rural_trace_fails_under_any_automatic_times(watchdog):
    log = read_log(trace("cicv5g_rural_outages.txt"), "delay(ms)")
    assert judged(log, watchdog=watchdog).verdict == "fails"


def test_independent_logs_hold():
    rng = np.random.default_rng(0)
    logs = [DelayLog(PAPER_LAW.draw(rng, 1000)) for _ in range(20)]
    assert sum(judged(log, watchdog=0.5).verdict == "holds" for log in logs) >= 19


@pytest.mark.parametrize("row", [0, 700, 1999])
@pytest.mark.parametrize("timeout", [0.025, 0.1, 0.15, 0.45, None])
@pytest.mark.parametrize("kind", [DelayLog, lambda r: run_log(r, 2), lambda r: periodic(r, 0.2)])
def test_one_long_round_trip_trips_the_watchdog_once(kind, timeout, row):
    judgement = judged(kind(quiet(**{f"at{row}": [0.4]})), timeout=timeout)
    assert judgement.watchdog.trips == 1
    silence = judgement.watchdog.longest_silence
    assert silence.first_row <= row + 1 <= silence.last_row
    assert judgement.verdict == "at_risk"
    assert says(judgement, "300 ms watchdog once", "No timeout shortens a stall")


@pytest.mark.parametrize(("lost", "verdict"), [(8, "at_risk"), (40, "fails"), (3000, "fails")])
def test_losses_that_come_together_do_harm_and_then_diverge(lost, verdict):
    rows = quiet(30_000, at9000=[inf] * lost)
    times = {"min_interval": 0, "timeout": 0.04, "watchdog": None}
    judgement = judged(DelayLog(rows), **times)
    assert judgement.rate < 1
    assert judgement.verdict == verdict
    assert judgement.order.worst.first_row == 9001
    assert says(judgement, "at 157.", "rounds 9,001 to")
    json.dumps(judgement.to_json(), allow_nan=False)
    assert judged(DelayLog(np.random.default_rng(0).permutation(rows)), **times).verdict == "holds"


def test_a_slow_spell_with_no_timeout_in_it_is_found():
    judgement = judged(DelayLog(quiet(3000, at1000=[0.125] * 60)), timeout=0.15)
    assert judgement.lambda_upper < 1
    assert judgement.watchdog.trips == 0
    assert judgement.order.harms
    assert 1000 < judgement.order.worst.first_row < judgement.order.worst.last_row < 1070


def test_late_answers_count_under_a_longer_timeout_and_lost_rounds_stay_lost():
    log = run_log(quiet(at100=[0.06] * 40, at900=[inf]), 0.04)
    assert judged(log, timeout=0.04).watchdog.trips == 1
    judgement = judged(log, timeout=0.1)
    assert judgement.verdict == "holds"
    assert judgement.timeout_rate == judgement.loss_rate == 1 / 2000


def test_loss_foretells_trips_that_the_log_does_not_show():
    rows = quiet(400)
    rows[::20] = inf
    judgement = judged(DelayLog(rows), timeout=0.15)
    assert (judgement.verdict, judgement.watchdog.trips) == ("at_risk", 0)
    assert judgement.watchdog.expected_interval_s == pytest.approx(10.2, rel=0.02)
    assert says(judgement, "every 10.2 s", "fits into the watchdog more often")
    assert judged(DelayLog(rows)).verdict == "holds"


@pytest.mark.parametrize("count", [1, 2, 99])
@pytest.mark.parametrize("kind", [DelayLog, lambda r: run_log(r, 2), lambda r: periodic(r, 0.2)])
def test_a_short_log_is_at_risk(kind, count):
    judgement = judged(kind(quiet(count)))
    assert judgement.verdict == "at_risk"
    assert says(judgement, "too few", "Log at least 100")


def test_a_bound_above_one_asks_for_a_longer_log():
    judgement = judged(DelayLog(quiet(120)), timeout=0.4, watchdog=1.0)
    assert judgement.rate < 1 < judgement.lambda_upper
    assert judgement.verdict == "at_risk"
    assert says(judgement, "Log longer, or shorten the timeout")


def test_plain_ping_is_too_sparse_and_is_told_the_interval():
    judgement = judged(periodic(quiet(), 1.0))
    assert judgement.verdict == "at_risk"
    assert says(judgement, "1 s apart", "ping -i 0.05")
    assert judged(periodic(quiet(), 0.05)).verdict == "holds"


def test_a_loss_in_a_probe_with_a_long_timeout_may_be_an_outage():
    judgement = judged(run_log(quiet(at500=[inf]), 2.0))
    assert (judgement.verdict, judgement.watchdog.trips) == ("at_risk", 0)
    assert says(judgement, "Probe again with a timeout of 150 ms.")
    assert judged(run_log(quiet(at500=[inf]), 0.15)).verdict == "holds"


def test_a_sorted_log_is_not_replayed():
    rows = np.sort(PAPER_LAW.draw(np.random.default_rng(0), 5000))
    judgement = judged(DelayLog(rows, is_sorted=True), timeout=0.1, watchdog=0.5)
    assert (judgement.verdict, judgement.order, judgement.watchdog.trips) == ("at_risk", None, 0)
    assert says(judgement, "sorted")


def test_no_timeout_states_its_assumption_and_fails_on_a_loss():
    gains = gains_for(DelayLog(quiet()), timeout=None)
    judgement = judge(PENDULUM, gains, DelayLog(quiet()))
    assert judgement.verdict == "holds"
    assert says(judgement, "no timeout", "1.5 times the longest")
    for log in (DelayLog(quiet(at9=[inf])), periodic(quiet(at9=[inf]), 0.05)):
        judgement = judge(PENDULUM, gains, log)
        assert (judgement.verdict, judgement.rate, judgement.watchdog.trips) == ("fails", inf, 1)


def test_a_law_is_judged_by_its_rate_and_its_trips():
    judgement = judged(PAPER_LAW)
    assert (judgement.verdict, judgement.lambda_upper) == ("holds", judgement.rate)
    assert judgement.order is judgement.coverage is judgement.watchdog.trips is None
    assert judged(replace(PAPER_LAW, loss=0.05)).verdict == "at_risk"
    assert judged(replace(PAPER_LAW, loss=0.05), watchdog=0.8).verdict == "holds"
    assert judge(PENDULUM, gains_for(PAPER_LAW), PAPER_LAW.stretched(3)).verdict == "fails"


def test_gains_of_the_wrong_sign_fail():
    gains = Gains(np.array([[4.5, 0.66]]), np.array([[0.0]]), Timing(0.001, 0.1, 0.3))
    judgement = judge(PENDULUM, gains, DelayLog(quiet()))
    assert judgement.verdict == "fails"
    assert judgement.severity > judged(DelayLog(quiet(50))).severity


@pytest.mark.parametrize("kind", [DelayLog, lambda r: run_log(r, 2), lambda r: periodic(r, 1)])
def test_a_log_of_losses_alone_fails(kind):
    judgement = judged(kind(np.full(200, inf)))
    assert judgement.verdict == "fails"
    assert says(judgement, "No round was ever answered")


def test_a_loopback_probe_holds():
    rows = 2e-4 + np.random.default_rng(0).exponential(5e-5, 3000)
    rows[1500] = 0.008
    assert judged(run_log(rows, 2.0)).verdict == "holds"


def test_a_stable_plant_rides_out_an_outage():
    plant = Plant.from_arrays([[-1]], [1])
    log = DelayLog(quiet(at500=[5.0]))
    assert judged(log, plant, Objective.for_plant(plant), watchdog=None).verdict == "holds"


def test_a_large_plant_gets_the_same_verdicts():
    plant = random_plant(np.random.default_rng(0), 15, 2)
    gains = gains_for(DelayLog(quiet()), plant, Objective.for_plant(plant))
    assert judge(plant, gains, DelayLog(quiet(500))).verdict == "holds"
    assert judge(plant, gains, DelayLog(quiet(500, at100=[6.0]))).verdict == "fails"


def test_the_verdict_does_not_depend_on_units_or_on_chance():
    log = DelayLog(quiet(at300=[0.2, 0.1]))
    gains, units = gains_for(log, timeout=0.06), np.array([1e3, 1e-2])
    first = judge(PENDULUM, gains, log)
    assert judge(PENDULUM, gains, log) == first
    plant = Plant.from_arrays(units[:, None] * PENDULUM.A / units, units[:, None] * PENDULUM.B)
    other = judge(plant, replace(gains, F1=gains.F1 / units), log)
    assert other.reasons == first.reasons
    assert other.order.peak_over_usual == pytest.approx(first.order.peak_over_usual)


@pytest.mark.parametrize("hole", [0.0, 4.0, 60.0])
def test_a_time_with_no_rows_is_named_and_not_counted_as_covered(hole):
    sent = 0.02 * np.arange(2000) + hole * (np.arange(2000) >= 900)
    judgement = judged(DelayLog(quiet(), sent))
    assert judgement.coverage.seconds == pytest.approx(40, abs=0.05)
    assert judgement.coverage.longest_hole_s == pytest.approx(hole, abs=0.01)
    assert any("gap with no rows" in reason for reason in judgement.reasons) == bool(hole)
