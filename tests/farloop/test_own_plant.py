"""The plant in the docs, which shares no code with us, balanced through Mosquitto."""

import json
import re
import subprocess
import sys

import pytest

from tests.support.environment import ROOT, farloop
from tests.support.mosquitto import Mosquitto
from tests.support.processes import read_rows


def test_the_plant_in_the_docs_is_balanced_by_the_law_and_logged_round_for_round(tmp_path):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/own-plant.md").read_text(), re.S)[1]
    rig, log = ROOT / "configs/paper.toml", tmp_path / "run.csv"
    design = json.loads(farloop("design", rig, "-o", tmp_path / "gains.json", "--json").stdout)
    with Mosquitto(tmp_path) as broker, (tmp_path / "plant.out").open("w") as printed:
        plant = subprocess.Popen([sys.executable, "-c", code, str(broker.port)], stdout=printed)
        try:
            options = ["--link", broker.url("farloop/paper-pendulum"), "--rounds", 100, "--json"]
            run = farloop("run", rig, tmp_path / "gains.json", "--log", log, *options)
            assert plant.wait(30) == 0
        finally:
            plant.kill()
    assert run.returncode == 0
    assert "no watchdog" in run.stderr
    summary = json.loads(run.stdout)
    assert (summary["rounds"], summary["timeouts"], summary["fault"]) == (100, 0, None)

    *rounds, last = map(json.loads, (tmp_path / "plant.out").read_text().splitlines())
    assert (last["command"]["stop"], last["command"]["u"]) == (True, [0])
    assert abs(last["sample"]["x"][0]) < 1e-3
    rows = read_rows(log)
    assert len(rows) == len(rounds) == 100
    gains = design["F1"][0] + design["F2"][0]
    for seen, after, row in zip(rounds, [*rounds[1:], None], rows, strict=True):
        sample = seen["sample"]
        law = sum(g * value for g, value in zip(gains, sample["x"] + sample["u"], strict=True))
        assert seen["command"]["u"] == pytest.approx([law], rel=1e-9, abs=1e-300)
        assert (int(row["k"]), float(row["torque"])) == (sample["k"], seen["command"]["u"][0])
        if after is not None:
            assert float(row["rtt_s"]) == pytest.approx(after["sample"]["rtt"], rel=1e-8)
    assert farloop("design", rig, log).returncode == 0
