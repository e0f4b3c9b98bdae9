"""The two cutters of byte streams: a serial port's, and an MQTT connection's."""

import random
import tracemalloc
from collections import Counter

import pytest

from farloop_bridge.codecs.frame import frame, unframe
from farloop_bridge.errors import MalformedMessage
from farloop_bridge.links.contract import MAX_MESSAGE_BYTES
from farloop_bridge.links.mqtt.packets import PacketCutter
from farloop_bridge.links.serial.splitter import Splitter
from tests.support.links import line

MESSAGES = [
    frame(b"\x01plain"),
    line(1),
    frame(b"\x01\n{\0}\n\r\n{}\n\0\0"),
    frame(bytes(range(1, 256)) + b"\0" * 40),
    b'{ "k": 2, "x": [1], "note": {"\xc3\xa9": "}"} }\r\n',
    line(3),
    frame(b"\x01last"),
]
STREAM = b"".join(MESSAGES)


def feed(cutter, stream, step):
    chunks = (stream[at : at + step] for at in range(0, len(stream), step))
    return [message for chunk in chunks for message in cutter.feed(chunk)]


def split(stream, step=4096):
    dropped = Counter()
    return feed(Splitter(dropped), stream, step), dropped["noise_bytes"]


def passes_its_checksum(message):
    try:
        return bool(unframe(message))
    except MalformedMessage:
        return False


@pytest.mark.parametrize("step", [1, 2, 7, 4096])
def test_a_clean_stream_gives_its_messages_and_no_noise(step):
    assert split(STREAM, step) == (MESSAGES, 0)


@pytest.mark.parametrize("step", [1, 4096])
def test_joining_at_any_byte_costs_only_the_message_that_was_cut(step):
    start = 0
    for index, message in enumerate(MESSAGES[:-1]):
        for offset in range(1, len(message) + 1):
            found, _ = split(STREAM[start + offset :], step)
            assert [each for each in found if each in MESSAGES] == MESSAGES[index + 1 :]
        start += len(message)


def test_a_flipped_bit_gives_no_wrong_frame_and_the_next_is_read():
    first, second = frame(b"\x01\0\0\x80\n{first}"), frame(b"\x01second")
    for bit in range(8 * len(first)):
        damaged = (int.from_bytes(first) ^ 1 << bit).to_bytes(len(first))
        found, _ = split(damaged + second)
        assert list(filter(passes_its_checksum, found)) == [second]


@pytest.mark.parametrize("step", [1, 4096])
def test_boot_text_is_counted_and_hides_nothing(step):
    boot = b"ets Jul 29 2019\r\nrst:0x1 {boot}\r\n\xfe\0\xff"
    stream = boot + line(1) + boot + MESSAGES[0] + b"debug\n" + MESSAGES[0]
    noise = 2 * (len(boot) - 1) + len(b"debug\n")
    assert split(stream, step) == ([line(1), MESSAGES[0], MESSAGES[0]], noise)


def test_text_between_two_zeros_is_read_even_if_it_has_the_shape_of_a_frame():
    text = line(1, padding=ord("{") - len(line(1)))
    assert text in split(b"\0" + text + b"\0")[0]


@pytest.mark.parametrize("step", [1, 7, 4096])
@pytest.mark.parametrize("ending", [b"\0", b"\0" * 9, b"\n\0", b"\r\n\0\0"])
def test_json_may_end_in_zeros_even_if_it_then_has_the_shape_of_a_frame(step, ending):
    texts = [line(1, padding=padding).rstrip() for padding in range(200)]
    found, noise = split(b"".join(text + ending for text in texts), step)
    assert ([each.rstrip() for each in found], noise) == (texts, 0)


def test_random_noise_between_messages_hides_none_of_them():
    rng = random.Random(1)
    for _ in range(200):
        noises = [rng.randbytes(rng.randrange(600)) + b"\n" for _ in MESSAGES]
        stream = b"".join(map(bytes.__add__, noises, MESSAGES))
        found, _ = split(stream, rng.randrange(1, 300))
        assert [each for each in found if each in MESSAGES] == MESSAGES


@pytest.mark.parametrize("filler", [b"x", b"\n", b'{"', b"}", b"} "])
def test_endless_noise_takes_bounded_memory(filler):
    dropped = Counter()
    splitter, chunk = Splitter(dropped), filler * (4096 // len(filler))
    tracemalloc.start()
    found = splitter.feed(b"\0") + [each for _ in range(500) for each in splitter.feed(chunk)]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10 * MAX_MESSAGE_BYTES
    assert found + splitter.feed(MESSAGES[0]) == [MESSAGES[0]]
    assert dropped["noise_bytes"] == 500 * 4096


@pytest.mark.parametrize("step", [1, 3, 4096])
def test_mqtt_packets_are_cut_at_their_lengths_and_a_huge_one_is_skipped(step):
    ping, long = b"\xd0\x00", b"\x30\xc1\x02" + b"a" * 321
    huge = b"\x30\x80\x80\x02" + b"\xd0" * 32768
    dropped = Counter()
    packets = feed(PacketCutter(dropped), ping + long + huge + ping, step)
    assert packets == [(0xD0, b""), (0x30, b"a" * 321), (0xD0, b"")]
    assert dropped == {"oversize": 1}


def test_a_length_that_mqtt_forbids_is_an_error():
    with pytest.raises(ValueError, match="four bytes"):
        PacketCutter(Counter()).feed(b"\x30\xff\xff\xff\xff\x01")
