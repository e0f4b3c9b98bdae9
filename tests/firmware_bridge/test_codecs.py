import json
import pickle
import random
import re
import struct
import zlib
from enum import IntFlag
from math import inf, isnan, nan

import numpy as np
import pytest

from farloop_bridge.codecs import (
    MAX_FRAME_BYTES,
    MAX_JSON_BYTES,
    Encoding,
    UnknownVersion,
    decode_command,
    decode_sample,
    encode_command,
    encode_sample,
    has_room_for_fallback,
    to_float32,
)
from farloop_bridge.codecs.frame import frame, unframe
from farloop_bridge.errors import MalformedMessage
from farloop_bridge.messages import (
    Action,
    Bound,
    BoundKind,
    Capability,
    Command,
    Fault,
    GainsPart,
    Mode,
    Sample,
    Status,
)
from testkit.environment import ROOT
from testkit.firmware import fuzz, vectors

JSON, BINARY = Encoding
SAMPLE = Sample(7, (0.5, -0.25, 0.0, 2.0), (1.5,), 0.0213, True, Mode.RUNNING, None, 3, 1, 99, 1000)
COMMAND = Command(7, (-0.25,), Action.DRIVE, 0.001, 0.08, 3, 1, 99)
WIDEST = SAMPLE._replace(
    x=(0.5,) * 16,
    u=(0.5,) * 8,
    late=tuple(((7 - age) % 2**32, 16.0) for age in range(8, 0, -1)),
    status=Status(0.3, ((-1.0, 1.0),) * 8, ((-inf, 2.0),) * 16, ((0.0, inf),) * 16, 103),
)
LONGEST_COMMAND = COMMAND._replace(
    action=Action.ARM,
    wants_status=True,
    watchdog=0.2,
    bounds=tuple(Bound(kind, 1, -inf, 0.5) for kind in BoundKind),
    standby=2**32 - 1,
)
ALONE = SAMPLE._replace(
    status=Status(0.3, ((0.0, 0.0),), ((-inf, inf),) * 4, ((-inf, inf),) * 4, 123, 7, 600.0),
    fallback=0.0,
    may_rearm=True,
)
WITH_FALLBACK = LONGEST_COMMAND._replace(
    fallback=0.0, fallback_gains=GainsPart(120, (0.5,) * 8), fallback_bias=(-2.0,)
)
each_encoding = pytest.mark.parametrize("encoding", Encoding)


@each_encoding
@pytest.mark.parametrize(
    "sample",
    [
        SAMPLE,
        WIDEST,
        ALONE,
        Sample(0, (0.0,)),
        Sample(2**32 - 1, (1.0,), (2.0,), None, True),
        SAMPLE._replace(status=Status(None, ((0.0, 0.0),), ((-inf, inf),) * 4, ((-inf, inf),) * 4)),
        SAMPLE._replace(boot=65535, armings=255, owner=2**32 - 1, clock_us=2**32 - 1, rtt=0.0),
        *(SAMPLE._replace(mode=mode, clock_us=None) for mode in Mode),
        *(SAMPLE._replace(mode=Mode.FAULT, fault=fault) for fault in Fault),
    ],
)
def test_a_sample_comes_back_as_it_went(sample, encoding):
    assert decode_sample(encode_sample(sample, encoding)) == (sample, encoding)


@each_encoding
@pytest.mark.parametrize(
    "command",
    [
        LONGEST_COMMAND,
        WITH_FALLBACK,
        Command(0, ()),
        *(COMMAND._replace(action=action) for action in Action),
    ],
)
def test_so_does_a_command(command, encoding):
    assert decode_command(encode_command(command, encoding)) == (command, encoding)


