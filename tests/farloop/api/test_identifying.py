"""From logs to a new rig file, by the function and by the command."""

import json
import tomllib
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import expm

import farloop
from farloop_design.delays.readers.run_columns import COLUMNS
from testkit import environment
from testkit.identification import recorded, swing, write_table
from testkit.shipped_rigs import shipped

PENDULUM = environment.ROOT / "configs" / "pendulum.toml"
MATRICES = """# Mine.
[plant]
A = [
    [0, 1],   # the angle
    [49, 0],  # gravity
]
B = [0, 25]   # from the data sheet
states = ["theta", "omega"]
inputs = ["torque"]
"""
CALIBRATION = "theta = { scale = 0.002, offset = 1000, sign = -1, wrap = true }"


@cache
def motion():
    """Of a pendulum of 1.2 kg, whose angle reads 0.02 rad too high."""
    rig = shipped("pendulum")
    truth = {"parameters": {"mass": 1.2}, "sensor_offset": {"theta": 0.02}, "motor_lag": 0.008}
    true = replace(rig, hardware=replace(rig.hardware, **truth))
    return recorded(true, rig.delays, np.random.default_rng(0), 10)[0]


@pytest.fixture
def log(tmp_path):
    return write_table(tmp_path / "log.csv", "t_s,theta,torque", motion().t, motion().y, motion().u)


def identify(tmp_path, *arguments):
    return environment.farloop("identify", *arguments, cwd=tmp_path)


