"""The replay, the watchdog and the bound, each against a slow and plain way to the same answer."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.calibration import FASTEST, LAWS, TIMING, excesses
from farloop_bridge.device import Device, DeviceConfig
from farloop_bridge.messages import Action, Command, Mode
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.histogram import Histogram
from farloop_design.delays.timeline import row_gaps
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import Timing
from farloop_design.plant.discretise import generator
from farloop_design.plant.objective import Objective
from farloop_design.verdict import bound
from farloop_design.verdict.replay import Replay
from farloop_design.verdict.rounds import play
from farloop_design.verdict.watchdog import law_histogram, silences, time_between_trips
from testkit.plants import AWKWARD, CART_POLE, PAPER_LAW, PENDULUM, plain_rate, random_plant
from tests.support.verdicts import LQ, designed, quiet


@pytest.mark.parametrize("count", [7, 1501])
@pytest.mark.parametrize("plant", [PENDULUM, CART_POLE], ids=["pendulum", "cart-pole"])
def test_the_replay_is_the_plain_covariance_recursion(plant, count):
    rows = replace(PAPER_LAW, loss=0.03).draw(np.random.default_rng(0), count).round(2)
    timing = Timing(0.03, 0.1)
    F = designed(PAPER_LAW, timing, plant, Objective.for_plant(plant)).F
    rounds = play(DelayLog(rows), None, timing)
    loop = Replay(StaticLoop(plant, F), rounds)
    X, expected = loop.start, []
    for h, round_trip in zip(rounds.intervals, rounds.round_trips, strict=True):
        C = expm(generator(plant) * h)
        push = np.vstack([C[: plant.n, plant.n :], [0]])
        if round_trip < inf:
            C[plant.n :] = F
        X = C @ X @ C.T + push @ push.T / h
        expected.append(np.sqrt(np.mean((np.diag(X) / np.diag(loop.start))[: plant.n])))
    assert loop.errors(loop.kinds[None])[0] == pytest.approx(expected, rel=1e-8)


def device_trips(rows, timing):
    """Whether the real device faults, on a link of these rows."""
    free = ((-inf, inf),)
    device = Device(DeviceConfig((0.0,), free, free, free, timing.watchdog), boot=1)
    link, answers, now, driven = Playback(DelayLog(rows)), [], 0, 0
    while driven <= len(rows) and device.mode is not Mode.FAULT:
        while answers and answers[0][0] <= now:
            device.receive(answers.pop(0)[1], now)
        if sample := device.poll(now, (0.0,)):
            running = sample.mode is Mode.RUNNING
            driven += running
            action = Action.DRIVE if device.armed else Action.ARM
            command = Command(
                sample.k, (0.0,), action, timing.min_interval, timing.timeout, 1, 0, 7
            )
            round_trip = link.round_trip(now / 1e6) if running else 0.017
            if round_trip < inf:
                answers.append((now + round(round_trip * 1e6), command))
        now = int(min(device.deadline_us, answers[0][0] if answers else inf))
    return device.mode is Mode.FAULT


def test_trips_are_those_of_the_real_device():
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(300):
        timing = Timing(rng.choice([0, 0.04]), rng.choice([0.05, 0.1, 0.15, 0.4]), 0.3)
        trouble = rng.choice([inf, 0.017, 0.093, 0.162, 0.271, 0.293, 0.3], 4)
        rows = quiet(30, at5=trouble)
        outcomes.append(device_trips(rows, timing))
        trips = silences(play(DelayLog(rows), None, timing), 0.3)[0]
        assert bool(trips) == outcomes[-1], (timing, trouble)
    assert 0.2 < np.mean(outcomes) < 0.9


@pytest.mark.parametrize(
    ("loss", "stretch", "timing"),
    [
        (0.1, 1, Timing(0.001, 0.1, 0.3)),
        (0.03, 1, Timing(0.001, 0.14, 0.3)),
        (0.0, 2, Timing(0.001, 0.12, 0.4)),
        (0.05, 1, Timing(0.06, 0.08, 0.3)),
        (0.0, 1, Timing(0.0, None, 0.15)),
    ],
)
def test_the_time_between_trips_is_what_a_long_run_shows(loss, stretch, timing):
    law = replace(PAPER_LAW, loss=loss).stretched(stretch)
    rows = law.draw(np.random.default_rng(0), 400_000)
    rounds = play(DelayLog(rows), None, timing)
    observed = rounds.starts[-1] / silences(rounds, timing.watchdog)[0]
    cuts = sorted({timing.timeout or timing.watchdog, timing.watchdog})
    for histogram in (Histogram.of(rows), law_histogram(PENDULUM, law, cuts)):
        assert time_between_trips(histogram, timing) == pytest.approx(observed, rel=0.12)


def test_three_losses_in_a_row_trip_a_watchdog_of_three_timeouts():
    histogram = Histogram(np.array([0.02, inf]), np.array([99.0, 1.0]))
    cycle = (0.99 * 0.02 + 0.01 * 0.1) / 0.99
    assert time_between_trips(histogram, Timing(0, 0.1, 0.3)) == pytest.approx(cycle / 0.01**3)
    assert time_between_trips(histogram, Timing(0, 0.1, 0.33)) == pytest.approx(cycle / 0.01**4)
    assert time_between_trips(histogram, Timing(0, 0.1, 0.315)) == pytest.approx(cycle / 0.01**3)
    assert time_between_trips(histogram, Timing(0, 0.1, 0.2)) == pytest.approx(cycle / 0.01**2)


def test_reweighting_gives_the_plain_rate():
    F = designed(PAPER_LAW, TIMING).F
    loop = bound.Reweighted(StaticLoop(PENDULUM, F), np.array([0.02, 0.09]), 0.15)
    expected = plain_rate(PENDULUM, F, [0.02, 0.02, 0.09, inf], timeout=0.15)
    assert loop.rates(np.array([[0.5, 0.25, 0.25]])) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("law", "objective", "timing"),
    [
        (PAPER_LAW, FASTEST, TIMING),
        (PAPER_LAW, LQ, Timing()),
        (replace(LAWS["log-normal"], loss=0.03), LQ, TIMING),
    ],
)
def test_the_bound_covers_the_true_rate_from_100_rounds(law, objective, timing):
    assert np.mean(excesses(PENDULUM, objective, law, timing, 100, 120) >= 0) >= 0.95


@pytest.mark.parametrize(("length", "most"), [(300, 0.03), (1000, 0.015)])
def test_the_bound_is_close(length, most):
    assert 0 < np.median(excesses(PENDULUM, LQ, PAPER_LAW, TIMING, length, 50)) <= most


@pytest.mark.parametrize("kind", ["lq", "fastest"])
def test_tangents_give_a_large_plant_nearly_the_exact_quantile(kind, monkeypatch):
    rng = np.random.default_rng(0)
    plant, log = random_plant(rng, 7, 2), DelayLog(PAPER_LAW.draw(rng, 150))
    design = designed(log, TIMING, plant, Objective.for_plant(plant, kind))
    arguments = StaticLoop(plant, design.F), intervals(plant, log, TIMING), 150, 0.0
    excess = bound.upper_rate(*arguments) - design.rate
    monkeypatch.setattr(bound, "_LARGEST_DIRECT", 9)
    assert excess == pytest.approx(bound.upper_rate(*arguments) - design.rate, rel=0.1)


@pytest.mark.parametrize("h", [1e-4, 1e-3])
@pytest.mark.parametrize("name", ["double integrator", "defective", "stable"])
def test_a_timeout_far_longer_than_the_rounds_raises_no_false_alarm(name, h):
    plant, timing = AWKWARD[name], Timing(h, 0.043)
    log = DelayLog(np.full(2000, h / 2))
    F = designed(log, timing, plant, Objective.for_plant(plant)).F
    upper = bound.upper_rate(StaticLoop(plant, F), intervals(plant, log, timing), 2000, h)
    # The 98% point of the invented round's weight is about 1 in 500.
    rates = [plain_rate(plant, F, [h] * 499 + [last], timeout=0.043) for last in (h, 0.043, inf)]
    assert 1 - upper == pytest.approx(1 - max(rates), rel=0.02)


def test_an_outage_of_years_is_played_only_as_far_as_memory_allows():
    log = DelayLog(np.array([0.02, 6e11, 0.02]), np.array([0, 0.02, 6e11]), reply_clocked=True)
    rounds = play(log, row_gaps(log.round_trips, log.sent), Timing(0.001, 0.1, 0.3))
    assert len(rounds.intervals) <= 1_200_000
    assert rounds.starts[-1] > 86400
