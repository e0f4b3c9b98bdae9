"""The loop with a fallback, against the real device and controller."""

from dataclasses import replace
from functools import cache
from math import inf

import numpy as np
import pytest

from farloop.files.rig import parse_rig
from farloop_bridge import messages
from farloop_design import engine
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop import fallback
from farloop_design.loop.intervals import intervals
from farloop_design.loop.moments import moments
from farloop_design.stability.mean_square import rate, stable_frame
from farloop_design.verdict.replay import Replay
from farloop_design.verdict.rounds import play
from farloop_runtime.simulation.path import SimulatedRun

RIG = """
[plant]
A = [[0, 1], [49, 0]]
B = [0, 25]
[design]
law = "{law}"
Q = [1, 0.1]
[timing]
min_interval = "5 ms"
timeout = "60 ms"
fallback = "10 min"
[hardware]
sensor_period = "4 ms"
motor_lag = "{lag} ms"
"""
ROWS = np.array([0.011, 0.0235, 0.05, inf])
LOG = DelayLog(np.random.default_rng(0).permutation(np.repeat(ROWS, 50)))
X0 = np.array([0.01, -0.02])


@cache
def case(law):
    rig = parse_rig(RIG.format(law=law, lag=8 if law == "observer" else 0))
    design = engine.design(rig.plant, LOG, rig.objective, rig.timing, structure=rig.structure)
    return rig, design.gains, design


class Given:
    def __init__(self, round_trips):
        self._left = iter(round_trips.tolist())

    def round_trip(self, now):
        return next(self._left, inf)


def real_path(rig, gains, round_trips):
    run = SimulatedRun(rig, gains, Given(round_trips), X0)
    return np.array([[*run.x, *run.u] for _ in round_trips if run.step()])


def rounds_of(round_trips):
    return np.minimum(round_trips, 0.06), np.isfinite(round_trips)


def test_its_constants_are_the_protocols():
    assert fallback.HAND_BACK_ANSWERS == messages.HAND_BACK_ANSWERS
    assert fallback.MAX_DURATION == messages.MAX_FALLBACK


# The board hears of an observer's load only once a second, where the loop has it at once.
@pytest.mark.parametrize(("law", "within"), [("static", 1e-6), ("observer", 0.05)])
def test_it_follows_the_real_device_round_by_round(law, within):
    rig, gains, _ = case(law)
    round_trips = ROWS[[0, 3, 3, 1, 0, 3, 2, 0, 1, 1, 2, 3, 0, 0, 0, 3, 1, 1, 1, 0, 2]]
    loop, path = gains.loop(rig.plant), []
    z = loop.start(X0, np.zeros(1))
    for C in loop.matrices(*rounds_of(round_trips)):
        z = C @ z
        path.append(z.reshape(4, -1).sum(axis=0)[:3])
    real = real_path(rig, gains, round_trips)
    assert (np.abs(real - path).max(axis=0) < within * np.abs(real).max(axis=0)).all()


@pytest.mark.parametrize("law", ["static", "observer"])
def test_lambda_is_that_of_the_markov_chain(law):
    rig, gains, design = case(law)
    modes = gains.loop(rig.plant).modes
    size = modes[0].size ** 2
    operator = np.zeros((4, size, 4, size))
    for i, mode in enumerate(modes):
        for C, row in zip(mode.matrices(*rounds_of(ROWS)), ROWS, strict=True):
            operator[1 if row == inf else [0, 2, 3, 0][i], :, i] += np.kron(C, C) / 4
    radius = np.abs(np.linalg.eigvals(operator.reshape(4 * size, -1))).max()
    assert design.rate == pytest.approx(np.sqrt(radius), rel=1e-6)
    assert design.certificate is not None


def test_lambda_is_how_fast_the_real_devices_mean_square_shrinks():
    rig, gains, design = case("static")
    rng = np.random.default_rng(1)
    paths = np.array([real_path(rig, gains, rng.choice(ROWS, 16)) for _ in range(200)])
    rms = np.sqrt((paths**2).sum(axis=2).mean(axis=0))
    loop = gains.loop(rig.plant)
    terms, z = (
        moments(loop, intervals(rig.plant, LOG, gains.timing)).terms,
        loop.start(X0, np.zeros(1)),
    )
    X, expected = np.outer(z, z), []
    for _ in range(200):
        X = (terms @ X @ terms.mT).sum(axis=0)
        expected.append(np.sqrt(X.trace()))
    assert rms == pytest.approx(expected[:16], rel=0.1)
    assert expected[-1] / expected[-2] == pytest.approx(design.rate, rel=1e-4)
    held = replace(gains, fallback=None).loop(rig.plant)
    assert rate(moments(held, intervals(rig.plant, LOG, gains.timing))) > design.rate + 0.03


def test_the_cost_is_the_integral_along_the_boards_ticks():
    rig, gains, _ = case("static")
    alone, z = gains.loop(rig.plant).modes[1], np.array([0.01, -0.02, 0.3])
    t = (np.arange(2350) + 0.5) * 1e-5
    x = (alone.matrices(t, False) @ z)[:, :2]
    u = (alone.matrices(t // 0.004 * 0.004, False) @ z)[:, 2]
    u[t < 0.004] = z[2]
    integral = (np.sum(x**2 @ [1, 0.1]) + u @ u) * 1e-5
    assert z @ alone.costs(rig.objective, [0.0235])[0] @ z == pytest.approx(integral, rel=1e-5)


def test_the_replay_stays_level_through_a_long_stall():
    rig, gains, _ = case("static")
    round_trips = np.full(400, 0.011)
    round_trips[100:300] = inf
    rounds, loop = play(DelayLog(round_trips), None, gains.timing), gains.loop(rig.plant)
    replay = Replay(
        loop, rounds, stable_frame(moments(loop, intervals(rig.plant, LOG, gains.timing)))
    )
    errors = replay.errors(replay.kinds[None])[0]
    assert errors[100] > errors[99]
    assert errors[299] == pytest.approx(errors[200])
    assert errors[-1] == pytest.approx(errors[99], rel=1e-3)
    assert errors.max() < 3 * errors[99]
