"""A smaller benchmarks/swing_up.py, and what a swing-up's log is worth to a fit."""

import numpy as np
import pytest

import farloop
from farloop_design.delays.readers import read_log
from farloop_runtime.session.run_log import RunLog
from testkit.environment import trace
from testkit.identification import true_plant
from testkit.swing_ups import (
    SWINGING_RIGS,
    designed,
    drawn,
    outcome,
    swing_up,
    swinging,
    with_observer,
)


@pytest.fixture(scope="module")
def wifi():
    return read_log(trace("ncsbench_wifi_rtt.csv"))


def misses(outcomes):
    return [each for each in outcomes if isinstance(each, str)]


@pytest.mark.parametrize("name", SWINGING_RIGS)
def test_a_shipped_rig_that_is_ten_percent_off_is_caught_and_stays_up(name, wifi):
    """Only the rotary is known to miss, and slowly, so it gets more starts and a longer stay."""
    rig = swinging(name)
    gains, (starts, until) = designed(rig, wifi), (100, 12.0) if name == "rotary" else (20, 0.0)
    runs = (swing_up(rig, gains, wifi, seed, exactly=True) for seed in range(starts))
    missed = misses(outcome(run, until=until) for run in runs)
    assert len(missed) <= 0.05 * starts, missed


@pytest.mark.parametrize("name", SWINGING_RIGS)
def test_so_are_other_rigs_of_its_kind(name, wifi):
    rigs = [drawn(name, np.random.default_rng(seed)) for seed in range(100, 110)]
    rigs[::2] = map(with_observer, rigs[::2])
    runs = (swing_up(rig, designed(rig, wifi), wifi, seed) for seed, rig in enumerate(rigs))
    assert not misses(outcome(run, within=30) for run in runs)


@pytest.mark.parametrize(
    ("name", "seed"), [("rotary", 1), ("rotary", 33), ("rotary", 73), ("wheel", 1), ("wheel", 3)]
)
def test_so_is_one_that_drags_its_arm_along_or_loses_much_to_damping(name, seed, wifi):
    rig = drawn(name, np.random.default_rng(1000 + seed))
    assert not misses([outcome(swing_up(rig, designed(rig, wifi), wifi, seed))])


@pytest.mark.parametrize("name", ["cartpole", "rotary"])
def test_its_log_tells_the_model_of_a_rig_that_is_a_quarter_off(name, wifi, tmp_path):
    rig, path = swinging(name), tmp_path / "run.csv"
    run = swing_up(rig, designed(rig, wifi), wifi, error=0.25)
    log = RunLog(path, rig.plant, {"kind": "run", "rig": {"name": name, "source": rig.source}})
    run.driver.on_round.append(log.add_round)
    run.run(10)
    log.close()
    truth, fit = true_plant(run.core.rig), farloop.identify(rig, path)

    def error(found):
        pairs = (found.A, truth.A), (found.B, truth.B)
        return max(np.linalg.norm(ours - true) / np.linalg.norm(true) for ours, true in pairs)

    assert not fit.poor
    assert error(fit) < 0.01 < 0.15 < error(rig.plant)
