"""The keyed datagram, without sockets."""

import hashlib
import hmac
import random
from collections import Counter

import pytest

from farloop_bridge.errors import LinkSettingError
from farloop_bridge.links.udp.envelope import WINDOW, KeyedEnvelope, Role, read_key

KEY = b"0123456789abcdef" * 4


def device(key=KEY):
    return KeyedEnvelope(Role.DEVICE, Role.CONTROLLER, key, Counter())


def controller():
    return KeyedEnvelope(Role.CONTROLLER, Role.DEVICE, KEY, Counter())


def joined(dialler=None, listener=None):
    dialler, listener = dialler or device(), listener or controller()
    assert dialler.open(listener.open(dialler.seal(b"first")).reply).is_new_session
    assert listener.open(dialler.seal(b"first")).message == b"first"
    return dialler, listener


def test_the_mac_is_the_standards():
    datagram = device().seal(b"message")
    assert datagram[33:-16] == b"message"
    assert datagram[-16:] == hmac.digest(KEY, datagram[:-16], hashlib.sha256)[:16]


def test_no_changed_cut_reflected_or_foreign_datagram_is_taken_or_answered():
    ours, theirs = joined()
    good = ours.seal(b"sample")
    flipped = (bytes([*good[:i], good[i] ^ 1, *good[i + 1 :]]) for i in range(len(good)))
    others = [theirs.seal(b"its own"), device(KEY[::-1]).seal(b"sample"), b'{"k":0,"x":[0]}']
    for datagram in [*flipped, *(good[:i] for i in range(len(good))), *others]:
        assert not any(theirs.open(datagram))
    assert theirs.open(good).message == b"sample"


def test_a_datagram_that_was_overtaken_is_taken_once_and_moves_no_address():
    ours, theirs = joined()
    too_old, *sent = (ours.seal(b"%d" % i) for i in range(WINDOW + 1))
    assert theirs.open(sent.pop()).is_newest
    assert [theirs.open(each)[:2] for each in sent] == [(each[33:-16], False) for each in sent]
    assert not any(any(theirs.open(each)) for each in [too_old, *sent])


def test_what_was_held_back_from_an_earlier_session_is_not_taken():
    ours, old = joined()
    held = [old.seal(b"stop") for _ in range(1000)]
    _, new = joined(ours)
    assert ours.open(new.seal(b"drive")).message == b"drive"
    assert not any(any(ours.open(each)) for each in held)


@pytest.mark.parametrize("seed", range(20))
def test_through_reboots_losses_and_replays_nothing_is_taken_twice_and_the_link_recovers(seed):
    rng, ends = random.Random(seed), [device(), controller()]
    recorded, taken = [[], []], []

    def deliver(side, datagram):
        recorded[side].append(datagram)
        opened = ends[side].open(datagram)
        taken.extend(filter(None, [opened.message]))
        if opened.reply:
            deliver(1 - side, opened.reply)

    for step in range(600):
        side, chance = rng.randrange(2), rng.random()
        if chance < 0.03:
            ends[side] = (device, controller)[side]()
        elif chance < 0.5 and recorded[side]:
            deliver(side, rng.choice(recorded[side]))
        elif chance < 0.6:
            recorded[side].append(ends[1 - side].seal(b"%d" % step))
        else:
            deliver(side, ends[1 - side].seal(b"%d" % step))
    assert len(taken) == len(set(taken)) > 50
    for step in range(3):
        deliver(1, ends[0].seal(b"sample %d" % step))
        deliver(0, ends[1].seal(b"command %d" % step))
    assert taken[-2:] == [b"sample 2", b"command 2"]


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["", "\n", " \r\n\r\n"])
def test_a_key_is_the_same_however_it_was_saved(tmp_path, encoding, end):
    (tmp_path / "key").write_bytes((KEY.decode() + end).encode(encoding))
    assert read_key(tmp_path / "key") == KEY


def test_random_bytes_are_a_key_as_they_are(tmp_path):
    (tmp_path / "key").write_bytes(key := b" \n" + bytes(range(128, 158)))
    assert read_key(tmp_path / "key") == key


@pytest.mark.parametrize("content", [b"", b"hunter2\n", KEY + b"\n" + KEY, KEY * 100])
def test_a_poor_key_is_refused_without_being_shown(tmp_path, content):
    (tmp_path / "key").write_bytes(content)
    with pytest.raises(LinkSettingError, match=r"key_file.*token_hex") as error:
        read_key(tmp_path / "key")
    assert "hunter2" not in str(error.value)
    assert KEY.decode() not in str(error.value)
