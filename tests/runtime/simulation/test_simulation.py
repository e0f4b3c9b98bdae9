"""Simulated paths, against published figures, and the vectorised ones against the real logic."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from scipy.linalg import expm

from farloop.files.rig import parse_rig
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.gains import Gains
from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import Timing
from farloop_design.plant.discretise import generator
from farloop_runtime.laws.static import StaticLaw
from farloop_runtime.simulation import paths
from farloop_runtime.simulation.linear import add_linear_paths
from farloop_runtime.simulation.path import STALLED, SimulatedRun
from farloop_runtime.simulation.paths import simulate_paths
from farloop_runtime.simulation.recording import add_path
from farloop_runtime.simulation.tally import Simulation
from testkit.plants import PAPER_LAW
from tests.support.filtered_law import filtered_pendulum_gains
from tests.support.wire import LIMITS, gains, paper_rig, recorded

NO_WATCHDOG = '[timing]\nwatchdog = "none"\n'
PRINTED = gains((-5.5264, -0.7895), -0.8488, Timing())
EXACT_RMS = [1, 6.3028, 4.8130, 5.1926, 4.6244, 4.0210]
"""Of the paper's pendulum, gain and delays from [1, 0], by quadrature."""
NARROW = LIMITS.replace("0.8", "0.25")
LOSSY = replace(PAPER_LAW, loss=0.1)
TWO_INPUTS = """
    plant = { A = [[0, 1], [49, 0]], B = [[1, 0], [0, 25]] }
    operating_point = { state = [0.25, 0], input = [0, -0.49] }
    limits = { input = [0.05, 1.2], state = [0.3, 2] }
"""


def test_the_rms_of_the_papers_example():
    rig = paper_rig(NO_WATCHDOG)
    result = simulate_paths(rig, PRINTED, PAPER_LAW, x0=(1, 0), paths=300_000, rounds=5)
    assert result.rms == pytest.approx(EXACT_RMS, rel=0.01)
    assert result.fell == 0


def test_the_real_logic_alone_gives_that_rms_too(monkeypatch):
    monkeypatch.setattr(paths, "is_plain_linear", lambda _: False)
    rig = paper_rig(NO_WATCHDOG)
    result = simulate_paths(rig, PRINTED, PAPER_LAW, x0=(1, 0), paths=3000, rounds=3)
    assert result.rms == pytest.approx(EXACT_RMS[:4], rel=0.04)


@pytest.mark.parametrize(
    ("rig", "law", "delays", "reasons"),
    [
        (paper_rig(NO_WATCHDOG), PRINTED, PAPER_LAW, set()),
        (paper_rig(NO_WATCHDOG), PRINTED, replace(PAPER_LAW, loss=0.02), {STALLED}),
        (paper_rig(NARROW), gains(timing=Timing(0.04, 0.1)), LOSSY, {"limit", "watchdog"}),
        (paper_rig(LIMITS), gains(timing=Timing(0, 0.06)), LOSSY, {"limit", "watchdog"}),
        (
            paper_rig(""),
            gains(),
            DelayLog(np.array([0.02, 0.21, inf] + [0.03] * 60 + [0.31])),
            {"watchdog"},
        ),
        (paper_rig(""), gains(timing=Timing(0.07)), PAPER_LAW.stretched(2), {"watchdog"}),
        (
            parse_rig(TWO_INPUTS),
            Gains(np.array([[-1, 0], [-4.5, -0.66]]), np.diag([0.1, -0.72]), Timing(0.001, 0.15)),
            LOSSY,
            {"limit", "watchdog"},
        ),
        (
            paper_rig(LIMITS),
            gains(),
            DelayLog(np.array([0.02] * 150 + [0.33, 0.28, 0.22]), sent=np.arange(153) * 0.055),
            {"watchdog"},
        ),
    ],
)
def test_vectorised_paths_equal_the_real_device_and_controller(rig, law, delays, reasons):
    count, rounds, x0 = 100, 40, (rig.operating_x[0] + 0.1, 0.0)
    real, at_once = Simulation.empty(count, rounds, rig), Simulation.empty(count, rounds, rig)
    rng = np.random.default_rng(1)
    if isinstance(delays, DelayLog):
        links = [Playback(delays, rng, start_row=None) for _ in range(count)]
    else:
        drawn = delays.draw(rng, count * rounds).reshape(count, rounds)
        links = [Playback(DelayLog(row)) for row in drawn]
    for link in links:
        list(add_path(real, SimulatedRun(rig, law, link, x0), keep=False))
    draw = paths._draws(delays, law, np.random.default_rng(1), count, rounds)
    add_linear_paths(at_once, rig, law, x0, count, draw)
    assert set(real.falls) == reasons
    assert at_once.falls == real.falls
    assert at_once.standing.tolist() == real.standing.tolist()
    ours, theirs = at_once.to_dict(), real.to_dict()
    assert ours.pop("fault") == theirs.pop("fault")
    assert ours == {key: pytest.approx(each, rel=1e-7, nan_ok=True) for key, each in theirs.items()}
    assert at_once.rms == pytest.approx(real.rms, rel=1e-9, nan_ok=True)


