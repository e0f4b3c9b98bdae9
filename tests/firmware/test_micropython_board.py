"""The generated MicroPython firmware on the unix port, with the real commands and broker."""

import os
import re
import signal
import ssl

import paho.mqtt.publish as publish
import pytest

from farloop_bridge.codecs import Encoding, encode_command
from farloop_bridge.messages import Action, Command, Fault, Mode
from testkit.environment import ROOT
from testkit.firmware import build
from testkit.firmware.host_board import DRIVEN, MicroPythonBoard
from testkit.firmware.uno_rig import read_sample
from testkit.mosquitto import Mosquitto, SecureMosquitto, free_port
from testkit.processes import wait_until

pytestmark = pytest.mark.firmware


@pytest.fixture
def board(tmp_path):
    return MicroPythonBoard(tmp_path)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.mark.parametrize("is_stored", [False, True])
def test_over_serial_it_is_probed_driven_and_safe_once_the_controller_dies(board, is_stored):
    if is_stored:  # The main.py that release 0.1.0 made, with today's package.
        board.main.write_bytes((ROOT / "tests/fixtures/v1/micropython_main.txt").read_bytes())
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
    with board.on_serial():
        board.start_by_hand()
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


@pytest.mark.parametrize("lacks", ["socket", "network", "ssl", "hashlib", "errno", "WDT"])
def test_over_usb_it_needs_no_optional_module(board, lacks):
    board.lacks = [lacks]
    with board.on_serial():
        assert read_sample(board.port).mode is Mode.DISARMED


@pytest.mark.parametrize("lacks", ["binascii", "select", "farloop_device"])
def test_the_plant_is_made_safe_before_anything_can_fail(board, lacks):
    board.lacks = [lacks]
    with board.on_serial():
        assert board.process.wait(60) == 1
    board.expect_outputs(0)


def test_a_frame_is_no_ctrl_c_but_a_persons_gives_the_repl_with_no_watchdog(board):
    stop, calls = (
        encode_command(Command(3, (), Action.STOP), Encoding.BINARY),
        board.folder / "calls",
    )
    assert b"\3" in stop
    with board.on_serial():
        os.write(board.port, stop[stop.index(3) :] + stop)
        for _ in range(3):
            read_sample(board.port)
        os.write(board.port, b"\r\3\r\1")  # as mpremote does
        assert board.process.wait(60) == 0
    assert calls.read_text().split()[:2] == ["kbd_intr(-1)", "make_safe"]
    assert calls.read_text().split()[-2:] == ["make_safe", "reset"]
    assert "WDT(1000)" in calls.read_text()
    calls.unlink()
    with board.on_serial():
        assert board.process.wait(60) == 0
    assert calls.read_text().split() == ["kbd_intr(-1)", "make_safe", "kbd_intr(3)"]
    with board.on_serial():
        assert read_sample(board.port).mode is Mode.DISARMED


def test_make_safe_takes_the_place_of_drive_whenever_it_is_not_running(board, broker):
    board.edit(('    drive(GUARDS["safe_output"])', "    drive([99])"))
    with board.on_mqtt(broker):
        with board.driven(first=(99, 0)):
            board.process.send_signal(signal.SIGINT)
            assert board.process.wait(60) == 0
        board.expect_outputs(99, 0, DRIVEN, 99)


@pytest.mark.parametrize("is_trusted", [True, False])
def test_over_tls_it_trusts_its_ca_alone(board, tmp_path, is_trusted):
    broker, other = (SecureMosquitto(build.new_folder()) for _ in range(2))
    pem = ((broker if is_trusted else other).folder / "ca.crt").read_text()
    (tmp_path / "ca.der").write_bytes(ssl.PEM_cert_to_DER_cert(pem))
    board.edit(("LINK = 'mqtt'", "LINK = 'mqtts'"), ("lab/pendulum", "lab/rig1"))
    with broker, board.on_mqtt(broker, "rig1-device", broker.password("rig1-device")):
        if not is_trusted:
            wait_until(lambda: broker.log.read_text().count("New connection") >= 2)
            assert "New client" not in broker.log.read_text()
            return
        board.url = broker.url(user="rig1-controller")
        board.probe()
    assert re.search(r" as [a-z0-9]{1,23} \(.*rig1-device", broker.log.read_text())
    assert re.findall(r"WDT\((\d+)", (tmp_path / "calls").read_text())[:3] == [
        "1000",
        "8000",
        "1000",
    ]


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
