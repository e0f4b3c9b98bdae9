"""Timed events as lines of text, and the Python device's answers to them.

docs/protocol.md, under "Test vectors", gives the form. driver.c and driver_micropython.py read the
same lines, so that the three devices can be compared by comparing text.
"""

import struct
from itertools import chain

from farloop_bridge.codecs import Encoding, decode_command, encode_sample
from farloop_bridge.device import Device, DeviceConfig
from farloop_bridge.errors import MalformedMessage
from farloop_bridge.messages import CLOCK_MODULUS_US, Capability

DROPS = ("malformed", "stale", "foreign", "invalid", "late")
OPTIONS = int(Capability.RUNNING_BOUNDS | Capability.REARM)
"""A board has both or neither, and a fallback only with them."""


def pack_floats(values):
    return struct.pack(f"<{len(values)}f", *values)


def unpack_floats(data):
    return struct.unpack(f"<{len(data) // 4}f", data)


def boot_event(now_us, config, boot, first_k, capabilities=0):
    ends = chain(*config.input, *config.state, *config.engage)
    data = struct.pack("<I", round(config.watchdog * 1e6))
    data += pack_floats([*config.safe_output, *ends])
    sizes = f"{len(config.state)} {len(config.input)}"
    event = f"boot {now_us % CLOCK_MODULUS_US} {data.hex()} {sizes} {boot} {first_k}"
    if config.fallback or capabilities & OPTIONS:
        bits = capabilities | OPTIONS | bool(config.fallback)
        return f"{event} {bits} {round(config.fallback * 1e6)}"
    return f"{event} {capabilities}" if capabilities else event


def has_options(boot):
    return len(boot.split()) == 9


class PythonBoard:
    """The Python device behind a receive buffer as small as the C library's."""

    def __init__(self):
        self.device = None

    def answer(self, event):
        kind, clock, *rest = event.split()
        data = bytes.fromhex(rest[0]) if rest else b""
        if kind == "boot":
            self._boot(int(clock), data, *map(int, rest[1:]))
        self._now_us += (int(clock) - self._now_us) % CLOCK_MODULUS_US
        sample = None
        if kind == "receive":
            self._receive(data)
        elif kind == "poll":
            sample = self.device.poll(self._now_us, unpack_floats(data))
        elif kind == "guard":
            self.device.guard(self._now_us)
        elif kind == "trip":
            self.device.trip()
        device = self.device
        dropped = ",".join(str(device.dropped[reason] % 65536) for reason in DROPS)
        sent = encode_sample(sample, Encoding.BINARY).hex() if sample else "-"
        return f"{device.mode} {pack_floats(device.output).hex()} {dropped} {sent}"

    def _boot(self, now_us, data, n, m, boot, first_k, capabilities=0, fallback_us=0):
        values = unpack_floats(data[4:])
        pairs = tuple(zip(values[m::2], values[m + 1 :: 2], strict=True))
        watchdog = int.from_bytes(data[:4], "little") / 1e6
        guards = pairs[:m], pairs[m : m + n], pairs[m + n :], watchdog
        longest = 115 + 8 * m if fallback_us else 71 + 4 * m
        config = DeviceConfig(values[:m], *guards, longest, fallback_us / 1e6, capabilities, True)
        self.device = Device(config, boot, first_k)
        self._now_us, self._partial = now_us, b""

    def _receive(self, data):
        *frames, self._partial = (self._partial + data).split(b"\0")
        for stuffed in filter(None, frames):
            try:
                command, _ = decode_command(
                    b"\0" + stuffed + b"\0", bool(self.device.config.fallback)
                )
            except MalformedMessage:
                command = None
            if command and len(stuffed) - 1 <= self.device.config.max_command_bytes:
                self.device.receive(command, self._now_us)
            else:
                self.device.dropped["malformed"] += 1


def python_answers(events):
    return list(map(PythonBoard().answer, events))


def assert_same(events, expected, found):
    for index, (wanted, got) in enumerate(zip(expected, found, strict=False)):
        story = "\n".join(events[max(0, index - 5) : index + 1])
        assert got == wanted, f"event {index}, after\n{story}\nexpected {wanted}\nfound    {got}"
    assert len(found) == len(expected) > 0
