import click
import pytest

from farloop.cli.options.duration import DURATION
from farloop_design.common.durations import parse_duration
from farloop_design.common.errors import InputError


@pytest.mark.parametrize(
    ("given", "seconds"),
    [
        ("70 ms", 0.07),
        ("70ms", 0.07),
        (" 70\u00a0MS ", 0.07),
        ("500 µs", 0.0005),
        ("500 us", 0.0005),
        ("1.5 s", 1.5),
        (".5", 0.5),
        ("2 min", 120),
        ("1 hour", 3600),
        ("1e-3", 0.001),
        (1e-7, 1e-7),
        (0, 0),
    ],
)
def test_a_duration_is_exactly_its_seconds(given, seconds):
    assert parse_duration(given) == seconds


@pytest.mark.parametrize(
    "given", ["", "ms", "-1 s", "5 m", "1 s 2 ms", "1,5 s", "nan", "inf", "1e999", True, -0.1]
)
def test_anything_else_is_refused(given):
    with pytest.raises(InputError, match=r"found .*, expected a duration"):
        parse_duration(given)


def test_an_option_takes_a_duration_above_zero():
    assert DURATION.convert("2 min", None, None) == 120
    for wrong in ("0", "soon"):
        with pytest.raises(click.BadParameter, match="expected a duration"):
            DURATION.convert(wrong, None, None)
