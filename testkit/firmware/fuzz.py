"""Random events for the devices, and random bytes for the decoders. For a long run:

python -m testkit.firmware.fuzz SECONDS [FIRST_SEED]
"""

import json
import random
import sys
import time
from collections import Counter
from math import inf, isfinite, nan

from farloop_bridge import codecs
from farloop_bridge.codecs import Encoding
from farloop_bridge.codecs.frame import frame, unframe
from farloop_bridge.errors import MalformedMessage
from farloop_bridge.messages import Action, Bound, BoundKind, GainsPart, Mode
from testkit.firmware import build
from testkit.firmware.bench import OPTIONS, TEST_CAPABILITY, Bench
from testkit.firmware.script import assert_same

NUMBERS = (0.0, -0.0, 0.125, -0.75, 1.0, -3.0, 3.0, 1e-45, 3e38, inf, -inf, nan)
TIMES = (0.0, 1e-6, 0.001, 0.01, 0.02, 0.05, 0.3, 2.0, 16.0)
WAITS_US = (0, 1, 999, 1000, 9_999, 10_000, 20_000, 50_000, 50_001, 300_000, 10**6, 16 * 10**6 + 1)
JSON_ODDITIES = (None, True, "", "drive", -1, 2**32, 10**400, 1e308, nan, inf, 0.5, [], {}, [[]])


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 5))):
        at, how = rng.randrange(len(data) + 1), rng.randrange(6)
        if how == 0:
            del data[at : at + rng.choice((1, 4, 500))]
        elif how == 1:
            data[at:at] = rng.randbytes(rng.choice((1, 4, 12)))
        elif how == 2:
            length = rng.choice((0, 1, 3, 4, 5, 8, 10))
            data += bytes([rng.randrange(10), length]) + rng.randbytes(length)
        elif how == 3:
            data[at : at + 4] = rng.choice((b"\xff\xff\xff\xff", b"\0\0\x80\x7f", bytes(4)))
        elif data:
            data[at % len(data)] ^= 1 << rng.randrange(8)
    return bytes(data[:490])


def damaged(rng, wire):
    """Mostly with a right checksum, since otherwise nothing behind it is reached."""
    return frame(mutated(rng, unframe(wire))) if rng.random() < 0.8 else mutated(rng, wire)


def random_bench(seed, steps, options=False):
    """A controller that is mostly right, behind a link that loses, delays, repeats and corrupts.

    It asks for the options whether or not the device has them.
    """
    rng = random.Random(seed)
    bench = Bench(now_us=rng.choice((0, 2**32 - rng.randrange(10**6))))
    history = [bench.frame()]
    _reboot(rng, bench, options)
    for _ in range(steps):
        bench.wait(us=rng.choice(WAITS_US) if rng.random() < 0.15 else rng.randrange(12_000))
        chance = rng.random()
        if chance < 0.003:
            _reboot(rng, bench, options)
        elif chance < 0.008:
            bench.trip()
        elif chance < 0.08:
            bench.guard()
        elif chance < 0.2:
            bench.receive(rng.choice(history[-12:]))
        else:
            history.append(_command(rng, bench))
            if chance < 0.35:
                bench.receive(damaged(rng, history[-1]))
            elif chance < 0.85:
                bench.receive(history[-1])
        if rng.random() < 0.8:
            calm = rng.random() < 0.95
            bench.x = tuple(rng.uniform(-0.1, 0.1) if calm else _number(rng) for _ in bench.x)
            bench.poll()
        _assert_safe(bench.device)
    return bench


def _assert_safe(device):
    if device.mode is not Mode.RUNNING:
        assert device.output == device.config.safe_output
    elif device.output != device.config.safe_output:
        for u, (low, high) in zip(device.output, device.config.input, strict=True):
            assert isfinite(u)
            assert low <= u <= high


def _number(rng):
    return rng.choice(NUMBERS) if rng.random() < 0.4 else rng.uniform(-4, 4)


def _reboot(rng, bench, options):
    def intervals(count):
        return tuple(
            (rng.choice((-inf, -3.0, -0.75)), rng.choice((inf, 1.0, 0.125))) for _ in range(count)
        )

    n, m = rng.choice(((1, 1), (2, 1), (4, 1), (5, 3), (16, 8 - options)))
    bench.reboot(
        rng.randrange(1, 65536),
        rng.choice((0, 2**32 - rng.randrange(1, 50))),
        capabilities=rng.choice((0, TEST_CAPABILITY)) | OPTIONS * options,
        fallback=rng.choice((0.0, 0.01, 0.1, 0.5, 600.0)) * options,
        safe_output=tuple(rng.choice((0.0, 0.125, -3.0)) for _ in range(m)),
        input=intervals(m),
        state=intervals(n),
        engage=intervals(n),
        watchdog=rng.choice((0.02, 0.3, 0.3, 16.0)),
    )


