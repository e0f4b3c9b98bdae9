"""The binary encoding, as far as a device needs it. Times are microseconds."""

from binascii import crc32
from math import isfinite, isnan
from struct import pack, unpack_from

NO_TIME = 0xFFFFFF
MAX_TIME_US = 16_000_000
MAX_FALLBACK_US = 600_000_000
DRIVE, PROBE, ARM, HOLD, STOP, REARM = range(6)
CAN_FALL_BACK, CAN_BOUND_RUNNING, CAN_REARM = 1, 2, 4

_SAMPLE, _COMMAND = 0x11, 0x12
_LATE, _STATUS, _INTERVALS, _CAPABILITIES = 1, 2, 3, 6
_LONGEST_FALLBACK, _TAKEOVER = 7, 8
MAY_REARM_EXTENSION = b"\x09\x00"
_WATCHDOG, _BOUND, _STANDBY, _FALLBACK, _GAINS, _BIAS = 1, 2, 3, 4, 5, 6
_LONGEST_RUN = 254


class Command:
    """Made from the bytes between two zeros. Raises ValueError if they are malformed."""

    def __init__(self, stuffed, capabilities=0):
        payload = _unframe(stuffed)
        _require(len(payload) >= 20 and payload[0] == _COMMAND)
        sizes, flags, self.k, self.boot, self.armings, self.owner = unpack_from(
            "<BBIHBI", payload, 1
        )
        at = 20 + 4 * (sizes & 15)
        _require(len(payload) >= at)
        self.u = unpack_from(f"<{sizes & 15}f", payload, 20)
        self.action, self.wants_status = flags & 7, flags & 8
        self.min_interval_us, self.timeout_us = _time(payload, 14), _time(payload, 17)
        _require(self.action <= (REARM if capabilities & CAN_REARM else STOP))
        _require(all(map(isfinite, self.u)))
        _require(self.min_interval_us <= MAX_TIME_US)
        _require(self.timeout_us <= MAX_TIME_US or self.timeout_us == NO_TIME)
        self.watchdog_us, self.bounds = NO_TIME, []
        self.fallback_us, self.first_gain, self.gains, self.bias = MAX_FALLBACK_US, 0, (), None
        while at < len(payload):
            _require(at + 2 <= len(payload) and at + 2 + payload[at + 1] <= len(payload))
            if payload[at] < _FALLBACK or capabilities & CAN_FALL_BACK:
                self._extend(payload[at], payload[at + 2 : at + 2 + payload[at + 1]])
            at += 2 + payload[at + 1]

    def _extend(self, kind, value):
        if kind == _WATCHDOG:
            self.watchdog_us = _time(value, 0)
            _require(len(value) == 3 and self.watchdog_us <= MAX_TIME_US)
        elif kind == _BOUND:
            _require(len(value) == 10)
            bound = unpack_from("<BBff", value)
            _require(bound[0] <= 2 and not isnan(bound[2]) and not isnan(bound[3]))
            self.bounds.append(bound)
        elif kind == _STANDBY:
            _require(len(value) == 4)
        elif kind == _FALLBACK:
            self.fallback_us = int.from_bytes(value, "little")
            _require(len(value) == 4 and self.fallback_us <= MAX_FALLBACK_US)
        elif kind == _GAINS:
            self.gains = _finite_floats(value[1:])
            self.first_gain = value[0]
        elif kind == _BIAS:
            self.bias = _finite_floats(value)


def sample_head(x, u, mode, fault, k, boot, armings, owner, clock_us, rtt_us):
    sizes, flags = (len(x) - 1) << 4 | len(u), fault << 4 | mode
    head = pack("<BBBIHBII", _SAMPLE, sizes, flags, k, boot, armings, owner, clock_us)
    return head + rtt_us.to_bytes(3, "little") + _floats(x) + _floats(u)


def late_extension(age, rtt_us):
    return bytes((_LATE, 4, age)) + rtt_us.to_bytes(3, "little")


def status_extensions(watchdog_us, max_command_bytes, bounds, capabilities=0, fallback_us=0):
    data = bytes((_STATUS, 5)) + watchdog_us.to_bytes(3, "little") + pack("<H", max_command_bytes)
    for kind, intervals in enumerate(bounds):
        data += bytes((_INTERVALS + kind, 8 * len(intervals))) + b"".join(map(_floats, intervals))
    if capabilities:
        data += bytes((_CAPABILITIES, 1, capabilities))
    if fallback_us:
        data += pack("<BBI", _LONGEST_FALLBACK, 4, fallback_us)
    return data


def takeover_extension(alone_us):
    return pack("<BBI", _TAKEOVER, 4, min(alone_us, MAX_FALLBACK_US))


def frame(payload):
    stuffed = bytearray(1)
    for run in (payload + pack("<I", crc32(payload))).split(b"\0"):
        for start in range(0, len(run) + 1, _LONGEST_RUN):
            block = run[start : start + _LONGEST_RUN]
            stuffed.append(len(block) + 1)
            stuffed.extend(block)
    stuffed.append(0)
    return bytes(stuffed)


def _unframe(stuffed):
    """A command is always shorter than COBS's longest run."""
    body, at = bytearray(stuffed), 0
    while at < len(body):
        body[at] = 0
        at += stuffed[at]
    _require(at == len(body) and at >= 5)
    payload = bytes(body[1:-4])
    _require(crc32(payload) == unpack_from("<I", body, at - 4)[0])
    return payload


def _floats(values):
    return pack(f"<{len(values)}f", *values)


def _finite_floats(data):
    _require(data and len(data) % 4 == 0)
    values = unpack_from(f"<{len(data) // 4}f", data)
    _require(all(map(isfinite, values)))
    return values


def _time(data, at):
    return int.from_bytes(data[at : at + 3], "little")


def _require(condition):
    if not condition:
        raise ValueError("malformed command")
