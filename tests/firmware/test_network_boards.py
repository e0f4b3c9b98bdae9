"""The ESP32 sketch on stand-ins whose network calls block, and both boards over real UDP."""

import re
import socket
from collections import Counter

import pytest

from farloop_bridge.codecs import Encoding, decode_sample, encode_command
from farloop_bridge.links import parse_url
from farloop_bridge.links.udp.envelope import KeyedEnvelope, Role, read_key
from farloop_bridge.messages import Action, Command, Fault, Mode
from testkit.environment import farloop
from testkit.firmware.host_board import DRIVEN, RIG, Esp32Board, MicroPythonBoard
from testkit.firmware.uno_rig import read_sample
from testkit.processes import wait_until

pytestmark = pytest.mark.firmware
both_boards = pytest.mark.parametrize("kind", [Esp32Board, MicroPythonBoard])


@pytest.mark.parametrize(
    ("trouble", "fault"),
    [("switch", Fault.BOARD), ("limit", Fault.LIMIT), ("hang", Fault.WATCHDOG)],
)
def test_the_esp32_balances_and_guards_while_its_network_call_blocks(tmp_path, trouble, fault):
    board = Esp32Board(tmp_path, RIG.replace("[timing]", '[timing]\nfallback = "600 s"'))
    with board.on_serial():
        board.start_by_hand()
        board.trouble("network")
        wait_until((tmp_path / "blocked").exists)
        board.expect_outputs(0, 0.5)
        board.trouble("network moved")
        board.expect_outputs(0, 0.5, 0)  # the fallback's own answer to the new state
        board.trouble("network")
        board.expect_outputs(0, 0.5, 0, 0.5)
        board.trouble(f"network {trouble}")
        board.expect_outputs(0, 0.5, 0, 0.5, 0)
        board.trouble("")
        while (sample := read_sample(board.port)).mode is Mode.RUNNING:
            pass
    assert sample.fault is fault


def test_the_esp32_over_tls_has_its_ca_and_a_client_id_that_every_broker_takes(tmp_path):
    board = Esp32Board(tmp_path, RIG.replace("mqtt:", "mqtts:"))
    board.edit(('R"()"', 'R"(two\nlines)"'))
    with board.on_serial():
        board.probe()
    assert (tmp_path / "ca").read_text() == "two\nlines"
    assert re.fullmatch("[a-z0-9]{1,23}", (tmp_path / "client_id").read_text())


@both_boards
def test_over_udp_it_is_probed_driven_and_stopped_past_its_run(tmp_path, kind):
    board = kind(tmp_path)
    with board.on_udp():
        board.probe()
        with board.driven() as run:
            assert farloop("stop", "--link", board.url).returncode == 0
            board.expect_outputs(0, DRIVEN, 0)
            run.wait(60)


@both_boards
def test_over_udp_it_takes_nothing_forged_and_nothing_twice(tmp_path, kind):
    board = kind(tmp_path)
    with board.on_udp(), socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", parse_url(board.url).port))
        sock.settimeout(60)
        envelope = KeyedEnvelope(
            Role.CONTROLLER, Role.DEVICE, read_key(tmp_path / "rig.key"), Counter()
        )

        def next_sample():
            while True:
                datagram, address = sock.recvfrom(2000)
                if (opened := envelope.open(datagram)).message:
                    return decode_sample(opened.message)[0], address
                sock.sendto(opened.reply, address)

        def sealed(sample, action):
            command = Command(sample.k, (0.0,), action, 0, 1, sample.boot, sample.armings, 1)
            return envelope.seal(encode_command(command, Encoding.BINARY))

        sample, address = next_sample()
        stop = envelope.seal(
            plain_stop := encode_command(Command(0, (), Action.STOP), Encoding.BINARY)
        )
        sock.sendto(stop, address)
        while not sample.owner:
            sock.sendto(sealed(sample, Action.ARM), address)
            sample, _ = next_sample()
        fresh = envelope.seal(plain_stop)
        for datagram in stop, plain_stop, fresh[:-1] + bytes([fresh[-1] ^ 1]), bytes(1400):
            sock.sendto(datagram, address)
        for _ in range(5):
            sock.sendto(sealed(sample, Action.HOLD), address)
            sample, _ = next_sample()
            assert sample.mode is Mode.WAITING
