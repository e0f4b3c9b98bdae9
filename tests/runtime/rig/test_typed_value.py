"""Values as people type them."""

from math import pi

import pytest

from farloop_design.common.errors import InputError
from farloop_runtime.rig.typed_value import read_value


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("0,1", "rad", 0.1),
        (",5", "", 0.5),
        ("0,125", "", 0.125),
        ("1,25", "", 1.25),
        ("1234,567", "", 1234.567),
        ("1.571", "", 1.571),
        ("1,571e0", "", 1.571),
        ("1_000", "", 1000),
        ("5.", "", 5),
        ("+1E-2", "", 0.01),
        ("\u22120,1", "", -0.1),
        ("\u2013 0.1", "", -0.1),
        ("1e\u22122", "", 0.01),
        ("\u200e\t 0.1\u00a0", "", 0.1),
        ("\uff10\uff0e\uff15", "", 0.5),
        ("0,1 rad", "rad", 0.1),
        ("0.1rad", "rad", 0.1),
        ("10 cm", "m", 0.1),
        ("90°", "rad", pi / 2),
        ("-180 deg/s", "rad/s", -pi),
        ("2 N m", "N m", 2),
        ("3 eV", "eV", 3),
    ],
)
def test_what_has_one_reading_is_read(text, unit, value):
    assert read_value(text, unit) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("texts", "why"),
    [
        (["0.1.5", "0,1,5", "1,000.5", "1.000,5", "1 000", "1\u202f000", "1'000"], "one decimal"),
        (["0. 1", "0..1", "1__0"], "one decimal"),
        (["1,000", "-12,500", "1,571"], "ambiguous: write"),
        (["", "  "], "found nothing"),
        (["nan", "inf", "-Infinity", "∞", "1e999", ".", "-", "--1", "pi", "1" * 101], "finite"),
        (["1 m", "1 rad/s", "10²", "1/2", "5%", "0x10", "1e", "1-", "1 rad 2"], "in rad"),
    ],
)
def test_the_rest_is_refused(texts, why):
    for text in texts:
        with pytest.raises(InputError, match=why):
            read_value(text, "rad")


def test_a_unit_is_refused_where_the_state_has_none():
    with pytest.raises(InputError, match="has no unit"):
        read_value("10 cm", "")
