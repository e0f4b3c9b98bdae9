"""A rig left alone, with real processes on Mosquitto."""

import json
import signal
import subprocess

import pytest

from testkit.datagrams import udp_url
from testkit.environment import FARLOOP
from testkit.processes import F1, F2


def test_the_board_rides_out_a_cut_that_is_longer_than_the_watchdog_and_the_wait(lab, broker):
    lab.rig = lab.write_rig("alone", '3\nfallback = "60 s"')
    fallback = {"K": [[-0.3, -0.2]], "duration_s": 60, "tick_s": 0.001}
    gains = {"version": 2, "law": "static", "F1": [F1], "F2": [[F2]], "fallback": fallback}
    lab.gains.write_text(json.dumps(gains))
    plant = lab.emulate(broker.url())
    plant.wait_for_rows(1)
    run = lab.run(broker.url(), "--wait", "3")
    plant.wait_until_driven()
    broker.stop()
    plant.wait_for_rows(14)
    broker.start()
    run.wait_for("The board balanced alone for .* and handed back")
    assert run.end() == 0
    plant.wait_for_rows(1)
    assert plant.modes == ["disarmed", "waiting", "running", "disarmed"]
    ends, rows = run.events("takeover_end"), run.rows
    seconds = sum(end["seconds"] for end in ends)
    assert seconds > 3
    assert run.summary["takeovers"] == len(ends)
    assert run.summary["fallback_share"] == pytest.approx(seconds / float(rows[-1]["t_s"]), 1e-3)
    assert sum(row["fallback"] == "1" for row in rows) >= 11


def test_a_retry_follows_an_outage_and_none_follows_a_stop(lab, broker):
    lab.rig = lab.write_rig("strict", 3)
    plant, run = lab.balance(broker.url(), "--retries", "3")
    broker.stop()
    plant.wait_for("fault")
    broker.start()
    plant.wait_until_driven()
    run.wait_for(r"fault \(watchdog\). An outage")

    run.signal(signal.SIGSTOP)
    plant.wait_until(lambda: plant.modes.count("watchdog") == 2)
    subprocess.run([*FARLOOP, "stop", "--link", broker.url()], check=True, capture_output=True)
    run.signal(signal.SIGCONT)
    assert run.exit_code() == 1
    assert plant.modes == ["disarmed", *["waiting", "running", "watchdog"] * 2]
    assert run.summary["fault"] == "watchdog"
    assert [event["reason"] for event in run.events("fault")] == ["watchdog"] * 2
    assert run.summary["retries"] == len(run.events("retry")) >= 1


@pytest.mark.parametrize("kind", ["mqtt", "udp"])
def test_none_follows_a_stop_that_the_device_never_heard(kind, lab, broker):
    lab.rig = lab.write_rig("cut", 3)
    with lab.rig.open("a") as rig:
        rig.write('[hardware]\nfaults = [{ at = "2 s", outage = "8 s" }]\n')
    url = broker.url() if kind == "mqtt" else udp_url(lab.folder)
    plant, run = lab.balance(url, "--retries", "3")
    plant.wait_for("fault")
    stop = subprocess.run([*FARLOOP, "stop", "--link", url, "--wait", "2"], capture_output=True)
    assert stop.returncode == 3
    assert run.exit_code() == 1
    assert plant.modes == ["disarmed", "waiting", "running", "watchdog"]
