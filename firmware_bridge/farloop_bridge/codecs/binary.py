"""The binary encoding: a fixed part, then type-length-value extensions that a reader may skip."""

from collections.abc import Iterator
from functools import cache
from itertools import chain
from math import copysign, isfinite, isnan
from struct import Struct

from farloop_bridge.codecs.frame import MAX_FRAME_BYTES, frame, unframe
from farloop_bridge.codecs.rules import UnknownVersion, check_finite, check_state, check_status
from farloop_bridge.errors import MalformedMessage
from farloop_bridge.messages import (
    K_MODULUS,
    MAX_FALLBACK,
    MAX_TIME,
    PROTOCOL_VERSION,
    Action,
    Bound,
    BoundKind,
    Command,
    Fault,
    GainsPart,
    Interval,
    Mode,
    Sample,
    Status,
    Vector,
)

MAX_BINARY_STATES = 16
MAX_BINARY_INPUTS = 8
"""The two counts share a byte, and the longest sample of this size just fits a frame."""

# A member's place in its table is its number on the wire.
MODES = (None, Mode.DISARMED, Mode.WAITING, Mode.RUNNING, Mode.FAULT)
FAULTS = (None, Fault.WATCHDOG, Fault.LIMIT, Fault.SENSOR, Fault.BOARD)
_ACTIONS = (Action.DRIVE, Action.PROBE, Action.ARM, Action.HOLD, Action.STOP, Action.REARM)
_BOUND_KINDS = (BoundKind.INPUT, BoundKind.STATE, BoundKind.ENGAGE)

_SAMPLE = PROTOCOL_VERSION << 4 | 1
_COMMAND = PROTOCOL_VERSION << 4 | 2
_NO_CLOCK = _WANTS_STATUS = 0x08
_NO_TIME, _UNREPORTED = 0xFFFFFF, 0xFFFFFE
_MAX_TIME_US = round(MAX_TIME * 1e6)
_FLOAT32_MAX = (2 - 2**-23) * 2.0**127

_LATE, _STATUS, _INPUT, _STATE, _ENGAGE, _CAPABILITIES = 1, 2, 3, 4, 5, 6
_LONGEST_FALLBACK, _TAKEOVER, _MAY_REARM, _INJECTS = 7, 8, 9, 10
_WATCHDOG, _BOUND, _STANDBY, _FALLBACK, _GAINS, _BIAS, _SIZE = 1, 2, 3, 4, 5, 6, 7
_PADDING = 0

# A time is three bytes, which struct can only take as two and one.
_SAMPLE_HEAD = Struct("<BBBIHBIIHB")
_COMMAND_HEAD = Struct("<BBBIHBIHBHB")
_TIME = Struct("<HB")
_LATE_FIELDS = Struct("<BHB")
_STATUS_FIELDS = Struct("<HBH")
_INTERVAL = Struct("<ff")
_BOUND_FIELDS = Struct("<BBff")
_WORD = Struct("<I")


def has_room_for_fallback(states: int, inputs: int) -> bool:
    """Whether the longest sample still fits a frame with the fallback's two times."""
    return states < MAX_BINARY_STATES or inputs < MAX_BINARY_INPUTS


