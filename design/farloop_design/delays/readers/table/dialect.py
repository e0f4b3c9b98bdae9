"""How a table's lines split into cells."""

import csv
import re
from itertools import pairwise

from farloop_design.delays.readers.table.cells import LOSS_WORDS, absence, is_value
from farloop_design.delays.readers.units import unit_named

SPACES, WHOLE_LINE = " ", ""
NAMES = {
    "\t": "tab-separated values",
    ";": "CSV with semicolons",
    "|": "a table with bars",
    ",": "CSV",
    WHOLE_LINE: "one number a line",
    SPACES: "a table with spaces",
}
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```)')
_TRAILING_COMMENT = re.compile(r'(?<!\s)\s++(?:#|//) [^"]*+$')
_RULE = re.compile(r"[\s|:+]*[-=_]{2}[-=_\s|:+]{2,}")
_WORD_OR_QUOTE = re.compile(r'"([^"]*)"|(\S+)')


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def is_rule(line: str) -> bool:
    return _RULE.fullmatch(line) is not None


def without_comment(line: str) -> str:
    return _TRAILING_COMMENT.sub("", line) if " " in line else line


def split(line: str, separator: str) -> list[str]:
    if separator == WHOLE_LINE:
        return [line.strip().strip('"')]
    if separator == SPACES:
        return _split_at_spaces(line)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def split_titles(line: str, separator: str, width: int) -> list[str]:
    """Between spaces a title may be several words, such as "Round trip (ms)"."""
    if separator != SPACES:
        return split(line, separator)
    with_units = re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?', line)
    options = [with_units, re.split(r"\s{2,}", line.strip()), line.split()]
    titles = next((titles for titles in options if len(titles) == width), with_units)
    return [title.strip('"') for title in titles]


def beneath(model: str, line: str) -> list[str] | None:
    """The word of `line` under each word of `model`, if they are aligned."""
    spans = [word.span() for word in re.finditer(r"\S+", model)]
    cells = [""] * len(spans)
    for word in re.finditer(r"\S+", line):
        below = [i for i, (a, b) in enumerate(spans) if a < word.end() and word.start() < b]
        if len(below) != 1 or cells[below[0]]:
            return None
        cells[below[0]] = word[0]
    return cells


def likely_separators(lines: list[str]) -> list[str]:
    """Those under which most cells are values. A tie is left for the header to settle."""
    rows = [line for line in lines if re.search(r"\d", line)]
    rows = rows[len(rows) // 2 :][:40]
    scores = {}
    for separator in NAMES:
        table = [split(without_comment(row), separator) for row in rows]
        if separator != WHOLE_LINE and 2 * sum(len(cells) > 1 for cells in table) < len(rows):
            continue
        # A decimal comma splits "1;12,5" too, but leaves no value before it.
        values = [[is_value(cell) or absence(cell) is not None for cell in row] for row in table]
        share = sum(sum(row) / max(len(row), 1) for row in values) / max(len(rows), 1)
        has_values = any(is_value(cell) for row in table for cell in row)
        is_deliberate = separator in ("\t", ";", "|")
        scores[separator] = has_values * (
            round(share, 6) + is_deliberate + 0.5 * _is_csv(table, separator)
        )
    best = max(scores.values())
    return [separator for separator, score in scores.items() if score == best and score > 0]


def _is_csv(rows: list[list[str]], separator: str) -> bool:
    """A comma that is not between two digits is no decimal mark."""
    pairs = [pair for row in rows for pair in pairwise(row)]
    apart = sum(not (left[-1:].isdigit() and right[:1].isdigit()) for left, right in pairs)
    return separator == "," and 2 * apart >= len(rows) > 0


def _split_at_spaces(line: str) -> list[str]:
    line = LOSS_WORDS.sub("lost", line)  # some are several words
    cells: list[str] = []
    for in_quotes, word in _WORD_OR_QUOTE.findall(line):
        if cells and cells[-1][-1:].isdigit() and (unit_named(word) or word in ("AM", "PM")):
            cells[-1] += f" {word}"
        else:
            cells.append(in_quotes or word)
    return cells
