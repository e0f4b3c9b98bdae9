"""Reads one JSON object and its fields, naming what is wrong with any of them."""

import json
from collections.abc import Mapping
from math import inf, isnan, nan
from typing import Any, TypeVar

from farloop_bridge.codecs.rules import UnknownVersion
from farloop_bridge.errors import MalformedMessage
from farloop_bridge.messages import MAX_TIME, PROTOCOL_VERSION, Interval, Vector

MAX_JSON_BYTES = 16384
"""A state and its limits take at most 130 bytes: the 64 of the largest plant fill half of this."""
MAX_JSON_DEPTH = 16
"""Four times our deepest, which leaves room for a bare plant's own keys."""

Document = dict[str, Any]
T = TypeVar("T")

_scan = json.JSONDecoder().raw_decode
_PADDING = " \t\r\n\ufeff\0"  # C programs often send a string's NUL, or its whole buffer


def read_object(data: bytes) -> Document:
    if len(data) > MAX_JSON_BYTES:
        raise MalformedMessage(f"a message of {len(data)} bytes, expected at most {MAX_JSON_BYTES}")
    try:
        source = data.decode().strip(_PADDING)
        document, end = _scan(source)
    except (ValueError, RecursionError):
        raise _not_an_object(data) from None
    if type(document) is not dict or end != len(source):
        raise _not_an_object(data)
    if data.count(b"[") + data.count(b"{") > MAX_JSON_DEPTH:
        _check_depth(document)
    if "protocol" in document:
        version = whole_number("protocol", document["protocol"], 1 << 16)
        if version != PROTOCOL_VERSION:
            raise UnknownVersion(version)
    return document


def _not_an_object(data: bytes) -> MalformedMessage:
    return MalformedMessage(f"found {bytes(data[:40])!r}, expected one JSON object or a frame")


def _check_depth(document: Document) -> None:
    level: list[Any] = [document]
    for _ in range(MAX_JSON_DEPTH):
        members = (item.values() if type(item) is dict else item for item in level)
        level = [item for group in members for item in group if type(item) in (dict, list)]
    if level:
        raise MalformedMessage(f"the message is nested more than {MAX_JSON_DEPTH} deep")


def wrong(name: str, value: object, expected: str) -> MalformedMessage:
    found = "null or absent" if value is None else json.dumps(value)
    shown = found if len(found) <= 40 else found[:37] + "..."
    return MalformedMessage(f"`{name}` is {shown}, expected {expected}")


def whole_number(name: str, value: object, modulus: int) -> int:
    if type(value) is int and 0 <= value < modulus:
        return value
    # Some languages have only floats.
    if type(value) is float and value.is_integer() and 0 <= value < modulus:
        return int(value)
    raise wrong(name, value, f"a whole number from 0 to {modulus - 1}")


def seconds(name: str, value: object, most: float = MAX_TIME) -> float:
    if (type(value) is float or type(value) is int) and 0 <= value <= most:
        return float(value)
    raise wrong(name, value, f"seconds, from 0 to {most:g}")


def seconds_or_none(name: str, value: object, most: float = MAX_TIME) -> float | None:
    return None if value is None else seconds(name, value, most)


def flag(name: str, value: object) -> bool:
    if type(value) is bool:
        return value
    raise wrong(name, value, "true or false")


def choice(name: str, value: object, choices: Mapping[str, T]) -> T:
    if type(value) is str and value in choices:
        return choices[value]
    raise wrong(name, value, "one of " + ", ".join(choices))


def items(name: str, value: object) -> list[Any]:
    if type(value) is list:
        return value
    raise wrong(name, value, "a list")


def table(name: str, value: object) -> Document:
    if type(value) is dict:
        return value
    raise wrong(name, value, "an object")


def pair(name: str, value: object) -> list[Any]:
    if type(value) is list and len(value) == 2:
        return value
    raise wrong(name, value, "a list of two numbers")


def vector(name: str, value: object) -> Vector:
    """A null inside comes out as NaN, for the caller to judge."""
    if type(value) is list:
        for item in value:
            if type(item) is not float:
                return tuple([_number(name, item, nan) for item in value])
        return tuple(value)
    # MATLAB and R write a vector of one as a plain number.
    if type(value) is float or type(value) is int:
        return (_number(name, value, nan),)
    raise wrong(name, value, "a list of numbers")


def interval(name: str, low: object, high: object) -> Interval:
    """Null is no bound on that side."""
    ends = _number(name, low, -inf), _number(name, high, inf)
    if any(map(isnan, ends)):
        raise wrong(name, [low, high], "numbers or null")
    return ends


def _number(name: str, value: object, null: float) -> float:
    if value is None:
        return null
    if type(value) is float or (type(value) is int and value.bit_length() < 1024):
        return float(value)
    raise wrong(f"{name}[...]", value, "a number")