def encode_sample(sample: Sample) -> bytes:
    k, x, u, rtt, reports_rtt, mode, fault, boot, armings, owner, clock_us, late = sample[:12]
    u = u or ()
    if not 0 < len(x) <= MAX_BINARY_STATES or len(u) > MAX_BINARY_INPUTS:
        raise ValueError(_too_wide(f"{len(x)} states and {len(u)} inputs"))
    flags = FAULTS.index(fault) << 4 | MODES.index(mode) | (_NO_CLOCK if clock_us is None else 0)
    rtt_us = _microseconds(rtt) if reports_rtt or rtt is not None else _UNREPORTED
    sizes = (len(x) - 1) << 4 | len(u)
    payload = _SAMPLE_HEAD.pack(
        _SAMPLE, sizes, flags, k, boot, armings, owner, clock_us or 0, rtt_us & 0xFFFF, rtt_us >> 16
    ) + _pack_floats((*x, *u))
    for late_k, late_rtt in late:
        payload += _extension(_LATE, bytes([(k - late_k) % K_MODULUS]) + _pack_time(late_rtt))
    if (status := sample.status) is not None:
        size = status.max_command_bytes.to_bytes(2, "little")
        payload += _extension(_STATUS, _pack_time(status.watchdog) + size)
        for kind, pairs in (_INPUT, status.input), (_STATE, status.state), (_ENGAGE, status.engage):
            payload += _extension(kind, _pack_floats(tuple(chain(*pairs))))
        if bits := status.capabilities:
            payload += _extension(_CAPABILITIES, bits.to_bytes(4, "little").rstrip(b"\0"))
        if status.fallback:
            payload += _extension(_LONGEST_FALLBACK, _pack_long_time(status.fallback))
    if sample.fallback is not None:
        payload += _extension(_TAKEOVER, _pack_long_time(sample.fallback))
    if sample.may_rearm:
        payload += _extension(_MAY_REARM, b"")
    if sample.injects:
        payload += _extension(_INJECTS, b"")
    return frame(payload)


def decode_sample(data: bytes) -> Sample:
    payload = _open(data, _SAMPLE, _SAMPLE_HEAD)
    _, sizes, flags, k, boot, armings, owner, clock_us, low, high = _SAMPLE_HEAD.unpack_from(
        payload
    )
    n, m = (sizes >> 4) + 1, sizes & 15
    values = _unpack_floats(payload, _SAMPLE_HEAD.size, n + m)
    if flags & 7 >= len(MODES):
        raise MalformedMessage(f"the mode is {flags & 7}, expected 0 to {len(MODES) - 1}")
    mode, x, u = MODES[flags & 7], values[:n], values[n:]
    if not isfinite(sum(values)):
        check_state(x, mode)
        check_finite("u", u)
    reports_rtt = low | high << 16 != _UNREPORTED
    sample = Sample(
        k,
        x,
        u or None,
        _seconds(low, high) if reports_rtt else None,
        reports_rtt,
        mode,
        FAULTS[flags >> 4] if flags >> 4 < len(FAULTS) else Fault.BOARD,
        boot,
        armings,
        owner,
        None if flags & _NO_CLOCK else clock_us,
    )
    end = _SAMPLE_HEAD.size + 4 * (n + m)
    return sample if end == len(payload) else _extend_sample(sample, payload[end:])


def _extend_sample(sample: Sample, extensions: bytearray) -> Sample:
    late = []
    parts = {}
    for kind, value in _extensions(extensions):
        if kind == _LATE:
            age, low, high = _sized(_LATE_FIELDS, value).unpack(value)
            late.append(((sample.k - age) % K_MODULUS, _given_seconds(low, high)))
        else:
            parts[kind] = value
    status = None
    if _STATUS in parts:
        low, high, size = _sized(_STATUS_FIELDS, parts[_STATUS]).unpack(parts[_STATUS])
        inputs, states, engage = (_intervals(parts.get(kind)) for kind in (_INPUT, _STATE, _ENGAGE))
        capabilities = int.from_bytes(parts.get(_CAPABILITIES, b"")[:4], "little")
        longest = _long_time(parts.get(_LONGEST_FALLBACK)) or 0.0
        status = Status(_seconds(low, high), inputs, states, engage, size, capabilities, longest)
        check_status(status, sample)
    if parts.get(_MAY_REARM):
        raise MalformedMessage(f"an extension of {len(parts[_MAY_REARM])} bytes, expected 0")
    fallback, may_rearm = _long_time(parts.get(_TAKEOVER)), _MAY_REARM in parts
    injects = _INJECTS in parts
    return sample._replace(
        late=tuple(late), status=status, fallback=fallback, may_rearm=may_rearm, injects=injects
    )


