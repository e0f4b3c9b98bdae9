"""The MQTT link: QoS 0 on PREFIX/sample and PREFIX/command, deaf to retained messages."""

import asyncio
import socket
import ssl
from contextlib import suppress

import aiomqtt

from farloop_bridge.errors import LinkError
from farloop_bridge.links.connection import CHUNK_BYTES, FLUSH_TIME, Connection
from farloop_bridge.links.contract import MAX_MESSAGE_BYTES, LinkRefused, Receiver, Side
from farloop_bridge.links.mqtt.client import MqttClient
from farloop_bridge.links.mqtt.credentials import read_password, tls_context
from farloop_bridge.links.mqtt.packets import PUBLISH, RETAIN, PacketCutter
from farloop_bridge.links.mqtt.socket import connect_socket, explain_early_failure
from farloop_bridge.links.mqtt.url import PASSWORD_VARIABLE, MqttUrl

OPEN_TIME = 5.0
_BAD_LOGIN_CODES = (0x86, 0x87)


class MqttLink(Connection):
    def __init__(self, url: MqttUrl, side: Side) -> None:
        super().__init__()
        self.url = url
        heard, sent = ("sample", "command") if side is Side.CONTROLLER else ("command", "sample")
        self._heard_topic = f"{url.prefix}/{heard}".encode()
        self._sent_topic = f"{url.prefix}/{sent}"
        self._cutter = PacketCutter(self.dropped)
        self._overhear: Receiver | None = None
        self._overheard: list[bytes] = []
        self._socket: socket.socket | None = None
        self._client: MqttClient | None = None
        self._session: asyncio.Task[None] | None = None
        self._has_password = False
        self._subscribed = False
        self._settled = asyncio.Event()
        self._writable = asyncio.Event()
        self._writable.set()

    async def open(self, receive: Receiver, overhear: Receiver | None = None) -> None:
        self._overhear = overhear
        password = read_password(self.url)
        self._has_password = password is not None
        # Loading the system's certificates takes longer than other rigs' rounds can wait.
        context = await asyncio.to_thread(tls_context, self.url) if self.url.tls else None
        try:
            async with asyncio.timeout(OPEN_TIME):
                self._socket = await connect_socket(self.url, context)
                self._session = asyncio.create_task(self._hold_session(self._socket, password))
                await self._settled.wait()
        except TimeoutError:
            where = self.url.broker
            self._end(LinkError(f"cannot reach the broker at {where}: silent for {OPEN_TIME:g} s"))
        except BaseException:
            self._end(self._closed())
            raise
        if self._error is not None:
            raise self._error
        self._start_delivery(receive)

    def send(self, message: bytes) -> None:
        client = self._client
        if client is None or not self._subscribed:
            self.dropped["unsent"] += 1
        elif not self._writable.is_set():
            self._hold(message)
        else:
            client.publish_now(self._sent_topic, message)
            if client.is_blocked() and self._socket is not None:
                self._writable.clear()
                asyncio.get_running_loop().add_writer(self._socket, self._on_writable)

    async def close(self) -> None:
        self._receive = None
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(FLUSH_TIME):
                    await self._flush()
        finally:
            self._end(self._closed())

    async def _flush(self) -> None:
        while self._client is not None and not self._writable.is_set():
            await self._writable.wait()
        if self._client is not None and self._subscribed:
            # Closing a socket with unread data resets it, and the broker may then never read our
            # last message. Its answer to this shows that it has, and that no more is coming.
            with suppress(aiomqtt.MqttError):
                await self._client.unsubscribe(self._topics())

    def _topics(self) -> list[str]:
        return [self._heard_topic.decode(), *([self._sent_topic] if self._overhear else [])]

    async def _hold_session(self, sock: socket.socket, password: str | None) -> None:
        self._client = client = MqttClient(sock, self.url.user, password, self._on_socket_close)
        asyncio.get_running_loop().add_reader(sock, self._on_readable)
        try:
            await client.log_in()
            answers = await client.subscribe([(topic, 0) for topic in self._topics()])
        except aiomqtt.MqttError:
            self._on_socket_close()
            return
        if any(answer != 0 for answer in answers):
            topics = " and ".join(self._topics())
            self._end(LinkRefused(f"the broker at {self.url.broker} forbids reading {topics}"))
            return
        self._subscribed = True
        self._settled.set()
        await client.keep_alive()

    def _explain_refusal(self, error: BaseException) -> LinkError:
        broker, user = f"the broker at {self.url.broker}", self.url.user
        if getattr(getattr(error, "rc", None), "value", None) not in _BAD_LOGIN_CODES:
            return LinkError(f"{broker} turned the connection down: {error}")
        if user is None:
            cure = "it wants a user name; add ?user=NAME to the URL"
        elif not self._has_password:
            cure = f"{user} has no password; set {PASSWORD_VARIABLE}, or add &password_file=PATH"
        else:
            source = self.url.password_file or PASSWORD_VARIABLE
            cure = f"check the user name, {user}, and the password in {source}"
        return LinkRefused(f"{broker} refused the login: {cure}")

    def _read_chunk(self) -> bool:
        assert self._socket is not None
        try:
            data = self._socket.recv(CHUNK_BYTES)
            packets = self._cutter.feed(data)
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return False
        except (OSError, ValueError) as error:
            self._end(self._broken(error if isinstance(error, OSError) else None))
            return False
        if not data:
            self._end(self._broken(None))
        for packet, body in packets:
            if packet[0] == PUBLISH:
                self._sort(packet, body)
            elif packet[0] == PUBLISH | RETAIN:
                self.dropped["retained"] += 1
            elif self._client is not None:
                self._handle(self._client, packet)
        # TLS hands over one record at a time, so a short read does not show that it is the last.
        return self.url.tls or len(data) == CHUNK_BYTES or self._drain_turns > 0

    def _sort(self, packet: bytes, body: int) -> None:
        start = body + 2 + int.from_bytes(packet[body : body + 2])
        topic = packet[body + 2 : start]
        if len(packet) - start > MAX_MESSAGE_BYTES:
            self.dropped["oversize"] += 1
        elif topic == self._heard_topic:
            self._inbox.append(packet[start:])
        elif self._overhear is not None and topic == self._sent_topic.encode():
            self._overheard.append(packet[start:])

    def _handle(self, client: MqttClient, packet: bytes) -> None:
        try:
            client.handle(packet)
        except Exception:  # whatever paho makes of a peer that does not speak MQTT
            self._end(self._broken(None))

    def _trim_batches(self) -> None:
        super()._trim_batches()
        if len(self._overheard) > 1:
            self._trim(self._overheard)

    def _deliver(self, receive: Receiver) -> None:
        if self._overheard and self._overhear is not None:
            batch, self._overheard = self._overheard, []
            self._overhear(batch)
        super()._deliver(receive)

    def _on_writable(self) -> None:
        client = self._client
        assert client is not None
        client.resume_writing()
        if self._socket is not None and not client.is_blocked():
            asyncio.get_running_loop().remove_writer(self._socket)
            self._writable.set()
            held, self._held = self._held, None
            if held is not None:
                self.send(held)

    def _on_socket_close(self) -> None:
        client, self._client = self._client, None
        refusal = client and client.refusal()
        if refusal:
            self._end(self._explain_refusal(refusal))
        elif self._error is None:
            self._read_chunk()  # a write may fail before the TLS alert that says why has been read
            self._end(self._broken(None))

    def _broken(self, error: OSError | None) -> LinkError:
        if self._subscribed:
            return LinkError(f"lost the connection to the broker at {self.url.broker}")
        return explain_early_failure(self.url, error)

    def _closed(self) -> LinkError:
        return LinkError(f"the connection to the broker at {self.url.broker} was closed")

    def _stop_io(self) -> None:
        sock, self._socket = self._socket, None
        client, self._client = self._client, None
        if sock is not None:
            asyncio.get_running_loop().remove_reader(sock)
            asyncio.get_running_loop().remove_writer(sock)
            if client is not None:
                client.say_goodbye()
            sock.close()
        if self._session is not None:
            self._session.cancel()
        self._settled.set()
        self._writable.set()
