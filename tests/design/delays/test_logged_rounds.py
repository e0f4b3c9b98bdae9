"""What a run log shows besides its round trips: outages that it only bounds, and turnarounds."""

import json

import numpy as np
import pytest

from farloop_design import engine
from farloop_design.delays.health import examine
from farloop_design.delays.readers import read_log
from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import TimingRequest
from testkit.plants import PENDULUM
from tests.support.verdicts import LQ, played

PROBE = {"event": "start", "kind": "probe"}
END = {"event": "end"}


def run_start(min_interval=0.001):
    gains = {"min_interval_s": min_interval, "watchdog_s": 0.3}
    running = {"event": "mode", "t_s": 0.0, "mode": "running"}
    return [{"event": "start", "kind": "run"}, {"event": "gains", "gains": gains}, running]


class Log:
    """Rows as a controller that logs no `silence` events writes them."""

    def __init__(self, folder, is_probe=False):
        self.path, self.is_probe = folder / "log.csv", is_probe
        self.lines, self.k, self.t = ["k,t_s,rtt_s,interval_s,outcome,late_rtt_s,theta,u"], 0, 0.0

    def row(self, outcome, lasts, rtt="", interval=""):
        u = 0.0 if self.is_probe else self.k
        self.lines.append(f"{self.k},{self.t:.6f},{rtt},{interval},{outcome},,0.1,{u}")
        self.k, self.t = self.k + 1, self.t + lasts
        return self

    def quiet(self, count=1500):
        for _ in range(count):
            self.row("answered", 0.02, 0.02, 0.02)
        return self

    def trip(self):
        for _ in range(3):
            self.row("timeout", 0.1, interval=0.1)
        return self.row("unknown", 0)

    def event(self, kind, **more):
        return {"event": kind, "t_s": self.t, **more}

    def read(self, *events):
        self.path.write_text("\n".join(self.lines) + "\n")
        if events:
            self.path.with_suffix(".jsonl").write_text("\n".join(map(json.dumps, events)))
        return read_log(self.path)


def outage(log):
    found = examine(log).to_json()
    return pytest.approx(found["longest_outage_s"], abs=1e-5), found["longest_outage_is_bound"]


def designed(log, **times):
    return engine.design(PENDULUM, log, LQ, TimingRequest(**times))


def test_a_quiet_log_holds_and_its_last_round_is_no_outage(tmp_path):
    log = Log(tmp_path).quiet().row("unknown", 0).read(*run_start(), END)
    assert (outage(log), examine(log).lost, log.warnings) == ((0.02, False), 0, ())
    assert log.effective is log
    assert designed(log).verdict == "holds"


@pytest.mark.parametrize("has_events", [True, False])
@pytest.mark.parametrize("times", [{}, {"timeout": 0.03}, {"watchdog": 2.0}, {"watchdog": None}])
def test_no_times_hold_on_a_run_that_ended_in_a_stall(tmp_path, has_events, times):
    rows = Log(tmp_path).quiet().trip()
    events = [*run_start(), rows.event("fault", reason="watchdog"), END]
    log = rows.read(*events * has_events)
    assert outage(log) == (0.3, True)
    design = designed(log, **times)
    assert design.verdict != "holds"
    assert "at least 300 ms" in " ".join(design.per_log[0].judgement.reasons)
    assert design.per_log[0].delays.quantiles[-1] == 0.02


def test_a_fall_in_a_stall_is_a_bound_too(tmp_path):
    rows = Log(tmp_path).quiet().row("timeout", 0.15).row("unknown", 0.09, interval=0.09)
    log = rows.row("unknown", 0).read(*run_start(), rows.event("fault", reason="limit"), END)
    assert outage(log) == (0.24, True)
    assert designed(log).verdict != "holds"


@pytest.mark.parametrize("events", [[PROBE, END], []])
def test_a_far_end_that_restarts_in_a_probe_was_an_outage(tmp_path, events):
    rows = Log(tmp_path, is_probe=True).quiet().row("unknown", 6.0)
    rows.k = 0
    log = rows.quiet().read(*events)
    assert (outage(log), examine(log).lost) == ((6.02, False), 1)
    assert designed(log).verdict != "holds"
    sent, trips = played(Playback(log), 0.1, 2000)
    assert np.diff((sent + trips)[trips <= 0.1]).max() == pytest.approx(6.02, abs=0.021)


@pytest.mark.parametrize(
    ("events", "seconds"),
    [
        ([("error", {"text": "x: the device has been silent for 30 s"}), ("fault", {})], 30),
        ([("error", {"text": "x: the link has been down for 2.5 s"}), ("fault", {})], 2.5),
        ([("link", {"state": "down"}), ("end", {})], 1),
        ([("link", {"state": "down"})], 0.02),
        ([("silence", {"seconds": 0.5}), ("silence", {"seconds": 4})], 4),
    ],
)
@pytest.mark.parametrize("has_last_row", [True, False])
def test_a_probe_that_ends_with_no_link(tmp_path, events, seconds, has_last_row):
    rows = Log(tmp_path, is_probe=True).quiet()
    if has_last_row:
        rows.row("unknown", 0)
    told = [rows.event(kind, **{"reason": "link", **more}) for kind, more in events]
    log = rows.read(PROBE, {"event": "mode", "mode": "disarmed"}, *told)
    assert (log.open_outage.seconds, examine(log).lost) == (seconds, 1)
    assert "at least" in log.warnings[0]
    assert designed(log).verdict != "holds"


