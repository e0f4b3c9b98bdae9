"""The generated MicroPython firmware on the unix port, with the real commands and broker."""

import json
import os
import subprocess
import time
from contextlib import ExitStack, contextmanager

import paho.mqtt.publish as publish
import pytest

from farloop.files.rig import load_rig
from farloop.files.sketch import write_sketch
from farloop_bridge.codecs import Encoding, encode_command
from farloop_bridge.messages import Action, Command, Fault, GainsPart, Mode
from testkit.environment import FARLOOP, farloop, make_raw
from testkit.firmware import build
from testkit.firmware.uno_rig import read_sample
from testkit.mosquitto import Mosquitto, free_port

pytestmark = pytest.mark.firmware

# The watchdog is long, because here the board shares the host's stalls.
RIG = """
[plant]
A = [[0, 1], [49, 0]]
B = [[0], [25]]
[timing]
min_interval = "5 ms"
timeout = "100 ms"
watchdog = "1500 ms"
[limits]
input = [3.0]
[link]
url = "mqtt://broker.invalid/lab/pendulum"
"""
DRIVEN = -0.25
"""What these gains make of the constant state of board_micropython.py."""
GAINS = {"F1": [[-4, -0.5]], "F2": [[0]]}


class Board:
    def __init__(self, folder):
        self.folder, self.rig = folder, folder / "rig.toml"
        self.rig.write_text(RIG)
        (folder / "gains.json").write_text(json.dumps(GAINS))
        self.main = write_sketch(load_rig(self.rig), folder, "micropython")

    @contextmanager
    def powered(self, **streams):
        environment = build.micropython_environment(self.main.parent)
        command = "micropython", build.HERE / "board_micropython.py", self.main, "out", "trouble"
        with killed_at_the_end(command, env=environment, cwd=self.folder, **streams) as process:
            self.process = process
            yield

    @contextmanager
    def on_serial(self):
        board_end, port = os.openpty()
        make_raw(port)
        self.port = port
        self.url = f"serial://{os.ttyname(port)}"
        with ExitStack() as stack:
            stack.callback(os.close, board_end)
            stack.callback(os.close, port)
            yield stack.enter_context(self.powered(stdin=board_end, stdout=board_end))

    def on_mqtt(self, broker, user=""):
        self.url = broker.url("lab/pendulum")
        text = self.main.read_text()
        for old, new in (
            ('WIFI_NAME = ""', 'WIFI_NAME = "lab"'),
            ("'broker.invalid'", "'127.0.0.1'"),
            ("BROKER_PORT = 1883", f"BROKER_PORT = {broker.port}"),
            ('BROKER_USER = ""', f"BROKER_USER = {user!r}"),
            ('BROKER_PASSWORD = ""', 'BROKER_PASSWORD = "right"'),
        ):
            assert old in text
            text = text.replace(old, new)
        self.main.write_text(text)
        return self.powered()

    @contextmanager
    def driven(self):
        files = self.rig, self.folder / "gains.json", "--log", self.folder / "run.csv"
        with killed_at_the_end([*FARLOOP, "run", *files, "--link", self.url]) as run:
            self.expect_outputs(0, DRIVEN)
            yield run

    def probe(self, name="probe.csv"):
        options = "--link", self.url, "--log", self.folder / name, "--rounds", 50, "--json"
        result = farloop("probe", self.rig, *options)
        assert result.returncode == 0, result.stderr
        assert json.loads(result.stdout)["rounds"] >= 50

    def expect_outputs(self, *expected):
        deadline, outputs = time.monotonic() + 90, []
        while len(outputs) < len(expected) and time.monotonic() < deadline:
            time.sleep(0.01)
            path = self.folder / "out"
            lines = path.read_text().split("\n")[:-1] if path.exists() else []
            outputs = [float(line) for line in lines]
        assert outputs == list(expected)


