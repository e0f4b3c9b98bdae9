"""The MQTT link, on PREFIX/sample and PREFIX/command, deaf to retained messages.

paho connects, logs in, subscribes and signs off. In between the link reads and writes paho's socket
itself, and so also keeps the connection alive. packets.py says why.
"""

import asyncio
import socket
import ssl
from contextlib import suppress
from functools import partial
from typing import cast

from paho.mqtt.client import CONNACK, SUBACK, UNSUBACK, Client
from paho.mqtt.enums import ConnackCode

from farloop_bridge.errors import LinkError
from farloop_bridge.links.connection import CHUNK_BYTES, FLUSH_TIME, open_in_thread
from farloop_bridge.links.contract import MAX_MESSAGE_BYTES, OPEN_TIME, LinkRefused, Receiver, Side
from farloop_bridge.links.mqtt.client import (
    connect,
    explain_early_failure,
    explain_refusal,
    socket_of,
)
from farloop_bridge.links.mqtt.credentials import read_password, tls_context
from farloop_bridge.links.mqtt.packets import (
    ACKNOWLEDGEMENT,
    AT_LEAST_ONCE,
    DUPLICATE,
    MESSAGE,
    PING,
    RETAINED,
    PacketCutter,
    message_packet,
)
from farloop_bridge.links.mqtt.url import MqttUrl
from farloop_bridge.links.stream import FLUSH_POLL, Stream