def test_sizes_on_the_wire():
    assert len(encode_sample(SAMPLE, BINARY)) == 48
    assert len(encode_command(COMMAND, BINARY)) == 31
    assert len(encode_sample(WIDEST, BINARY)) <= MAX_FRAME_BYTES
    most = WIDEST._replace(status=WIDEST.status._replace(capabilities=2**32 - 1))
    assert len(encode_sample(most, BINARY)) <= MAX_FRAME_BYTES
    assert len(unframe(encode_command(LONGEST_COMMAND, BINARY))) + 4 == 71 + 4


def test_the_longest_command_for_a_fallback_is_as_long_as_the_page_says():
    assert len(unframe(encode_command(WITH_FALLBACK, BINARY))) + 4 <= 115 + 8


@pytest.mark.parametrize(("n", "m"), [(16, 7), (15, 8), (16, 8)])
def test_a_fallback_is_allowed_just_where_the_longest_sample_fits_a_frame(n, m):
    _, inputs, states, engage, size = WIDEST.status[:5]
    status = Status(0.3, inputs[:m], states[:n], engage[:n], size, 7, 600.0)
    sample = ALONE._replace(x=(0.5,) * n, u=(0.5,) * m, late=WIDEST.late, status=status)
    if has_room_for_fallback(n, m):
        assert decode_sample(encode_sample(sample, BINARY))[0] == sample
    else:
        with pytest.raises(ValueError, match="over the limit"):
            encode_sample(sample, BINARY)


@each_encoding
@pytest.mark.parametrize(
    "fields",
    [{"fallback": 601.0}, {"fallback_bias": (nan,)}, {"fallback_gains": GainsPart(0, (inf,))}],
)
def test_a_broken_fallback_is_malformed_only_to_a_device_that_has_one(fields, encoding):
    wire = encode_command(COMMAND._replace(**fields), encoding)
    assert decode_command(wire, with_fallback=False) == (COMMAND, encoding)
    with pytest.raises(MalformedMessage):
        decode_command(wire)


@pytest.mark.parametrize("extension", [b"\x08\x03abc", b"\x08\x04\xff\xff\xff\xff", b"\x09\x01a"])
def test_a_sample_with_a_broken_takeover_or_flag_is_malformed(extension):
    with pytest.raises(MalformedMessage):
        decode_sample(frame(unframe(encode_sample(SAMPLE, BINARY)) + extension))


def test_the_examples_on_the_protocol_page_are_what_is_sent():
    page = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")
    wires = [bytes.fromhex(found) for found in re.findall(r"wire +((?:\w\w\s+)+)", page)]
    assert wires == [encode_sample(SAMPLE, BINARY), encode_command(COMMAND, BINARY)]
    payloads = [bytes.fromhex(found) for found in re.findall(r"payload  +((?:\w\w +)+\w\w)", page)]
    assert payloads == [unframe(wire) for wire in wires]
    assert encode_sample(SAMPLE, JSON).decode() in page
    assert encode_command(COMMAND, JSON).decode() in page


def test_the_fields_lie_where_the_page_says():
    payload = bytes.fromhex("11 31 03 07000000 0300 01 63000000 e8030000 345300")
    payload += struct.pack("<5f", 0.5, -0.25, 0, 2, 1.5)
    assert encode_sample(SAMPLE, BINARY) == b"\0" + stuff(payload) + b"\0"


def stuff(payload):
    """COBS, a byte at a time, as its authors describe it."""
    blocks = [b""]
    for byte in payload + struct.pack("<I", zlib.crc32(payload)):
        blocks[-1] += bytes([byte]) if byte else b""
        if not byte or len(blocks[-1]) == 254:
            blocks.append(b"")
    return b"".join(bytes([len(block) + 1]) + block for block in blocks)


@pytest.mark.parametrize("zeros", [0, 0.004, 0.3, 1])
def test_framing_at_every_length(zeros):
    rng = random.Random(0)
    for length in range(1, 503):
        payload = bytes(0 if rng.random() < zeros else rng.randint(1, 255) for _ in range(length))
        assert frame(payload) == b"\0" + stuff(payload) + b"\0"
        assert unframe(frame(payload)) == payload


