"""Serial links where a port is a file descriptor. `Serial.write` can hang, so it is not used."""

import asyncio
import os
from contextlib import suppress

import serial

from farloop_bridge.errors import LinkError
from farloop_bridge.links.connection import CHUNK_BYTES, FLUSH_TIME
from farloop_bridge.links.contract import Receiver, Side
from farloop_bridge.links.serial.port import close_port, lost_port, open_port
from farloop_bridge.links.serial.splitter import Splitter
from farloop_bridge.links.serial.url import SerialUrl
from farloop_bridge.links.stream import Stream

_SHORT_READ_BYTES = 256
"""A backlog comes in pieces longer than this, and one sample (48 to 200 bytes) is shorter."""


class DescriptorLink(Stream):
    def __init__(self, url: SerialUrl, side: Side | None = None) -> None:
        super().__init__()
        self.url = url
        self._splitter = Splitter(self.dropped)

    def send(self, message: bytes) -> None:
        was_blocked = self._is_blocked()
        self._put(message)
        if not was_blocked and len(self._unwritten) == len(message):
            # None of it has left, so a newer message may still take its place.
            self._held, self._unwritten = message, b""

    def _attach(self, fd: int, receive: Receiver) -> None:
        self._watch(fd)
        self._start_delivery(receive)

    def _read_chunk(self) -> bool:
        try:
            data = os.read(self._fd, CHUNK_BYTES)
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        if not data:
            self._end(lost_port(self.url.port))
            return False
        self._inbox += self._splitter.feed(data)
        return len(data) >= _SHORT_READ_BYTES or self._drain_turns > 0

    def _write(self, data: bytes) -> None:
        try:
            self._unwritten = data[os.write(self._fd, data) :]
        except BlockingIOError:
            self._unwritten = data
        except OSError:
            self._end(lost_port(self.url.port))

    async def _finish(self) -> None:
        self._receive = None
        try:
            with suppress(TimeoutError, OSError):
                async with asyncio.timeout(FLUSH_TIME):
                    await self._flush()
        finally:
            self._end(LinkError(f"serial port {self.url.port} was closed"))


class SerialLink(DescriptorLink):
    _port: serial.Serial | None = None

    async def open(self, receive: Receiver, overhear: Receiver | None = None) -> None:
        self._port = await open_port(self.url)
        self._attach(self._port.fileno(), receive)

    async def close(self) -> None:
        try:
            await self._finish()
        finally:
            port, self._port = self._port, None
            if port is not None:
                await close_port(port)

    def _is_flushed(self) -> bool:
        return super()._is_flushed() and not (self._port and self._port.out_waiting)