@contextmanager
def killed_at_the_end(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def board(tmp_path):
    return Board(tmp_path)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def test_over_serial_it_is_probed_driven_and_safe_once_the_controller_dies(board):
    with board.on_serial():
        board.probe()
        with board.driven() as run:
            run.kill()
            board.expect_outputs(0, DRIVEN, 0)


@pytest.mark.parametrize("hangs", [False, True])
def test_a_takeover_ends_at_its_time_or_by_the_watchdog_if_the_loop_hangs(board, hangs):
    time_us = 600_000_000 if hangs else 2_000_000
    text = board.main.read_text().replace('"fallback_us": 0', f'"fallback_us": {time_us}')
    board.main.write_text(text)
    fallback = {"fallback_gains": GainsPart(0, (-8.0, 1.0)), "fallback_bias": (1.0,)}
    with board.on_serial():
        while (sample := read_sample(board.port)).mode is not Mode.RUNNING:
            action = Action.DRIVE if sample.owner else Action.ARM
            command = Command(sample.k, (0.0,), action, 0.0, 0.5, sample.boot, sample.armings, 1)
            os.write(board.port, encode_command(command._replace(**fallback), Encoding.BINARY))
        board.expect_outputs(0, 0.5)
        if hangs:
            (board.folder / "trouble").write_text("hang")
        else:
            while (sample := read_sample(board.port)).mode is Mode.RUNNING:
                assert sample.u == (0.5,)
            assert sample.fault is Fault.WATCHDOG
            assert sample.fallback > 1.99
        board.expect_outputs(0, 0.5, 0)


def test_the_timer_cuts_the_motor_while_the_loop_hangs(board, broker):
    with board.on_mqtt(broker), board.driven():
        (board.folder / "trouble").write_text("hang")
        board.expect_outputs(0, DRIVEN, 0)
        assert board.process.poll() is None


def test_an_exception_leaves_the_safe_output(board, broker):
    with board.on_mqtt(broker), board.driven():
        (board.folder / "trouble").write_text("crash")
        assert board.process.wait(60) == 1
        board.expect_outputs(0, DRIVEN, 0)


def test_after_a_broker_restart_samples_flow_and_nothing_old_arms_it(board, broker):
    with board.on_mqtt(broker):
        with board.driven() as run:
            broker.stop()
            board.expect_outputs(0, DRIVEN, 0)
            run.kill()
        broker.start()
        arm = encode_command(Command(0, (1.0,), Action.ARM, boot=1, owner=1), Encoding.BINARY)
        messages = [("lab/pendulum/command", data, 0, True) for data in (bytes(5000), arm)]
        publish.multiple(messages, "127.0.0.1", broker.port)
        board.probe()
        publish.multiple(messages, "127.0.0.1", broker.port)
        board.probe("again.csv")
        board.expect_outputs(0, DRIVEN, 0)


def test_it_logs_in_to_the_broker(board, tmp_path, monkeypatch):
    build.need("mosquitto")
    build.call("mosquitto_passwd", "-b", "-c", tmp_path / "passwords", "lab", "right")
    port = free_port()
    settings = f"listener {port} 127.0.0.1\npassword_file {tmp_path / 'passwords'}"
    monkeypatch.setenv("FARLOOP_MQTT_PASSWORD", "right")
    with Mosquitto(tmp_path, settings, port) as broker, board.on_mqtt(broker, "lab"):
        board.url += "?user=lab"
        board.probe()


def test_each_boot_has_a_new_number_even_if_its_file_is_damaged(tmp_path):
    def boot():
        code = "import farloop_device as d; print(d.count_this_boot())"
        environment = build.micropython_environment(build.MICROPYTHON)
        return int(build.call("micropython", "-c", code, env=environment, cwd=tmp_path).stdout)

    (tmp_path / "farloop.boot").write_text("65534")
    assert [boot(), boot(), boot()] == [65535, 1, 2]
    (tmp_path / "farloop.boot").write_text("")
    assert boot() % 65535 + 1 == boot()


@pytest.mark.parametrize(
    "wrong",
    [
        "boot=0",
        "watchdog_us=0",
        "watchdog_us=17e6",
        "safe_output=[float('nan')]",
        "safe_output=[0, 0]",
        "input=[(1, -1)]",
        "engage=[]",
    ],
)
def test_guards_that_guard_nothing_are_refused(wrong):
    good = "boot=1, watchdog_us=1000, safe_output=[0], input=one, state=one, engage=one"
    code = f"""
from farloop_device import Device
one = [(-1, 1)]
Device({good})
try:
    Device(**dict(dict({good}), {wrong}))
except ValueError as error:
    print(error)
"""
    environment = build.micropython_environment(build.MICROPYTHON)
    assert build.call("micropython", "-c", code, env=environment).stdout.startswith("expected")