@pytest.mark.parametrize("sample", [SAMPLE, WIDEST])
def test_no_flipped_bit_and_no_cut_gets_through(sample):
    wire = encode_sample(sample, BINARY)
    number = int.from_bytes(wire)
    flipped = [(number ^ 1 << bit).to_bytes(len(wire)) for bit in range(8 * len(wire))]
    heads = [wire[:cut] + b"\0" for cut in range(len(wire) - 1)]
    tails = [b"\0" + wire[cut:] for cut in range(2, len(wire))]
    for data in [*flipped, *heads, *tails, wire + wire]:
        with pytest.raises(MalformedMessage):
            decode_sample(data)


@each_encoding
def test_neither_message_passes_for_the_other(encoding):
    with pytest.raises(MalformedMessage):
        decode_command(encode_sample(SAMPLE, encoding))
    with pytest.raises(MalformedMessage):
        decode_sample(encode_command(COMMAND, encoding))


def test_a_huge_value_stays_finite_in_binary():
    decoded, _ = decode_command(encode_command(COMMAND._replace(u=(1e300, -1e39)), BINARY))
    assert decoded.u == (to_float32(1e300), -to_float32(1e300))
    assert (to_float32(1e300), to_float32(-inf)) == (np.finfo(np.float32).max, -inf)
    sample = SAMPLE._replace(x=(3e38, 3e38, 3e38, 1e308))
    assert decode_sample(encode_sample(sample, BINARY))[0].x[3] == to_float32(1e300)


def test_values_whose_sum_overflows_are_still_finite():
    assert decode_sample(b'{"k":1,"x":[1e308,1e308]}')[0].x == (1e308, 1e308)


@each_encoding
@pytest.mark.parametrize("value", [nan, inf, -inf])
def test_only_a_device_that_is_not_driving_may_show_a_broken_sensor(encoding, value):
    broken = SAMPLE._replace(x=(value, 1.0), mode=Mode.FAULT, fault=Fault.SENSOR)
    decoded, _ = decode_sample(encode_sample(broken, encoding))
    assert isnan(decoded.x[0] - decoded.x[0])
    assert (decoded.x[1], decoded.fault) == (1.0, Fault.SENSOR)
    for changes in {"mode": Mode.RUNNING}, {"mode": None}, {"u": (value,)}:
        with pytest.raises(MalformedMessage, match="expected finite"):
            decode_sample(encode_sample(broken._replace(**changes), encoding))
    with pytest.raises(MalformedMessage, match="expected finite"):
        decode_command(encode_command(COMMAND._replace(u=(value,)), encoding))


@pytest.mark.parametrize(
    "changes", [{"x": (0.0,) * 17}, {"x": ()}, {"u": (0.0,) * 9}, {"rtt": 16.5}, {"rtt": nan}]
)
def test_the_binary_encoder_says_what_it_cannot_carry(changes):
    with pytest.raises(ValueError, match="cannot carry"):
        encode_sample(SAMPLE._replace(**changes), BINARY)


def test_another_version_is_named():
    payload = b"\x21" + unframe(encode_sample(SAMPLE, BINARY))[1:]
    for data in frame(payload), b'{"protocol": 2, "anything": []}':
        with pytest.raises(UnknownVersion, match="version 2, expected 1") as caught:
            decode_sample(data)
        assert pickle.loads(pickle.dumps(caught.value)).version == 2


def with_capabilities(bits):
    return WIDEST._replace(late=(), status=WIDEST.status._replace(capabilities=bits))


@each_encoding
@pytest.mark.parametrize("bits", [1, 0x80, 0x100, 2**32 - 1])
def test_capabilities_come_back_as_they_went_known_or_not(bits, encoding):
    sample = with_capabilities(bits)
    assert decode_sample(encode_sample(sample, encoding))[0] == sample


