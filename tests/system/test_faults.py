"""Faults, done to real processes on Mosquitto and ptys. The judge is what the plant was given."""

import json
import random
import signal
import time
from itertools import pairwise

import psutil
import pytest
from paho.mqtt import publish, subscribe

from farloop_design.delays.readers import read_log
from testkit.mosquitto import SecureMosquitto
from testkit.processes import read_rows
from tests.support.cable import Cable

STARTED = ["disarmed", "waiting", "running"]
WATCHDOG = 3
"""For tests that let it trip. The others have one that no busy machine can trip."""


@pytest.fixture(params=["mqtt", "pty"])
def link(request):
    return "pty" if request.param == "pty" else request.getfixturevalue("broker").url()


def assert_ends_well(plant, run):
    """It was armed once, never tripped, and stopped; and no round is missing from the log."""
    assert run.end() == 0
    plant.wait_for_rows(1)
    assert plant.modes == [*STARTED, "disarmed"]
    plant.assert_nothing_stale()
    assert_no_round_is_missing(run.rows)


def assert_no_round_is_missing(rows):
    assert {int(row["k"]) - int(last["k"]) for last, row in pairwise(rows)} == {1}


def assert_tripped_on_time_and_stayed_so(plant):
    plant.wait_for_rows(2)
    assert plant.modes == [*STARTED, "watchdog"]
    tripped = next(float(row["t_s"]) for row in plant.rows if row["fault"])
    assert tripped - plant.command_times()[-1] <= WATCHDOG + 1e-5
    plant.assert_nothing_stale()


def test_the_broker_restarts(lab, broker):
    plant, run = lab.balance(broker.url())
    broker.stop()
    plant.wait_for_rows(2)
    broker.start()
    plant.wait_until_driven()
    assert_ends_well(plant, run)
    assert [event["state"] for event in run.events("link")] == ["down", "up"]
    assert run.summary["timeouts"] >= 1


def test_a_broker_that_returns_after_the_watchdog_re_arms_nothing(lab, broker):
    lab.rig = lab.write_rig("strict", WATCHDOG)
    plant, run = lab.balance(broker.url())
    broker.stop()
    plant.wait_for("fault")
    broker.start()
    assert (run.exit_code(), run.summary["fault"]) == (1, "watchdog")
    assert_tripped_on_time_and_stayed_so(plant)


def test_the_port_is_unplugged_and_returns_with_noise_and_then_goes_for_good(lab):
    plant = lab.emulate("pty")
    port = plant.url.removeprefix("serial://").partition("?")[0]
    with Cable(lab.folder, port) as cable:
        run = lab.run(cable.url, "--wait", "6 s")
        plant.wait_until_driven()
        cable.unplug()
        plant.wait_for_rows(2)
        cable.plug_in()
        run.wait_until(lambda: len(run.events("link")) == 2)
        cable.add_noise(random.Random(1).randbytes(5000))
        plant.wait_until_driven()
    assert run.exit_code() == 3
    assert f"{lab.folder}/ttyUSB0: it was unplugged" in run.stderr
    assert run.summary["dropped"]["noise_bytes"] > 4000
    assert plant.modes == STARTED
    plant.assert_nothing_stale()
    assert_no_round_is_missing(run.rows)


def test_a_device_that_reboots_is_not_armed_again(lab, broker):
    lab.rig = lab.write_rig("strict", WATCHDOG)
    plant, run = lab.balance(broker.url())
    plant.kill()
    rebooted = lab.emulate(broker.url())
    assert (run.exit_code(), run.summary["fault"]) == (1, "reboot")
    rebooted.wait_for_rows(1)
    assert rebooted.modes == ["disarmed"]
    rebooted.assert_nothing_stale()


def test_a_controller_that_was_frozen_answers_only_the_newest_sample(lab, link):
    plant, run = lab.balance(link)
    run.signal(signal.SIGSTOP)
    plant.wait_for_rows(5)
    run.signal(signal.SIGCONT)
    plant.wait_until_driven()
    assert_ends_well(plant, run)
    seen_but_unanswered = [row for row in run.rows if row["x1"] and not row["u1"]]
    assert len(seen_but_unanswered) >= 3


