"""`farloop emulate`, as a process on a real link."""

import asyncio
import csv
import json
import signal
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from math import inf

import numpy as np
import pytest

from farloop.files.rig import load_rig, parse_rig
from farloop_bridge import codecs
from farloop_bridge.codecs import Encoding
from farloop_bridge.links import Side, keep_open, parse_url
from farloop_bridge.messages import Action, Command, Mode
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.gains import Gains
from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import Timing
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver
from farloop_runtime.emulator.realtime import Emulator
from farloop_runtime.laws.static import StaticLaw
from farloop_runtime.session.exchange import Session
from farloop_runtime.simulation.path import SimulatedRun
from testkit.environment import FARLOOP, ROOT, farloop
from testkit.mosquitto import Mosquitto, free_port
from testkit.plants import PAPER_LAW
from tests.support.wire import PLANT, gains, recorded

PAPER = ROOT / "configs" / "paper.toml"
PATIENT = '[timing]\nwatchdog = "10 s"\n'


@contextmanager
def emulating(*options):
    """The process, once its rig is there, and its URL."""
    command = [*FARLOOP, "emulate", PAPER, "--json", *options]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield process, said(process, "Emulating").split()[-1]
        finally:
            process.kill()


def said(process, words):
    return next(line for line in process.stderr if words in line)


def ended(process, number=signal.SIGTERM):
    process.send_signal(number)
    output, errors = process.communicate()
    assert (process.returncode, "Traceback" in errors) == (0, False), errors
    return json.loads(output)


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


class Client:
    """A controller's end of the link, for a test to speak through."""

    def __init__(self, url):
        self.link, self._messages = keep_open(parse_url(url), Side.CONTROLLER), asyncio.Queue()

    async def __aenter__(self):
        await self.link.open(lambda batch: self._messages.put_nowait(batch[-1]))
        return self

    async def __aexit__(self, *_):
        await self.link.close()

    async def sample(self):
        sample, self.encoding = codecs.decode_sample(await self._messages.get())
        return sample

    async def round(self, sample):
        command = Command(sample.k, (0.0,), Action.PROBE, timeout=1.0)
        self.link.send(codecs.encode_command(command, self.encoding))
        return await self.sample()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_with_its_result(number):
    with emulating("--link", "pty", "--x0", "-0.02, 0") as (process, url):
        result = ended(process, number)
    assert result["rounds"] >= 1
    expected = {"mode": "disarmed", "fault": None, "x": [-0.02, 0], "u": [0], "link": url}
    assert {key: result[key] for key in expected} == expected


def test_it_prints_its_url_first_and_ends_after_its_duration():
    result = farloop("emulate", PAPER, "--link", "serial://pty", "--duration", "1.2 s")
    first, second, *_ = result.stdout.splitlines()
    assert first.startswith("Emulating paper-pendulum on serial:///dev/")
    assert second.startswith("2 rounds in 1.2 s. At the end: disarmed, theta = 0.075")


@pytest.mark.parametrize(
    ("link", "options", "encoding"),
    [("pty", (), "binary"), ("pty", ("--encoding", "json"), "json"), ("mqtt", (), "json")],
)
async def test_a_log_is_replayed_and_any_error_is_owned_up_to(link, options, encoding, tmp_path):
    asked = [0.031, 0.0125, inf, 0.06, 0.000001]
    log = tmp_path / "delays.csv"
    log.write_text("rtt_s\n" + "".join(f"{rtt}\n" for rtt in asked).replace("inf", "lost"))
    with Mosquitto(tmp_path) as broker:
        link = broker.url() if link == "mqtt" else link
        with emulating("--link", link, "--delays", log, *options) as (process, url):
            async with Client(url) as client:
                sample, found = await client.sample(), []
                client.link.send(b'{"k": "garbage"}\n')
                for _ in asked:
                    sample = await client.round(sample)
                    found.append(sample.rtt)
            result = ended(process)
    assert client.encoding == result["encoding"] == encoding
    assert found.pop(2) is None
    errors = np.subtract(found, [rtt for rtt in asked if rtt < inf]).round(9)
    assert errors.min() >= 0 < errors[-1], "no real link answers within 1 µs"
    assert (result["injected"], result["lost"]) == (4, 1)
    assert result["overran"] == np.count_nonzero(errors)
    assert result["delay_error_max_s"] == pytest.approx(errors.max())
    assert result["delay_error_mean_s"] == pytest.approx(errors.mean())
    assert result["dropped"]["malformed"] == 1


async def test_it_answers_again_after_the_broker_restarts(tmp_path):
    with Mosquitto(tmp_path) as broker, emulating("--link", broker.url()) as (process, url):
        broker.stop()
        said(process, "Reconnecting")
        broker.start()
        said(process, "The link is back")
        async with Client(url) as client:
            sample = await client.round(await client.sample())
        assert sample.rtt >= 0.02


