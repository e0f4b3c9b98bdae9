"""One suite that every link passes, against real brokers, real ptys and real datagrams."""

import asyncio
from contextlib import AsyncExitStack

import psutil
import pytest

from farloop_bridge.codecs.frame import frame
from farloop_bridge.errors import LinkError
from farloop_bridge.links import Side, keep_open, make_link, parse_url
from farloop_bridge.links.contract import MAX_BATCH_MESSAGES, MAX_MESSAGE_BYTES
from farloop_bridge.links.serial.pty import PtyLink
from farloop_bridge.links.serial.threads import ThreadedSerialLink
from farloop_runtime.emulator.broker import embedded_broker
from testkit.datagrams import udp_url
from testkit.mosquitto import Mosquitto, SecureMosquitto, WebSocketMosquitto
from tests.support.links import eventually, line, opened

CONNECTIONS = [
    *("embedded broker", "mosquitto", "mosquitto with TLS", "WebSocket", "QoS 1", "kept open"),
    *("pty", "threads"),
]
KINDS = [*CONNECTIONS, "udp", "udp with a key"]
of_connections = pytest.mark.parametrize("bench", CONNECTIONS, indirect=True)
"""A datagram link has no connection to cut."""
DEVICE = pytest.StashKey()


class Bench:
    """Makes the two ends of one kind of link, and can cut what lies between them."""

    async def start(self, kind, folder, stack):
        self.kind, self.cut = kind, stack.aclose
        if kind in ("pty", "threads"):
            self.pty = PtyLink()
            stack.push_async_callback(self.pty.close)
            self.urls = {Side.CONTROLLER: str(self.pty.url)}
        elif kind == "embedded broker":
            port = await stack.enter_async_context(embedded_broker())
            self.urls = dict.fromkeys(Side, f"mqtt://127.0.0.1:{port}/lab/rig")
        elif kind == "mosquitto with TLS":
            broker = stack.enter_context(SecureMosquitto(folder))
            self.urls = {side: broker.url(user=f"rig1-{side.name.lower()}") for side in Side}
        elif kind.startswith("udp"):
            self.urls = dict.fromkeys(Side, udp_url(folder if "key" in kind else None))
        elif kind == "WebSocket":
            self.urls = dict.fromkeys(Side, stack.enter_context(WebSocketMosquitto(folder)).url())
        else:
            url = stack.enter_context(Mosquitto(folder)).url()
            self.urls = dict.fromkeys(Side, url + "?qos=1" * (kind == "QoS 1"))

    async def introduce(self, device, controller):
        """On UDP the device speaks first."""
        if self.kind.startswith("udp"):
            device.send(line(0))
            await controller.mail.wait_for(line(0))
            controller.mail.batches.clear()

    def make(self, side):
        if side not in self.urls:
            return self.pty
        url = parse_url(self.urls[side])
        if self.kind == "threads":
            return ThreadedSerialLink(url)
        if self.kind == "kept open":
            return keep_open(url, side, patience=0.1)
        return make_link(url, side)


@pytest.fixture(params=KINDS)
async def bench(request, tmp_path):
    async with AsyncExitStack() as stack:
        bench = Bench()
        await bench.start(request.param, tmp_path, stack)
        yield bench


@pytest.fixture
async def device(bench, request):
    async with opened(bench.make(Side.DEVICE)) as link:
        request.node.stash[DEVICE] = link
        yield link


@pytest.fixture
async def controller(bench, request):
    async with opened(bench.make(Side.CONTROLLER)) as link:
        if device := request.node.stash.get(DEVICE, None):
            await bench.introduce(device, link)
        yield link


async def test_messages_cross_both_ways_unchanged_and_in_order(device, controller):
    messages = [line(1), frame(bytes(range(256))), frame(b'\n{"}\r\n\x11\x13\x03'), line(2)]
    for sender, receiver in ((device, controller), (controller, device)):
        for message in messages:
            sender.send(message)
        await receiver.mail.wait_for(messages[-1])
    assert device.mail.messages == controller.mail.messages == messages
    assert not any((device.dropped + controller.dropped).values())


