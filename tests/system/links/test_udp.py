"""What only datagrams can do wrong, on loopback."""

import socket

import pytest

from farloop_bridge.codecs import Encoding, encode_command
from farloop_bridge.errors import LinkError, LinkSettingError
from farloop_bridge.links import Side, keep_open, make_link, parse_url
from farloop_bridge.links.contract import what_came_instead
from farloop_bridge.messages import Action, Command
from testkit.datagrams import udp_url
from tests.support.links import eventually, line, opened

STOP = encode_command(Command(0, (), Action.STOP), Encoding.JSON)
DRIVE = encode_command(Command(0, (1.0,)), Encoding.JSON)


@pytest.fixture(params=["plain", "keyed"])
def url(request, tmp_path):
    return udp_url(tmp_path if request.param == "keyed" else None)


def plain_socket():
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind(("127.0.0.1", 0))
    sock.setblocking(False)
    return sock


def address_of(url):
    return "127.0.0.1", parse_url(url).port


def has_mail(sock):
    try:
        return bool(sock.recv(9999, socket.MSG_PEEK))
    except BlockingIOError:
        return False


async def one_round(device, controller, k):
    device.send(line(k))
    await controller.mail.wait_for(line(k))
    controller.send(line(-k))
    await device.mail.wait_for(line(-k))


@pytest.mark.parametrize("host", ["0.0.0.0", "192.0.2.7", "lab.example", "[::]"])
def test_without_a_key_it_serves_loopback_only(host):
    with pytest.raises(LinkSettingError, match=r"loopback only.*token_hex"):
        parse_url(f"udp://{host}:7400")


async def test_a_datagram_is_one_message_and_the_answer_goes_to_the_newest_sample():
    url = udp_url()
    with plain_socket() as first, plain_socket() as moved, plain_socket() as stray:
        async with opened(url) as controller:
            for sender, message in (first, line(1)), (moved, line(2)), (stray, b"hello"):
                sender.sendto(message, address_of(url))
            await controller.mail.wait_for(b"hello")
            controller.send(DRIVE)
            await eventually(lambda: has_mail(moved))
            assert (moved.recv(9999), has_mail(first), has_mail(stray)) == (DRIVE, False, False)


async def test_a_device_takes_nothing_from_a_stranger(url):
    async with opened(url, Side.DEVICE) as device, opened(url) as controller:
        with plain_socket() as stranger:
            stranger.sendto(DRIVE, device._socket.getsockname())
            await one_round(device, controller, 1)
            assert (device.mail.messages, has_mail(stranger)) == ([line(-1)], False)
        assert device.dropped["unauthenticated"] == 1


async def test_a_keyed_device_may_change_its_address_and_a_replay_cannot_change_it(tmp_path):
    url = udp_url(tmp_path)
    async with opened(url, Side.DEVICE) as device, opened(url) as controller:
        await one_round(device, controller, 1)
        recording = device._peer.envelope.seal(line(2))
        with plain_socket() as moved, plain_socket() as eavesdropper:
            moved.sendto(recording, address_of(url))
            for datagram in recording, line(3), b"":
                eavesdropper.sendto(datagram, address_of(url))
            await eventually(lambda: controller.dropped.total() == 3)
            controller.send(DRIVE)
            await eventually(lambda: has_mail(moved))
            assert not has_mail(eavesdropper)
        assert controller.mail.messages == [line(1), line(2)]


async def test_a_stop_gets_past_the_controller_that_holds_the_port_and_nothing_else_does(url):
    async with opened(url, Side.DEVICE) as device, opened(url) as controller:
        await one_round(device, controller, 1)
        async with opened(url, Side.STOPPER) as stopper:
            await eventually(lambda: device.send(line(2)) or stopper.mail.messages)
            stopper.send(DRIVE)
            stopper.send(STOP)
            await device.mail.wait_for(STOP)
        await one_round(device, controller, 3)
        assert device.mail.messages == [line(-1), STOP, line(-3)]


async def test_a_stop_takes_the_port_once_its_holder_has_gone(url):
    link = keep_open(parse_url(url), Side.STOPPER)
    async with opened(url, Side.DEVICE) as device, opened(url) as holder, opened(link) as stopper:
        await holder.close()
        await eventually(lambda: device.send(line(1)) or stopper.mail.messages)
        stopper.send(STOP)
        await device.mail.wait_for(STOP)


async def test_a_second_controller_is_told_that_the_port_is_held(url):
    async with opened(url):
        with pytest.raises(LinkError, match=r"cannot listen on 127.0.0.1:\d+: another program"):
            await make_link(parse_url(url), Side.CONTROLLER).open(print)


@pytest.mark.parametrize("has_key", [True, False])
async def test_a_device_with_another_key_is_named_as_the_cause(tmp_path, has_key):
    keyed = udp_url(tmp_path)
    async with opened(keyed, Side.DEVICE) as device:
        (tmp_path / "rig.key").write_text("another key, which is long enough too")
        async with opened(keyed if has_key else keyed.split("?")[0]) as controller:
            device.send(line(1))
            await eventually(controller.dropped.total)
            assert "same key_file?" in what_came_instead(controller.dropped)
            assert not controller.mail.messages
