"""The verdict that gains bring to `farloop.run`."""

import pytest

import farloop
from farloop.api.running import _gains_file
from farloop.files.gains import gains_document, write_gains
from tests.support.observers import LAGGED_PENDULUM

STATIC_PENDULUM = LAGGED_PENDULUM.replace('"observer"', '"static"')


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [(STATIC_PENDULUM, "[0, 25]", "[0, -25]"), (LAGGED_PENDULUM, '"8 ms"', '"300 ms"')],
    ids=["flipped motor", "longer lag"],
)
def test_it_lapses_on_another_plant_however_the_gains_are_given(tmp_path, text, old, new):
    rig, other = farloop.parse_rig(text), farloop.parse_rig(text.replace(old, new))
    design, path = farloop.design(rig), tmp_path / "gains.json"
    write_gains(path, gains_document(design, rig))
    for given in (path, design, farloop.load_gains(path, rig)):
        assert _gains_file(given, rig).verdict == "holds"
        lapsed = _gains_file(given, other)
        assert (lapsed.verdict, lapsed.document.get("verdict")) == (None, None)
