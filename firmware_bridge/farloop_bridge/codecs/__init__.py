"""Messages to bytes and back, the same on every link. docs/protocol.md gives both encodings.

A decoder takes one whole message and raises only MalformedMessage. An encoder takes any float, and
raises ValueError only for a size or a time that the encoding cannot carry.
"""

from enum import StrEnum

from farloop_bridge.codecs import binary, text
from farloop_bridge.codecs.binary import (
    MAX_BINARY_INPUTS,
    MAX_BINARY_STATES,
    has_room_for_fallback,
    to_float32,
)
from farloop_bridge.codecs.frame import MAX_FRAME_BYTES
from farloop_bridge.codecs.json_fields import MAX_JSON_BYTES
from farloop_bridge.codecs.rules import UnknownVersion
from farloop_bridge.messages import Command, Sample

__all__ = [
    "MAX_BINARY_INPUTS",
    "MAX_BINARY_STATES",
    "MAX_FRAME_BYTES",
    "MAX_JSON_BYTES",
    "Encoding",
    "UnknownVersion",
    "decode_command",
    "decode_sample",
    "encode_command",
    "encode_sample",
    "has_room_for_fallback",
    "padded",
    "size_refusal",
    "to_float32",
]


class Encoding(StrEnum):
    JSON = "json"
    BINARY = "binary"


# Looking a member up on its class costs as much as a tenth of a decoding.
_JSON, _BINARY = Encoding.JSON, Encoding.BINARY


def decode_sample(data: bytes) -> tuple[Sample, Encoding]:
    if data[:1] == b"\0":
        return binary.decode_sample(data), _BINARY
    return text.decode_sample(data), _JSON


def decode_command(data: bytes, with_fallback: bool = True) -> tuple[Command, Encoding]:
    """A device without a fallback skips that one's fields unread, as it does any unknown one."""
    if data[:1] == b"\0":
        return binary.decode_command(data, with_fallback), _BINARY
    return text.decode_command(data, with_fallback), _JSON


def encode_sample(sample: Sample, encoding: Encoding) -> bytes:
    return binary.encode_sample(sample) if encoding == _BINARY else text.encode_sample(sample)


def encode_command(command: Command, encoding: Encoding) -> bytes:
    return binary.encode_command(command) if encoding == _BINARY else text.encode_command(command)


def padded(message: bytes, size: int) -> bytes:
    """One of our own messages, made `size` bytes long, as far as its encoding allows."""
    if len(message) >= size:
        return message
    return binary.padded(message, size) if message[:1] == b"\0" else text.padded(message, size)


def size_refusal(message: bytes, size: int) -> str | None:
    """Why `message` cannot be padded to `size` bytes, if it cannot."""
    is_binary = message[:1] == b"\0"
    most = MAX_FRAME_BYTES if is_binary else MAX_JSON_BYTES
    if len(message) <= size <= most:
        return None
    own, other = ("binary", "json") if is_binary else ("JSON", "binary")
    advice = f"; `farloop echo --encoding {other}` has {'longer' if is_binary else 'shorter'} ones"
    return (
        f"a size of {size:,} bytes does not fit: this {own} message can have {len(message)} to "
        f"{most:,}{advice * (is_binary == (size > most))}"
    )
