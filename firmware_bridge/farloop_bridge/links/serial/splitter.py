"""Finds binary frames and JSON lines in one noisy byte stream, from any starting byte.

A frame lies between two zeros, and may hold newlines and braces. A line ends at a newline or a
zero. The two are looked for independently, so noise that resembles one cannot hide the other.
This judges only the shape: the decoder checks the CRC, or parses the JSON.
"""

import re
from collections import Counter

from farloop_bridge.codecs.frame import MAX_FRAME_BYTES, unframe
from farloop_bridge.errors import MalformedMessage
from farloop_bridge.links.contract import MAX_MESSAGE_BYTES

_SHORTEST_BODY = 6
"""A COBS code, one byte and a CRC-32."""
_LONGEST_BODY = MAX_FRAME_BYTES - 2
_ONE_LINE = re.compile(rb'\{"[ -~]{0,1000}\}\r?\n')
"""What a device that speaks JSON nearly always sends, which is worth a short cut."""
_LINE_END = re.compile(rb"\}[ \t\r]*\n")
_OBJECT_START = re.compile(rb'\{[ \t]*["\']')
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")


class Splitter:
    def __init__(self, dropped: Counter[str]) -> None:
        """Bytes that belong to no message, zeros aside, are added to `dropped["noise_bytes"]`."""
        self._dropped = dropped
        self._frame: bytearray | None = None
        """Everything since the last zero, for as long as it could be a frame."""
        self._line = bytearray()
        self._doubtful = 0
        """Bytes that are noise, unless they turn out to lie inside a frame."""

    def feed(self, data: bytes) -> list[bytes]:
        """The messages that `data` completes, in order."""
        if self._frame is None and not self._line and _ONE_LINE.fullmatch(data):
            return [data]
        *closed, tail = data.split(b"\0")
        messages: list[bytes] = []
        for piece in closed:
            between_zeros = self._frame is not None and not self._frame
            if between_zeros and not piece:
                continue
            if between_zeros and _is_frame(piece) and not _may_be_lines(piece):
                messages.append(b"\0" + piece + b"\0")
            else:
                self._extend(piece, messages)
                self._close(messages)
        if tail:
            self._extend(tail, messages)
        return messages

    def _extend(self, piece: bytes, messages: list[bytes]) -> None:
        if self._frame is not None:
            self._frame += piece
            if len(self._frame) > _LONGEST_BODY:
                self._frame = None
        found = len(messages)
        self._line += piece
        if b"\n" in piece:
            whole = self._line.rindex(b"\n") + 1
            self._take_lines(bytes(self._line[:whole]), messages)
            del self._line[:whole]
        if (excess := len(self._line) - MAX_MESSAGE_BYTES) > 0:
            self._doubtful += excess
            del self._line[:excess]
        if self._frame is None or len(messages) > found:
            self._count_noise()

    def _take_lines(self, lines: bytes, messages: list[bytes]) -> None:
        self._doubtful += len(lines)
        for end in _LINE_END.finditer(lines):
            start = _OBJECT_START.search(lines, lines.rfind(b"\n", 0, end.start()) + 1, end.start())
            if start is None:
                continue
            line = lines[start.start() : end.end()]
            if len(line) <= MAX_MESSAGE_BYTES and not _CONTROL_CHARACTER.search(line):
                messages.append(line)
                self._doubtful -= len(line)

    def _close(self, messages: list[bytes]) -> None:
        if self._frame is not None and _is_frame(self._frame) and not _may_be_lines(self._frame):
            messages.append(b"\0" + self._frame + b"\0")
            self._doubtful = 0
        else:
            found = len(messages)
            self._take_lines(bytes(self._line) + b"\n", messages)
            self._doubtful -= len(messages) == found  # the newline is ours, and no noise
            self._count_noise()
        self._frame = bytearray()
        self._line.clear()

    def _count_noise(self) -> None:
        if self._doubtful:
            self._dropped["noise_bytes"] += self._doubtful
            self._doubtful = 0


def _may_be_lines(body: bytes | bytearray) -> bool:
    """About one stretch of text in a hundred has a frame's shape; only the CRC can tell."""
    if not (_OBJECT_START.search(body) and _LINE_END.search(body + b"\n")):
        return False
    try:
        unframe(b"\0" + body + b"\0")
    except MalformedMessage:
        return True
    return False


def _is_frame(body: bytes | bytearray) -> bool:
    """Whether the chain of COBS codes ends exactly where `body` does."""
    size = len(body)
    if not _SHORTEST_BODY <= size <= _LONGEST_BODY:
        return False
    position = 0
    while position < size:
        position += body[position]
    return position == size