def test_capabilities_are_only_an_extension_or_a_key_that_an_old_reader_skips():
    old, new = with_capabilities(0), with_capabilities(0x0102)
    payload = unframe(encode_sample(old, BINARY))
    assert unframe(encode_sample(new, BINARY)) == payload + b"\x06\x02\x02\x01"
    document = json.loads(encode_sample(new, JSON))
    assert document["status"].pop("capabilities") == 0x0102
    assert document == json.loads(encode_sample(old, JSON))


@pytest.mark.parametrize(("value", "bits"), [(b"", 0), (b"\5\0", 5), (b"\5\0\0\0\1\1", 5)])
def test_capabilities_may_have_any_length(value, bits):
    payload = unframe(encode_sample(with_capabilities(0), BINARY)) + bytes([6, len(value)]) + value
    assert decode_sample(frame(payload))[0] == with_capabilities(bits)


@pytest.mark.parametrize("value", ["-1", "1.5", "true", '["fallback"]', "4294967296"])
def test_capabilities_that_are_no_set_of_bits_claim_nothing(value):
    data = encode_sample(with_capabilities(77), JSON).replace(b":77", f":{value}".encode())
    with pytest.raises(MalformedMessage, match="`capabilities`"):
        decode_sample(data)


def test_a_status_says_which_needed_capabilities_are_lacking():
    later = IntFlag("Capability", "A B C")
    status = with_capabilities(later.B | 0x80).status
    assert list(status.lacking(later.A | later.B | later.C)) == [later.A, later.C]
    assert not status.lacking(later.B)
    assert status.lacking(Capability.NONE) is Capability.NONE


def test_a_released_board_has_no_capability():
    first_sample = bytes.fromhex(vectors.read()[1][1].split()[-1])
    assert decode_sample(first_sample)[0].status.capabilities == 0


def test_what_a_later_release_adds_is_skipped():
    payload = unframe(encode_sample(SAMPLE, BINARY))
    assert decode_sample(frame(payload + b"\x63\x02ab"))[0] == SAMPLE
    payload[2] = 0x94
    assert decode_sample(frame(payload))[0].fault is Fault.BOARD
    assert decode_sample(b'{"k":1,"x":[0],"mode":"fault","fault":"hot"}')[0].fault is Fault.BOARD


@each_encoding
@pytest.mark.parametrize("engage", [((0.0, 1.0),) * 3, ((1.0, 0.0),) * 4])
def test_a_status_must_fit_its_sample(encoding, engage):
    status = Status(0.3, ((0.0, 1.0),), ((0.0, 1.0),) * 4, engage)
    with pytest.raises(MalformedMessage, match="`engage`"):
        decode_sample(encode_sample(SAMPLE._replace(status=status), encoding))


@pytest.mark.parametrize(
    ("text", "sample"),
    [
        ('{"k": 7, "x": [1, -0.1]}', Sample(7, (1.0, -0.1))),
        ('{"k":7,"x":[1],"rtt":null,"u":null}', Sample(7, (1.0,), None, None, True)),
        ('{"k":7.0,"x":0.5,"u":2,"rtt":1}', Sample(7, (0.5,), (2.0,), 1.0, True)),
        ('\ufeff {"x":[1e-3],\n "k":0}\r\n', Sample(0, (0.001,))),
        ('{"k":1,"x":[0],"status":"ok","owner":"me","version":9,"t":NaN}', Sample(1, (0.0,))),
    ],
)
def test_what_ten_lines_of_anyones_code_send(text, sample):
    decoded, _ = decode_sample(text.encode())
    assert decoded == sample
    assert type(decoded.k) is int
    assert {type(value) for value in decoded.x} == {float}


def test_typed_commands():
    assert decode_command(b'{"stop": true}')[0] == Command(0, (), Action.STOP)
    assert decode_command(b'{"stop":true,"action":"drive"}')[0].action is Action.STOP
    assert decode_command(b'{"k":3,"u":[1],"stop":false}')[0] == Command(3, (1.0,))


