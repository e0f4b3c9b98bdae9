"""Cuts an MQTT 3.1.1 stream into packets.

paho holds a packet whole, up to 256 MB, and makes three system calls for each. Cutting the stream
here lets a link skip a huge message as it passes, and get through a backlog many times faster.
"""

from collections import Counter

from farloop_bridge.links.contract import MAX_MESSAGE_BYTES

PUBLISH = 0x30
"""The first byte of a message at QoS 0, which is all that we subscribe to."""
RETAIN = 0x01
_MAX_PACKET_BYTES = MAX_MESSAGE_BYTES + 512


class PacketCutter:
    def __init__(self, dropped: Counter[str]) -> None:
        self._dropped = dropped
        self._rest = b""
        self._to_skip = 0

    def feed(self, data: bytes) -> list[tuple[bytes, int]]:
        """Each packet that `data` completes, with where its body starts.

        Raises ValueError if the stream is not MQTT.
        """
        data = self._rest + data
        start, size = self._to_skip, len(data)
        packets = []
        while start + 1 < size:
            body, length = start + 2, data[start + 1]
            if length >= 0x80:
                body, length = _long_length(data, start + 1)
            if length > _MAX_PACKET_BYTES:
                self._dropped["oversize"] += 1
            elif body + length > size:
                break
            else:
                packets.append((data[start : body + length], body - start))
            start = body + length
        self._rest, self._to_skip = data[start:], max(start - size, 0)
        return packets


def _long_length(data: bytes, start: int) -> tuple[int, int]:
    """Where the body starts, and its length; past the end of `data` if the length is cut short."""
    length = 0
    for place, byte in enumerate(data[start : start + 4]):
        length |= (byte & 0x7F) << (7 * place)
        if byte < 0x80:
            return start + place + 1, length
    if len(data) >= start + 4:
        raise ValueError("a packet's length takes more than four bytes")
    return len(data) + 1, 0