KEEPALIVE_S = 5
"""The least that Mosquitto's own clients ask for. A broker silent for twice this is given up."""
_TICKS = 5
"""Checks in each keep-alive time. A ping is then a fifth late at most, and MQTT allows a half."""
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class MqttLink(Stream):
    _client: Client
    _socket: socket.socket

    def __init__(self, url: MqttUrl, side: Side) -> None:
        super().__init__()
        self.url = url
        heard, sent = ("command", "sample") if side is Side.DEVICE else ("sample", "command")
        self._heard_topic = f"{url.prefix}/{heard}".encode()
        self._sent_topic = f"{url.prefix}/{sent}".encode()
        self._topics = [self._heard_topic.decode()]
        self._cutter = PacketCutter(self.dropped)
        self._overhear: Receiver | None = None
        self._overheard: list[bytes] = []
        self._awaited: int = CONNACK
        self._answer = b""
        self._answered = asyncio.Event()
        self._keep_alive: asyncio.Task[None] | None = None
        """Set once the link is subscribed."""
        self._ticks_since_read = self._ticks_since_write = 0
        self._packet_id = 0
        self._is_framed = url.tls or url.path is not None

    async def open(self, receive: Receiver, overhear: Receiver | None = None) -> None:
        if overhear is not None:
            self._overhear = overhear
            self._topics.append(self._sent_topic.decode())
        password = read_password(self.url)
        # Loading the system's certificates takes longer than other rigs' rounds can wait.
        context = await asyncio.to_thread(tls_context, self.url) if self.url.tls else None
        try:
            async with asyncio.timeout(OPEN_TIME):
                await self._log_in(password, context)
        except TimeoutError:
            where = self.url.broker
            self._end(LinkError(f"cannot reach the broker at {where}: silent for {OPEN_TIME:g} s"))
        except BaseException as error:
            self._end(error if isinstance(error, LinkError) else self._closed())
            raise
        if self._error is not None:
            raise self._error
        self._keep_alive = asyncio.create_task(self._ping_when_quiet())
        self._start_delivery(receive)

    def send(self, message: bytes) -> None:
        if self._receive is None:
            self.dropped["unsent"] += 1
        else:
            if self.url.qos:
                self._packet_id = self._packet_id % 0xFFFF + 1
            self._put(message_packet(self._sent_topic, message, self._packet_id))

    async def close(self) -> None:
        was_open, self._receive = self._receive is not None, None
        try:
            with suppress(TimeoutError, LinkError):
                async with asyncio.timeout(FLUSH_TIME):
                    await self._flush()
                    # Closing a socket with unread data resets it, and the broker may then never
                    # read our last message. Its answer shows that it has, and will send no more.
                    if was_open:
                        self._client.unsubscribe(self._topics)
                        await self._ask(UNSUBACK)
        finally:
            self._end(self._closed())

    async def _log_in(self, password: str | None, context: ssl.SSLContext | None) -> None:
        self._client = await open_in_thread(
            partial(connect, self.url, password, context, KEEPALIVE_S),
            lambda unwanted: socket_of(unwanted).close(),
        )
        self._socket = socket_of(self._client)
        self._client.on_socket_close = lambda *_: self._write_failed()
        self._watch(self._socket.fileno())
        answer = await self._ask(CONNACK)
        if answer[1]:
            raise explain_refusal(self.url, cast(ConnackCode, answer[1]), password is not None)
        self._client.subscribe([(topic, self.url.qos) for topic in self._topics])
        granted = set((await self._ask(SUBACK))[2:])
        if granted == {0} and self.url.qos:
            raise LinkRefused(f"the broker at {self.url.broker} offers only QoS 0")
        if granted != {self.url.qos}:
            topics = " and ".join(self._topics)
            raise LinkRefused(f"the broker at {self.url.broker} forbids reading {topics}")

    async def _ask(self, answer_kind: int) -> bytes:
        """Send what paho has queued, and give the body of the broker's answer."""
        self._awaited, self._answer = answer_kind, b""
        while not self._answer:
            if self._error is not None:
                raise self._error
            self._answered.clear()
            self._client.loop_write()
            if self._client.want_write():
                await asyncio.sleep(FLUSH_POLL)
            else:
                await self._answered.wait()
        return self._answer

    async def _ping_when_quiet(self) -> None:
        # Never among rounds: where a broker leaves Nagle on, its answer would hold one up by 40 ms.
        while self._ticks_since_read <= 2 * _TICKS:
            quiet = max(self._ticks_since_read, self._ticks_since_write) >= _TICKS
            if quiet and self._receive is not None and not self._is_blocked():
                self._put(PING)
            await asyncio.sleep(KEEPALIVE_S / _TICKS)
            self._ticks_since_read += 1
            self._ticks_since_write += 1
        self._end(self._broken(None))

    def _read_chunk(self) -> bool:
        try:
            data = self._socket.recv(CHUNK_BYTES)
            packets = self._cutter.feed(data)
        except _WOULD_BLOCK:
            return False
        except (OSError, ValueError) as error:
            self._end(self._broken(error if isinstance(error, OSError) else None))
            return False
        if not data:
            self._end(self._broken(None))
        self._ticks_since_read = 0
        for first_byte, body in packets:
            if self._awaited == CONNACK and (first_byte, len(body)) != (CONNACK, 2):
                self._end(self._broken(None))
            elif first_byte == MESSAGE:
                self._sort(body)
            elif first_byte == RETAINED:
                self.dropped["retained"] += 1
            elif first_byte & ~DUPLICATE | 1 == RETAINED | AT_LEAST_ONCE:
                self._acknowledge(body, is_retained=bool(first_byte & 1))
            elif first_byte == self._awaited:
                self._answer = body
                self._answered.set()
        # TLS and WebSockets hand over a piece at a time, so a short read need not be the last.
        return self._is_framed or len(data) == CHUNK_BYTES or self._drain_turns > 0

    def _acknowledge(self, body: bytes, is_retained: bool) -> None:
        at_id = 2 + int.from_bytes(body[:2])
        packet = ACKNOWLEDGEMENT + body[at_id : at_id + 2]
        if self._unwritten:  # it may not give way to a newer message, or the broker would wait
            self._unwritten += packet
        else:
            self._put(packet)
        if is_retained:
            self.dropped["retained"] += 1
        else:
            self._sort(body[:at_id] + body[at_id + 2 :])

    def _sort(self, body: bytes) -> None:
        start = 2 + int.from_bytes(body[:2])
        topic = body[2:start]
        if len(body) - start > MAX_MESSAGE_BYTES:
            self.dropped["oversize"] += 1
        elif topic == self._heard_topic:
            self._inbox.append(body[start:])
        elif self._overhear is not None and topic == self._sent_topic:
            self._overheard.append(body[start:])

    def _trim_batches(self) -> None:
        super()._trim_batches()
        if len(self._overheard) > 1:
            self._trim(self._overheard)

    def _deliver(self, receive: Receiver) -> None:
        if self._overheard and self._overhear is not None:
            batch, self._overheard = self._overheard, []
            self._overhear(batch)
        super()._deliver(receive)

    def _write(self, data: bytes) -> None:
        self._ticks_since_write = 0
        try:
            self._unwritten = data[self._socket.send(data) :]
        except _WOULD_BLOCK:
            self._unwritten = data  # TLS must be offered the same bytes again
        except OSError:
            self._write_failed()

    def _write_failed(self) -> None:
        self._read_chunk()  # a write may fail before the TLS alert that says why has been read
        self._end(self._broken(None))

    def _broken(self, error: OSError | None) -> LinkError:
        if self._keep_alive is not None:
            hint = ". Does another program use the same client_id?" if self.url.client_id else ""
            return LinkError(f"lost the connection to the broker at {self.url.broker}{hint}")
        return explain_early_failure(self.url, error)

    def _closed(self) -> LinkError:
        return LinkError(f"the connection to the broker at {self.url.broker} was closed")

    def _stop_io(self) -> None:
        was_connected, in_mid_packet = self._fd >= 0, self._is_blocked()
        super()._stop_io()
        if was_connected:
            self._client.on_socket_close = None
            if not in_mid_packet:
                self._client.disconnect()
                self._client.loop_write()
            self._socket.close()
        if self._keep_alive is not None:
            self._keep_alive.cancel()
        self._answered.set()
