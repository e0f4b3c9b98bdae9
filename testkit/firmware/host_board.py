"""A generated firmware, run on this computer with stand-ins for its chip and a constant plant."""

import json
import os
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager

from farloop.files.rig import load_rig
from farloop.files.sketch import write_sketch
from farloop_bridge.codecs import Encoding, encode_command
from farloop_bridge.links import parse_url
from farloop_bridge.messages import Action, Command, GainsPart, Mode
from testkit.datagrams import udp_url
from testkit.environment import FARLOOP, farloop, make_raw
from testkit.firmware import build
from testkit.firmware.uno_rig import read_sample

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
state = [1.0, inf]
[link]
url = "mqtt://broker.invalid/lab/pendulum"
"""
DRIVEN = -0.25
"""What these gains make of the constant state of board_micropython.py."""
GAINS = {"F1": [[-4, -0.5]], "F2": [[0]]}


class Board:
    def __init__(self, folder, rig=RIG):
        self.folder, self.rig = folder, folder / "rig.toml"
        self.rig.write_text(rig)
        (folder / "gains.json").write_text(json.dumps(GAINS))
        self.main = write_sketch(load_rig(self.rig), folder, self.kind)

    def edit(self, *pairs):
        text = self.main.read_text()
        for old, new in pairs:
            assert old in text
            text = text.replace(old, new)
        self.main.write_text(text)

    def trouble(self, words):
        (self.folder / "next").write_text(words)
        (self.folder / "next").replace(self.folder / "trouble")

    @contextmanager
    def powered(self, **streams):
        command, environment = self.program()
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

    def start_by_hand(self, gains=(-8.0, 1.0), bias=1.0):
        """Arm it over its serial port, with a fallback that gives 0.5, and then fall silent."""
        fallback = {"fallback_gains": GainsPart(0, gains), "fallback_bias": (bias,)}
        while (sample := read_sample(self.port)).mode is not Mode.RUNNING:
            action = Action.DRIVE if sample.owner else Action.ARM
            command = Command(sample.k, (0.0,), action, 0.0, 0.5, sample.boot, sample.armings, 1)
            os.write(self.port, encode_command(command._replace(**fallback), Encoding.BINARY))

    def on_udp(self):
        self.url = udp_url(self.folder)
        key, end = (self.folder / "rig.key").read_text().strip(), self.after_a_name
        self.edit(
            *self.over_udp,
            (f'CONTROLLER_HOST{end} = ""', f'CONTROLLER_HOST{end} = "127.0.0.1"'),
            ("CONTROLLER_PORT = 7400", f"CONTROLLER_PORT = {parse_url(self.url).port}"),
            (f'KEY{end} = ""', f'KEY{end} = "{key}"'),
        )
        return self.powered()

    @contextmanager
    def driven(self, first=(0,)):
        files = self.rig, self.folder / "gains.json", "--log", self.folder / "run.csv"
        with killed_at_the_end([*FARLOOP, "run", *files, "--link", self.url]) as run:
            self.expect_outputs(*first, DRIVEN)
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


class MicroPythonBoard(Board):
    kind, after_a_name = "micropython", ""
    over_udp = (('WIFI_NAME = ""', 'WIFI_NAME = "lab"'), ("LINK = 'mqtt'", "LINK = 'udp'"))
    lacks = ()
    """Modules, and names in `machine`, that this board's port does not have."""

    def program(self):
        stand_in = build.HERE / "board_micropython.py"
        command = "micropython", stand_in, self.main, "out", "trouble", *self.lacks
        return command, build.micropython_environment(self.main.parent)

    def on_mqtt(self, broker, user="", password="right"):
        self.url = broker.url("lab/pendulum")
        self.edit(
            ('WIFI_NAME = ""', 'WIFI_NAME = "lab"'),
            ("'broker.invalid'", "'127.0.0.1'"),
            ("BROKER_PORT = 1883", f"BROKER_PORT = {broker.port}"),
            ('BROKER_USER = ""', f"BROKER_USER = {user!r}"),
            ('BROKER_PASSWORD = ""', f"BROKER_PASSWORD = {password!a}"),
        )
        return self.powered()


class Esp32Board(Board):
    """`on_serial` reaches its MQTT client."""

    kind, after_a_name = "esp32", "[]"
    over_udp = (("LINK MQTT_LINK", "LINK UDP_LINK"),)
    headers = "Preferences PubSubClient WiFi WiFiClientSecure WiFiUdp esp_task_wdt"

    def program(self):
        build.need("g++", "libmbedtls-dev")
        sketch, stand_ins = self.main.parent, build.HERE / "esp32"
        for header in self.headers.split():
            (self.folder / f"{header}.h").write_text('#include "stand_in.h"\n')
        options = "-std=c++17", "-Wall", "-Wextra", "-Werror", "-I", self.folder, "-I", stand_ins
        if not (sketch / "pins.h").exists():
            shutil.copy(stand_ins / "plant_io.h", sketch)
        library, program = self.folder / "library.o", self.folder / "esp32"
        build.call("gcc", "-c", sketch / "farloop_options.c", "-o", library)
        sources = library, "-x", "c++", self.main
        build.call("g++", *options, *sources, "-lmbedcrypto", "-pthread", "-o", program)
        return [program], None


@contextmanager
def killed_at_the_end(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()
