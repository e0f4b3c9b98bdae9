"""What the k and the boot of the samples tell: a wrap, a restart, or a second device."""

import random

import pytest

from farloop_bridge.messages import Command, Mode, Sample
from farloop_runtime.session.senders import Senders
from farloop_runtime.session.short_counter import ShortCounter


def bare(ks, x=0.0):
    return [Sample(k, (x,)) for k in ks]


def device(boot, ks):
    return [Sample(k, (0.0,), mode=Mode.DISARMED, boot=boot) for k in ks]


def by_turns(first, second):
    return [sample for pair in zip(first, second, strict=True) for sample in pair]


@pytest.mark.parametrize("modulus", [256, 65536])
@pytest.mark.parametrize("lost", [(), (-1,), (0,), (-1, 0), (-3, -2, -1), range(-8, 8)])
def test_a_wrap_is_counted_through_and_answered_with_the_plants_own_k(modulus, lost):
    counter, missing = ShortCounter(), {k % modulus for k in lost}
    for k in range(modulus - 20, modulus + 600):
        if k % modulus not in missing:
            assert counter.extend(Sample(k % modulus, (0.0,))).k == k
            assert counter.restore(Command(k, ())).k == k % modulus
    assert counter.restore(Command(modulus - 1, ())).k == modulus - 1


@pytest.mark.parametrize(
    "ks", [(40, 0), (250, 0), (250, 1), (200, 5), (256, 0), (65000, 0), (255, 0, 90, 0)]
)
def test_a_restart_still_jumps_back(ks):
    *_, before, after = map(ShortCounter().extend, bare(ks))
    assert after.k < before.k


def test_a_devices_k_is_left_alone():
    samples = device(7, [255, 0])
    assert list(map(ShortCounter().extend, samples)) == samples


@pytest.mark.parametrize(
    "samples",
    [
        by_turns(device(1, range(9)), device(2, range(9))),
        by_turns(device(1, range(9)), device(1, range(500, 509))),
        bare([500, 501, 0, 502]),
        by_turns(bare(range(30)), bare(range(30), x=1.0)),
        by_turns(bare(range(30)), bare(range(5, 35), x=1.0)),
    ],
)
def test_two_devices_are_warned_of_once(samples):
    (text,) = filter(None, map(Senders().hear, samples))
    assert "two devices" in text


@pytest.mark.parametrize(
    "samples",
    [
        [sample for boot in (1, 2, 3, 1, 2, 1, 1) for sample in device(boot, range(50))],
        device(1, range(50)) + device(2, [0]) + device(1, [50]) + device(2, range(1, 50)),
        bare([*range(40), *range(90), *range(20), 0, 0, *range(60)]),
        bare([1, 2, 4000, 3, 4, 900, 901]),
        bare(sorted(random.Random(1).sample(range(9000), 900))),
        bare(sorted(2 * list(range(50)))),
        device(1, sorted(range(900), key=lambda k: k + random.Random(k).uniform(0, 8))),
    ],
)
def test_reboots_losses_and_late_messages_raise_no_alarm(samples):
    assert not any(map(Senders().hear, samples))
