"""What only MQTT can do wrong."""

import asyncio
import re
import select
import signal
import socket
import ssl
import time
import tracemalloc
from collections import Counter
from contextlib import asynccontextmanager, closing

import pytest
from paho.mqtt import client as paho
from paho.mqtt import publish

from farloop_bridge.errors import LinkError
from farloop_bridge.links import LinkRefused, Side, keep_open, make_link, parse_url
from farloop_bridge.links.connection import CHUNK_BYTES
from farloop_bridge.links.contract import MAX_BATCH_MESSAGES
from farloop_bridge.links.mqtt import link as mqtt_link
from farloop_bridge.links.mqtt.packets import PacketCutter, message_packet
from testkit.mosquitto import Mosquitto, SecureMosquitto, WebSocketMosquitto, free_port
from tests.support.links import Mailbox, eventually, line, opened

TLS_RECORD_BYTES = 22


def publish_samples(broker, payloads, retain=False, prefix="farloop/test", **options):
    """Blocks until the broker has passed them all on: the last is acknowledged."""
    messages = [(f"{prefix}/sample", payload, 0, retain) for payload in payloads]
    messages.append((f"{prefix}/sample", messages.pop()[1], 1, retain))
    publish.multiple(messages, "127.0.0.1", broker.port, **options)


async def test_nagle_is_off(broker):
    async with opened(broker.url()) as link:
        assert link._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


async def test_a_retained_message_is_never_delivered(broker):
    publish_samples(broker, [line(1)], retain=True)
    async with opened(broker.url()) as link:
        publish_samples(broker, [line(2)])
        await link.mail.wait_for(line(2))
        assert (link.mail.messages, link.dropped["retained"]) == ([line(2)], 1)


@pytest.mark.parametrize("tls", [False, True])
async def test_after_a_freeze_the_backlog_is_one_batch_that_ends_with_the_newest(tmp_path, tls):
    backlog = [line(k, padding=60) for k in range(300)]
    with (SecureMosquitto if tls else Mosquitto)(tmp_path) as broker:
        logins = [{"user": f"rig1-{side}"} if tls else {} for side in ("controller", "device")]
        async with (
            opened(broker.url("lab/rig1", **logins[0])) as frozen,
            opened(broker.url("lab/rig1", **logins[1]), Side.DEVICE) as device,
        ):
            sock, loop = frozen._socket, asyncio.get_running_loop()
            loop.remove_reader(sock)
            for sample in backlog:
                device.send(sample)
            wrapping = len("....lab/rig1/sample") + TLS_RECORD_BYTES * tls
            size = sum(len(sample) + wrapping for sample in backlog)
            assert select.select([sock], [], [], 30)[0]
            await eventually(lambda: len(socket.socket.recv(sock, size, socket.MSG_PEEK)) == size)
            loop.add_reader(sock, frozen._on_readable)
            await frozen.mail.wait_for(backlog[-1])
    assert frozen.mail.batches == [backlog[-MAX_BATCH_MESSAGES:]]


async def test_a_huge_message_is_skipped_in_little_memory(broker):
    async with opened(broker.url()) as link:
        publish_samples(broker, [b"x" * 20_000_000, line(1)])
        tracemalloc.start()
        await link.mail.wait_for(line(1))
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert (link.mail.messages, link.dropped["oversize"]) == ([line(1)], 1)
    assert peak < 1_000_000


async def test_one_links_backlog_does_not_hold_up_another(broker):
    async with opened(broker.url("a")) as flooded, opened(broker.url("b")) as quiet:
        publish_samples(broker, [line(k, padding=200) for k in range(250)], prefix="a")
        publish_samples(broker, [line(0)], prefix="b")
        while len(flooded._socket.recv(1 << 16, socket.MSG_PEEK)) < 10 * CHUNK_BYTES:
            pass
        assert select.select([quiet._socket], [], [], 30)[0]
        while not quiet.mail.batches:
            await asyncio.sleep(0)
        assert not flooded.mail.batches
        await flooded.mail.wait_for(line(249, padding=200))


async def test_commands_are_overheard_apart_from_samples(broker):
    commands = Mailbox()
    async with (
        opened(broker.url(), overhear=commands) as standby,
        opened(broker.url()) as first,
        opened(broker.url(), Side.DEVICE) as device,
    ):
        first.send(line(1))
        device.send(line(2))
        await commands.wait_for(line(1))
        await standby.mail.wait_for(line(2))
    assert (commands.messages, standby.mail.messages) == ([line(1)], [line(2)])


async def test_a_frozen_broker_never_blocks_a_send_and_only_the_newest_waits(broker):
    async with opened(broker.url()) as link, opened(broker.url(), Side.DEVICE) as device:
        link._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        broker.process.send_signal(signal.SIGSTOP)
        for k in range(2000):
            link.send(line(k, padding=8000))
        link.send(line(2000))
        broker.process.send_signal(signal.SIGCONT)
        await device.mail.wait_for(line(2000))
    assert link.dropped["unsent"] > 1900


