"""The C and MicroPython devices give the Python device's answers, byte for byte."""

import random
from collections import Counter
from functools import cache
from itertools import pairwise

import pytest

from farloop_bridge.codecs import decode_sample
from farloop_bridge.messages import Fault, Mode
from testkit.firmware import build, fuzz, vectors
from testkit.firmware.bench import Bench
from testkit.firmware.script import DROPS, assert_same, python_answers

firmware = pytest.mark.firmware
PORTS = [build.c_answers, build.micropython_answers]
random_bench = cache(fuzz.random_bench)


def assert_ports_agree(bench):
    for answers_of in PORTS:
        assert_same(bench.events, bench.answers, answers_of(bench.events))


def fast_math_answers(events):
    return build.c_answers(events, ["-O3", "-ffinite-math-only"])


@firmware
@pytest.mark.parametrize(
    "answers_of", [*PORTS, build.avr_answers, build.cortex_m_answers, fast_math_answers]
)
def test_vectors(answers_of):
    events, answers = vectors.read()
    assert_same(events, answers, answers_of(events))


@firmware
@pytest.mark.parametrize("answers_of", PORTS)
def test_the_plain_vectors_events_on_devices_with_the_options(answers_of):
    events = vectors.given_options(vectors.read()[0])
    assert_same(events, python_answers(events), answers_of(events))


@firmware
@pytest.mark.parametrize("options", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_random_events(seed, options):
    assert_ports_agree(random_bench(seed, 3000, options))


def test_the_random_events_reach_takeovers_their_ends_and_rearmings():
    sent = [line.split()[-1] for seed in (0, 1) for line in random_bench(seed, 3000, True).answers]
    samples = [decode_sample(bytes.fromhex(each))[0] for each in sent if each != "-"]
    stages = [(each.mode, each.fallback is not None, each.may_rearm) for each in samples]
    steps = Counter(pairwise(stages))
    alone, answered = (Mode.RUNNING, True, False), (Mode.RUNNING, False, False)
    assert min(steps[answered, alone], steps[alone, alone], steps[alone, answered]) >= 5
    assert steps[alone, (Mode.FAULT, True, True)] >= 5
    assert steps[(Mode.FAULT, False, True), (Mode.WAITING, False, False)] >= 5


def test_the_random_events_reach_every_mode_and_refusal():
    answers = [
        answer.split() for seed in (0, 1) for answer in random_bench(seed, 3000, False).answers
    ]
    modes = Counter(answer[0] for answer in answers)
    assert min(modes[mode] for mode in Mode) > 200
    for index, reason in enumerate(DROPS):
        assert any(answer[2].split(",")[index] != "0" for answer in answers), reason


def flip_each_bit(bench):
    for bit in range(8 * len(bench.frame())):
        wrong = bytearray(bench.frame(u=(-3.0,)))
        wrong[bit // 8] ^= 1 << bit % 8
        yield wrong


def join_at_each_byte(bench):
    for cut in range(2, len(bench.frame()) - 1):
        yield bench.frame(u=(-3.0,))[cut:]
        yield bench.frame(u=(-3.0,))[:cut]


def boot_noise(bench):
    rng = random.Random(1)
    yield b"ets Jul 29 2019 12:21:46\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\n" * 50
    yield from (rng.randbytes(3000) for _ in range(5))
    yield from (bytes(3000), b"\xff" * 3000)


def run_through(noise):
    bench = Bench()
    bench.start()
    for index, data in enumerate(noise(bench)):
        held, u = bench.device.output, (index % 2 + 1.0,)
        bench.receive(bytes(data))
        assert (bench.poll(), bench.device.output) == (None, held)
        assert bench.round(u=u).u == u
    return bench


@pytest.mark.parametrize("noise", [flip_each_bit, join_at_each_byte, boot_noise])
class TestNoiseGivesNoWrongValueAndTheNextFrameIsRead:
    def test_in_python(self, noise):
        assert run_through(noise).dropped["malformed"] > 50

    @firmware
    def test_in_c_and_micropython(self, noise):
        assert_ports_agree(run_through(noise))


@firmware
def test_a_command_may_arrive_a_byte_at_a_time():
    bench = Bench()
    bench.start()
    for byte in bench.frame(u=(2.0,)):
        assert bench.poll() is None
        bench.wait(us=100).receive(bytes([byte]))
    assert bench.poll()[2:4] == ((2.0,), 0.0031)
    bench.wait(300).guard()
    assert bench.poll().fault is Fault.WATCHDOG
    assert_ports_agree(bench)
