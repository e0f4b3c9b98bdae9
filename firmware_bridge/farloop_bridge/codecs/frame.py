"""The binary frame: 00, COBS(payload + CRC-32), 00."""

from zlib import crc32

from farloop_bridge.errors import MalformedMessage

MAX_FRAME_BYTES = 512
"""On the wire, with both zeros. The longest sample of 16 states and 8 inputs fits."""

_CRC_RESIDUE = 0x2144DF1C
"""The CRC-32 of any bytes that end in their own CRC-32."""
_LONGEST_RUN = 254
_FULL_RUN_CODE = 255


def frame(payload: bytes) -> bytes:
    body = payload + crc32(payload).to_bytes(4, "little")
    if len(body) >= _LONGEST_RUN:
        return _frame_long(body)
    # With no full run, COBS only replaces each zero by the distance to the next.
    wire = bytearray(b"\0\0" + body + b"\0")
    at = 1
    for run in body.split(b"\0"):
        wire[at] = code = len(run) + 1
        at += code
    return bytes(wire)


def _frame_long(body: bytes) -> bytes:
    wire = bytearray(b"\0")
    for run in body.split(b"\0"):
        for start in range(0, len(run) + 1, _LONGEST_RUN):
            block = run[start : start + _LONGEST_RUN]
            wire.append(len(block) + 1)
            wire += block
    wire.append(0)
    if len(wire) > MAX_FRAME_BYTES:
        raise ValueError(f"a frame of {len(wire)} bytes is over the limit of {MAX_FRAME_BYTES}")
    return bytes(wire)


def unframe(data: bytes) -> bytearray:
    """The payload, of at least one byte."""
    end = len(data) - 1
    if end >= MAX_FRAME_BYTES:
        raise MalformedMessage(f"a frame of {len(data)} bytes, expected at most {MAX_FRAME_BYTES}")
    if end < 7 or data[0] or data.find(0, 1) != end:
        raise MalformedMessage("the bytes are not one whole frame between two zeros")
    body = bytearray(data)
    at = 1
    while at < end:
        body[at] = 0
        at += data[at]
    if at != end:
        raise MalformedMessage("the frame is cut short")
    if end > _FULL_RUN_CODE:
        _drop_zeros_after_full_runs(body, data)
    body = body[2:-1]
    if crc32(body) != _CRC_RESIDUE:
        raise MalformedMessage("the frame's checksum is wrong")
    del body[-4:]
    return body


def _drop_zeros_after_full_runs(body: bytearray, data: bytes) -> None:
    at, dropped = 1, 0
    while code := data[at]:
        at += code
        if code == _FULL_RUN_CODE and data[at]:
            del body[at - dropped]
            dropped += 1