def test_the_command_writes_the_whole_rig_again_and_a_figure(tmp_path, log):
    result = identify(tmp_path, PENDULUM, log, "-o", "new.toml", "--json")
    found, text = json.loads(result.stdout), (tmp_path / "new.toml").read_text("utf-8")
    rig = farloop.load_rig(tmp_path / "new.toml")
    assert found["parameters"]["mass"]["low"] < 1.2 < found["parameters"]["mass"]["high"]
    assert rig.plant.B[1, 0] == pytest.approx(found["B"][1][0], rel=1e-4)
    assert rig.plant.B[1, 0] == pytest.approx(25 / 1.2, rel=0.03)
    assert rig.calibration.states[0].offset == pytest.approx(0.02, abs=0.001)
    assert rig.hardware.motor_lag == pytest.approx(0.008, abs=0.001)
    assert (rig.law, rig.hardware.parameters, len(rig.hardware.pushes)) == ("observer", {}, 1)
    assert 0 < rig.uncertainty["mass"] < 0.1
    assert "# fitted; the file had { torque = 0.03 }: 1% of full scale" in text
    assert "5% more" not in text
    assert "# the device clips commands to this" in text
    assert (tmp_path / found["figure"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "more",
    [
        f"[calibration]\n{CALIBRATION}\n[hardware]\nB = [0, 3]\nsensor_offset = {{ theta = 1 }}",
        "[calibration.theta]\nscale = 0.002\noffset = 1000 # kept\nsign = -1\n"
        "[hardware.dead_zone]\ntorque = 0.01\n[design]\nobjective = 'fastest'\n"
        "[plant.uncertainty]\nA = '50%'\n[hardware.sensor_offset]\ntheta = 1",
        "[hardware]\ndead_zone.torque = 0.01\nfriction.omega = 0.1\n[calibration]\n"
        "theta.scale = 0.002\ntheta.sign = -1\ntheta.offset = 1000",
    ],
)
def test_matrices_and_a_calibration_are_rewritten_in_any_layout(tmp_path, log, more):
    (tmp_path / "rig.toml").write_text(MATRICES + more)
    fit = farloop.identify(tmp_path / "rig.toml", log)
    rig, channel = fit.rig, fit.rig.calibration.states[0]
    assert pytest.approx(np.array([[0, 1], [49, 0]]), rel=0.03) == rig.plant.A
    assert (channel.scale, channel.sign) == (0.002, -1)
    assert channel.to_model(1000 - 0.02 / 0.002) == pytest.approx(0, abs=0.001)
    assert (rig.hardware.B, rig.hardware.sensor_offset, rig.objective.kind) == (None, {}, "lq")
    assert set(rig.uncertainty) == {"A[2,1]", "B[2,1]"}
    assert "],  # gravity" in fit.text
    assert "# fitted; the file had [0, 25]: from the data sheet" in fit.text


def test_a_run_with_another_calibration_is_not_corrected_twice(tmp_path):
    t, y, u = motion().t, motion().y[:, 0], motion().u[:, 0]
    rows = [f"{k},{t[k]},0.01,,answered,,{y[k]},0,{u[k + 1]}\n" for k in range(len(t) - 1)]
    (run := tmp_path / "run.csv").write_text(
        ",".join(COLUMNS) + ",theta,omega,torque\n" + "".join(rows)
    )
    start = {"event": "start", "rig": {"source": shipped("pendulum").source}}
    run.with_suffix(".jsonl").write_text(json.dumps(start))
    (tmp_path / "once.toml").write_text(farloop.identify(PENDULUM, run).text, "utf-8")
    again = farloop.identify(tmp_path / "once.toml", run)
    assert again.rig.calibration.states[0].offset == pytest.approx(0.02, abs=0.001)
    assert "another [calibration] of theta" in again.warnings[0]
    assert (again.text.count("Fitted by"), again.text.count("had 1.0: kg")) == (1, 1)


def test_a_users_model_gets_its_parameters_and_its_holding_input(log):
    def arm(x, u, mass, length):
        return x[1], 9.8 / length * np.sin(x[0]) + u[0] / (mass * length**2)

    model = farloop.Model.from_function(
        arm, ["theta", "omega"], ["torque"], {"mass": 1.0, "length": 0.2}
    )
    point = f"[operating_point]\nstate = [0.1, 0]\ninput = [{-1.96 * np.sin(0.1)}]"
    rig = farloop.identify(farloop.parse_rig(point, model=model), [log]).rig
    assert rig.model.parameters == pytest.approx({"mass": 1.2, "length": 0.2}, rel=0.03)
    assert rig.operating_u[0] == pytest.approx(-1.2 * 1.96 * np.sin(0.1), rel=0.03)


def test_a_wrapped_free_swing_tells_the_length_and_leaves_the_motor_as_typed(tmp_path):
    t, theta = swing()
    wrapped = np.degrees((theta + np.pi) % (2 * np.pi) - np.pi)
    fit = farloop.identify(PENDULUM, write_table(tmp_path / "s.csv", "t_s,theta (°)", t, wrapped))
    assert fit.rig.model.parameters["length"] == pytest.approx(0.25, rel=0.005)
    assert {"mass", "motor_lag"} <= set(fit.unidentified)
    assert tomllib.loads(fit.text)["hardware"]["motor_lag"] == "5 ms"
    assert fit.rig.hardware.dead_zone == {"torque": 0.03}
    table = fit.to_dict()
    row = table["figure"].index("length")
    assert table["low"][row] < table["value"][row] == fit.parameters["length"].value
    assert not table["identified"][table["figure"].index("mass")]
    assert len(repr(fit)) < 200
    assert "<td>length</td>" in fit._repr_html_()


def test_a_poor_fit_exits_1_names_causes_and_writes_nothing(tmp_path):
    log = write_table(tmp_path / "log.csv", "t_s,theta,torque", motion().t, motion().y, -motion().u)
    result = identify(tmp_path, PENDULUM, log, "-o", "new.toml")
    assert result.returncode == 1
    assert "The fit is poor" in result.stdout
    assert "wrong sign" in result.stdout
    assert list(tmp_path.iterdir()) == [log]
    with pytest.raises(farloop.InputError, match="the fit is poor"):
        _ = farloop.identify(PENDULUM, log).rig


def test_a_quiet_log_is_refused_with_the_command_that_makes_a_useful_one(tmp_path):
    t = np.arange(500) * 0.02
    log = write_table(tmp_path / "log.csv", "t_s,theta,torque", t, 0.003 * (t % 2 > 1), 0 * t)
    with pytest.raises(farloop.InputError, match=r"farloop run \S+ gains.json --excite auto --log"):
        farloop.identify(PENDULUM, log)


def test_it_never_overwrites_an_input(tmp_path, log):
    (tmp_path / "rig.toml").write_text(MATRICES)
    result = identify(tmp_path, "rig.toml", log, "-o", tmp_path / "rig.toml")
    assert (result.returncode, (tmp_path / "rig.toml").read_text()) == (2, MATRICES)
    assert "one of the inputs" in result.stderr


def test_damping_that_a_zero_in_a_hides_draws_a_warning_whose_advice_works(tmp_path):
    step = expm(0.02 * np.array([[0, 1, 0], [49, -3, 25], [0, 0, 0]]))[:2]
    x, rows = np.zeros(2), []
    for added in np.random.default_rng(0).choice([-0.3, 0.3], 100).repeat(5):
        rows.append([x[0], added - 5 * x[0] - 0.6 * x[1]])
        x = step @ [*x, rows[-1][1]]
    path = write_table(tmp_path / "log.csv", "t_s,theta,torque", 0.02 * np.arange(500), rows)
    (warning,) = farloop.identify(farloop.parse_rig(MATRICES), path).warnings
    assert warning.startswith("A[2,2] is 0")
    fit = farloop.identify(farloop.parse_rig(MATRICES.replace("49, 0", "49, -0.5")), path)
    assert not fit.warnings
    np.testing.assert_allclose(fit.A[1], [49, -3], rtol=0.02)


def test_a_poor_fit_of_a_and_b_names_a_wrong_operating_input(tmp_path):
    step = expm(0.05 * np.array([[0, 1, 0], [0, -0.4, 2], [0, 0, 0]]))[:2]
    x, rows = np.zeros(2), []
    for added in np.tile([-1, 1, 1, -1], 15).repeat(8):
        rows.append([x[0], 4.6 + added - 3 * x[0] - 2 * x[1]])
        x = step @ [*x, rows[-1][1] - 4.6]
    path = write_table(tmp_path / "log.csv", "t_s,x1,u1", 0.05 * np.arange(480), rows)
    text = "[plant]\nA = [[0, 1], [0, -0.3]]\nB = [0, 2]\n[operating_point]\ninput = "
    cause = farloop.identify(farloop.parse_rig(text + "5.5"), path).causes[0]
    assert "u1 = 5.5" in cause
    assert float(cause.split()[-1].rstrip(".")) == pytest.approx(4.6, abs=0.03)
    assert farloop.identify(farloop.parse_rig(text + "4.6"), path).poor is None


def test_a_labelled_system_gives_a_rig_with_its_labels(log):
    system = SimpleNamespace(
        A=[[0, 1], [49, 0]], B=[0, 25], state_labels=["theta", "omega"], input_labels=["torque"]
    )
    fitted = farloop.identify(system, log).rig.plant
    assert (fitted.states, fitted.inputs) == (("theta", "omega"), ("torque",))