def test_a_controller_frozen_past_the_watchdog_re_arms_nothing(lab, link):
    lab.rig = lab.write_rig("strict", WATCHDOG)
    plant, run = lab.balance(link)
    run.signal(signal.SIGSTOP)
    plant.wait_for("fault")
    run.signal(signal.SIGCONT)
    assert (run.exit_code(), run.summary["fault"]) == (1, "watchdog")
    assert_tripped_on_time_and_stayed_so(plant)


def test_after_sigkill_the_plant_is_safe_and_the_log_lacks_at_most_a_second(lab, link):
    lab.rig = lab.write_rig("strict", WATCHDOG)
    plant, run = lab.balance(link)
    plant.wait_for_rows(75)
    killed_at = time.time()
    run.kill()
    plant.wait_for("fault")
    assert_tripped_on_time_and_stayed_so(plant)
    due = [row for row in plant.rows if float(row["unix_time_s"]) < killed_at - 1]
    assert int(run.rows[-1]["k"]) >= int(due[-1]["k"])
    assert_no_round_is_missing(run.rows)
    assert len(read_log(run.log).round_trips) == len(run.rows)


def test_a_full_disk_is_reported_and_the_rig_stays_up(lab, broker):
    plant, run = lab.balance(broker.url())
    controller = psutil.Process(run.popen.pid)
    _, unlimited = controller.rlimit(psutil.RLIMIT_FSIZE)
    controller.rlimit(psutil.RLIMIT_FSIZE, (run.log.stat().st_size + 4000, unlimited))
    run.wait_for("File too large")
    plant.wait_until_driven()
    controller.rlimit(psutil.RLIMIT_FSIZE, (unlimited, unlimited))
    assert run.end() == 0
    lost = run.summary["rows_lost"]
    assert lost == run.summary["rounds"] - len(run.rows) > 0
    assert sum(event["count"] for event in run.events("rows_lost")) == lost
    plant.assert_nothing_stale()


def test_duplicated_reordered_retained_huge_and_garbage_messages_change_nothing(lab, broker):
    topics = ["farloop/test/sample", "farloop/test/command"]
    plant, run = lab.balance(broker.url())
    heard = subscribe.simple(topics, msg_count=40, hostname="127.0.0.1", port=broker.port)
    old = [(message.topic, message.payload) for message in heard]
    garbage = [b"", b"\0\0", b"\xff" * 99, b"[" * 9000, b'{"k": 1}', b"x" * 5_000_000]
    garbage.append(b'{"k": 1e999, "x": [NaN, 0], "u": [Infinity]}')
    for messages in (old, old[::-1], [(topic, junk) for topic in topics for junk in garbage]):
        publish.multiple(messages, "127.0.0.1", broker.port)
        plant.wait_until_driven()

    # An answer that was held up on its way, until its round had timed out.
    command = json.loads(dict(old)[topics[1]])
    run.signal(signal.SIGSTOP)
    plant.wait_for_rows(3)
    late = {**command, "k": int(plant.rows[-2]["k"]), "u": [2.5]}
    publish.single(topics[1], json.dumps(late), 1, hostname="127.0.0.1", port=broker.port)
    run.signal(signal.SIGCONT)
    plant.wait_until_driven()
    assert_ends_well(plant, run)
    dropped = run.summary["dropped"]
    assert (dropped["oversize"], dropped["malformed"]) == (1, len(garbage) - 1)
    assert dropped["stale"] >= 30

    # The broker now hands a running rig's sample, and a valid arm, to whoever subscribes.
    arm = {**command, "action": "arm", "k": int(plant.rows[-1]["k"]), "u": [2.5]}
    retained = [(topics[0], dict(old)[topics[0]], 1, True), (topics[1], json.dumps(arm), 1, True)]
    plant.end()
    publish.multiple(retained, "127.0.0.1", broker.port)
    plant, run = lab.balance(broker.url())
    assert_ends_well(plant, run)
    plant.end()
    assert run.summary["dropped"]["retained"] == plant.summary["dropped"]["retained"] == 1