def encode_command(command: Command) -> bytes:
    k, u, action, minimum, timeout, boot, armings, owner, wants, watchdog, bounds = command[:11]
    if len(u) > MAX_BINARY_INPUTS:
        raise ValueError(_too_wide(f"{len(u)} inputs"))
    flags = _ACTIONS.index(action) | (_WANTS_STATUS if wants else 0)
    minimum_us, timeout_us = _microseconds(minimum), _microseconds(timeout)
    times = minimum_us & 0xFFFF, minimum_us >> 16, timeout_us & 0xFFFF, timeout_us >> 16
    payload = _COMMAND_HEAD.pack(_COMMAND, len(u), flags, k, boot, armings, owner, *times)
    payload += _pack_floats(u)
    if watchdog is not None:
        payload += _extension(_WATCHDOG, _pack_time(watchdog))
    for kind, channel, low, high in bounds:
        place = bytes([_BOUND_KINDS.index(kind), channel])
        payload += _extension(_BOUND, place + _pack_floats((low, high)))
    if command.standby:
        payload += _extension(_STANDBY, _WORD.pack(command.standby))
    if command.fallback is not None:
        payload += _extension(_FALLBACK, _pack_long_time(command.fallback))
    if (gains := command.fallback_gains) is not None:
        payload += _extension(_GAINS, bytes([gains.first]) + _pack_floats(gains.values))
    if command.fallback_bias is not None:
        payload += _extension(_BIAS, _pack_floats(command.fallback_bias))
    if command.size:
        payload += _extension(_SIZE, command.size.to_bytes(2, "little"))
    return frame(payload)


def decode_command(data: bytes, with_fallback: bool = True) -> Command:
    payload = _open(data, _COMMAND, _COMMAND_HEAD)
    _, sizes, flags, k, boot, armings, owner, *times = _COMMAND_HEAD.unpack_from(payload)
    u = _unpack_floats(payload, _COMMAND_HEAD.size, sizes & 15)
    if not isfinite(sum(u)):
        check_finite("u", u)
    if flags & 7 >= len(_ACTIONS):
        raise MalformedMessage(f"the action is {flags & 7}, expected 0 to {len(_ACTIONS) - 1}")
    command = Command(
        k,
        u,
        _ACTIONS[flags & 7],
        _given_seconds(times[0], times[1]),
        _seconds(times[2], times[3]),
        boot,
        armings,
        owner,
        flags & _WANTS_STATUS != 0,
    )
    end = _COMMAND_HEAD.size + 4 * len(u)
    return (
        command if end == len(payload) else _extend_command(command, payload[end:], with_fallback)
    )


def _extend_command(command: Command, extensions: bytearray, with_fallback: bool) -> Command:
    watchdog, bounds, standby = None, [], 0
    for kind, value in _extensions(extensions):
        if kind == _WATCHDOG:
            watchdog = _given_seconds(*_sized(_TIME, value).unpack(value))
        elif kind == _BOUND:
            code, channel, low, high = _sized(_BOUND_FIELDS, value).unpack(value)
            if code >= len(_BOUND_KINDS) or isnan(low) or isnan(high):
                raise MalformedMessage(f"a bound of kind {code} on [{low}, {high}] means nothing")
            bounds.append(Bound(_BOUND_KINDS[code], channel, low, high))
        elif kind == _STANDBY:
            (standby,) = _sized(_WORD, value).unpack(value)
        elif kind == _SIZE and len(value) == 2:  # To a board it is unknown, so never malformed.
            command = command._replace(size=int.from_bytes(value, "little"))
        elif not with_fallback:
            continue
        elif kind == _FALLBACK:
            command = command._replace(fallback=_long_time(value))
        elif kind == _GAINS:
            gains = _finite_floats("fallback_gains", value[1:])
            command = command._replace(fallback_gains=GainsPart(value[0], gains))
        elif kind == _BIAS:
            command = command._replace(fallback_bias=_finite_floats("fallback_bias", value))
    return command._replace(watchdog=watchdog, bounds=tuple(bounds), standby=standby)


def padded(message: bytes, size: int) -> bytes:
    """With zeros, each of which takes just one byte on the wire. An extension takes two or more."""
    room, payload = min(size, MAX_FRAME_BYTES) - len(message), bytes(unframe(message))
    while room >= 2:
        length = room - 2 if room <= 257 else 200
        payload += _extension(_PADDING, bytes(length))
        room -= 2 + length
    try:
        return frame(payload)
    except ValueError:  # The new checksum lengthened a run, which cost a byte.
        return message


