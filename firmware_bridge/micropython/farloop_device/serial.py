"""A link over a `machine.UART`, or over the USB port."""

import select
import sys

from micropython import kbd_intr

_MOST_BYTES_AT_ONCE = 256  # Two of the longest commands; then the loop checks the limits again.


class SerialLink:
    def __init__(self, stream=None):
        """With no stream it takes over the console: Ctrl-C stops working, and nothing may print."""
        self._reader = self._writer = stream
        if stream is None:
            kbd_intr(-1)  # Byte 3 is common in a frame.
            self._reader, self._writer = sys.stdin.buffer, sys.stdout.buffer
        self._poll = select.poll()
        self._poll.register(self._reader, select.POLLIN)

    def read(self):
        """What has arrived. A stream does not say how much that is, so this goes byte by byte."""
        data = b""
        while len(data) < _MOST_BYTES_AT_ONCE and self._poll.poll(0):
            byte = self._reader.read(1)
            if not byte:
                break
            data += byte
        return data

    def write(self, data):
        while data:
            data = data[self._writer.write(data) or 0 :]
