"""A law with memory gets every analysis. Each is set beside the law's own equations, stepped."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from scipy.linalg import expm

from farloop_design.delays.delay_log import DelayLog
from farloop_design.engine import assess
from farloop_design.loop.gains import Gains
from farloop_design.loop.timing import Timing
from farloop_design.plant.discretise import generator, interval_costs
from farloop_design.verdict import judge
from farloop_design.verdict.replay import Replay
from farloop_design.verdict.rounds import play
from testkit.plants import PAPER_LAW, PENDULUM
from tests.support.filtered_law import FilteredGains, filtered_pendulum_gains
from tests.support.verdicts import LQ, quiet

LAW = filtered_pendulum_gains(Timing(0.015, 0.08, 0.5))
ROWS = np.random.default_rng(0).choice([0.01, 0.03, 0.05, inf], 600, p=[0.5, 0.3, 0.18, 0.02])


def length(round_trip):
    return min(max(round_trip, LAW.timing.min_interval), LAW.timing.timeout)


def stepped(z, round_trip, load=0.0):
    """The columns of z = [x; u; w], a round later."""
    x, held, w = np.split(z, [2, 3])
    u = LAW.command(w, held) if round_trip <= LAW.timing.timeout else held
    x = expm(generator(PENDULUM) * length(round_trip))[:2] @ np.vstack([x, held + load])
    return np.vstack([x, u, LAW.filtered(w, x, length(round_trip))])


def expected(function, rows):
    values, counts = np.unique(rows, return_counts=True)
    return np.average([function(value) for value in values], axis=0, weights=counts)


def square_map(rows):
    return expected(lambda row: np.kron(*[stepped(np.eye(5), row)] * 2), rows)


def plain_rate(rows):
    return np.abs(np.linalg.eigvals(square_map(rows))).max() ** 0.5


def assessed(delays, law=LAW, method="riccati"):
    return assess(PENDULUM, law, [delays], LQ, method)[0][0]


def test_lambda_is_the_root_of_the_spectral_radius_and_the_memory_counts():
    found = assessed(DelayLog(ROWS))
    assert found.rate == pytest.approx(plain_rate(ROWS), rel=1e-7)
    assert found.judgement.verdict == "holds"
    assert abs(assessed(DelayLog(ROWS), Gains(LAW.F1, LAW.F2, LAW.timing)).rate - found.rate) > 1e-3


def test_lambda_on_a_delay_law_is_that_of_its_draws():
    delays = replace(PAPER_LAW.stretched(0.5), loss=0.01)
    draws = delays.draw(np.random.default_rng(0), 400_000).round(4)
    assert assessed(delays).rate == pytest.approx(plain_rate(draws), abs=1e-3)


@pytest.mark.parametrize("method", ["riccati", "lmi"])
def test_the_certificate_proves_it(method):
    proof = assessed(DelayLog(ROWS), method=method).certificate
    after = (square_map(ROWS).T @ proof.P.ravel()).reshape(5, 5)
    assert np.linalg.eigvalsh(proof.rate**2 * proof.P - after).min() > 0
    assert np.linalg.eigvalsh(proof.P).min() > 0
    assert proof.rate == pytest.approx(plain_rate(ROWS), abs=2e-4)
    assert pytest.approx(stepped(proof.X, 0.02)[2:3]) == proof.Y


def test_the_cost_solves_the_lyapunov_equation():
    S = np.pad(expected(lambda row: interval_costs(PENDULUM, LQ, length(row))[0], ROWS), (0, 2))
    P = np.linalg.solve(np.eye(25) - square_map(ROWS).T, S.ravel()).reshape(5, 5)
    starts = np.array([[1, 0, 0, 1, 0], [0, 1, 0, 0, 1]])
    assert assessed(DelayLog(ROWS)).cost == pytest.approx(np.trace(starts @ P @ starts.T))


def test_the_margin_is_where_lambda_reaches_one():
    margin = assessed(DelayLog(ROWS)).delay_margin
    assert plain_rate(ROWS * margin * 0.999) < 1 < plain_rate(ROWS * margin * 1.001)


def test_the_bound_covers_lambda_closely():
    logs = np.random.default_rng(1).choice(ROWS, (20, 1000))
    uppers = [judge(PENDULUM, LAW, DelayLog(rows)).lambda_upper for rows in logs]
    excess = np.array(uppers) - plain_rate(ROWS)
    assert np.mean(excess > 0) >= 0.95
    assert np.median(excess) < 0.03


def test_the_replay_is_the_plain_covariance_recursion():
    rounds = play(DelayLog(ROWS), None, LAW.timing)
    replay = Replay(LAW.loop(PENDULUM), rounds)
    X, errors = replay.start, []
    for row in ROWS:
        C, push = stepped(np.eye(5), row), stepped(np.zeros((5, 1)), row, load=1.0)
        X = C @ X @ C.T + push @ push.T / length(row)
        errors.append(np.sqrt(np.mean((np.diag(X) / np.diag(replay.start))[:2])))
    assert replay.errors(replay.kinds[None])[0] == pytest.approx(errors, rel=1e-8)


def test_the_verdict_sees_harmful_order_and_a_filter_that_is_too_slow():
    bursty = judge(PENDULUM, LAW, DelayLog(quiet(at500=[inf] * 5)))
    assert (bursty.verdict, bursty.rate < 1, bursty.order.harms) == ("at_risk", True, True)
    assert judge(PENDULUM, replace(LAW, time_constant=0.3), DelayLog(quiet())).verdict == "fails"


def test_a_filter_that_forgets_at_once_is_the_static_law():
    static = assessed(DelayLog(ROWS), Gains(LAW.F1, LAW.F2, LAW.timing))
    found = assessed(DelayLog(ROWS), FilteredGains(LAW.F1, LAW.F2, LAW.timing, 1e-9))
    for figure in ("rate", "cost", "delay_margin"):
        assert getattr(found, figure) == pytest.approx(getattr(static, figure), rel=1e-6)
    assert found.judgement.lambda_upper == pytest.approx(static.judgement.lambda_upper)
    peaks = (each.judgement.order.peak_over_usual for each in (found, static))
    assert next(peaks) == pytest.approx(next(peaks))
