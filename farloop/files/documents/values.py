"""The kinds of value in rig files and gains files. Nothing is coerced: true is not 1."""

from collections.abc import Callable
from math import inf, isfinite, nan
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from farloop.files.documents.problems import Problem, one_of, unexpected
from farloop.version import __version__
from farloop_bridge.messages import MAX_TIME
from farloop_design.common.arrays import LARGEST, Array
from farloop_design.common.durations import LONGEST_TIME, expected_instead_of, seconds_in

SHORTEST_TIME = 1e-6
"""A device counts in microseconds."""
LONGEST_LIST = 10_000  # A convention, far above the 64 states of a row.


def number(expected: str, allowed: Callable[[float], bool]) -> Callable[[object], float]:
    def check(value: object) -> float:
        if isinstance(value, str):
            raise unexpected(value, f"{expected}, with no quotes and no unit")
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        try:
            result = float(value) if is_number else nan  # type: ignore[arg-type]
        except OverflowError:
            result = nan
        if not allowed(result):
            raise unexpected(value, expected)
        return result

    return check


def finite(value: object) -> float:
    result = number("a finite number", isfinite)(value)
    if abs(result) > LARGEST:
        raise unexpected(value, f"a size of at most {LARGEST:g}")
    return result


positive = number("a number above 0", lambda value: 0 < value < inf)


def each(check: Callable[[object], Any]) -> Callable[[object], list[Any]]:
    """A list of checked values. One value alone is a list of one."""

    def check_each(values: object) -> list[Any]:
        if not isinstance(values, list):
            return [check(values)]
        if len(values) > LONGEST_LIST:
            raise unexpected(values, f"a list of at most {LONGEST_LIST:,}")
        checked = []
        for index, value in enumerate(values):
            try:
                checked.append(check(value))
            except Problem as problem:
                raise Problem(str(problem), index, *problem.place) from None
        return checked

    return check_each


def matrix(value: object) -> Array:
    """A list of rows, a flat list, or one number."""
    if isinstance(value, str | dict) or value == []:
        raise unexpected(value, "a list of rows, such as [[0, 1], [49, 0]]")
    if not (isinstance(value, list) and isinstance(value[0], list)):
        return np.array(each(finite)(value))
    rows = each(each(finite))(value)
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            found = f"found a row of {len(row)}, expected {len(rows[0])} numbers as in the first"
            raise Problem(found, index)
    return np.array(rows)


def duration(value: object) -> float:
    seconds = seconds_in(value)
    if seconds is None:
        raise unexpected(value, expected_instead_of(value))
    if seconds > LONGEST_TIME:
        raise unexpected(value, f"a time of at most {LONGEST_TIME:g} s")
    return seconds


def loop_time(
    *words: str, shortest: float = SHORTEST_TIME, longest: float = MAX_TIME
) -> Callable[[object], Any]:
    """A time that a command can carry, or one of `words`. "none" comes out as None."""

    def check(value: object) -> float | str | None:
        if isinstance(value, str) and (word := value.strip().lower()) in words:
            return None if word == "none" else word
        alternatives = "".join(f', or "{word}"' for word in words)
        seconds = seconds_in(value)
        if seconds is None:
            raise unexpected(value, expected_instead_of(value) + alternatives)
        if not shortest <= seconds <= longest:
            span = f"a time from {shortest * 1e6:g} µs to {longest:g} s{alternatives}"
            is_bare = not isinstance(value, str) and seconds > longest
            hint = f". A bare number is seconds: {value} ms is {seconds / 1000:g}" * is_bare
            raise unexpected(value, span + hint)
        return seconds

    return check


def word(*known: str) -> Callable[[object], str]:
    def check(value: object) -> str:
        if not isinstance(value, str) or value not in known:
            raise unexpected(value, one_of(value, known))
        return value

    return check


def check_version(document: dict[str, Any], newest: int) -> None:
    """Comes before every other check, since a newer file may have keys that we do not know."""
    version = document.get("version", newest)
    if type(version) is not int or version < 1:
        raise unexpected(version, f"the file format's version, {newest}", "version")
    if version > newest:
        expected = f"{newest}, the newest that Farloop {__version__} reads. Upgrade Farloop"
        raise unexpected(version, expected, "version")


Finite = Annotated[float, PlainValidator(finite)]
Positive = Annotated[float, PlainValidator(positive)]
Numbers = Annotated[list[float], PlainValidator(each(finite))]
Matrix = Annotated[Array, PlainValidator(matrix)]
Duration = Annotated[float, PlainValidator(duration)]