def test_vectorised_paths_of_a_law_with_memory_equal_its_own_equations():
    rig = paper_rig(LIMITS + NO_WATCHDOG)
    law, (reach,) = filtered_pendulum_gains(Timing(0.015, 0.08)), rig.limits.input
    drawn = np.random.default_rng(0).choice([0.01, 0.03, inf], (10, 30), p=[0.5, 0.45, 0.05])
    drawn[:, :8] = 0.02
    result, squares, x0 = Simulation.empty(10, 30, rig), np.zeros(31), (0.26 * reach, 0.0)
    add_linear_paths(result, rig, law, x0, 10, lambda k, up, _: drawn[up, k])
    clipped = 0
    for row in drawn:
        x, held, w = np.array(x0), np.zeros(1), np.array(x0)
        for k, round_trip in enumerate([*row, inf]):
            squares[k] += x @ x + held @ held
            h, u = np.clip(round_trip, 0.015, 0.08), law.command(w, held)
            clipped += abs(u[0]) > reach
            x = expm(generator(rig.plant) * h)[:2] @ np.append(x, held)
            held, w = u.clip(-reach, reach) if round_trip < inf else held, law.filtered(w, x, h)
    assert clipped
    assert result.fell == 0
    assert result.squares == pytest.approx(squares, rel=1e-9)


def test_a_seed_repeats_and_more_paths_keep_the_first():
    few, again, many, other = (
        simulate_paths(paper_rig(), gains(), PAPER_LAW, paths=count, rounds=10, seed=seed)
        for count, seed in ((3, 5), (3, 5), (500, 5), (3, 6))
    )
    assert few.rms.tolist() == again.rms.tolist() != other.rms.tolist()
    assert few.trajectories[2].x.tolist() == many.trajectories[2].x.tolist()


def test_each_path_replays_the_log_in_order_from_a_row_of_its_own():
    log = np.arange(10, 20) / 1e3
    result = simulate_paths(paper_rig(), gains(), DelayLog(log), paths=20, rounds=25)
    rows = [np.searchsorted(log, np.diff(path.t) - 1e-9) for path in result.trajectories]
    assert all((np.diff(each) % 10 == 1).all() for each in rows)
    assert len({each[0] for each in rows}) > 5


def test_a_fallen_path_leaves_the_rms():
    log = DelayLog(np.array([0.02, 0.02, 0.4]))
    result = simulate_paths(paper_rig(""), gains(), log, paths=20, rounds=8)
    assert result.falls == {"watchdog": 20}
    for k, rms in enumerate(result.rms):
        up = [
            np.append(path.x[k], path.u[k]) for path in result.trajectories if k < len(path.t) - 1
        ]
        assert result.standing[k] == len(up)
        assert rms == pytest.approx(np.linalg.norm(up) / len(up) ** 0.5) if up else np.isnan(rms)


@pytest.mark.parametrize("count", [2, 500])
def test_it_starts_running_outside_engage_but_falls_in_one_round_beyond_a_limit(count):
    inside, beyond = (
        simulate_paths(paper_rig(), gains(), PAPER_LAW, x0=(tilt, 0), paths=count, rounds=1)
        for tilt in (0.2, 0.9)
    )
    assert (inside.fell, inside.rms[0]) == (0, pytest.approx(0.2))
    assert (beyond.falls, beyond.standing.tolist()) == ({"limit": count}, [count, 0])


@pytest.mark.parametrize("count", [2, 200])
def test_a_loop_that_diverges_without_limits_ends_as_a_fall(count):
    wrong = gains((45, 6), 0, Timing())
    result = simulate_paths(paper_rig(NO_WATCHDOG), wrong, PAPER_LAW, paths=count, rounds=2100)
    assert result.falls == {"sensor": count}


def test_a_caller_sees_each_round_and_steers_in_mid_run():
    rig = parse_rig("plant = { A = [[0]], B = [[1]] }")
    slow, fast = (Gains(np.array([[f]]), np.zeros((1, 1)), Timing(0, 0.1)) for f in (-0.01, -5.0))
    run = SimulatedRun(rig, slow, Playback(DelayLog(np.array([0.02]))), x0=[1.0])
    rows, _ = recorded(run.driver)
    assert run.run(until=1.01) is None
    assert (run.t, run.k, len(rows)) == (pytest.approx(1.01), 50, 50)
    assert run.x[0] == pytest.approx(0.99, abs=1e-3)
    run.driver.swap(StaticLaw(rig, fast))
    run.driver.move_to((3.0,), (0.0,))
    run.run(until=5)
    assert run.x[0] == pytest.approx(3)


@pytest.mark.parametrize("timing", [Timing(0.4, 0.5), Timing(0, 20.0)])
def test_times_that_no_device_takes_are_refused(timing):
    with pytest.raises(InputError, match="with which no device starts"):
        simulate_paths(paper_rig(), gains(timing=timing), PAPER_LAW)


@pytest.mark.parametrize("bad", [{"paths": 0}, {"rounds": 2.5}, {"seed": -1}, {"rounds": inf}])
def test_bad_counts_are_refused_by_name(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))} is .*expected a whole number"):
        simulate_paths(paper_rig(), gains(), PAPER_LAW, **bad)


def test_an_empty_result_needs_only_its_sizes():
    result = Simulation.empty(2, 10)
    assert (result.paths, result.fell, len(result.standing)) == (2, 0, 11)
