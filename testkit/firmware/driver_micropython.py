"""Plays the events of script.py on the MicroPython device, with a board's 30-bit ticks."""

import struct
import sys
from binascii import hexlify, unhexlify

from farloop_device import device as module

TICKS = 1 << 30
module.ticks_diff = lambda end, start: (end - start + TICKS // 2) % TICKS - TICKS // 2
module.ticks_add = lambda ticks, delta: (ticks + delta) % TICKS
MODES = "", "disarmed", "waiting", "running", "fault"
DROPS = "malformed", "stale", "foreign", "invalid", "late"


def floats(data):
    return struct.unpack(f"<{len(data) // 4}f", data)


def boot(clock_us, data, n, m, boot_id, first_k, capabilities=0, fallback_us=None):
    values = floats(data[4:])
    pairs = [values[at : at + 2] for at in range(m, len(values), 2)]
    guards = values[:m], pairs[:m], pairs[m : m + n], pairs[m + n :]
    device = module.Device(boot_id, int.from_bytes(data[:4], "little"), *guards, fallback_us)
    device._k, device._clock_us, device._sampled = (first_k - 1) % 2**32, clock_us, clock_us % TICKS
    device._capabilities |= capabilities
    return device


with open(sys.argv[1]) as events:  # noqa: PTH123
    for event in events:
        kind, clock, *rest = event.split()
        now, data, sent = int(clock) % TICKS, unhexlify(rest[0] if rest else ""), None
        if kind == "boot":
            device = boot(int(clock), data, *map(int, rest[1:]))
        elif kind == "receive":
            device.receive(data, now)
        elif kind == "poll" and device.poll(now, floats(data)):
            sent = hexlify(device.sample(now, floats(data))).decode()
        elif kind == "guard":
            assert device.guard(now) == (device.mode == module.RUNNING)
        elif kind == "trip":
            device.trip()
        assert not device.is_alone or device.mode == module.RUNNING
        output = hexlify(struct.pack(f"<{len(device.output)}f", *device.output)).decode()
        dropped = ",".join(str(device.dropped[reason] % 65536) for reason in DROPS)
        print(MODES[device.mode], output, dropped, sent or "-")
