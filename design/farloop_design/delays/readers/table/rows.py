"""Cuts chosen columns out of a table, a block of rows at a time. No row is dropped unreported."""

import csv
import re
from collections.abc import Iterator

from farloop_design.delays.readers.reading import Tally, check_rounds
from farloop_design.delays.readers.source import Source
from farloop_design.delays.readers.table import dialect
from farloop_design.delays.readers.table.cells import LOSS_WORDS, absence, is_text, is_value
from farloop_design.delays.readers.table.dialect import SPACES, WHOLE_LINE, without_comment
from farloop_design.delays.readers.table.layout import LONGEST_ROW, Block, Layout, check_lengths

_SUMMARY = re.compile(
    r"\W*(?:(?:grand |sub)?total|sum|mean|average|avg|median|min(?:imum)?|max(?:imum)?|count"
    r"|std?\.? ?(?:dev)?|p\d\d|summe|gesamt|mittelwert|moyenne|promedio|media)\b",
    re.IGNORECASE,
)
_MAX_FOOTER = 20  # A convention: the most lines of notes below a table.
_SHORTEST_BLOCK = 1 << 16  # Characters. Fewer are quick enough row by row.

_Row = tuple[int, str, list[str]]


class Rows:
    """With `ends_lines`, the writer ends every line, so a last line without an end was cut."""

    def __init__(self, source: Source, layout: Layout, ends_lines: bool = False) -> None:
        self._source, self._layout, self._ends_lines = source, layout, ends_lines
        self._separator = layout.separator
        self._empty_row = re.compile(rf"\n[ \t{re.escape(self._separator)}]*\n")
        self._last_full_line = ""
        self._footer, self._cut, self._short = Tally(), Tally(), Tally()
        self.empty_rows = self.repeated_headers = 0

    @property
    def warnings(self) -> list[str]:
        return [
            *self._footer.warnings("of totals or notes left out"),
            *self._cut.warnings("cut short at the end of the file, and left out"),
            *self._short.warnings("with too few cells, taken to lack the last ones"),
        ]

    def blocks(self, chosen: list[int]) -> Iterator[Block]:
        count = 0
        for line, text, is_last in self._texts():
            block = None if is_last else self._split_at_once(line, text, chosen)
            block = block or self._split_by_row(line, text, chosen, is_last)
            count += len(block.lines)
            check_rounds(self._source.name, count)
            yield block

    def _texts(self) -> Iterator[tuple[int, str, bool]]:
        """The blocks below the header. The last holds the file's end, where a footer may be."""
        line, held = self._layout.first_line, ""
        for first, text in self._source.blocks():
            if len(text) > LONGEST_ROW:
                check_lengths(self._source, enumerate(text.split("\n"), first))
            before, held = held, held + text.split("\n", max(line - first, 0))[-1]
            body, *footer = held.rsplit("\n", _MAX_FOOTER + 1)
            # The source's own blocks never end within a quoted cell.
            body = before if '"' in body and body.count('"') % 2 else body + "\n"
            if len(footer) > _MAX_FOOTER and len(body) > _SHORTEST_BLOCK:
                yield line, body, False
                line, held = line + body.count("\n"), held[len(body) :]
        yield line, held, True

    def _split_at_once(self, line: int, text: str, chosen: list[int]) -> Block | None:
        """Five times faster than row by row, for a block of nothing but plain, full rows."""
        header, separator, width = self._layout.header, self._separator, self._layout.width
        # One character is found much sooner than two.
        marks = ('"', "#", "\n%", "//", "`", "----", header or '"')
        if any(mark[-1] in text and mark in text for mark in marks):
            return None
        if text.startswith("%") or self._empty_row.search("\n" + text):
            return None
        if separator == WHOLE_LINE:
            cells = text.split("\n")[:-1]
            return Block(range(line, line + len(cells)), dict.fromkeys(chosen, cells))
        count = text.count("\n")
        # A marker cell ends each row, so that a short row cannot hide behind a long one.
        marked = text.replace("\n", f"{separator}\0{separator}")
        cells = marked.split() if separator == SPACES else marked.split(separator)[:-1]
        if len(cells) != count * (width + 1) or cells[width :: width + 1].count("\0") != count:
            return None
        return Block(range(line, line + count), {i: cells[i :: width + 1] for i in chosen})

    def _split_by_row(self, line: int, text: str, chosen: list[int], is_last: bool) -> Block:
        rows = [row for row in self._records(line, text) if self._is_data(*row)]
        if is_last and rows:
            if rows[-1][0] == line + text.count("\n") and self._is_cut(rows[-1][2], max(chosen)):
                self._cut.add(*rows.pop()[:2])
            self._drop_notes(rows)
        full = [self._full(*row, chosen) for row in rows]
        return Block([row[0] for row in rows], {i: [cells[i] for cells in full] for i in chosen})

    def _records(self, first: int, text: str) -> Iterator[_Row]:
        lines = text.removesuffix("\n").split("\n")
        place = 0
        while place < len(lines):
            number, line = first + place, lines[place]
            place += 1
            if not line:
                self.empty_rows += 1
                continue
            if dialect.is_comment(line) or dialect.is_rule(line):
                continue
            if self._separator in (SPACES, WHOLE_LINE):
                yield number, line, self._split_words(without_comment(line))
            elif '"' not in line:
                yield number, line, without_comment(line).split(self._separator)
            else:
                rest = (lines[i] + "\n" for i in range(place - 1, len(lines)))
                reader = csv.reader(rest, delimiter=self._separator, skipinitialspace=True)
                try:
                    cells = next(reader)
                except csv.Error as error:
                    raise self._source.refusal(number, line, f"a row of CSV ({error})") from None
                swallowed = lines[place : place + reader.line_num - 1]
                if any(self._is_whole_row(other) for other in swallowed):
                    raise self._source.refusal(number, line, "a closing quotation mark")
                place += len(swallowed)
                yield number, line, cells

    def _split_words(self, line: str) -> list[str]:
        cells = line.split()
        if len(cells) == self._layout.width and '"' not in line and line[-1:].isdigit():
            return cells
        return dialect.split(line, self._separator)

    def _is_whole_row(self, line: str) -> bool:
        cells = line.split(self._separator)
        return len(cells) >= self._layout.width and '"' not in line and any(map(is_value, cells))

    def _is_data(self, number: int, line: str, cells: list[str]) -> bool:
        label = next((cell for cell in cells if cell.strip()), None)
        if label is None and line.strip() != '""':  # pandas' missing value, in a lone column
            self.empty_rows += 1
        elif line.strip() == self._layout.header.strip():
            self.repeated_headers += 1
        elif label and _SUMMARY.match(label) and self._is_out_of_place(label, cells):
            self._footer.add(number, line)
        else:
            return True
        return False

    def _is_out_of_place(self, label: str, cells: list[str]) -> bool:
        """A column of names may hold "Max" in every row."""
        place = min(cells.index(label), self._layout.width - 1)
        beside = zip(cells[place + 1 : place + 2], self._layout.titles[place + 1 :], strict=False)
        is_aside = any(is_value(cell) and not title.text for cell, title in beside)
        if is_aside and any(title.text for title in self._layout.titles[place + 2 :]):
            return False  # a small table of totals, to the left of the rows
        return not _SUMMARY.match(self._layout.sample[0][place])

    def _is_cut(self, cells: list[str], last_chosen: int) -> bool:
        if self._ends_lines:
            return len(cells) < self._layout.width or len(cells) == last_chosen + 1
        return len(cells) < self._layout.width and len(cells) <= last_chosen + 1

    def _drop_notes(self, rows: list[_Row]) -> None:
        def is_note(line: str, cells: list[str]) -> bool:
            filled = [cell for cell in cells if cell.strip()]
            if LOSS_WORDS.search(line) and not re.search(r"\d", line):
                return False
            if self._separator == SPACES and len(cells) != self._layout.width:
                return is_text(cells[0]) and not is_text(self._layout.sample[0][0])
            return len(filled) == 1 and is_text(filled[0]) and len(filled[0].split()) > 1

        start = len(rows)
        while start > max(1, len(rows) - _MAX_FOOTER) and is_note(*rows[start - 1][1:]):
            start -= 1
        for number, line, _ in rows[start:]:
            self._footer.add(number, line)
        del rows[start:]

    def _full(self, number: int, line: str, cells: list[str], chosen: list[int]) -> list[str]:
        width = self._layout.width
        if len(cells) == width and (cells[-1] or any(cells[1:]) or not is_text(cells[0])):
            self._last_full_line = line
            return cells
        if any(map(is_value, cells[width:])):
            hint = "; a decimal comma needs quotation marks" * (self._separator == ",")
            raise self._source.refusal(number, line, f"{width} cells, as in the header{hint}")
        if not any(map(is_value, cells)) and not any(i < len(cells) > 1 for i in chosen):
            if LOSS_WORDS.search(line) or absence(cells[0]) is not None:
                return ["lost"] * width
            if is_text(self._layout.sample[0][0]) and len(cells) == width:
                return cells
            raise self._source.unreadable(number, line, "a row of the table; start a note with #")
        if self._separator == SPACES and len(cells) < width:
            placed = self._by_position(line)
            if placed is not None:
                return placed
            self._short.add(number, line)
        return cells + [""] * (width - len(cells))

    def _by_position(self, line: str) -> list[str] | None:
        """Between spaces an empty cell leaves no mark but its room."""
        width = self._layout.width
        for cells in (line.split(" "), line.removesuffix(" ").split(" ")):
            if len(cells) == width and "  " not in self._last_full_line.strip():
                return cells
        placed = dialect.beneath(self._last_full_line, line) or []
        return placed if len(placed) == width and "  " in self._last_full_line else None
