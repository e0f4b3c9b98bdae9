"""The Python device. Its rules are told as stories in testkit/firmware/scenarios.py."""

from dataclasses import replace
from hashlib import sha256
from math import inf, nan

import pytest

from farloop_bridge.device import Device
from farloop_bridge.messages import Action, Command, Fault, GainsPart, Mode
from testkit.firmware import fuzz, script, vectors
from testkit.firmware.bench import CONFIG, SAFE, Bench
from testkit.firmware.option_scenarios import SCENARIOS, take_over


@pytest.mark.parametrize("start", [{}, vectors.NEAR_THE_WRAP], ids=["from zero", "near the wrap"])
@pytest.mark.parametrize("story", SCENARIOS, ids=lambda story: story.__name__)
def test_rule(story, start):
    story(Bench(**start))


def test_the_vectors_are_those_of_the_stories():
    assert vectors.PATH.read_text() == vectors.record()


def test_the_released_vectors_are_only_added_to():
    released = "".join(vectors.PATH.read_text().splitlines(keepends=True)[:472])
    assert sha256(released.encode()).hexdigest()[:16] == "c72fecb214a16dcf"


def test_it_passes_the_vectors():
    events, answers = vectors.read()
    script.assert_same(events, answers, script.python_answers(events))


@pytest.mark.parametrize("u", [nan, inf, -inf])
def test_a_non_finite_command_that_skips_the_codec_is_still_dropped(u):
    bench = Bench()
    bench.start()
    bench.device.receive(bench.command(u=(u,)), bench.wait(10).now_us)
    assert (bench.poll(), bench.device.output, bench.dropped) == (None, (1.0,), {"invalid": 1})


@pytest.mark.parametrize("field", ["min_interval", "timeout", "watchdog"])
@pytest.mark.parametrize("time", [nan, inf, -1.0, 17.0])
def test_so_is_an_impossible_time(field, time):
    bench = Bench()
    bench.device.receive(bench.command(Action.ARM, **{field: time}), 0)
    assert (bench.device.mode, bench.dropped) == (Mode.DISARMED, {"invalid": 1})


@pytest.mark.parametrize(
    "fields",
    [
        {"fallback": nan},
        {"fallback": -1.0},
        {"fallback_bias": (inf,)},
        {"fallback_gains": GainsPart(0, (nan,))},
        {"fallback_gains": GainsPart(-1, (1.0,))},
    ],
)
def test_and_an_impossible_fallback(fields):
    bench = Bench()
    bench.reboot(8, fallback=1.0)
    bench.device.receive(bench.command(Action.ARM, **fields), 0)
    assert (bench.device.mode, bench.dropped) == (Mode.DISARMED, {"invalid": 1})


def test_the_end_of_the_fallbacks_time_is_a_deadline():
    bench = Bench()
    take_over(bench, 0.02)
    assert bench.device.deadline_us == bench.now_us + 20_000
    assert bench.wait(20).poll().fault is Fault.WATCHDOG


def test_the_count_of_armings_wraps():
    bench = Bench()
    for _ in range(257):
        assert bench.round(Action.ARM).mode is Mode.WAITING
        bench.round(Action.STOP)
    assert bench.sample.armings == 1


def test_with_no_watchdog_and_no_timeout_it_is_the_papers_loop():
    device = Device(replace(CONFIG, watchdog=None), boot=1)
    device.poll(0, (0.0, 0.0))
    for k, action in enumerate([Action.ARM, Action.DRIVE, Action.DRIVE]):
        now_us = 100_000_000 * k
        device.receive(Command(k, (2.0,), action, boot=1, owner=1), now_us)
        sample = device.poll(now_us, (0.0, 0.0))
    assert (sample.u, sample.rtt, device.deadline_us) == ((2.0,), 16.0, inf)


@pytest.mark.parametrize("seed", range(30))
def test_something_happens_at_the_deadline_and_nothing_before(seed):
    bench = fuzz.random_bench(seed, 5 + 3 * seed)
    bench.x = (0.0,) * len(bench.x)
    bench.poll()
    for _ in range(4):
        bench.now_us = round(bench.device.deadline_us) - 1
        assert bench.poll() is None
        assert bench.wait(us=1).poll()


def test_a_new_device_is_due_at_once():
    device = Device(CONFIG, boot=1)
    assert (device.deadline_us, device.output) == (0, SAFE)


@pytest.mark.parametrize(
    "changes",
    [
        {"safe_output": (nan,)},
        {"safe_output": (0.0, 0.0)},
        {"engage": ((-1.0, 1.0),)},
        {"input": ((1.0, -1.0),)},
        {"input": ((nan, 1.0),)},
        {"input": ((inf, inf),)},
        {"watchdog": nan},
        {"watchdog": 0.0},
        {"fallback": nan},
        {"fallback": -1.0},
        {"fallback": 601.0},
    ],
)
def test_guards_that_guard_nothing_are_refused(changes):
    with pytest.raises(ValueError, match="expected"):
        replace(CONFIG, **changes)


@pytest.mark.parametrize("boot", [0, 65536])
def test_a_boot_that_no_command_could_name_is_refused(boot):
    with pytest.raises(ValueError, match="1 to 65535"):
        Device(CONFIG, boot)
