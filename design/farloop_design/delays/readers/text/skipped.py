"""The lines of a text log that hold no round. Any of them may tell of a loss in its own words."""

import re
from collections import Counter

from farloop_design.delays.readers.reading import Tally
from farloop_design.delays.readers.text.lines import DELAY, SUMMARY, Shape

_PART_OF_A_LOSS = re.compile(r"Vr HL|\d+ \d+ |.*\d:\d+:$")
"""BSD's ping dumps the packet below an error, and psping names the port above one."""


class Skipped:
    def __init__(self) -> None:
        self.all, self.rivals = Tally(), Tally()
        self._waiting: list[tuple[str, int, str]] | None = None
        """The kind, number and text of each since the last round. None before a run's first."""
        self._among_rounds: dict[str, Tally] = {}
        self._irregular: set[str] = set()

    def add(self, number: int, line: str, shape: Shape) -> None:
        self.all.add(number, line)
        ranks = {field.rank for field in shape.fields.values()}
        if max(ranks, default=SUMMARY) >= DELAY:
            self.rivals.add(number, line)
        elif self._waiting is not None and not (SUMMARY in ranks or _PART_OF_A_LOSS.match(line)):
            self._waiting.append((re.sub(r"-?\d[\d.]*", "0", line), number, line))

    def close(self, ends_run: bool) -> None:
        """Those since the last round. After a run comes its summary, which says nothing twice."""
        if self._waiting:
            times = Counter(kind for kind, *_ in self._waiting)
            for kind, number, line in self._waiting:
                if times[kind] > 1 or not ends_run or kind in self._among_rounds:
                    self._among_rounds.setdefault(kind, Tally()).add(number, line)
                if times[kind] > 1 or "0" not in kind:
                    self._irregular.add(kind)
        self._waiting = None if ends_run else []

    def not_understood(self, answered: int, rounds: int) -> Tally:
        """Those among the rounds, but for any other reading that comes once with each."""
        found = [
            tally
            for kind, tally in self._among_rounds.items()
            if kind in self._irregular or not answered - 1 <= tally.count <= rounds
        ]
        return Tally(sum(tally.count for tally in found), found[0].first if found else "")
