"""`echo` and `probe` as real processes, through the mishaps of a week."""

import json
import os
import random
import socket
import subprocess
import threading
from contextlib import suppress

import pytest

import farloop
from farloop.files.rig import parse_rig
from farloop.files.shipped import shipped_rig
from farloop_design.common.errors import InputError
from testkit.datagrams import udp_url
from testkit.environment import FARLOOP
from testkit.mosquitto import Mosquitto
from testkit.processes import Process, read_events, read_rows


@pytest.fixture
def udp():
    return udp_url()


def start(lab, name, *arguments, **options):
    process = Process(lab.folder / name, [*arguments, "--json"], **options)
    lab.callback(process.kill)
    return process


def more_answers(probe, log, count=10):
    def answers():
        return sum(row["outcome"] == "answered" for row in read_rows(log))

    before = answers()
    probe.wait_until(lambda: answers() >= before + count)


@pytest.mark.parametrize("kind", ["mqtt", "udp"])
def test_both_ends_ride_out_outages_a_reboot_and_a_kill(lab, udp, kind):
    broker, log = Mosquitto(lab.folder), lab.folder / "week.csv"
    url = udp if kind == "udp" else broker.url() + "?qos=1&user=me"
    options = {"env": os.environ | {"FARLOOP_MQTT_PASSWORD": "hunter2"}}
    arguments = ["probe", "--link", url, "--log", log, "--every", "20ms", "--size", 400]
    arguments += ["--wait", "inf", "--duration", "inf", "--resume", "--note", "=1+1\n<b>"]
    echo, probe = start(lab, "e1", "echo", "--link", url), start(lab, "p1", *arguments, **options)
    if kind == "mqtt":
        for end in (echo, probe):
            end.wait_for("broker")
        lab.enter_context(broker)
        more_answers(probe, log)
        broker.stop()
        probe.wait_until(lambda: read_events(log, "silence"))
        broker.start()
    more_answers(probe, log, 20)
    silences = len(read_events(log, "silence"))
    echo.kill()
    probe.wait_until(lambda: len(read_events(log, "silence")) > silences)
    echo = start(lab, "e2", "echo", "--link", url)
    probe.wait_for("has restarted")
    more_answers(probe, log)
    rival = start(lab, "rival", *arguments)
    assert rival.exit_code() == 2
    assert "another probe is writing" in rival.stderr
    probe.kill()
    kept = read_rows(log)
    with log.open("a") as table:
        table.write("99,1")
    probe = start(lab, "p2", *arguments, **options)
    more_answers(probe, log, 30)
    assert (probe.end(), echo.end()) == (0, 0)

    assert read_rows(log)[: len(kept)] == kept
    assert len(read_rows(log)) == len(kept) + probe.summary["rounds"]
    found = farloop.read_log(log)
    assert sum(s.seconds > 0.45 for s in found.silences) >= (2 if kind == "mqtt" else 1)
    assert not (found.injected)
    assert not (found.reply_clocked)
    assert not (found.warnings)
    assert "1 gap before" in found.understood
    assert "commands of 400 bytes and samples of 400" in found.understood
    (first,) = read_events(log, "start")
    assert (first["host"], first["note"]) == (socket.gethostname(), "=1+1\n<b>")
    assert "hunter2" not in log.with_suffix(".jsonl").read_text()


def test_injected_delay_is_told_from_the_probe_to_the_design(lab, udp):
    delays = lab.folder / "delays.txt"
    delays.write_text("rtt_ms\n" + "5\n25\n" * 20)
    start(lab, "echo", "echo", "--link", udp, "--delays", delays, "--encoding", "binary")
    probe = lab.start("probe", "--link", udp, "--rounds", 80)
    assert probe.exit_code() == 0
    assert "injects delay" in probe.stderr
    for command in (["delays"], ["design", lab.rig]):
        arguments = [*FARLOOP, *command, probe.log, "--json"]
        done = subprocess.run(
            arguments, capture_output=True, text=True, cwd=lab.folder, check=False
        )
        assert "injected delay" in done.stderr
        if command == ["delays"]:
            assert json.loads(done.stdout)["injected"] is True
        else:
            assert "injected delay" in done.stdout


@pytest.mark.parametrize("delays", [None, "none"])
def test_python_probes_a_device_of_any_size_with_no_rig(delays):
    rig = parse_rig(shipped_rig("cartpole"))
    with farloop.emulate(rig, delays, link="pty") as plant:
        log = farloop.probe(link=plant.url, rounds=6, every=0.05)
        assert {moment.mode for moment in plant.history} == {"disarmed"}
        with pytest.raises(InputError, match="600 bytes does not fit"):
            farloop.probe(link=plant.url, rounds=6, size=600)
    assert (len(log), log.injected) == (5, delays is None)


def test_a_bare_plant_is_sent_nothing_without_its_rig(lab, udp):
    probe = lab.start("probe", "--link", udp)
    with socket.socket(type=socket.SOCK_DGRAM) as plant:
        plant.setblocking(False)

        def is_over():
            plant.sendto(b'{"k":0,"x":[1]}', ("127.0.0.1", int(udp.rpartition(":")[2])))
            return probe.popen.poll() is not None

        probe.wait_until(is_over)
        with pytest.raises(OSError):  # noqa: PT011
            plant.recv(1000)
    assert probe.exit_code() == 2
    assert "bare plant" in probe.stderr
    assert not probe.log.exists()


@pytest.mark.parametrize("slow", ["up", "down"])
def test_the_way_that_a_real_relay_holds_up_is_found(lab, udp, slow):
    near, over = ("127.0.0.1", int(udp.rpartition(":")[2])), threading.Event()

    def pass_on(relay):
        far, rng = None, random.Random(0)
        while not over.is_set():
            with suppress(OSError):
                message, source = relay.recvfrom(2000)
                way = "down" if source == near else "up"
                far = source if way == "up" else far
                over.wait(rng.choice([0, 0.08]) * (way == slow))
                relay.sendto(message, near if way == "up" else far)

    with socket.socket(type=socket.SOCK_DGRAM) as relay:
        relay.bind(("127.0.0.1", 0))
        relay.settimeout(0.1)
        thread = threading.Thread(target=pass_on, args=(relay,))
        thread.start()
        try:
            start(lab, "echo", "echo", "--link", f"udp://127.0.0.1:{relay.getsockname()[1]}")
            found = farloop.probe(link=udp, rounds=70).summary()["direction"]
        finally:
            over.set()
            thread.join()
    assert found["mostly"] == slow
    assert found[f"{slow}_sd_s"] == pytest.approx(0.04, rel=0.3)
