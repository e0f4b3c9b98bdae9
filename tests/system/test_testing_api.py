"""The Python API for tests: `farloop.simulate` and `farloop.emulate`."""

import re
import shutil
import socket
import subprocess
import sys
import threading
from math import nan, sin

import numpy as np
import pytest

import farloop
from testkit.environment import ROOT
from testkit.mosquitto import free_port
from testkit.processes import Lab

PAPER = ROOT / "configs" / "paper.toml"
F1, F2 = [-4.5, -0.66], -0.72


def pendulum(x, u):
    return [x[1], 49 * sin(x[0]) + 25 * u[0]]


def test_the_examples_in_the_manual_pass(tmp_path):
    page = (ROOT / "docs" / "testing.md").read_text(encoding="utf-8")
    examples = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    (tmp_path / "test_examples.py").write_text(examples, encoding="utf-8")
    shutil.copy(PAPER, tmp_path / "rig.toml")
    command = [sys.executable, "-m", "pytest", "-q"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "3 passed" in result.stdout, result.stdout


def test_every_form_of_one_law_gives_the_same_paths(tmp_path):
    file = tmp_path / "gains.json"
    file.write_text(f'{{"F1": {F1}, "F2": {F2}}}')
    rig = farloop.load_rig(PAPER)
    checked = farloop.check(rig.plant, (F1, F2), rig.delays, watchdog=rig.timing.watchdog)
    forms = (file, farloop.load_gains(file, rig), checked, lambda t, x, u: F1 @ x + F2 * u)
    expected = farloop.simulate(PAPER, (F1, F2), paths=3, rounds=30).rms
    assert expected[-1] < expected[0] / 5
    for form in forms:
        assert farloop.simulate(rig, form, paths=3, rounds=30).rms == pytest.approx(expected)


def test_a_users_own_plant_is_simulated_as_it_is_and_not_as_its_linear_model():
    model = farloop.Model.from_function(pendulum, ["theta", "omega"], ["torque"])
    result = farloop.simulate(model, ([0, 0], 0), [0.01], x0=[2, 0], paths=1, rounds=200)
    theta, omega = result.trajectories[0].x.T
    assert omega**2 / 2 + 49 * np.cos(theta) == pytest.approx(49 * np.cos(2), rel=1e-3)
    assert theta.max() == pytest.approx(2 * np.pi - 2, abs=0.01)
    design = farloop.design(model.linearise(), [0.01] * 200)
    assert farloop.simulate(model, design, [0.01], x0=[0.5, 0], paths=1, rounds=600).rms[-1] < 1e-3


def test_a_function_is_told_the_time_and_cannot_pass_the_devices_limit():
    times = []
    result = farloop.simulate(
        PAPER, lambda t, x, u: times.append(t) or -99, [0.01], paths=2, rounds=3
    )
    assert times == pytest.approx([0, 0.01, 0.02] * 2)
    assert result.trajectories[0].u[:, 0].tolist() == [0, -3, -3, -3]


def test_a_function_that_returns_nan_never_reaches_the_plant():
    result = farloop.simulate(PAPER, lambda t, x, u: nan if t > 0.025 else 0.1, [0.01], paths=1)
    assert result.falls == {"overflow": 1}
    assert result.trajectories[0].u[:, 0].tolist() == [0, 0.1, 0.1, 0.1, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((PAPER, lambda t, x, u: None), "the controller returned None, expected 1 number"),
        ((PAPER, lambda t, x, u: x), "the controller returned array"),
        ((PAPER, ([1, 2, 3], 0)), "F1 is a list of 3; expected 1×2"),
        ((PAPER, (F1, F2), [0.01, -1]), r"delays\[1\] is -1"),
        ((42, (F1, F2)), "rig is a int; expected a rig"),
        ((farloop.parse_rig("plant = {A = 0, B = 1}"), (-1, 0)), r"has no \[delays\] law"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(farloop.InputError, match=message):
        farloop.simulate(*arguments)


@pytest.mark.parametrize("x0", ["0.1,0", [0.1], [nan, 0], [[0.1, 0], [0, 0]]])
def test_a_bad_start_is_named(x0):
    with pytest.raises(farloop.InputError, match="expected"):
        farloop.simulate(PAPER, (F1, F2), x0=x0)


def test_an_emulation_has_a_broker_of_its_own_and_leaves_nothing_behind():
    threads = set(threading.enumerate())
    with farloop.emulate(PAPER, x0=np.array([0.05, 0])) as rig:
        first = rig.wait_for(lambda _: True)
        assert (first.k, first.mode, first.fault, first.x) == (0, "disarmed", None, (0.05, 0))
        with pytest.raises(TimeoutError, match=r"not met within 0\.01 s.*disarmed"):
            rig.wait_for(lambda now: now.mode == "running", timeout=0.01)
    assert rig.history[0] == first
    assert set(threading.enumerate()) <= threads
    with pytest.raises(TimeoutError, match="has ended"):
        rig.wait_for(lambda now: now.mode == "running")
    port = int(re.fullmatch(r"mqtt://127\.0\.0\.1:(\d+)/rig", rig.url)[1])
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_an_emulation_that_cannot_start_raises_in_the_test():
    with (
        pytest.raises(farloop.LinkError),
        farloop.emulate(PAPER, link=f"mqtt://127.0.0.1:{free_port()}/a"),
    ):
        pass
    with pytest.raises(farloop.InputError, match="theta, omega"), farloop.emulate(PAPER, x0=[1]):
        pass


def test_an_emulation_is_pushed_cut_and_rebooted(tmp_path):
    with Lab(tmp_path, watchdog=2) as lab, farloop.emulate(lab.rig) as rig:
        with pytest.raises(farloop.InputError, match="a hand holds"):
            rig.push(x1=1)
        run = lab.run(rig.url)
        rig.wait_for(lambda now: now.mode == "running")
        with pytest.raises(farloop.InputError, match="a state"):
            rig.push(nothing=1)
        rig.wait_for(lambda now: abs(now.x[0]) < 0.05)
        rig.push({"x1": -0.2})
        rig.wait_for(lambda now: now.x[0] < -0.1)
        rig.cut()
        first_lost = rig.latest.k + 1
        fault = rig.wait_for(lambda now: now.mode != "running")
        assert (fault.fault, fault.u) == ("watchdog", (0.0,))
        rig.restore()
        assert run.exit_code() == 1
        assert not [row for row in run.rows if first_lost <= int(row["k"]) <= fault.k and row["x1"]]
        rig.reboot()
        assert rig.wait_for(lambda now: now.k == 0).mode == "disarmed"
    with pytest.raises(farloop.InputError, match="has ended"):
        rig.reboot()


def test_scripted_faults_happen_in_real_time(tmp_path):
    with Lab(tmp_path, watchdog=2) as lab:
        script = "\n[hardware]\nfaults = [{ at = 0.5, reboot = true }, { at = 900, loss = 1 }]\n"
        lab.rig.write_text(lab.rig.read_text() + script)
        with pytest.warns(UserWarning, match="burst of loss"), farloop.emulate(lab.rig) as rig:  # noqa: PT031
            run = lab.run(rig.url)
            began = rig.wait_for(lambda now: now.mode == "running")
            assert rig.wait_for(lambda now: now.k == 0).t == pytest.approx(began.t + 0.5)
            assert run.exit_code() == 1
