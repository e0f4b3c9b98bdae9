"""The plant in the docs, which shares no code with us, balanced through Mosquitto."""

import asyncio
import json
import re
import subprocess
import sys
from contextlib import contextmanager

import aiomqtt
import pytest

from farloop_bridge.links import Side, parse_url
from farloop_runtime.controller.prober import Prober
from farloop_runtime.session.exchange import Session
from testkit.environment import ROOT, farloop
from testkit.mosquitto import Mosquitto
from testkit.processes import Lab, read_rows, whole_lines
from tests.support.links import opened
from tests.support.wire import paper_rig


@contextmanager
def plant_in_the_docs(folder):
    """Its process and its URL. What it is sent goes into `plant.out`."""
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/own-plant.md").read_text(), re.S)[1]
    with Mosquitto(folder) as broker, (folder / "plant.out").open("w") as printed:
        plant = subprocess.Popen([sys.executable, "-c", code, str(broker.port)], stdout=printed)
        try:
            yield plant, broker.url("farloop/paper-pendulum")
        finally:
            plant.kill()
            plant.wait()


def test_the_plant_in_the_docs_is_balanced_by_the_law_and_logged_round_for_round(tmp_path):
    rig, log = ROOT / "configs/paper.toml", tmp_path / "run.csv"
    design = json.loads(farloop("design", rig, "-o", tmp_path / "gains.json", "--json").stdout)
    with plant_in_the_docs(tmp_path) as (plant, url):
        options = ["--link", url, "--rounds", 100, "--json"]
        run = farloop("run", rig, tmp_path / "gains.json", "--log", log, *options)
        assert plant.wait(30) == 0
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


@pytest.mark.parametrize("command", ["run", "probe"])
def test_a_second_controller_keeps_away_from_it(tmp_path, command):
    with Lab(tmp_path) as lab, plant_in_the_docs(tmp_path) as (plant, url):
        lab.rig.write_text(
            "[plant]\nA = [[0, 1], [49, 0]]\nB = [[0], [25]]\n[timing]\nwatchdog = 1"
        )
        lab.gains.write_text('{"F1": [[-4.4, -0.67]], "F2": [[-0.3]]}')
        first = lab.run(url)
        first.wait_until(lambda: first.rows)
        gains = [lab.gains] if command == "run" else []
        second = lab.start(command, lab.rig, *gains, "--link", url, "--rounds", 5)
        assert second.exit_code() == 2
        assert "another controller is answering" in second.stderr
        assert not second.log.exists()
        so_far = len(whole_lines(tmp_path / "plant.out"))
        first.wait_until(lambda: len(whole_lines(tmp_path / "plant.out")) > so_far + 5)
        assert first.end() == plant.wait(30) == 0
    actions = [
        json.loads(line)["command"]["action"] for line in whole_lines(tmp_path / "plant.out")
    ]
    assert actions == ["drive"] * (len(actions) - 1) + ["stop"]


async def test_a_plant_that_nobody_answers_is_taken_on_in_spite_of_old_commands(tmp_path):
    with Mosquitto(tmp_path) as broker:
        prober = Prober(paper_rig("[timing]\nwatchdog = 1"))
        async with (
            aiomqtt.Client("127.0.0.1", broker.port) as other,
            opened(broker.url("rig"), Side.DEVICE) as plant,
        ):
            await other.publish("rig/command", '{"k": 3, "u": [1]}', qos=1, retain=True)
            async with Session(prober, parse_url(broker.url("rig"))), asyncio.timeout(30):
                while not any(b"probe" in message for message in plant.mail.messages):
                    plant.send(b'{"k": 7, "x": [0, 0]}')
                    await other.publish("rig/command", '{"stop": true}')
                    await asyncio.sleep(0.01)
    assert prober.samples.last.k == 7
