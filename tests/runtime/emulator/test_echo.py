import pytest

from farloop_bridge.codecs import Encoding, decode_sample, encode_command
from farloop_bridge.messages import Action, Command, Mode
from farloop_design.common.errors import InputError
from farloop_runtime.emulator.echo import Echo


class Fixed:
    def round_trip(self, now):
        return 0.05


def answer(echo, action, now_us, **fields):
    first = decode_sample(echo.poll(0))[0]
    command = Command(first.k, (0.0,), action, boot=first.boot, **fields)
    echo.accept(encode_command(command, echo.encoding), now_us)
    return echo.poll(max(now_us, int(echo.deadline_us)))


@pytest.mark.parametrize("action", [action for action in Action if action is not Action.PROBE])
def test_it_takes_nothing_but_a_probe(action):
    sample = decode_sample(answer(Echo(Encoding.JSON), action, 300, owner=5))[0]
    assert (sample.mode, sample.owner, sample.armings, sample.rtt) == (Mode.DISARMED, 0, 0, None)


@pytest.mark.parametrize(("delays", "rtt"), [(None, 0.0003), (Fixed(), 0.05)])
def test_it_adds_delay_only_if_asked_and_then_says_so(delays, rtt):
    sample = decode_sample(answer(Echo(Encoding.BINARY, None, delays), Action.PROBE, 300))[0]
    assert (sample.rtt, sample.injects) == (rtt, delays is not None)


@pytest.mark.parametrize(("own", "expected"), [(None, 200), (400, 400)])
def test_it_pads_as_the_probe_asks_unless_it_has_a_size(own, expected):
    assert len(answer(Echo(Encoding.BINARY, own), Action.PROBE, 300, size=200)) == expected


@pytest.mark.parametrize(("encoding", "size"), [(Encoding.BINARY, 513), (Encoding.JSON, 64)])
def test_a_size_that_does_not_fit_is_refused(encoding, size):
    with pytest.raises(InputError, match=r"does not fit.*--encoding"):
        Echo(encoding, size)
