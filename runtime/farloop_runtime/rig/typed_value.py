"""A state's value as a person types it: on the live page, in `--set-point`, or at the console."""

import re
from math import isfinite, pi

from farloop_design.common.errors import InputError

MAX_CHARACTERS = 100  # a float in full takes 24
# Not NFKC, which would read 10² as 102.
_PLAIN = {
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"), "-"),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")),
    **str.maketrans("\uff0b\uff0e\uff0c\u066b\u00ba", "+.,.°"),
}
_PARTS = re.compile(r"([+-]?) ?([\d.,](?:[\d.,_'\u2019 ]*[\d.,])?)([eE][+-]?\d+)? ?(.*)")
_DIGITS = r"(?:\d+(?:_\d+)*)?"
_THOUSANDS = re.compile(r"(?!0)\d{1,3},\d{3}")
_SIZES = (
    {"m": 1.0, "cm": 0.01, "mm": 0.001},
    {"rad": 1.0, "mrad": 0.001} | dict.fromkeys(("deg", "°", "degree", "degrees"), pi / 180),
)


def read_value(text: str, unit: str) -> float:
    """The number in `unit`, which is "" if the state has none. What is ambiguous is refused."""
    plain = " ".join(text.translate(_PLAIN).split())
    found = f"found {text.strip()[:MAX_CHARACTERS]!r}" if plain else "found nothing"
    parts = _PARTS.fullmatch(plain) if len(plain) <= MAX_CHARACTERS else None
    if parts is None or not re.search(r"\d", parts[2]):
        raise InputError(f"{found}, expected a finite number, such as 0.1")
    sign, digits, exponent, typed_unit = parts.groups("")
    if not re.fullmatch(rf"{_DIGITS}[.,]?{_DIGITS}", digits):
        raise InputError(
            f"{found}, expected one decimal point or comma at most, and no thousands separators"
        )
    if _THOUSANDS.fullmatch(digits) and not exponent:
        readings = (sign + digits.replace(",", mark) for mark in (".", ""))
        raise InputError(f"{found}, which is ambiguous: write {' or '.join(readings)}")
    factor = _factor(typed_unit, unit)
    if factor is None:
        wanted = f"a number in {unit}" if unit else "a number alone: this state has no unit"
        raise InputError(f"{found}, expected {wanted}")
    value = float(sign + digits.replace(",", ".") + exponent) * factor
    if not isfinite(value):
        raise InputError(f"{found}, expected a finite number, such as 0.1")
    return value + 0.0  # not -0


def _factor(typed: str, unit: str) -> float | None:
    if not typed or typed.replace(" ", "") == unit.replace(" ", ""):
        return 1.0
    (typed, _, typed_per), (unit, _, per) = (name.partition("/") for name in (typed, unit))
    for sizes in _SIZES:
        if typed in sizes and unit in sizes and typed_per == per:
            return sizes[typed] / sizes[unit]
    return None