def test_a_second_run_and_a_probe_are_refused_and_disturb_nothing(lab, link):
    plant, run = lab.balance(link)
    others = [lab.run(plant.url), lab.start("probe", lab.rig, "--link", plant.url)]
    for other in others:
        if link == "pty":
            assert other.exit_code() == 3
            assert "another program has it open" in other.stderr
        else:
            assert other.exit_code() == 2
            assert "running under another controller" in other.stderr
    plant.wait_until_driven()
    assert_ends_well(plant, run)


def test_a_standby_never_arms_and_takes_over_with_no_trip(lab, broker):
    lab.rig = lab.write_rig("strict", WATCHDOG)
    plant, standby = lab.emulate(broker.url()), lab.run(broker.url(), "--standby")
    standby.wait_until(lambda: standby.events("mode"))
    plant.wait_for_rows(2)
    assert plant.modes == ["disarmed"]
    first = lab.run(broker.url())
    plant.wait_until_driven()
    first.kill()
    killed_at = time.time()
    plant.wait_for_rows(1, lambda row: float(row["unix_time_s"]) > killed_at + WATCHDOG)
    plant.wait_until_driven()
    assert_ends_well(plant, standby)
    assert standby.events("standby")[-1]["driving"]


def test_one_rigs_flood_fault_and_missing_link_do_not_touch_another(lab, broker):
    names = ["flooded", "dying", "absent", "calm"]
    rigs = dict.fromkeys(names, lab.rig) | {"dying": lab.write_rig("dying", WATCHDOG)}
    urls = {name: broker.url(name) for name in names} | {"absent": f"serial://{lab.folder}/none"}
    plants = {name: lab.emulate(urls[name], rigs[name]) for name in names if name != "absent"}
    arguments = [word for name in names for word in (rigs[name], lab.gains, "--link", urls[name])]
    logs = [word for name in names[:-1] for word in ("--log", lab.folder / f"{name}.csv")]
    run = lab.start("run", *arguments, *logs)
    for plant in plants.values():
        plant.wait_until_driven()

    plants["dying"].signal(signal.SIGSTOP)
    stopped_at, flood_began = time.monotonic(), time.time()
    junk = [("flooded/sample", b'{"k": "x"}')] * 3000 + [("flooded/sample", b"x" * 10_000_000)]
    while time.monotonic() < stopped_at + WATCHDOG + 0.1:
        publish.multiple(junk, "127.0.0.1", broker.port)
    flood_ended = time.time()
    plants["dying"].signal(signal.SIGCONT)
    plants["dying"].wait_for("fault")
    for name in ("flooded", "calm"):
        plants[name].wait_until_driven()

    assert run.end() == 3
    assert [rig["fault"] for rig in run.summary["rigs"]] == [None, "watchdog", None, None]
    assert run.summary["rigs"][0]["dropped"]["oversize"] >= 1
    assert run.summary["rigs"][3]["dropped"] == {}
    answered = plants["calm"].command_times("unix_time_s")
    assert sum(flood_began < t < flood_ended for t in answered) >= 20
    for name, log in (("flooded", lab.folder / "flooded.csv"), ("calm", run.log)):
        plants[name].wait_for_rows(1)
        assert plants[name].modes == [*STARTED, "disarmed"]
        plants[name].assert_nothing_stale()
        assert_no_round_is_missing(read_rows(log))


def test_a_run_over_tls_leaves_its_password_nowhere(lab, tmp_path_factory, monkeypatch):
    with SecureMosquitto(tmp_path_factory.mktemp("broker")) as broker:
        plant = lab.emulate(broker.url(user="rig1-device"))
        url = f"{broker.url()}&user=rig1-controller"
        monkeypatch.setenv("FARLOOP_MQTT_PASSWORD", "s3cret, but wrong")
        refused = lab.run(url)
        typed = lab.run(url.replace("//", "//rig1-controller:s3cret@", 1))
        monkeypatch.setenv("FARLOOP_MQTT_PASSWORD", broker.password("rig1-controller"))
        run = lab.run(url)
        plant.wait_until_driven()
        assert_ends_well(plant, run)
        assert (refused.exit_code(), typed.exit_code()) == (3, 2)
    unreachable = lab.run(url)
    assert unreachable.exit_code() == 3
    assert "refused the login" in refused.stderr
    assert "cannot reach the broker" in unreachable.stderr
    assert not [file for file in lab.folder.iterdir() if "s3cret" in file.read_text()]
