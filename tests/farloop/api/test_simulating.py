"""What `farloop.simulate` takes, and what its result gives."""

import json
import pickle
from math import pi, sin

import control
import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import farloop
from farloop.cli.commands.simulate import command
from testkit.environment import ROOT

A, B = [[0, 1], [49, 0]], [[0], [25]]
GAINS = [[-4.5, -0.66]], [[-0.72]]
PAPER = ROOT / "configs/paper.toml"
STEADY = [0.02]


def test_a_plant_and_its_delays_in_every_form():
    lone = farloop.Delay(base=0.01, distribution="exponential", mean=0.005)
    plain = farloop.simulate((A, B), GAINS, lone, paths=3)
    system = farloop.simulate(control.ss(A, B, np.eye(2), 0), GAINS, lone, paths=3)
    frozen = farloop.simulate((A, B), GAINS, stats.expon(0.01, 0.005), paths=3)
    assert (plain.rms == system.rms).all()
    assert (frozen.fell, plain.fell) == (0, 0)
    assert np.diff(frozen.trajectories[0].t).mean() == pytest.approx(0.015, rel=0.1)


def test_a_slow_bare_plant_has_its_designs_times_and_weights():
    plant = [[0.01]], [[1.0]]
    design = farloop.design(plant, [2.0] * 50, Q=[[7]], R=[[3]], watchdog=9)
    result = farloop.simulate(plant, design, [2.0], paths=1, rounds=30)
    t, (x,), (u,) = (path := result.trajectories[0]).t, path.x.T, path.u.T
    assert result.fell == 0
    assert result.metrics["cost"] == pytest.approx(np.trapezoid(7 * x**2, t) + 6 * u[:-1] @ u[:-1])


def test_metrics_are_of_each_path_and_summed_up_over_those_that_stayed_up():
    result = farloop.simulate(PAPER, GAINS, [0.03] * 300 + [0.5], paths=150, rounds=120)
    table = result.to_frame()
    up = table[table.fault.isna()]
    assert 0 < result.fell == len(table) - len(up) < 150 == len(result.path_metrics)
    assert result.metrics["cost"] == pytest.approx(up.cost.mean())
    assert result.metrics["peak_error"]["omega"] == up["peak_error.omega"].max()
    assert 0 < result.metrics["settling_s"]["theta"] == up["settling_s.theta"].max()
    unsettled = farloop.simulate(PAPER, GAINS, STEADY, paths=1, rounds=5)
    assert unsettled.metrics["settling_s"]["theta"] is None
    assert result.path_metrics[3] == result.trajectories[3].metrics
    assert repr(pickle.loads(pickle.dumps(result))).startswith("Simulation(paths=150, fell=")
    assert "watchdog" in result._repr_html_()
    assert farloop.simulate(PAPER, GAINS, [0.5], paths=1).metrics["cost"] is None


class Counting:
    calls = 0

    def __call__(self, t, x, u):
        self.calls += 1
        if self.calls > 10:
            raise ValueError("tired")
        return 0.0, {"calls": self.calls}


@pytest.mark.parametrize("law", [Counting, Counting(), Counting().__call__])
def test_a_law_is_fresh_for_each_path_and_the_gains_rescue_it(law):
    result = farloop.simulate(PAPER, GAINS, STEADY, law=law, paths=3, rounds=100)
    assert (result.fell, result.rescued) == (0, 3)
    assert [rescue.t for rescue in result.rescues] == pytest.approx([0.2] * 3)
    calls = result.trajectories[2].signals["calls"]
    assert calls[:10].tolist() == list(range(1, 11))
    assert np.isnan(calls[10:]).all()
    assert "calls" in [panel.get_ylabel() for panel in result.plot().axes]


def test_a_reference_is_followed_measured_and_drawn():
    def wave(t):
        return {"theta": 0.1 * sin(0.4 * pi * t)}

    result = farloop.simulate(PAPER, GAINS, STEADY, reference=wave, x0=[0, 0], paths=2, duration=10)
    path = result.trajectories[1]
    assert path.reference["theta"] == pytest.approx(0.1 * np.sin(0.4 * pi * path.t), abs=1e-4)
    error = np.abs(path.x[:, 0] - path.reference["theta"]).max()
    assert result.metrics["peak_error"]["theta"] == pytest.approx(error)
    assert error < 0.02
    assert result.plot().axes[0].get_legend().get_texts()[0].get_text() == "reference"


def test_the_command_with_a_law_and_a_reference(tmp_path):
    gains, law, reference = (tmp_path / name for name in ("g.json", "law.py", "r.csv"))
    gains.write_text(json.dumps({"F1": GAINS[0], "F2": GAINS[1]}))
    law.write_text("def law(t, x, u):\n    print('hello')\n    return 1 / (t < 0.01) - 1\n")
    reference.write_text("t_s,theta\n0,0\n1,0.1\n")
    words = [PAPER, gains, "--law", f"{law}:law", "--reference", reference, "--paths", 2]
    words = [*map(str, words), "--duration", "2 s"]
    summary = json.loads(CliRunner().invoke(command, [*words, "--json"]).stdout)
    assert (summary["rescued"], summary["rescues"], summary["lambda"]) == (2, {"raised": 2}, None)
    assert set(summary["metrics"]) == {"cost", "rms_error", "peak_error", "settling_s"}
    text = CliRunner().invoke(command, words).stdout
    assert "ZeroDivisionError" in text
    assert "certified" not in text


def test_a_rate_over_one_is_not_called_certified(tmp_path):
    (gains := tmp_path / "g.json").write_text('{"F1": [[-1, 0]], "F2": [[0]]}')
    text = CliRunner().invoke(command, [str(PAPER), str(gains), "--paths", "1"]).stdout
    assert "is not below 1" in text
    assert "certified" not in text


def test_a_fall_says_that_the_rig_has_no_bounds_for_a_rescue():
    rig = ROOT / "configs" / "cartpole.toml"
    gains = farloop.design(rig, judge=False)
    with pytest.warns(UserWarning, match=r"no \[limits\] rescue"):
        assert farloop.simulate(rig, gains, law=lambda t, x, u: 0, paths=2).fell == 2