def to_float32(value: float) -> float:
    """`value` as the other end of a binary link reads it. What is finite stays finite."""
    result: float = _floats(1).unpack(_pack_floats((value,)))[0]
    return result


def _open(data: bytes, first_byte: int, head: Struct) -> bytearray:
    payload = unframe(data)
    if payload[0] != first_byte:
        if payload[0] >> 4 != PROTOCOL_VERSION:
            raise UnknownVersion(payload[0] >> 4)
        raise MalformedMessage(f"the frame's kind is {payload[0] & 15}, expected {first_byte & 15}")
    if len(payload) < head.size:
        raise MalformedMessage(f"a payload of {len(payload)} bytes, expected {head.size} or more")
    return payload


@cache
def _floats(count: int) -> Struct:
    return Struct(f"<{count}f")


def _pack_floats(values: Vector) -> bytes:
    try:
        return _floats(len(values)).pack(*values)
    except OverflowError:
        return _floats(len(values)).pack(*map(_saturated, values))


def _saturated(value: float) -> float:
    return copysign(min(abs(value), _FLOAT32_MAX), value) if isfinite(value) else value


def _unpack_floats(payload: bytearray, start: int, count: int) -> Vector:
    if len(payload) < start + 4 * count:
        raise MalformedMessage(f"the frame ends before the last of its {count} values")
    return _floats(count).unpack_from(payload, start)


def _finite_floats(name: str, value: bytearray) -> Vector:
    if not value or len(value) % 4:
        raise MalformedMessage(f"`{name}` has {len(value)} bytes, expected 4 for each number")
    values = _unpack_floats(value, 0, len(value) // 4)
    check_finite(name, values)
    return values


def _intervals(value: bytearray | None) -> tuple[Interval, ...]:
    if value is None or len(value) % _INTERVAL.size:
        raise MalformedMessage("the status lacks some of its intervals")
    return tuple(_INTERVAL.iter_unpack(value))


def _microseconds(seconds: float | None) -> int:
    if seconds is None:
        return _NO_TIME
    if not 0 <= seconds <= MAX_TIME:
        raise ValueError(f"a message cannot carry a time of {seconds} s, only 0 to {MAX_TIME:g} s")
    return round(seconds * 1e6)


def _pack_time(seconds: float | None) -> bytes:
    return _microseconds(seconds).to_bytes(3, "little")


def _seconds(low: int, high: int) -> float | None:
    return None if low | high << 16 == _NO_TIME else _given_seconds(low, high)


def _given_seconds(low: int, high: int) -> float:
    microseconds = low | high << 16
    if microseconds > _MAX_TIME_US:
        raise MalformedMessage(f"a time of {microseconds} µs, expected at most {_MAX_TIME_US}")
    return microseconds / 1e6


def _pack_long_time(seconds: float) -> bytes:
    return _WORD.pack(round(seconds * 1e6))


def _long_time(value: bytearray | None) -> float | None:
    """The fallback's times take four bytes."""
    if value is None:
        return None
    seconds: float = _sized(_WORD, value).unpack(value)[0] / 1e6
    if seconds > MAX_FALLBACK:
        raise MalformedMessage(f"a fallback of {seconds:g} s, expected at most {MAX_FALLBACK:g}")
    return seconds


def _extension(kind: int, value: bytes) -> bytes:
    return bytes([kind, len(value)]) + value


def _extensions(rest: bytearray) -> Iterator[tuple[int, bytearray]]:
    while rest:
        if len(rest) < 2 or len(rest) < 2 + rest[1]:
            raise MalformedMessage(f"extension {rest[0]} runs past the end of the frame")
        yield rest[0], rest[2 : 2 + rest[1]]
        rest = rest[2 + rest[1] :]


def _sized(fields: Struct, value: bytearray) -> Struct:
    if len(value) != fields.size:
        raise MalformedMessage(f"an extension of {len(value)} bytes, expected {fields.size}")
    return fields


def _too_wide(found: str) -> str:
    return (
        f"a binary frame cannot carry {found}, only 1 to {MAX_BINARY_STATES} states and up to "
        f"{MAX_BINARY_INPUTS} inputs; use JSON"
    )