def test_its_log_shows_the_instant_that_the_output_goes_safe(tmp_path):
    truth, file = tmp_path / "truth.csv", tmp_path / "gains.json"
    file.write_text('{"F1": [[-4.5, -0.66]], "F2": [[-0.72]]}')
    # So small a tilt cannot reach a limit before the watchdog trips.
    options = ("--link", "pty", "--log", truth, "--delays", "none", "--x0", "1e-5,0")
    with emulating(*options) as (process, url):
        command = [*FARLOOP, "run", PAPER, file, "--link", url, "--log", tmp_path / "run.csv"]
        with subprocess.Popen(command) as controller:
            try:
                said(process, "running")
                while not any(float(row["torque"]) for row in rows_of(truth)):
                    assert controller.poll() is None
            finally:
                controller.kill()
        said(process, "fault (watchdog)")
        result = ended(process)
    rows = rows_of(truth)
    safe = next(i for i, row in enumerate(rows) if row["mode"] == "fault")
    inputs = [float(row["torque"]) for row in rows]
    assert inputs[safe - 1] != 0
    assert not any(inputs[safe:])
    # Two timeouts and the watchdog follow the last answer, which may have waited up to 1 ms.
    times = [float(row["t_s"]) for row in rows]
    fed = times[safe] - load_rig(PAPER).timing.watchdog
    assert any(-1e-6 <= t - fed < 0.0011 for t in times[safe - 4 : safe])
    assert (result["fault"], result["u"], result["x"]) == ("watchdog", [0], [1e-5, 0])
    assert result["rounds"] == len(rows)


async def test_the_hand_moves_the_plant_as_it_is_told():
    with emulating("--link", "pty", "--hand") as (process, url):
        said(process, "Type `rest`, or one of theta")
        async with Client(url) as client:
            sample, rates = await client.sample(), []
            assert sample.x == (0, 0)
            process.stdin.write("nonsense\ntheta 0.25\n")
            process.stdin.flush()
            said(process, "Type `rest`")
            while sample.x != (0.25, 0):
                sample = await client.round(sample)
                rates.append(sample.x[1])
        assert 0 < max(rates) <= 1.5 * 0.25
        assert ended(process)["x"] == [0.25, 0]


CART_POLE = '[plant]\nmodel = "cartpole"\n[hardware]\nmotor_lag = "5 ms"\nrate_filter = "10 ms"\n'
CART_POLE_GAINS = Gains(np.array([[0.6, 1.16, -19.3, -3.54]]), np.array([[-0.62]]), Timing())


@pytest.mark.parametrize(
    ("plant", "law", "encoding", "tolerance"),
    [
        (PLANT, gains(), Encoding.JSON, 1e-9),
        (PLANT, gains(), Encoding.BINARY, 1e-5),
        (CART_POLE, CART_POLE_GAINS, Encoding.JSON, 1e-5),
    ],
)
async def test_the_same_delays_give_the_same_trajectory_in_virtual_time(
    plant, law, encoding, tolerance
):
    rig, law = parse_rig(plant + PATIENT), replace(law, timing=Timing(0.02, 0.08))
    driver, truth = Driver(rig, StaticLaw(rig, law), Until(rounds=40)), []
    rows, _ = recorded(driver)
    delays = replace(PAPER_LAW.stretched(0.5), loss=0.08)
    async with Emulator(rig, None, delays, encoding=encoding, seed=3) as emulator:
        core = emulator.core
        emulator.on_sample.append(lambda sample: truth.append((sample, core.x + core.u)))
        async with Session(driver, emulator.url, 30) as session:
            await session.finished()
    truth = [(sample, z) for sample, z in truth if sample.mode is Mode.RUNNING][: len(rows)]
    # As they came out, so that a busy machine cannot fail the test.
    round_trips = np.array([sample.rtt or inf for sample, _ in truth[1:]])
    assert len(truth) >= 40
    assert inf in round_trips
    run = SimulatedRun(rig, law, Playback(DelayLog(round_trips)))
    for _, z in truth:
        assert run.x + run.u == pytest.approx(z, rel=tolerance, abs=tolerance)
        run.step()


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (("--link", "pty", "--x0", "0,1,0"), 2, "--x0: found '0,1,0', expected 2 finite"),
        (("--link", "pty", "--log", PAPER), 2, "paper.toml exists, and a log is never overwritten"),
        (("--link", "pty", "--unit", "ms"), 2, "give it with --delays LOG"),
        (("--link", "mqtt://127.0.0.1:{port}/a", "--log", "new.csv"), 3, "127.0.0.1"),
    ],
)
def test_what_is_wrong_is_named_and_nothing_is_left(options, code, message, tmp_path):
    options = [str(option).format(port=free_port()) for option in options]
    result = farloop("emulate", PAPER, *options, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (code, "")
    assert message in result.stderr
    assert list(tmp_path.iterdir()) == []