async def test_a_rally_loses_nothing(bench):
    device, controller = bench.make(Side.DEVICE), bench.make(Side.CONTROLLER)
    answers = []

    def next_round(batch):
        answers.extend(batch)
        if len(answers) < 200:
            device.send(line(len(answers)))

    await device.open(next_round)
    await controller.open(lambda batch: controller.send(batch[-1]))
    device.send(line(0))
    await eventually(lambda: len(answers) >= 200)
    await controller.close()
    await device.close()
    assert answers == [line(k) for k in range(200)]


async def test_the_longest_message_fits_and_a_longer_one_is_skipped(device, controller):
    longest = line(1, MAX_MESSAGE_BYTES - len(line(1)))
    device.send(longest)
    await controller.mail.wait_for(longest)
    device.send(line(2, MAX_MESSAGE_BYTES - len(line(2)) + 1))
    device.send(line(3))
    await controller.mail.wait_for(line(3))
    assert controller.mail.messages == [longest, line(3)]
    assert controller.dropped["oversize"] + controller.dropped["noise_bytes"] > 0


async def test_a_burst_keeps_its_newest_in_bounded_batches(bench, device, controller):
    count = 200 if bench.kind.startswith("udp") else 1000  # past its buffer, UDP loses the newest
    for k in range(count):
        device.send(line(k))
    await controller.mail.wait_for(line(count - 1))
    assert controller.mail.messages[-1] == line(count - 1)
    assert max(map(len, controller.mail.batches)) <= MAX_BATCH_MESSAGES
    thrown_away = controller.dropped["backlog"] + device.dropped["unsent"]
    assert len(controller.mail.messages) + thrown_away == count


async def test_the_last_message_before_closing_arrives(device, controller):
    for k in range(20):
        device.send(line(k))  # still unread when the controller leaves
    controller.send(line(99))
    await controller.close()
    await device.mail.wait_for(line(99))


async def test_what_was_sent_before_opening_is_not_delivered(bench, device):
    controller = bench.make(Side.CONTROLLER)
    controller.send(line(1))
    async with opened(controller):
        await bench.introduce(device, controller)
        controller.send(line(2))
        await device.mail.wait_for(line(2))
    assert device.mail.messages == [line(2)]
    assert controller.dropped["unsent"] == 1


async def test_controllers_come_and_go_and_leave_nothing_open(bench, device):
    async def visit(k):
        async with opened(bench.make(Side.CONTROLLER)) as controller:
            device.send(line(k))
            await controller.mail.wait_for(line(k))
            controller.send(line(k))
            await device.mail.wait_for(line(k))
            assert controller.mail.messages == [line(k)]

    descriptors = psutil.Process().num_fds()
    for k in range(3):
        await visit(k)
    await eventually(lambda: psutil.Process().num_fds() <= descriptors)


@of_connections
async def test_a_cut_is_reported_by_name_and_sending_stays_harmless(bench, controller):
    await bench.cut()
    error = await asyncio.wait_for(controller.lost(), 30)
    url = parse_url(bench.urls[Side.CONTROLLER])
    assert isinstance(error, LinkError)
    assert str(url.port) in str(error)
    controller.send(line(1))
    assert controller.dropped["unsent"] == 1


@of_connections
async def test_opening_what_is_gone_fails_by_name(bench):
    link = bench.make(Side.CONTROLLER)
    await bench.cut()
    with pytest.raises(LinkError, match=r"cannot (reach the broker at|open serial port) \S+: "):
        await link.open(print)
    await link.close()


async def test_closing_twice_is_harmless_and_ends_the_wait(controller):
    waiting = asyncio.create_task(controller.lost())
    await controller.close()
    await controller.close()
    assert "closed" in str(await waiting)


# The embedded broker shares our descriptors, and keeps some of a client that left in mid-login.
@pytest.mark.parametrize("bench", KINDS[1:], indirect=True)
async def test_an_opening_cancelled_at_any_point_leaves_nothing_open(bench):
    descriptors = psutil.Process().num_fds()
    for turns in range(1, 40, 3):
        link = bench.make(Side.CONTROLLER)
        opening = asyncio.create_task(link.open(print))
        for _ in range(turns):
            await asyncio.sleep(0)
        opening.cancel()
        await asyncio.gather(opening, return_exceptions=True)
        await link.close()
    await eventually(lambda: psutil.Process().num_fds() <= descriptors)
