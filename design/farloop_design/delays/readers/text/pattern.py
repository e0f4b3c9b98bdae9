"""A user's own regular expression for the round trips."""

import re
from math import prod
from time import process_time

from farloop_design.common.errors import InputError
from farloop_design.delays.readers.source import Source
from farloop_design.delays.readers.table.cells import quantity
from farloop_design.delays.readers.text.lines import Shape

_SECONDS, _SECONDS_A_LINE = 1.0, 1e-3  # A sound pattern takes microseconds a line.
_MOST_REPEATS = 100_000  # Nested counts are unrolled in memory.


class Finder:
    def __init__(self, source: Source) -> None:
        import regex  # unlike re, it can give up on a match

        text, self._seconds_left = source.pattern or "", _SECONDS
        self._name = f"{source.name}: {source.spell(pattern=None)}"
        try:
            if not re.compile(text).groups:
                raise re.error("it has no group; put parentheses around the round trip")
            if prod(int(n) or 1 for n in re.findall(r"\{(\d+)", text)) > _MOST_REPEATS:
                raise re.error("its counts of repeats are too large")
            self._search = regex.compile(text).search
        except (re.error, regex.error, OverflowError, RecursionError) as error:
            raise InputError(f"{self._name} cannot be used: {error}") from None

    def __call__(self, line: str, shape: Shape) -> tuple[str, str | None] | None:
        """The first group, and the unit that is in it, after it or in its label."""
        start = process_time()
        try:
            match = self._search(line, timeout=max(self._seconds_left, 1e-6))
        except TimeoutError:
            raise InputError(f"{self._name} is too slow; avoid a repeat within a repeat") from None
        spent = process_time() - start
        self._seconds_left = min(_SECONDS, self._seconds_left + _SECONDS_A_LINE - spent)
        if match is None:
            return None
        text, unit = quantity(match[1] or "") or (match[1] or "", None)
        units = (f.unit for f in shape.fields.values() if f.span.start == match.start(1))
        return text, unit or next(units, None)
