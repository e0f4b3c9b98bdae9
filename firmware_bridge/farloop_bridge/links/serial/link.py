"""Serial links where a port is a file descriptor. `Serial.write` can hang, so it is not used."""

import asyncio
import os
from contextlib import suppress

import serial

from farloop_bridge.errors import LinkError
from farloop_bridge.links.connection import CHUNK_BYTES, FLUSH_TIME, Connection
from farloop_bridge.links.contract import Receiver, Side
from farloop_bridge.links.serial.port import close_port, lost_port, open_port
from farloop_bridge.links.serial.splitter import Splitter
from farloop_bridge.links.serial.url import SerialUrl

_SHORT_READ_BYTES = 256
"""A terminal hands over a backlog in pieces; a first read shorter than this is all there was."""
_FLUSH_POLL = 0.005


class DescriptorLink(Connection):
    def __init__(self, url: SerialUrl, side: Side | None = None) -> None:
        super().__init__()
        self.url = url
        self._splitter = Splitter(self.dropped)
        self._fd = -1
        self._unwritten = b""

    def send(self, message: bytes) -> None:
        if self._fd < 0:
            self.dropped["unsent"] += 1
        elif self._is_blocked():
            self._hold(message)
        else:
            self._write(message)
            if len(self._unwritten) == len(message):
                # None of it has left, so a newer message may still take its place.
                self._held, self._unwritten = message, b""
            if self._is_blocked():
                asyncio.get_running_loop().add_writer(self._fd, self._on_writable)

    def _is_blocked(self) -> bool:
        return bool(self._unwritten or self._held)

    def _attach(self, fd: int, receive: Receiver) -> None:
        self._fd = fd
        asyncio.get_running_loop().add_reader(fd, self._on_readable)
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

    def _on_writable(self) -> None:
        if self._unwritten:
            self._write(self._unwritten)
        if not self._unwritten and self._error is None:
            asyncio.get_running_loop().remove_writer(self._fd)
            held, self._held = self._held, None
            if held is not None:
                self.send(held)

    def _stop_io(self) -> None:
        if self._fd >= 0:
            asyncio.get_running_loop().remove_reader(self._fd)
            asyncio.get_running_loop().remove_writer(self._fd)
        self._fd, self._unwritten, self._held = -1, b"", None

    def _is_flushed(self) -> bool:
        return not self._is_blocked()

    async def _finish(self) -> None:
        self._receive = None
        try:
            with suppress(TimeoutError, OSError):
                async with asyncio.timeout(FLUSH_TIME):
                    while self._fd >= 0 and not self._is_flushed():
                        await asyncio.sleep(_FLUSH_POLL)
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
