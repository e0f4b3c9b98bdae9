"""`farloop stop`, which needs only the link."""

import asyncio
import json
import os

import pytest

from farloop_bridge.codecs import decode_command, encode_sample
from farloop_bridge.links import Side
from farloop_bridge.messages import Action, Sample
from testkit.datagrams import udp_url
from testkit.environment import farloop
from testkit.processes import Plant
from tests.support.links import opened


@pytest.mark.parametrize(
    ("link", "encoding", "rig"),
    [
        ("mqtt", "json", None),
        ("mqtt", "binary", '[plant]\nmodel = "cartpole"\n[design]\nQ = [1, 1, 1]\nwhat = 1'),
        ("pty", "binary", None),
        ("pty", "json", "[timing]\nwatchdog = 300 ms"),
    ],
)
def test_it_stops_a_driven_rig_with_no_file_or_a_broken_one(lab, broker, link, encoding, rig):
    url = broker.url() if link == "mqtt" else link
    options = ["--link", url, "--delays", "none", "--x0", "1,0", "--encoding", encoding]
    plant = lab.start("emulate", lab.rig, *options, kind=Plant)
    run = lab.run(plant.url)
    plant.wait_until_driven()
    broken = lab.folder / "broken.toml"
    broken.write_text(f'{rig}\n[link]\nurl = "{plant.url}"')
    arguments = [broken] if rig else ["--link", plant.url]
    listing = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    stop = farloop("stop", *arguments, "--json", "--wait", 30, env=listing)
    assert (stop.returncode, json.loads(stop.stdout)) == (0, {"stopped": True, "mode": "disarmed"})
    imported = {line.rpartition("|")[2].strip() for line in stop.stderr.splitlines()}
    assert imported & {"click", "numpy", "pydantic", "rich"} == {"click"}
    assert run.exit_code() == 0
    plant.wait_until(lambda: plant.modes[-2:] == ["running", "disarmed"])


def test_it_gets_past_a_run_that_keeps_the_serial_port(lab):
    plant, _ = lab.balance("pty", "--live")
    stop = farloop("stop", "--link", plant.url)
    assert (stop.returncode, "written to the port all the same" in stop.stderr) == (3, True)
    plant.wait_until(lambda: plant.modes[-2:] == ["running", "disarmed"])


async def stop_bare_plant(broker, message, *arguments):
    """How the command ended, and what the plant was sent."""
    async with opened(broker.url(), Side.DEVICE) as plant:
        command = ["stop", *arguments, "--link", broker.url(), "--json"]
        stop = asyncio.create_task(asyncio.to_thread(farloop, *command))
        while not stop.done():
            plant.send(message)
            await asyncio.sleep(0.02)
        return stop.result(), {decode_command(message) for message in plant.mail.messages}


@pytest.mark.parametrize(
    ("rig", "encoding", "held", "u", "warning"),
    [
        (None, "json", (1.0, 2.0), (0, 0), "default safe input, u = [0, 0]"),
        (None, "binary", None, (0,), "for one input"),
        ("oops\n[limits]\nsafe_input = [0.5]", "binary", (1.0,), (0.5,), ""),
        ("[limits]\nsafe_input = [0.5", "json", (1.0,), (), "empty u"),
    ],
)
async def test_a_bare_plant_gets_its_safe_input_or_the_user_is_told(
    lab, broker, rig, encoding, held, u, warning
):
    lab.rig.write_text(rig or "")
    sample = encode_sample(Sample(7, (0.0,) * 5, held), encoding)
    stop, sent = await stop_bare_plant(broker, sample, *[lab.rig] * bool(rig))
    assert (stop.returncode, json.loads(stop.stdout)) == (1, {"stopped": False, "mode": None})
    assert [(c.k, c.u, c.action, how) for c, how in sent] == [(7, u, Action.STOP, encoding)]
    assert warning in stop.stderr
    assert bool(warning) == bool(stop.stderr)


async def test_a_plant_that_cannot_be_understood_is_sent_a_stop_too(lab, broker):
    stop, sent = await stop_bare_plant(broker, b'{"k": 1, "x": [NaN]}', lab.rig, "--wait", 0.5)
    assert (stop.returncode, "malformed" in stop.stderr) == (3, True)
    assert [(command.u, command.action) for command, _ in sent] == [((0,), Action.STOP)]


async def test_a_device_that_stays_armed_is_not_called_stopped(broker):
    sample = b'{"k": 1, "x": [0], "mode": "running", "boot": 1, "owner": 1}'
    stop, sent = await stop_bare_plant(broker, sample, "--wait", 1)
    assert (stop.returncode, "last heard running" in stop.stderr, len(sent)) == (3, True, 1)


def test_without_a_link_it_says_what_to_give(lab):
    for arguments in ([], [lab.rig]):
        stop = farloop("stop", *arguments)
        assert (stop.returncode, "--link URL" in stop.stderr) == (2, True)


def test_it_gets_past_a_run_that_holds_the_udp_port(lab):
    url = udp_url()
    plant, run = lab.balance(url)
    assert farloop("stop", "--link", url, "--wait", 30).returncode == 0
    assert run.exit_code() == 0
    plant.wait_until(lambda: plant.modes[-2:] == ["running", "disarmed"])


def test_it_does_not_push_a_run_with_a_fixed_client_id_off_the_broker(lab, broker):
    url = f"{broker.url()}?client_id=lab"
    plant, run = lab.emulate(broker.url()), lab.run(url)
    plant.wait_until_driven()
    assert farloop("stop", "--link", url, "--wait", 30).returncode == 0
    assert (run.exit_code(), run.events("link")) == (0, [])


async def test_a_piped_rig_gives_both_the_link_and_the_safe_input(broker):
    rig = f'[limits]\nsafe_input = [128]\n[link]\nurl = "{broker.url()}"'
    async with opened(broker.url(), Side.DEVICE) as plant:
        stop = asyncio.create_task(asyncio.to_thread(farloop, "stop", "/dev/stdin", input=rig))
        while not stop.done():
            plant.send(encode_sample(Sample(7, (0.0,), (1.0,)), "json"))
            await asyncio.sleep(0.02)
    assert {decode_command(message)[0].u for message in plant.mail.messages} == {(128,)}
