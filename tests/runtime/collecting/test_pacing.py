import random
from math import inf

import numpy as np
import pytest

import farloop
from farloop.files.rig import parse_rig
from farloop.files.shipped import shipped_rig
from farloop_design.delays.readers import read_all
from farloop_runtime.controller.base import Until
from testkit.collecting import UNIX_START, VirtualProbe, eventful_days
from testkit.processes import read_events, read_rows


@pytest.fixture
def path(tmp_path):
    return tmp_path / "probe.csv"


def cut(probe, seconds):
    probe.is_cut = True
    probe.play(seconds)
    probe.is_cut = False


@pytest.mark.parametrize("every", [0.02, 1, 5, 16, 17, 60, 600])
def test_a_paced_log_has_a_round_each_period_and_no_turnaround(path, every):
    probe = VirtualProbe(path, every=every)
    probe.play(30.5 * every)
    probe.stop()
    for _ in ("with its events", "without"):
        log = farloop.read_log(path)
        assert len(log) in (30, 31)
        assert np.diff(log.sent) == pytest.approx(every, abs=1e-4)
        assert log.effective.round_trips == pytest.approx(0.005, abs=3e-6)
        assert not (log.reply_clocked)
        assert not (log.timer_clocked)
        assert not (log.silences)
        assert not (log.warnings)
        path.with_suffix(".jsonl").unlink(missing_ok=True)


@pytest.mark.parametrize("every", [0.5, 10, 60])
@pytest.mark.parametrize("until", ["rounds", "duration"])
def test_it_ends_as_asked_and_hands_the_usual_times_back(path, every, until):
    asked = Until(rounds=6) if until == "rounds" else Until(duration=4.5 * every)
    probe = VirtualProbe(path, every=every, until=asked)
    probe.play(5 * every + 3)
    assert probe.collector.done
    probe.kill()
    assert len(read_rows(path)) == probe.collector.tracker.count
    assert probe.rows_made in ((6,) if until == "rounds" else (5, 6))
    before = probe.echo.rounds
    probe.play(5)
    assert probe.echo.rounds - before == 5


@pytest.mark.parametrize("every", [None, 0.1, 10, 60])
@pytest.mark.parametrize("seconds", [400, 4500, 20_000])  # past the clock's wrap, and 5,000 rounds
@pytest.mark.parametrize("reboots", [False, True])
def test_an_outage_of_any_length_is_logged_as_one(path, every, seconds, reboots):
    probe = VirtualProbe(path, every=every)
    probe.play(20.5 * (every or 0.05))
    cut(probe, seconds)
    if reboots:
        probe.reboot()
    probe.play(20 * (every or 0) + 3)
    probe.stop()
    log = farloop.read_log(path)
    found = log.summary()
    assert found["longest_outage_s"] == pytest.approx(seconds, abs=(every or 0) + 2.1)
    assert not found["longest_outage_is_bound"]
    assert len(log.silences) == 1
    assert found["lost"] <= seconds / max(every or 0, 1) + 2
    assert len(read_events(path, "restart")) == reboots
    assert len(read_events(path, "silence")) < 1000


@pytest.mark.parametrize("every", [0.1, 5, 60])
def test_lone_losses_are_no_outages_and_keep_their_rate(path, every):
    rng = random.Random(1)

    def way(t):
        return inf if rng.random() < 0.02 else 0.002

    probe = VirtualProbe(path, way, way, every=every)
    while probe.rows_made < 1500:
        probe.play(20 * every)
    probe.stop()
    log = farloop.read_log(path)
    assert 0.025 < log.summary()["loss"] < 0.055
    assert sum(s.seconds for s in log.silences) < 0.01 * log.sent[-1]


def test_a_paced_log_is_known_with_its_columns_in_another_order(path):
    probe = VirtualProbe(path, every=1)
    probe.play(10)
    probe.stop()
    rows = [line.split(",")[::-1] for line in path.read_text().splitlines()]
    (copy := path.with_name("copy.csv")).write_text("".join(",".join(r) + "\n" for r in rows))
    assert not farloop.read_log(copy).reply_clocked


def test_a_late_answer_is_not_given_to_the_same_k_of_another_boot(path):
    probe = VirtualProbe(path, every=1, timeout=1)
    probe.play(3)
    for delay in (1.8, inf):
        probe.reboot()
        probe.play(5.5)
        probe.down = lambda t, delay=delay: delay
        probe.play(1)
        probe.down = lambda t: 0.003
        probe.play(100)
    probe.stop()
    late, lost = (row["k"] for row in read_rows(path) if row["outcome"] == "timeout")
    assert late == lost == str(read_events(path, "late")[0]["k"])
    assert np.isclose(farloop.read_log(path).round_trips, 1.802).sum() == 1


def test_a_paced_log_gives_the_design_of_its_round_trips_and_says_what_it_cannot_see(tmp_path):
    rig, designs = parse_rig(shipped_rig("pendulum")), {}
    for every in (None, 0.04, 5):
        rng = random.Random(0)
        path = tmp_path / f"{every}.csv"
        until = Until(rounds=600)
        probe = VirtualProbe(
            path, lambda t, r=rng: r.uniform(0.005, 0.02), every=every, until=until
        )
        probe.play(610 * (every or 0.02))
        probe.kill()
        designs[every] = farloop.design(rig, farloop.read_log(path))
    for every in (0.04, 5):
        assert pytest.approx(designs[None].F1, rel=0.02) == designs[every].F1
    assert [each.verdict for each in designs.values()] == ["holds", "holds", "at_risk"]
    assert "5 s apart" in " ".join(designs[5].reasons)


def test_eventful_days_lose_no_row_and_stay_on_the_wall_clock(path):
    probe = VirtualProbe(path, drift=2e-3, every=0.5, rows_per_part=1000)
    longest, gaps = eventful_days(probe, 2, day=2400)
    parts = list(path.parent.glob("*.csv"))
    assert len(parts) > 5
    assert sum(len(read_rows(part)) for part in parts) == probe.rows_made
    log, _, clock = read_all(path)
    found = log.summary()
    assert found["longest_outage_s"] == pytest.approx(longest, abs=2.5)
    assert len(log.silences) == 4
    assert found["covers_s"] == pytest.approx((probe.now - gaps) * 1.002, abs=6)
    assert clock[0] == pytest.approx(UNIX_START, abs=0.1)
    assert clock[-1] == pytest.approx(probe.wall_clock() - 1.6, abs=0.6)
    tracker = probe.collector.tracker
    assert not tracker.pauses
    assert len(tracker.recent) <= 200