def _command(rng, bench):
    suitable = {Mode.WAITING: (Action.HOLD, Action.DRIVE), Mode.RUNNING: (Action.DRIVE,)}
    action = rng.choice(suitable.get(bench.sample.mode, (Action.PROBE, Action.ARM)))
    if bench.sample.may_rearm and rng.random() < 0.5:
        action = Action.REARM
    m = len(bench.sample.u)
    changes = {"u": tuple(rng.uniform(-4, 4) for _ in range(m)), "wants_status": rng.random() < 0.1}
    oddities = {
        "action": lambda: rng.choice(list(Action)),
        "k": lambda: (bench.sample.k - rng.randrange(-1, 10)) % 2**32,
        "u": lambda: tuple(_number(rng) for _ in range(rng.choice((m, m, m - 1, 1)))),
        "min_interval": lambda: rng.choice(TIMES),
        "timeout": lambda: rng.choice((*TIMES, None)),
        "boot": lambda: rng.choice((0, rng.randrange(65536))),
        "armings": lambda: rng.randrange(256),
        "owner": lambda: rng.choice((0, 5)),
        "watchdog": lambda: rng.choice(TIMES),
        "standby": lambda: rng.randrange(2**32),
    }
    changes |= {name: make() for name, make in oddities.items() if rng.random() < 0.04}
    if rng.random() < (0.02 if action is Action.DRIVE else 0.5):
        changes["bounds"] = tuple(
            Bound(rng.choice(list(BoundKind)), rng.choice((0, 0, 1, 16)), *_ends(rng))
            for _ in range(rng.randint(1, 3))
        )
    return bench.frame(**{"action": action} | changes | _fallback_fields(rng, bench.sample))


def _fallback_fields(rng, sample):
    def numbers(count):
        is_odd = rng.random() < 0.15
        return tuple(_number(rng) if is_odd else rng.uniform(-9, 9) for _ in range(count))

    m, gains = len(sample.u), len(sample.u) * len(sample.x)
    often = 0.6 if sample.mode is Mode.WAITING else 0.03
    fields = {}
    if rng.random() < often:
        count = rng.randint(1, min(gains, 9))
        first = rng.randint(0, gains - count) + (rng.random() < 0.1)
        fields["fallback_gains"] = GainsPart(first, numbers(count))
    if rng.random() < often:
        fields["fallback_bias"] = numbers(m + (rng.random() < 0.05))
    if rng.random() < 0.1:
        fields["fallback"] = rng.choice((*TIMES, 600.0, 601.0))
    return fields


def _ends(rng):
    if rng.random() < 0.3:
        return _number(rng), _number(rng)
    return -rng.uniform(0, 4), rng.uniform(0, 4)


def attack_decoders(seed, bench):
    """Damage a bench's messages in both encodings, and count what the decoders make of them."""
    rng, outcomes = random.Random(seed), Counter()
    commands = (event.split()[2] for event in bench.events if event.count(" ") == 2)
    samples = (answer.split()[-1] for answer in bench.answers if answer[-1] != "-")
    for texts, decode, encode in (
        (commands, codecs.decode_command, codecs.encode_command),
        (samples, codecs.decode_sample, codecs.encode_sample),
    ):
        for wire in map(bytes.fromhex, texts):
            try:
                message, _ = decode(wire)
            except MalformedMessage:
                continue
            text = encode(message, Encoding.JSON)
            document = json.loads(text)
            _spoil(rng, document)
            for data in damaged(rng, wire), mutated(rng, text), json.dumps(document).encode():
                outcomes[_judge(data, decode, encode)] += 1
    return outcomes


def _spoil(rng, parent):
    key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
    if parent[key] and isinstance(parent[key], dict | list) and rng.random() < 0.7:
        _spoil(rng, parent[key])
    elif rng.random() < 0.2:
        del parent[key]
    else:
        parent[key] = rng.choice(JSON_ODDITIES)


def _judge(data, decode, encode):
    try:
        message, _ = decode(data)
    except MalformedMessage:
        return "refused"
    assert all(map(isfinite, message.u or ())), data
    if getattr(message, "mode", Mode.FAULT) in (None, Mode.RUNNING):
        assert all(map(isfinite, message.x)), data
    # Whatever is accepted can be passed on, as strict JSON.
    json.loads(encode(message, Encoding.JSON), parse_constant=_refuse_constant)
    return "accepted"


def _refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


def main(seconds, seed=1000):
    totals, first_seed, end = Counter(), seed, time.monotonic() + seconds
    while time.monotonic() < end:
        bench = random_bench(seed, 5000, options=seed % 2)
        assert_same(bench.events, bench.answers, build.c_answers(bench.events))
        assert_same(bench.events, bench.answers, build.micropython_answers(bench.events))
        totals["events on each device"] += len(bench.events)
        totals["of them frames"] += sum(event.startswith("receive") for event in bench.events)
        totals += attack_decoders(seed, bench)
        seed += 1
    print(f"seeds {first_seed} to {seed - 1}, no failure:", dict(totals))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