@pytest.mark.parametrize("action", Action)
def test_a_bare_plant_finds_its_keys_in_strict_json(action):
    data = encode_command(Command(3, (np.float64(0.1), np.float32(2)), action), JSON)
    document = json.loads(data)
    assert data.index(b"\n") == len(data) - 1
    assert [document[key] for key in ("k", "u", "min_interval", "timeout")] == [
        3,
        [0.1, 2],
        0,
        None,
    ]
    assert document.get("stop", False) is (action is Action.STOP)


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"", "one JSON object"),
        (b"[1]", "one JSON object"),
        (b"\xff\xfe{", "one JSON object"),
        (b'{"k":1,"x":[0]}{', "one JSON object"),
        (b"[" * 9000, "one JSON object"),
        (b'{"k":' + b"9" * 5000 + b"}", "one JSON object"),
        (b'{"k":1,"x":[0],"a":' + b"[" * 20 + b"]" * 20 + b"}", "nested"),
        (b'{"k":1,"x":[0]}' + b" " * MAX_JSON_BYTES, "at most 16384"),
        (b'{"x":[0]}', "`k` is null or absent"),
        (b'{"k":true,"x":[0]}', "`k` is true"),
        (b'{"k":-1,"x":[0]}', "`k` is -1"),
        (b'{"k":1.5,"x":[0]}', "`k` is 1.5"),
        (b'{"k":4294967296,"x":[0]}', "to 4294967295"),
        (b'{"k":1}', "`x` is null or absent"),
        (b'{"k":1,"x":[]}', "at least one"),
        (b'{"k":1,"x":["0.5"]}', '"0.5", expected a number'),
        (b'{"k":1,"x":[false]}', "false, expected a number"),
        (b'{"k":1,"x":[[1],[2]]}', "expected a number"),
        (b'{"k":1,"x":[null]}', "finite"),
        (b'{"k":1,"x":[1e999]}', "finite"),
        (b'{"k":1,"x":[1' + b"0" * 400 + b"]}", "expected a number"),
        (b'{"k":1,"x":[0],"rtt":-0.1}', "seconds, from 0 to 86400"),
        (b'{"k":1,"x":[0],"rtt":21.3,"mode":"running"}', "seconds, from 0 to 16"),
        (b'{"k":1,"x":[0],"rtt":NaN}', "seconds"),
        (b'{"k":1,"x":[0],"mode":"on"}', "one of disarmed"),
        (b'{"k":1,"x":[0],"mode":"fault","late":[[1]]}', "two numbers"),
        (b'{"k":1,"x":[0],"mode":"fault","status":"ok"}', "an object"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_a_bad_sample_is_told_what_was_expected(data, complaint):
    with pytest.raises(MalformedMessage, match=re.escape(complaint)):
        decode_sample(data)


@pytest.mark.parametrize(
    "extra",
    [
        '"stop":1',
        '"action":"go"',
        '"action":["drive"]',
        '"timeout":-1',
        '"timeout":Infinity',
        '"min_interval":null',
        '"min_interval":"1"',
        '"wants_status":1',
        '"boot":65536',
        '"bounds":[{"kind":"state","channel":0,"low":NaN}]',
        '"bounds":[[0,1]]',
    ],
)
def test_a_bad_command_is_malformed(extra):
    with pytest.raises(MalformedMessage):
        decode_command(f'{{"k":1,"u":[0],{extra}}}'.encode())


@pytest.mark.parametrize("seed", range(2))
def test_fuzz(seed):
    outcomes = fuzz.attack_decoders(seed, fuzz.random_bench(seed, 2000))
    assert min(outcomes["accepted"], outcomes["refused"]) > 500


def test_a_bare_plant_may_report_a_round_that_waited_for_the_controller_to_start():
    assert decode_sample(b'{"k":1,"x":[0],"rtt":21.3}')[0].rtt == 21.3
