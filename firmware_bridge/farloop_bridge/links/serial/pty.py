"""The device's end of a new pseudo-terminal, which a controller opens as a serial port."""

import os
import selectors
import sys

from farloop_bridge.errors import LinkSettingError
from farloop_bridge.links.contract import Receiver
from farloop_bridge.links.serial.link import DescriptorLink
from farloop_bridge.links.serial.url import SerialUrl

if sys.platform != "win32":
    import tty


class PtyLink(DescriptorLink):
    """`url` is known from the start. Controllers may come and go: this link is never lost."""

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise LinkSettingError("Windows has no pseudo-terminals: use an mqtt:// link")
        # Holding the port's end open too keeps ours from hanging up between two controllers.
        self._ends = list(os.openpty())
        device_end, port_end = self._ends
        tty.setraw(port_end)
        os.set_blocking(device_end, False)
        super().__init__(SerialUrl(os.ttyname(port_end)))

    async def open(self, receive: Receiver, overhear: Receiver | None = None) -> None:
        self._attach(self._ends[0], receive)

    async def close(self) -> None:
        try:
            await self._finish()
        finally:
            while self._ends:
                os.close(self._ends.pop())

    def _is_flushed(self) -> bool:
        # Closing hangs the port up, which discards whatever its reader has not yet taken.
        return super()._is_flushed() and not _is_readable(self._ends[1])


def _is_readable(fd: int) -> bool:
    with selectors.DefaultSelector() as selector:
        selector.register(fd, selectors.EVENT_READ)
        return bool(selector.select(0))
