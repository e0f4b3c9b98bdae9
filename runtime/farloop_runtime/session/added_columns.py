"""The run log's last columns: the reference, and the signals of a user's law."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from farloop_design.delays.readers.run_columns import is_reserved, unlike
from farloop_runtime.controller.rounds import Round
from farloop_runtime.laws.function import MAX_SIGNALS


class AddedColumns:
    """A law may name a signal in any round, so the columns grow."""

    def __init__(self, before: Sequence[str], followed: Sequence[str]) -> None:
        """`followed` are the rig's states and inputs if it follows a reference, and else empty."""
        self._before = before
        self.reference = unlike((f"reference_{name}" for name in followed), before)
        self.signals: dict[str, str] = {}
        """Each one's column."""

    @property
    def names(self) -> list[str]:
        return [*self.reference, *self.signals.values()]

    def take_new(self, rows: Iterable[Round]) -> None:
        for name in (name for row in rows for name in row.signals or ()):
            if name not in self.signals and len(self.signals) < MAX_SIGNALS:
                column = _one_line(name).strip(" '")
                while is_reserved(column, [*self._before, *self.names]):
                    column = f"law_{column}"
                self.signals[name] = column

    def cells(self, row: Round) -> str:
        """With a comma before each."""
        given = row.signals or {}
        values = [*(row.reference or [""] * len(self.reference))]
        values += [given.get(name, "") for name in self.signals]
        return csv_line(["", *(_one_line(v) if isinstance(v, str) else v for v in values)])[:-1]


def csv_line(cells: Iterable[object]) -> str:
    """An apostrophe goes before text that a spreadsheet would run as a formula."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(
        f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
        for cell in cells
    )
    return line.getvalue()


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)
