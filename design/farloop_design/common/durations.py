"""Durations as people write them: "80 ms", "2 min", or a number of seconds."""

import re
import unicodedata
from decimal import Decimal
from math import isfinite

from farloop_design.common.errors import InputError

LONGEST_TIME = 1e8
"""Seconds, or three years. No delay, lag or time of a loop is longer."""
SHORTEST_DELAY = 1e-12
"""Seconds. Light travels 0.3 mm in this time."""

_UNITS = {
    "1e-9": "ns",
    "1e-6": "us μs usec microsecond microseconds",
    "1e-3": "ms msec millisecond milliseconds",
    "1": "s sec secs second seconds",
    "60": "min mins minute minutes",
    "3600": "h hr hrs hour hours",
    "86400": "d day days",
}
# Decimal, so that "70 ms" is the very same number as 0.07.
_SECONDS_PER = {"": Decimal(1)} | {
    name: Decimal(seconds) for seconds, names in _UNITS.items() for name in names.split()
}
_DURATION = re.compile(r"\+?((?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,3})?)\s*([a-zμ]*)")
A_DURATION = 'a duration such as "80 ms", "1.5 s" or "2 min", or a number of seconds'


def seconds_in(value: object) -> float | None:
    """The duration that `value` gives, or None if it gives none. Zero is a duration."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    if isinstance(value, int) and value.bit_length() > 1024:  # past what `str` or `float` takes
        return None
    # NFKC turns the micro sign into μ, and a no-break space into a space.
    match = _DURATION.fullmatch(unicodedata.normalize("NFKC", str(value)).strip().lower())
    if match is None or match[2] not in _SECONDS_PER:
        return None
    seconds = float(Decimal(match[1]) * _SECONDS_PER[match[2]])
    return seconds if isfinite(seconds) else None


def expected_instead_of(value: object) -> str:
    """What to write in place of a `value` that is no duration."""
    if isinstance(value, str) and seconds_in(value.replace(",", ".")) is not None:
        return "a duration with a decimal point and no comma"
    return A_DURATION


def parse_duration(value: str | float) -> float:
    """The seconds in "80 ms", "2 min" or a bare number of seconds."""
    seconds = seconds_in(value)
    if seconds is None:
        raise InputError(f"found {value!r}, expected {expected_instead_of(value)}")
    return seconds
