"""What only a serial port can do wrong."""

import asyncio
import json
import os
import time

import pytest

from farloop_bridge.errors import LinkError
from farloop_bridge.links import Side, keep_open, make_link, parse_url
from farloop_bridge.links.contract import MAX_BATCH_MESSAGES
from farloop_bridge.links.serial.pty import PtyLink
from farloop_bridge.links.serial.threads import ThreadedSerialLink
from tests.support.cable import Cable
from tests.support.links import eventually, line, opened


@pytest.fixture
async def device():
    async with opened(PtyLink()) as link:
        yield link


async def refusal(url):
    with pytest.raises(LinkError) as caught:
        async with opened(url):
            pass
    return str(caught.value)


async def test_a_port_that_cannot_be_opened_is_named_with_the_cause(device, tmp_path):
    (tmp_path / "file").touch()
    assert f"{tmp_path}/none: there is no such port" in await refusal(f"serial://{tmp_path}/none")
    assert "file: it is not a serial port" in await refusal(f"serial://{tmp_path}/file")
    async with opened(str(device.url)):
        assert f"{device.url.port}: another program has it" in await refusal(str(device.url))


async def test_after_a_freeze_the_backlog_is_one_batch_that_ends_with_the_newest(device):
    backlog = [line(k, padding=20) for k in range(250)]
    async with opened(str(device.url)) as controller:
        for sample in backlog:
            device.send(sample)
        await controller.mail.wait_for(backlog[-1])
    assert controller.mail.batches == [backlog[-MAX_BATCH_MESSAGES:]]


@pytest.mark.parametrize("size", [32, 33])
async def test_a_new_controller_gets_nothing_from_before_it_came(device, size):
    for k in range(5000):  # far more than the pty holds
        device.send(line(k, padding=size - len(line(k))))
    async with opened(str(device.url)) as controller:
        device.send(line(5000))
        await controller.mail.wait_for(line(5000))
    assert min(json.loads(message)["k"] for message in controller.mail.messages) >= 4999


@pytest.mark.parametrize("make", [lambda url: make_link(url, Side.CONTROLLER), ThreadedSerialLink])
async def test_a_board_that_stops_reading_blocks_neither_sending_nor_closing(make):
    stuck = PtyLink()
    async with asyncio.timeout(30), opened(make(stuck.url)) as controller:
        for k in range(2000):
            controller.send(line(k, padding=8000))
    await stuck.close()
    assert controller.dropped["unsent"] > 1900


async def test_an_unplugged_port_is_waited_for_without_spinning(device, tmp_path):
    changes = []
    with Cable(tmp_path, device.url.port) as cable:
        link = keep_open(parse_url(cable.url), Side.CONTROLLER, changes.append)
        async with opened(link):
            cable.unplug()
            await eventually(lambda: changes)
            used = time.thread_time()
            await asyncio.sleep(0.5)
            assert time.thread_time() - used < 0.1
            cable.plug_in()
            await eventually(lambda: changes[-1] is None)
            cable.add_noise(b"boot " * 2000)
            device.send(line(1))
            await link.mail.wait_for(line(1))
    assert f"lost serial port {tmp_path}/ttyUSB0: it was unplugged" in str(changes[0])
    assert (link.mail.messages, link.dropped["noise_bytes"]) == ([line(1)], 10000)


async def test_the_pty_does_not_echo_to_a_program_that_leaves_its_settings_alone(device):
    port = os.open(device.url.port, os.O_RDWR | os.O_NOCTTY)
    device.send(line(1))
    assert os.read(port, 100) == line(1)
    os.write(port, line(2))
    await device.mail.wait_for(line(2))
    os.close(port)
    assert device.mail.messages == [line(2)]
