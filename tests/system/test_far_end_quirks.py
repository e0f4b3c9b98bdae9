"""Plants as people write them, and second devices and controllers, on a real broker."""

import json
import queue
from contextlib import closing
from datetime import datetime

import paho.mqtt.client as mqtt
import pytest

from farloop_design.delays.readers import read_log
from testkit.processes import PATIENCE


class BarePlant:
    """It sends its whole buffer, NULs and all."""

    def __init__(self, port):
        self.commands, subscribed = queue.Queue(), queue.Queue()
        self.client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("rig/command")
        client.on_subscribe = lambda *_: subscribed.put(True)
        client.on_message = lambda _, __, message: self.commands.put(json.loads(message.payload))
        client.connect("127.0.0.1", port)
        client.loop_start()
        subscribed.get(timeout=PATIENCE)

    def send(self, k):
        self.client.publish("rig/sample", json.dumps({"k": k, "x": [1, 0]}).ljust(64, "\0"))

    def join(self, run, k):
        run.wait_until(lambda: self.send(k) or not self.commands.empty())

    def ask(self, k):
        self.send(k)
        while (command := self.commands.get(timeout=PATIENCE))["k"] != k:
            pass
        return command

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


@pytest.mark.parametrize(("modulus", "lost"), [(256, ()), (65536, (-1, 0))])
def test_a_short_k_wraps_and_a_restart_is_still_one(lab, broker, modulus, lost):
    run = lab.run(f"mqtt://127.0.0.1:{broker.port}/rig")
    with closing(BarePlant(broker.port)) as plant:
        plant.join(run, modulus - 6)
        for k in range(-5, 30):
            assert k in lost or "stop" not in plant.ask(k % modulus)
        assert plant.ask(0)["stop"]
    assert (run.exit_code(), run.summary["fault"]) == (1, "restart")
    assert [int(row["k"]) - modulus for row in run.rows] == list(range(-6, 30))
    assert len(read_log(run.log).round_trips) >= 33
    assert "Armed, and waiting" not in run.stderr
    assert "two devices" not in run.stderr


def test_two_devices_on_one_prefix_are_warned_of(lab, broker):
    url = f"mqtt://127.0.0.1:{broker.port}/rig"
    _, run = lab.balance(url)
    lab.emulate(url)
    run.wait_for("two devices seem to share this link")


def test_a_standby_warns_of_another_set_point_and_events_keep_the_wall_clock(lab, broker):
    url = f"mqtt://127.0.0.1:{broker.port}/rig"
    plant, run = lab.balance(url, "--set-point", "x1=0.5")
    same = lab.run(url, "--standby", "--set-point", "x1=0.5")
    lab.run(url, "--standby").wait_for("set point or gains differ")
    same.wait_until(lambda: len(same.rows) > 30)
    assert "differ" not in same.stderr
    run.end()
    (first_row,), (end,) = run.events("first_row"), run.events("end")
    began = datetime.fromisoformat(first_row["time"]).timestamp()
    truth = next(row for row in plant.rows if row["k"] == run.rows[0]["k"])
    assert began == pytest.approx(float(truth["unix_time_s"]), abs=0.3)
    assert began + end["t_s"] == pytest.approx(end["unix_time_s"], abs=0.3)
