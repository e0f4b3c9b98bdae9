"""A link over a `machine.UART`, or over the USB port."""

import select
import sys
from time import ticks_diff, ticks_ms

from micropython import kbd_intr

_MOST_BYTES_AT_ONCE = 256  # Two of the longest commands; then the loop checks the limits again.
_QUIET_MS = 200  # No frame has such a pause in it, and no person notices one.
_KEYS = b"\r\n\x01\x02\x03\x04"  # What terminals, mpremote and Thonny send to get a prompt.


class SerialLink:
    def __init__(self, stream=None):
        """With no stream it takes over the console, and nothing may print.

        Then `read` raises KeyboardInterrupt for a Ctrl-C that comes alone, and so is in no frame.
        """
        self._is_console, self._burst, self._heard = stream is None, b"", ticks_ms()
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
        if self._is_console:
            self._watch_for_interrupt(data)
        return data

    def _watch_for_interrupt(self, data):
        if data:
            # The first bytes of a burst tell it from any frame.
            self._burst, self._heard = (self._burst + data)[:16], ticks_ms()
        elif self._burst and ticks_diff(ticks_ms(), self._heard) >= _QUIET_MS:
            burst, self._burst = self._burst, b""
            if b"\x03" in burst and not burst.strip(_KEYS):
                raise KeyboardInterrupt

    def write(self, data):
        while data:
            data = data[self._writer.write(data) or 0 :]