async def test_a_quiet_link_is_kept_alive_and_a_silent_broker_is_noticed(broker, monkeypatch):
    monkeypatch.setattr(mqtt_link, "KEEPALIVE_S", 1)
    async with opened(broker.url()) as link:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(link.lost(), 3.5)
        broker.process.send_signal(signal.SIGSTOP)
        assert "lost the connection" in str(await asyncio.wait_for(link.lost(), 30))


async def test_a_broker_that_never_answers_is_given_up(broker, monkeypatch):
    monkeypatch.setattr(mqtt_link, "OPEN_TIME", 0.2)
    broker.process.send_signal(signal.SIGSTOP)
    with pytest.raises(LinkError, match=r"cannot reach the broker at .*silent for 0.2 s"):
        async with opened(broker.url()):
            pass


@pytest.mark.parametrize(
    "greeting", [b"", b"HTTP/1.1 400 Bad Request\r\n" * 9, b"\xff" * 9, b"  " * 40]
)
async def test_a_port_that_is_not_mqtt_is_named(greeting):
    def greet(_, writer):
        writer.write(greeting)
        writer.close()

    async with await asyncio.start_server(greet, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        with pytest.raises(LinkError, match="Is that an MQTT port"):
            async with opened(f"mqtt://127.0.0.1:{port}/a"):
                pass


@asynccontextmanager
async def scripted_broker(login_code=0, subscription_code=0):
    """Gives its URL, and the kind of each packet that it gets. It echoes each message."""
    heard = []

    async def serve(reader, writer):
        cutter = PacketCutter(Counter())
        with closing(writer):
            while data := await reader.read(4096):
                for first_byte, body in cutter.feed(data):
                    heard.append(first_byte & 0xF0)
                    answers = {
                        paho.CONNECT: bytes([paho.CONNACK, 2, 0, login_code]),
                        paho.SUBSCRIBE: bytes([paho.SUBACK, 3, *body[:2], subscription_code]),
                        paho.UNSUBSCRIBE: bytes([paho.UNSUBACK, 2, *body[:2]]),
                        paho.PUBLISH: message_packet(b"a/sample", body[len("..a/command") :]),
                    }
                    writer.write(answers.get(heard[-1], b""))

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}/a", heard


@pytest.mark.parametrize(
    ("codes", "kind", "words"),
    [
        ((3, 0), LinkError, "turned the connection down: [code:136] Server unavailable"),
        ((99, 0), LinkError, "turned the connection down: [code:128] Unspecified error"),
        ((4, 0), LinkRefused, "refused the login: it wants a user name"),
        ((0, 0x80), LinkRefused, "forbids reading a/sample"),
    ],
)
async def test_a_brokers_no_is_named_and_is_final_only_if_waiting_is_no_cure(codes, kind, words):
    async with scripted_broker(*codes) as (url, _):
        with pytest.raises(LinkError, match=re.escape(words)) as caught:
            async with opened(url):
                pass
    assert type(caught.value) is kind


async def test_no_ping_comes_among_rounds_and_closing_signs_off(monkeypatch):
    monkeypatch.setattr(mqtt_link, "KEEPALIVE_S", 1)
    async with scripted_broker() as (url, heard):
        async with opened(url) as link:
            start, rounds = time.perf_counter(), 0
            while time.perf_counter() < start + 1.5:
                rounds += 1
                link.send(line(rounds))
                await link.mail.wait_for(line(rounds))
        await eventually(lambda: paho.DISCONNECT in heard)
    messages = [paho.PUBLISH] * rounds
    assert heard == [paho.CONNECT, paho.SUBSCRIBE, *messages, paho.UNSUBSCRIBE, paho.DISCONNECT]


async def test_a_link_that_only_listens_or_only_sends_is_kept_alive(broker, monkeypatch):
    monkeypatch.setattr(mqtt_link, "KEEPALIVE_S", 1)
    async with opened(broker.url()) as listener, opened(broker.url(), Side.DEVICE) as sender:
        for k in range(35):
            sender.send(line(k))
            await asyncio.sleep(0.1)
        await listener.mail.wait_for(line(34))
    assert len(listener.mail.messages) == 35


async def test_messages_cross_at_each_size_where_a_packets_length_grows(broker):
    wrapping = len("..farloop/test/sample")
    messages = [b"x" * (length - wrapping) for length in (127, 128, 16383, 16384)]
    async with opened(broker.url()) as link, opened(broker.url(), Side.DEVICE) as device:
        for message in messages:
            device.send(message)
            await link.mail.wait_for(message)
    assert link.mail.messages == messages


