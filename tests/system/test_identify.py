"""Excite, identify, design and run again: real commands, on a cart-pole that is unlike its file."""

import json

import numpy as np
import pytest

from testkit.environment import ROOT, farloop
from testkit.processes import Lab, Plant

FILE = (ROOT / "configs" / "cartpole.toml").read_text("utf-8").partition("[hardware]")[0]
SENSORS = """[hardware]
encoder_counts = { theta = 2048 }
resolution = { position = 3.90625e-5 }
rate_filter = "10 ms"
"""
TRUTH = """motor_lag = "12 ms"
dead_zone = { force = 0.2 }
sensor_offset = { theta = 0.0175 }
parameters = { cart_mass = 0.64, pole_centre = 0.235, cart_damping = 0.6 }
"""


def test_after_the_three_commands_the_cart_holds_still_at_its_centre(tmp_path):
    (rig := tmp_path / "rig.toml").write_text(FILE + SENSORS, "utf-8")
    (true := tmp_path / "true.toml").write_text(FILE + SENSORS + TRUTH, "utf-8")
    fitted, gains = tmp_path / "fitted.toml", tmp_path / "designed.json"

    def succeeds(*arguments):
        result = farloop(*arguments, "--json")
        assert result.returncode == 0, result.stdout + result.stderr
        return json.loads(result.stdout)

    def run(lab, plant, rig, *more):
        process = lab.start("run", rig, gains, "--link", plant.url, "--duration", 15, *more)
        assert process.exit_code() == 0, process.stderr
        return process

    succeeds("design", rig, "-o", gains)
    with Lab(tmp_path) as lab:
        plant = lab.start("emulate", true, "--link", "pty", kind=Plant)
        excited = run(lab, plant, rig, "--excite", "auto")
        fit = succeeds("identify", rig, excited.log, "-o", fitted)
        succeeds("design", fitted, excited.log, "-o", gains)
        after = run(lab, plant, fitted)

    given = {row["k"]: float(row["force"]) for row in plant.rows}
    assert all(float(row["applied_force"]) == given[row["k"]] for row in excited.rows)
    assert fit["offsets"]["theta"]["value"] == pytest.approx(0.0175, abs=0.001)
    assert fit["motor_lag_s"]["value"] == pytest.approx(0.012, abs=0.002)
    assert fit["dead_zone"]["force"]["value"] == pytest.approx(0.2, abs=0.03)
    before, after = (
        np.sqrt(np.mean([float(r["position"]) ** 2 for r in each.rows if float(r["t_s"]) > 10]))
        for each in (excited, after)
    )
    assert after < 0.02 < 0.1 < before
