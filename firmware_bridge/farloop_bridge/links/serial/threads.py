"""A serial link for Windows, where a port has no file descriptor: a thread reads, one writes."""

import asyncio
import threading
from collections import deque
from contextlib import suppress

import serial

from farloop_bridge.errors import LinkError
from farloop_bridge.links.connection import CHUNK_BYTES, FLUSH_TIME, MAX_DRAIN_TURNS, Connection
from farloop_bridge.links.contract import Receiver, Side
from farloop_bridge.links.serial.port import close_port, lost_port, open_port
from farloop_bridge.links.serial.splitter import Splitter
from farloop_bridge.links.serial.url import SerialUrl

_MAX_WAITING_WRITES = 4
"""Lets a few sends in a row outrun the writing thread. Past that, the oldest is dropped."""


class ThreadedSerialLink(Connection):
    def __init__(self, url: SerialUrl, side: Side | None = None) -> None:
        super().__init__()
        self.url = url
        self._splitter = Splitter(self.dropped)
        self._port: serial.Serial | None = None
        self._chunks: deque[bytes] = deque(maxlen=MAX_DRAIN_TURNS)
        self._outbox: deque[bytes] = deque(maxlen=_MAX_WAITING_WRITES)
        self._wake_writer = threading.Event()
        self._closing = False

    async def open(self, receive: Receiver, overhear: Receiver | None = None) -> None:
        self._port = port = await open_port(self.url)
        self._loop = asyncio.get_running_loop()
        self._reader = threading.Thread(target=self._keep_reading, args=[port], daemon=True)
        self._writer = threading.Thread(target=self._keep_writing, args=[port], daemon=True)
        self._reader.start()
        self._writer.start()
        self._start_delivery(receive)

    def send(self, message: bytes) -> None:
        usable = self._port is not None and self._error is None
        if not usable or len(self._outbox) == _MAX_WAITING_WRITES:
            self.dropped["unsent"] += 1
        if usable:
            self._outbox.append(message)
            self._wake_writer.set()

    async def close(self) -> None:
        port, self._port = self._port, None
        self._end(LinkError(f"serial port {self.url.port} was closed"))
        if port is not None:
            try:
                await asyncio.to_thread(self._join_threads, port)
            finally:
                await close_port(port)

    def _read_chunk(self) -> bool:
        if self._chunks:
            self._inbox += self._splitter.feed(self._chunks.popleft())
        return bool(self._chunks)

    def _stop_io(self) -> None:
        self._closing = True
        self._wake_writer.set()

    def _keep_reading(self, port: serial.Serial) -> None:
        try:
            while not self._closing:
                chunks = [port.read(1)]
                while len(chunks) < MAX_DRAIN_TURNS and (waiting := port.in_waiting):
                    chunks.append(port.read(min(waiting, CHUNK_BYTES)))
                self._chunks.extend(chunks)
                self._loop.call_soon_threadsafe(self._on_readable)
        except (OSError, RuntimeError):
            self._report_loss()

    def _keep_writing(self, port: serial.Serial) -> None:
        try:
            closing = False
            while not closing:
                self._wake_writer.wait()
                self._wake_writer.clear()
                closing = self._closing
                while self._outbox:
                    port.write(self._outbox.popleft())
        except OSError:
            self._report_loss()

    def _report_loss(self) -> None:
        with suppress(RuntimeError):  # the event loop has closed
            self._loop.call_soon_threadsafe(self._end, lost_port(self.url.port))

    def _join_threads(self, port: serial.Serial) -> None:
        self._writer.join(FLUSH_TIME)
        self._outbox.clear()
        port.cancel_write()
        port.cancel_read()
        self._writer.join(FLUSH_TIME)
        self._reader.join(FLUSH_TIME)
