"""A bare plant that publishes on a 100 Hz timer, through Mosquitto and through a pty."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

from testkit.environment import ROOT, farloop, make_raw
from testkit.mosquitto import Mosquitto
from testkit.processes import read_events

RIG = ROOT / "configs/paper.toml"
OVER_MQTT = """
import itertools, json, sys, time
import paho.mqtt.client as mqtt

client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_start()
publish = lambda text: client.publish("farloop/test/sample", text)
"""
OVER_SERIAL = """
import itertools, json, os, sys, threading, time

port = int(sys.argv[1])
threading.Thread(target=lambda: list(iter(lambda: os.read(port, 4096), b"")), daemon=True).start()
publish = lambda text: os.write(port, text.encode() + b"\\n")
"""
TIMER = """
start = time.monotonic()
for k in itertools.count():
    publish(json.dumps({"k": k, "x": [0.01, 0.0]}))
    time.sleep(max(start + (k + 1) / 100 - time.monotonic(), 0))
"""


@contextmanager
def plant(code, port, **more):
    process = subprocess.Popen([sys.executable, "-c", code + TIMER, str(port)], **more)
    try:
        yield
    finally:
        process.kill()
        process.wait()


def test_probe_doctor_and_run_find_it_and_nothing_holds_on_its_logs(tmp_path):
    gains, probed, ran = (tmp_path / name for name in ("gains.json", "probe.csv", "run.csv"))
    gains.write_text('{"F1": [[-4.4, -0.67]], "F2": [[-0.3]]}')
    with Mosquitto(tmp_path) as broker, plant(OVER_MQTT, broker.port):
        link = ["--link", broker.url()]
        probe = farloop("probe", RIG, "--log", probed, "--rounds", 200, *link)
        doctor = farloop("doctor", RIG, "--json", *link)
        run = farloop("run", RIG, gains, "--log", ran, "--duration", 5, *link)
    for done in (probe, run):
        assert done.returncode == 0
        assert "samples on a timer" in done.stderr
        assert "if command.k == k" in done.stderr
    assert doctor.returncode == 1
    assert ["timer_clocked"] in [check["faults"] for check in json.loads(doctor.stdout)["checks"]]
    assert "holds" not in [event["verdict"] for event in read_events(ran, "verdict")]
    assert json.loads(farloop("design", RIG, probed, "--json").stdout)["verdict"] != "holds"
    report = farloop("report", ran, "-o", tmp_path / "report.html", "--json")
    assert "samples on a timer" in json.loads(report.stdout)["conclusion"]


def test_a_probe_finds_it_on_a_serial_port(tmp_path):
    board, port = os.openpty()
    make_raw(port)
    log = tmp_path / "probe.csv"
    try:
        with plant(OVER_SERIAL, board, pass_fds=[board]):
            link = f"serial://{os.ttyname(port)}"
            probe = farloop("probe", RIG, "--log", log, "--rounds", 20, "--link", link)
    finally:
        os.close(board)
        os.close(port)
    assert "samples on a timer" in probe.stderr
    assert json.loads(farloop("delays", log, "--json").stdout)["timer_clocked"]