def test_a_cut_is_as_long_as_it_was(tmp_path):
    """The samples that never came are spread evenly over it, from the last one that did."""
    rows = Log(tmp_path, is_probe=True).quiet().row("unknown", 9.0 / 7)
    for _ in range(6):
        rows.row("timeout", 9.0 / 7)
    log = rows.quiet().read(PROBE, END)
    assert (outage(log), examine(log).lost) == ((9.0, False), 6)
    silence = designed(log).per_log[0].judgement.watchdog.longest_silence
    assert silence.seconds == pytest.approx(9.0, abs=0.05)
    assert (silence.longest_round_trip_s or 0) <= 0.02


@pytest.mark.parametrize("has_events", [True, False])
@pytest.mark.parametrize("pause", [2.0, 600.0])
@pytest.mark.parametrize("ending", ["stop", "trip"])
def test_the_wait_for_a_person_is_no_outage(tmp_path, has_events, pause, ending):
    rows = Log(tmp_path).quiet()
    rows.trip() if ending == "trip" else rows.row("unknown", 0)
    stopped = [rows.event("mode", mode="disarmed"), rows.event("link", state="down")]
    rows.k, rows.t = rows.k + 9, rows.t + pause
    log = rows.quiet().read(*[*run_start(), *stopped, END] * has_events)
    assert outage(log) == ((0.3, True) if ending == "trip" else (0.02, False))
    assert examine(log).covers == pytest.approx(60, abs=0.4)


def test_a_sample_that_a_bare_plant_sent_again_was_an_outage(tmp_path):
    log = Log(tmp_path).quiet().row("answered", 1.02, 0.02, 1.02).quiet().read(*run_start(), END)
    assert (outage(log), log.turnarounds) == ((1.02, False), None)


def with_turnaround(folder, turnaround, min_interval, low=0.004, high=0.005, has_clock=True):
    rows, rng = Log(folder), np.random.default_rng(0)
    for rtt in rng.uniform(low, high, 1000).round(6):
        interval = round(max(rtt + turnaround, min_interval + 2e-4 * rng.random()), 6)
        rows.row("answered", interval, rtt, interval if has_clock else rtt)
    return rows


@pytest.mark.parametrize("has_events", [True, False])
@pytest.mark.parametrize(
    ("turnaround", "min_interval", "high", "found"),
    [
        (0.0016, 0.001, 0.005, 0.0016),
        (0.0016, 0.005, 0.005, 0.0016),
        (0.0016, 0.012, 0.02, 0.0016),
        (0.0, 0.012, 0.02, 0.0),
        (0.0, 0.02, 0.005, 0.0),
    ],
)
def test_the_turnaround_carries_over_and_the_minimum_interval_does_not(
    tmp_path, has_events, turnaround, min_interval, high, found
):
    rows = with_turnaround(tmp_path, turnaround, min_interval, high=high)
    log = rows.read(*run_start(min_interval) * has_events)
    assert log.round_trips.mean() == pytest.approx((0.004 + high) / 2, rel=0.03)
    assert (log.effective.round_trips - log.round_trips).mean() == pytest.approx(found, abs=1.5e-4)


@pytest.mark.parametrize("has_clock", [True, False])
def test_a_design_takes_the_true_intervals(tmp_path, has_clock):
    log = with_turnaround(tmp_path, 0.0016, 0.0, has_clock=has_clock).read(PROBE)
    assert examine(log).mean == pytest.approx(0.0045, abs=2e-5)
    times = {"min_interval": 0.0, "timeout": 0.05}
    design, true = designed(log, **times), designed(type(log)(log.round_trips + 0.0016), **times)
    assert design.per_log[0].delays.mean == pytest.approx(0.0061, abs=2e-5)
    np.testing.assert_allclose(design.gains.F1, true.gains.F1, rtol=1e-4)
    assert Playback(log).round_trip(0.0) == pytest.approx(log.round_trips[0] + 0.0016, abs=2e-6)


def test_a_minimum_interval_that_came_with_new_gains_is_no_turnaround(tmp_path):
    rows = Log(tmp_path).quiet(100)
    swap = rows.event("gains", gains={"min_interval_s": 0.04})
    for _ in range(100):
        rows.row("answered", 0.04, 0.02, 0.04)
    assert rows.read(*run_start(), swap).turnarounds is None


def test_a_log_from_a_timer_never_holds(tmp_path):
    log = Log(tmp_path, is_probe=True).quiet().read(PROBE, {"event": "timer_clocked"})
    assert log.timer_clocked
    assert "on a timer" in log.warnings[0]
    assert designed(log).verdict != "holds"
