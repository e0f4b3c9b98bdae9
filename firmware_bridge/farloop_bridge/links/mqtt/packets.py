"""The MQTT 3.1.1 packets of a round, which pass paho by.

paho holds a packet whole, up to 256 MB, and makes three system calls to read each. Cutting the
stream here lets a link skip a huge message as it passes, and get through a backlog much faster.
"""

from collections import Counter

from farloop_bridge.links.contract import MAX_MESSAGE_BYTES

MESSAGE, RETAINED = 0x30, 0x31
"""The first byte of a message at QoS 0."""
AT_LEAST_ONCE, DUPLICATE = 0x02, 0x08
"""Bits of that byte. A message at QoS 1 has a two-byte id after its topic."""
ACKNOWLEDGEMENT = b"\x40\x02"
PING = b"\xc0\x00"
_MAX_PACKET_BYTES = MAX_MESSAGE_BYTES + 512
"""With room for the longest topic of ours."""


def message_packet(topic: bytes, message: bytes, packet_id: int = 0) -> bytes:
    """At QoS 1 if it has an id."""
    head = [MESSAGE | AT_LEAST_ONCE if packet_id else MESSAGE]
    if packet_id:
        message = packet_id.to_bytes(2) + message
    length = 2 + len(topic) + len(message)
    while length >= 0x80:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*head, length, len(topic) >> 8, len(topic) & 0xFF]) + topic + message


class PacketCutter:
    def __init__(self, dropped: Counter[str]) -> None:
        self._dropped = dropped
        self._rest = b""
        self._to_skip = 0

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        """The first byte and the body of each packet that `data` completes.

        Of an oversize one at QoS 1 it gives the start, since its id must still be acknowledged.
        Raises ValueError if the stream is not MQTT.
        """
        data = self._rest + data
        start, size = self._to_skip, len(data)
        packets = []
        while start + 1 < size:
            body, length = start + 2, data[start + 1]
            if length >= 0x80:
                body, length = _long_length(data, start + 1)
            if length > _MAX_PACKET_BYTES and not data[start] & AT_LEAST_ONCE:
                self._dropped["oversize"] += 1
            elif (end := body + min(length, _MAX_PACKET_BYTES)) > size:
                break
            else:
                packets.append((data[start], data[body:end]))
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
