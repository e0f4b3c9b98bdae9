"""A connection on a file descriptor that the event loop watches. Writing to it never blocks."""

import asyncio
from abc import abstractmethod

from farloop_bridge.links.connection import Connection

FLUSH_POLL = 0.005
"""A port has no event for "all sent". At 115200 baud, this is about one message."""


class Stream(Connection):
    _fd = -1
    _unwritten = b""
    """The rest of the message that is on its way out."""
    _held: bytes | None = None
    """The newest of those that came after it."""

    @abstractmethod
    def _write(self, data: bytes) -> None:
        """Write what can be written at once, and leave the rest in `_unwritten`."""

    def _watch(self, fd: int) -> None:
        self._fd = fd
        asyncio.get_running_loop().add_reader(fd, self._on_readable)

    def _put(self, data: bytes) -> None:
        if self._fd < 0 or self._held is not None:
            self.dropped["unsent"] += 1
        if self._is_blocked():
            self._held = data
        elif self._fd >= 0:
            self._write(data)
            if self._is_blocked():
                asyncio.get_running_loop().add_writer(self._fd, self._on_writable)

    def _is_blocked(self) -> bool:
        return bool(self._unwritten or self._held)

    def _on_writable(self) -> None:
        if self._unwritten:
            self._write(self._unwritten)
        if not self._unwritten and self._error is None:
            asyncio.get_running_loop().remove_writer(self._fd)
            held, self._held = self._held, None
            if held is not None:
                self._put(held)

    def _stop_io(self) -> None:
        if self._fd >= 0:
            asyncio.get_running_loop().remove_reader(self._fd)
            asyncio.get_running_loop().remove_writer(self._fd)
        self._fd, self._unwritten, self._held = -1, b"", None

    def _is_flushed(self) -> bool:
        return not self._is_blocked()

    async def _flush(self) -> None:
        while self._fd >= 0 and not self._is_flushed():
            await asyncio.sleep(FLUSH_POLL)
