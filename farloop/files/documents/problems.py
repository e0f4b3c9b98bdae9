"""What is wrong with a rig file or a gains file, said with its file, line and key."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from farloop.files.documents.lines import Place, line_of
from farloop_design.common.errors import InputError

_MOST_PROBLEMS = 5
_LONGEST_QUOTE = 60
_SECRET = re.compile(r"://.*@|passw|secret|token", re.IGNORECASE)
_EXPECTED_TYPES = {"model_type": "a table", "dict_type": "a table", "list_type": "a list in [ ]"}


class Problem(ValueError):
    """Something wrong at a place. In a validator, the place counts from the value in hand."""

    def __init__(self, text: str, *place: str | int) -> None:
        super().__init__(text)
        self.place = place


def unexpected(found: object, expected: str, *place: str | int) -> Problem:
    return Problem(f"found {shown(found)}, expected {expected}", *place)


def shown(value: object) -> str:
    """A value as the file spells it: short, safe to print, and never a password."""
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        return f"a list of {len(value)}"
    if isinstance(value, str) and _SECRET.search(value):
        return "text that may hold a password"
    if value is None or isinstance(value, bool | str):
        return _short(json.dumps(value, ensure_ascii=False))
    if isinstance(value, int) and value.bit_length() > 1024:
        return "a huge number"
    return _short(str(value))


def shown_line(line: str) -> str:
    return "a line that may hold a password" if _SECRET.search(line) else f"`{_short(line)}`"


def _short(text: str) -> str:
    text = text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_lower_case = {name.lower(): name for name in known}
    matches = get_close_matches(word.lower()[:_LONGEST_QUOTE], by_lower_case, 1, cutoff)
    return by_lower_case[matches[0]] if matches else None


def one_of(word: object, known: Iterable[str]) -> str:
    """What was expected in place of `word`, with the nearest of the `known` words."""
    known = list(known)
    match = nearest(word, known) if isinstance(word, str) else None
    return f"one of {', '.join(known)}" + (f'. Did you mean "{match}"?' if match else "")


@contextmanager
def problems_at(*place: str, keys: Iterable[str] = ()) -> Iterator[None]:
    """Give a place to a lower layer's complaint, which may start with one of the table's `keys`."""
    try:
        yield
    except InputError as error:
        text = str(error)
        key = re.split("[: ]", text)[0]
        if key in keys:
            raise Problem(text.removeprefix(f"{key}: "), *place, key) from None
        raise Problem(text, *place) from None


@contextmanager
def problems_in(name: str, text: str) -> Iterator[None]:
    """Turn the problems found in a file's text into one InputError."""
    try:
        yield
    except Problem as problem:
        raise InputError(located(problem, name, text)) from None
    except ValidationError as error:
        lines = [located(_problem(found), name, text) for found in error.errors()[:_MOST_PROBLEMS]]
        if error.error_count() > len(lines):
            lines.append(f"... and {error.error_count() - len(lines)} more")
        raise InputError("\n".join(lines)) from None


def located(problem: Problem, name: str, text: str) -> str:
    line = line_of(problem.place, text)
    where = [name, f"line {line}" if line else "", _place_words(problem.place)]
    # In a list, a decimal comma is valid, and only makes the list too long.
    is_length = re.search(r"(list|row) of \d|\d×\d", str(problem))
    has_comma = line and re.search(r"\d,\d", text.split("\n")[line - 1])
    hint = ". Is one of the commas a decimal comma?" if is_length and has_comma else ""
    return f"{', '.join(filter(None, where))}: {problem}{hint}"


def _place_words(place: Place) -> str:
    keys = ".".join(_short(key) for key in place if isinstance(key, str))
    numbers = [index + 1 for index in place if isinstance(index, int)]
    words = ("row", "column") if len(numbers) == 2 else ("entry",)
    position = ", ".join(f"{word} {number}" for word, number in zip(words, numbers, strict=False))
    return f"{keys} ({position})" if position else keys


def _problem(error: ErrorDetails) -> Problem:
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, Problem):
        return Problem(str(cause), *error["loc"], *cause.place)
    if error["type"] == "missing":
        return Problem(f"found no {error['loc'][-1]}, expected it: it is required", *error["loc"])
    expected = _EXPECTED_TYPES.get(error["type"], error["msg"].removeprefix("Input should be "))
    return unexpected(error["input"], expected, *error["loc"])