async def test_after_a_broker_restart_it_subscribes_again_and_sends_nothing_old(broker):
    changes = []
    async with opened(keep_open(parse_url(broker.url()), Side.CONTROLLER, changes.append)) as link:
        broker.stop()
        await eventually(lambda: changes)
        link.send(line(1))
        broker.start()
        async with opened(broker.url(), Side.DEVICE) as device:
            await eventually(lambda: changes[-1] is None)
            device.send(line(2))
            link.send(line(3))
            await link.mail.wait_for(line(2))
            await device.mail.wait_for(line(3))
    assert [type(change) for change in changes] == [LinkError, type(None)]
    assert (device.mail.messages, link.dropped["unsent"]) == ([line(3)], 1)


async def test_a_refusal_at_a_reconnect_is_final(broker, tmp_path):
    async with opened(keep_open(parse_url(broker.url()), Side.CONTROLLER)) as link:
        broker.stop()
        with Mosquitto(tmp_path, f"listener {broker.port} 127.0.0.1", broker.port):
            assert isinstance(await asyncio.wait_for(link.lost(), 30), LinkRefused)


async def test_attempts_to_reconnect_back_off(broker):
    attempts = []

    def hang_up(_, writer):
        attempts.append(time.perf_counter())
        writer.close()

    async with opened(keep_open(parse_url(broker.url()), Side.CONTROLLER)):
        broker.stop()
        async with await asyncio.start_server(hang_up, "127.0.0.1", broker.port):
            await eventually(lambda: len(attempts) >= 6)
    assert attempts[5] - attempts[4] >= 0.3


async def test_a_chosen_client_id_is_used_and_a_connection_beside_it_evicts_nobody(broker):
    url = parse_url(f"{broker.url()}?client_id=lab-rig_1")
    async with opened(str(url)) as first, opened(str(url.beside), Side.STOPPER):
        publish_samples(broker, [line(1)])
        await first.mail.wait_for(line(1))
        assert broker.log.read_text().count(" as lab-rig_1 (") == 1
        async with opened(str(url)):
            assert "same client_id?" in str(await asyncio.wait_for(first.lost(), 30))


async def test_at_qos_1_both_legs_are_acknowledged(tmp_path):
    port = free_port()
    settings = f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type all"
    with Mosquitto(tmp_path, settings, port) as broker:
        url = broker.url() + "?qos=1"
        async with opened(url) as controller, opened(url, Side.DEVICE) as device:
            device.send(line(1))
            await controller.mail.wait_for(line(1))
            await eventually(lambda: "Received PUBACK" in broker.log.read_text())
        assert "Sending PUBACK" in broker.log.read_text()


async def test_a_secure_websocket_checks_the_broker_and_carries_messages(tmp_path):
    certificates = SecureMosquitto(tmp_path).folder
    with WebSocketMosquitto(tmp_path, certificates) as broker:
        async with opened(broker.url()) as link, opened(broker.url(), Side.DEVICE) as device:
            device.send(long := line(1, 9000))
            await link.mail.wait_for(long)
        with pytest.raises(LinkRefused, match="is not trusted"):
            await make_link(parse_url(broker.url().split("?")[0]), Side.DEVICE).open(print)


async def test_a_port_with_no_websocket_is_named(broker):
    url = parse_url(broker.url().replace("mqtt", "ws"))
    with pytest.raises(LinkError, match=rf"{broker.port}.*(no WebSocket at /mqtt|ended the conn)"):
        await make_link(url, Side.CONTROLLER).open(print)


async def test_alpn_is_offered_and_a_broker_that_ignores_it_still_serves(tmp_path):
    chosen = []
    with SecureMosquitto(tmp_path) as broker:
        url = broker.url(user="rig1-controller") + "&alpn=x-amzn-mqtt-ca"
        async with opened(url):
            pass
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(broker.folder / "broker.crt", broker.folder / "broker.key")
        context.set_alpn_protocols(["h2", "x-amzn-mqtt-ca"])

        def note(_, writer):
            chosen.append(writer.get_extra_info("ssl_object").selected_alpn_protocol())
            writer.close()

        port = free_port()
        async with await asyncio.start_server(note, "127.0.0.1", port, ssl=context):
            with pytest.raises(LinkError):
                async with opened(url.replace(f":{broker.port}/", f":{port}/")):
                    pass
    assert chosen == ["x-amzn-mqtt-ca"]


async def test_at_qos_1_huge_messages_do_not_use_up_the_brokers_window(broker):
    """Mosquitto sends no more once 20 are unacknowledged."""
    async with opened(broker.url() + "?qos=1") as link:
        payloads = [b"x" * 20_000] * 25 + [line(1)]
        messages = [("farloop/test/sample", payload, 1, False) for payload in payloads]
        publish.multiple(messages, "127.0.0.1", broker.port)
        await link.mail.wait_for(line(1))
    assert (link.mail.messages, link.dropped["oversize"]) == ([line(1)], 25)
