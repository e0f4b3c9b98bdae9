import pytest

from farloop_bridge.codecs import (
    Encoding,
    decode_command,
    decode_sample,
    encode_command,
    encode_sample,
    padded,
    size_refusal,
)
from farloop_bridge.messages import Action, Command, Mode, Sample

SAMPLE = Sample(7, (0.5,), (0.0,), 0.25, True, Mode.DISARMED, boot=3, clock_us=9, injects=True)


@pytest.mark.parametrize(("encoding", "most"), [(Encoding.BINARY, 512), (Encoding.JSON, 16384)])
def test_a_padded_message_has_the_size_and_the_same_meaning(encoding, most):
    for size in (*range(1, 513), most):
        command = Command(7, (0.0,), Action.PROBE, 1.0, 2.0, 3, size=size)
        for value, encode, decode in (
            (SAMPLE, encode_sample, decode_sample),
            (command, encode_command, decode_command),
        ):
            plain = encode(value, encoding)
            message = padded(plain, size)
            assert decode(message) == (value, encoding)
            assert len(message) == (
                size if size > len(plain) + 1 else pytest.approx(len(plain), abs=1)
            )
            assert (size_refusal(plain, size) is None) == (size >= len(plain))
    assert f"{most:,}" in size_refusal(plain, most + 1)
