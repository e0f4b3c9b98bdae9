"""The line that each value of a TOML or JSON text stands on, which their parsers do not tell."""

import json
import re
import tomllib
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any

Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""

TOKEN = re.compile(
    r"""\#[^\n]*
    | \"{3}(?:\\.|[^\\])*?\"{3,5} | '{3}.*?'{3,5} | "(?:\\.|[^"\\\n])*" | '[^'\n]*'
    | [\[\]{},=:\n] | [^\s\[\]{},=:"'\#]+""",
    re.VERBOSE | re.DOTALL,
)
_MOST_TOKENS = 200_000  # Bounds the time. The largest plant's matrices have a tenth of this.


def line_of(place: Place, text: str) -> int | None:
    """The line of the value at `place` in a valid text, or else of the nearest one around it."""
    lines = _lines(text) if place else {}
    around = (place[:length] for length in range(len(place), 0, -1))
    return next((lines[outer] for outer in around if outer in lines), None)


@lru_cache(maxsize=1)
def _lines(text: str) -> dict[Place, int]:
    scanner = _Scanner(text)
    with suppress(IndexError, ValueError):  # The tokens ran out.
        scanner.scan()
    return scanner.lines


class _Scanner:
    """JSON is scanned as one inline table of TOML, with `:` for `=`."""

    def __init__(self, text: str) -> None:
        self.lines: dict[Place, int] = {}
        self._tokens = deque(islice(_tokens(text), _MOST_TOKENS))
        self._entries = Counter[Place]()

    def scan(self) -> None:
        if self._next() == "{":
            self._value(())
        table: Place = ()
        while self._next():
            if self._next() == "[":
                table = self._header()
            else:
                self._pair(table)

    def _next(self) -> str:
        while self._tokens and self._tokens[0][0] == "\n":
            self._tokens.popleft()
        return self._tokens[0][0] if self._tokens else ""

    def _until(self, *ends: str) -> str:
        taken = []
        while self._tokens and self._tokens[0][0] not in ends:
            taken.append(self._tokens.popleft()[0])
        return "".join(taken)

    def _note(self, place: Place, line: int) -> None:
        for length in range(1, len(place) + 1):
            self.lines.setdefault(place[:length], line)

    def _header(self) -> Place:
        line = self._tokens[0][1]
        header = self._until("\n")
        place = _path(tomllib.loads(header))
        if header.startswith("[["):
            self._entries[place] += 1
            place = (*place, self._entries[place] - 1)
        self._note(place, line)
        return place

    def _pair(self, table: Place) -> None:
        key = self._until("=", ":")
        separator, line = self._tokens.popleft()
        keys = (json.loads(key),) if separator == ":" else _path(tomllib.loads(f"{key} = 0"))
        self._value((*table, *keys), line)

    def _value(self, place: Place, line: int = 0) -> None:
        opening = self._next()
        self._note(place, line or self._tokens[0][1])
        if opening not in ("[", "{"):
            self._until(",", "]", "}", "\n")
            return
        self._tokens.popleft()
        index = 0
        while self._next() not in ("]", "}"):
            if self._next() == ",":
                self._tokens.popleft()
                index += 1
            elif opening == "[":
                self._value((*place, index))
            else:
                self._pair(place)
        self._tokens.popleft()


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line = 1
    for token in (match[0] for match in TOKEN.finditer(text)):
        if not token.startswith("#"):
            yield token, line
        line += token.count("\n")


def _path(nested: Any) -> Place:
    if not isinstance(nested, dict) or not nested:
        return ()
    ((key, inner),) = nested.items()
    return (key, *_path(inner))
