"""An observer through a real broker, on a plant that shares no code with us."""

import json
import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from testkit.environment import farloop
from testkit.mosquitto import Mosquitto
from testkit.processes import PATIENCE, Lab

RIG = """
[plant]
A = [[0, 1], [49, 0]]
B = [0, 25]
states = ["theta", "omega"]
measured = ["theta"]
[design]
law = "{law}"
Q = [{weight}, 0.1]
[timing]
watchdog = 4
timeout = 0.1
[delays]
up = {{ base = "10 ms" }}
down = {{ base = "10 ms" }}
"""
# It sends its angle alone, keeps its own clock, and has a load of 0.2 on its input.
PLANT = """
import json
import re, math, queue, sys, time
import paho.mqtt.client as mqtt

commands = queue.Queue()
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe("rig/command")
client.on_message = lambda _, __, message: commands.put(json.loads(message.payload))
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_start()
k, theta, omega, u, c, s = 0, 0.05, 0.0, 0.0, math.cosh(0.14), math.sinh(0.14)
while True:
    sample = {"k": k, "x": [theta], "u": [u], "rtt": 0.02, "clock_us": 20_000 * k}
    client.publish("rig/sample", json.dumps(sample))
    try:
        while (command := commands.get(timeout=1))["k"] != k:
            pass
    except queue.Empty:
        continue
    time.sleep(0.002)
    rest = -(u + 0.2) * 25 / 49
    if command["action"] != "probe":
        lean = theta - rest
        theta, omega = rest + c * lean + s * omega / 7, 7 * s * lean + c * omega
    k, u = k + 1, command["u"][0]
"""


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path) as lab, Mosquitto(tmp_path) as broker:
        plant = subprocess.Popen([sys.executable, "-c", PLANT, str(broker.port)])
        lab.callback(plant.wait)
        lab.callback(plant.kill)
        lab.url = broker.url("rig")
        yield lab


def design(lab, law, weight=1):
    lab.rig.write_text(RIG.format(law=law, weight=weight))
    assert farloop("design", lab.rig, "-o", lab.gains).returncode == 0


def test_it_runs_on_the_angle_alone_is_swapped_with_no_bump_and_is_reported(lab):
    design(lab, "observer")
    run = lab.run(lab.url, "--watch")
    run.wait_until(lambda: len(run.rows) > 600)
    design(lab, "static")
    run.wait_until(lambda: "static gains also need omega" in run.stderr)
    design(lab, "observer", weight=4)
    events = run.log.with_suffix(".jsonl")
    run.wait_until(lambda: "loaded gains.json" in events.read_text())
    so_far = len(run.rows)
    run.wait_until(lambda: len(run.rows) > so_far + 100)
    assert run.end() == 0
    assert max(abs(float(row["theta"])) for row in run.rows[600:]) < 1e-4
    assert "nan" not in run.stderr

    page = lab.folder / "run.html"
    assert farloop("report", run.log, "-o", page).returncode == 0
    assert "usual_interval_s" in page.read_text()
    checked = farloop("check", lab.rig, lab.gains, run.log, "--json")
    assert json.loads(checked.stdout)["verdict"] == "holds"


def test_static_gains_refuse_that_plant(lab):
    design(lab, "static")
    run = lab.run(lab.url)
    assert run.exit_code() == 2
    assert 'design with law = "observer"' in run.stderr


def test_the_live_page_draws_it_and_moves_its_set_point(lab, browser):
    design(lab, "observer")
    run = lab.run(lab.url, "--live")
    with browser.new_page() as page:
        page.goto(run.wait_for(r"The live page is at (\S+)\n")[1])
        expect(page.locator(".mode")).to_have_text("▶ Running", timeout=PATIENCE * 1000)
        page.get_by_label("Value").fill("0.2")
        page.get_by_label("Value").press("Enter")
        run.wait_until(lambda: run.rows and abs(float(run.rows[-1]["theta"]) - 0.2) < 1e-4)
        turned = re.compile(r"rotate\(-?11\.4")  # 0.2 rad, in degrees
        expect(page.locator(".pole")).to_have_attribute(
            "transform", turned, timeout=PATIENCE * 1000
        )
    assert run.end() == 0
