"""Finds a table in a file's first lines: its separator, its header, and where its rows begin."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from farloop_design.common.errors import InputError
from farloop_design.delays.readers.reading import Undecided, quoted
from farloop_design.delays.readers.source import Source, Spelling
from farloop_design.delays.readers.table import dialect, titles
from farloop_design.delays.readers.table.cells import absence, is_text, is_value, quantity
from farloop_design.delays.readers.table.dialect import SPACES, WHOLE_LINE, is_comment, is_rule
from farloop_design.delays.readers.table.titles import Title
from farloop_design.delays.readers.units import unit_named

MAX_COLUMNS = 10_000  # A convention: a wider table has its rounds along a row.
LONGEST_ROW = 30 * MAX_COLUMNS  # Characters. A float takes 25 at most.
_SAMPLE_LINES = 400  # A convention: enough to show a column's kind, and quick to split six ways.
_TITLE_LINES = 30  # A convention: the most lines of details above a header.
_DATE = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{1,4}")

_Line = tuple[int, str]


@dataclass(frozen=True)
class Layout:
    separator: str
    titles: list[Title]
    """One for each column, empty where the table has none."""
    header: str
    """The header's line, to be known when it comes again."""
    first_line: int
    title_lines: int
    sample: list[list[str]]
    """The first rows, each as wide as the table."""
    warnings: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return len(self.titles)


@dataclass(frozen=True)
class Block:
    """Some rows: the line of each, and their cells by the column's index."""

    lines: Sequence[int]
    cells: dict[int, list[str]]


def find_layout(source: Source, wants_columns: bool = False) -> Layout:
    """`wants_columns` settles whether a bare "12,5" is two columns or one number."""
    lines = [(number, line) for number, line in enumerate(source.head, 1) if line.strip()]
    if not lines:
        raise InputError(f"{source.name} is empty; expected a log of round trips")
    rows = ((number, line) for number, line in lines if not (is_comment(line) or is_rule(line)))
    body = [(n, line) for n, line in islice(rows, _SAMPLE_LINES) if not re.match('"?sep=.', line)]
    if not any(re.search(r"\d", line) for _, line in body[_TITLE_LINES:]):
        # The link was down at first, so the rows that show the table's form come later.
        body += islice((row for row in rows if re.search(r"\d", row[1])), _SAMPLE_LINES)
    check_lengths(source, body)
    separators = dialect.likely_separators([line for _, line in body])
    layouts = [_layout(source.name, separator, body, lines) for separator in separators]
    found = [layout for layout in layouts if layout is not None]
    if not found:
        number, line = (body or lines)[0]
        place = f"line {number} is {quoted(line)}"
        raise Undecided(f"{source.name}: found no round trips ({place})", [])
    if [layout.separator for layout in found[:2]] != [",", WHOLE_LINE]:
        return found[0]
    return _commas_or_decimals(found[0], found[1], wants_columns, source.spell)


def check_lengths(source: Source, lines: Iterable[_Line]) -> None:
    for number, line in lines:
        if len(line) > LONGEST_ROW and not is_comment(line):
            size = f"{MAX_COLUMNS:,} columns and {LONGEST_ROW:,} characters"
            raise source.refusal(number, line, f"a round a row, in at most {size}")


def _commas_or_decimals(
    columns: Layout, whole: Layout, wants_columns: bool, spell: Spelling
) -> Layout:
    if whole.header:
        return columns if len(dialect.split(whole.header, ",")) > 1 else whole
    if wants_columns or _counts([row[0] for row in columns.sample]):
        return columns
    warning = (
        f"{quoted(whole.sample[0][0])} was read as one number; if these are two columns, choose"
        f" with {spell(column=None)}"
    )
    return replace(whole, warnings=(warning,))


def _layout(name: str, separator: str, body: list[_Line], lines: list[_Line]) -> Layout | None:
    rows = [(n, dialect.split(dialect.without_comment(line), separator)) for n, line in body]
    rows = [(n, cells) for n, cells in rows if len(cells) == 1 or any(map(str.strip, cells))]
    if max((len(cells) for _, cells in rows), default=0) > MAX_COLUMNS:
        raise InputError(f"{name}: found over {MAX_COLUMNS:,} columns; expected a round a row")
    valued = [cells for _, cells in rows if any(map(is_value, cells))]
    if not valued:
        return None
    late = valued[len(valued) // 2 :]
    width = Counter(map(len, late)).most_common(1)[0][0]
    numeric = [i for i in range(width) if _holds_values([row[i] for row in late if i < len(row)])]
    start = _first_row([cells for _, cells in rows], numeric)
    if start is None:
        return None
    text_of = dict(lines)
    above = [text_of[number] for number, _ in rows[:start]]
    names, header, used = _header(separator, above, width, numeric)
    start -= max(0, -used)
    first_line = rows[start][0]
    if not names:
        comments = [line for number, line in lines if number < first_line and is_comment(line)]
        names, header = _header_in_comment(separator, comments, width)
    sample = [cells for number, cells in rows[start:] if text_of[number] != header]
    if separator == SPACES and len(names) > width:  # an aligned column may be empty throughout
        cells = dialect.beneath(header, text_of[first_line]) or []
        if len(cells) == len(names) and sum(map(bool, cells)) == width:
            names = [name for name, cell in zip(names, cells, strict=True) if cell]
    names = _fitted(names, sample, width, separator)
    sample = [(cells + [""] * len(names))[: len(names)] for cells in sample]
    title_lines = start - max(used, bool(header) and header in above)
    return Layout(separator, list(map(Title.of, names)), header, first_line, title_lines, sample)


def _holds_values(cells: list[str]) -> bool:
    return sum(map(is_value, cells)) >= max(1, sum(map(is_text, cells)))


def _is_header(cells: list[str], numeric: list[int]) -> bool:
    """More words than values where the table has values. A title may be "timeout" or "x"."""
    own = [cells[i] for i in numeric if i < len(cells)]
    return any(map(is_text, cells)) and sum(map(is_text, own)) > sum(map(is_value, own))


def _first_row(rows: list[list[str]], numeric: list[int]) -> int | None:
    def is_row(cells: list[str]) -> bool:
        own = [cells[i] for i in numeric if i < len(cells)]
        if any(map(is_value, own)):
            return not _is_header(cells, numeric)
        if len(cells) > 1 and not any(cell.strip(" -") for cell in cells):
            return False  # a row of units, with none to give
        is_lost = cells == [""] or any(absence(cell) is not None for cell in own if cell.strip())
        return is_lost and not any(map(is_text, cells if len(cells) == len(own) else own))

    def names_delay(cells: list[str]) -> bool:
        fits = len(cells) > numeric[-1] and (len(cells) > 1 or " " not in cells[0].strip())
        if not fits or any(map(is_value, cells)) or not _is_header(cells, numeric):
            return False
        has_unit = any(Title.of(cells[i]).unit for i in numeric)
        return has_unit or _is_plain_delay_header(cells, numeric)

    if not numeric:
        return None
    # Details above the header, such as "Samples,1000", may look like rows.
    header = next((i for i, cells in enumerate(rows[:_TITLE_LINES]) if names_delay(cells)), -1)
    if sum(map(is_row, rows[: header + 1])) > len(rows) / 4 and len(rows[header]) == 1:
        header = -1
    if _is_pandas_default(rows[0]):
        header = 0
    return next((i for i in range(header + 1, len(rows)) if is_row(rows[i])), None)


def _is_pandas_default(cells: list[str]) -> bool:
    """It numbers the columns that have no name, after an empty title for its index."""
    return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]


def _header(
    separator: str, above: list[str], width: int, numeric: list[int]
) -> tuple[list[str], str, int]:
    """The titles, their line, and how many lines they take; or minus the bad rows below them."""
    split = [dialect.split_titles(line, separator, width) for line in above]
    if len(above) > 1 and _is_row_of_units(split[-1]):
        names, units = split[-2:]
        if len(names) != len(units) and separator == SPACES:
            units = dialect.beneath(above[-2], above[-1]) or units
        if len(names) == len(units) or separator != SPACES:
            units = [unit.strip(" ()[]-") for unit in units] + [""] * len(names)
            pairs = zip(names, units, strict=False)
            return [f"{name} ({unit})" if unit else name for name, unit in pairs], above[-2], 2
    fitting = [i for i, names in enumerate(split) if len(names) >= min(width, 2)]
    if width == 2 and split and not fitting and _is_plain_delay_header(split[-1], [0]):
        fitting = [len(split) - 1]  # R gives its row names no title
    if not fitting:
        return [], "", 0
    # A line between a header that names the delay and the rows is a bad row, not the header.
    named = [i for i in fitting if _is_plain_delay_header(split[i], numeric)]
    chosen = (named or fitting)[-1]
    below = len(above) - 1 - chosen
    return split[chosen], above[chosen], -below or 1


def _is_plain_delay_header(names: list[str], numeric: list[int]) -> bool:
    own = [Title.of(names[i]) for i in numeric if i < len(names)]
    is_full = len(own) == len(numeric) and all(title.text for title in own[1:])
    return is_full and any(t.says(titles.DELAY) and len(t.words) <= 1 + bool(t.unit) for t in own)


def _is_row_of_units(cells: list[str]) -> bool:
    units = [cell.strip(" ()[]") for cell in cells]
    if set(units) <= {"", "-"}:
        return True
    named = [Title.of(unit) for unit in units if not unit_named(unit)]
    return len(named) < len(units) and not any(t.says(titles.DELAY | titles.COUNTER) for t in named)


def _header_in_comment(separator: str, comments: list[str], width: int) -> tuple[list[str], str]:
    for line in reversed(comments[-3:]):
        for text in (line.lstrip("#%/ \t"), line):
            names = dialect.split_titles(text, separator, width)
            named = any(t.says(titles.DELAY) or t.unit for t in map(Title.of, names))
            if len(names) == width and named and not re.search(r"\b\d", text):
                return names, line
    return [], ""


def _fitted(names: list[str], rows: list[list[str]], width: int, separator: str) -> list[str]:
    """The titles, with one added for a column that the header passes over."""
    if not names or _is_pandas_default(names):
        return [""] * width
    full = [row for row in rows if len(row) == width]
    if len(names) == width - 1 and full:
        dates = [i for i, cell in enumerate(full[0]) if _DATE.fullmatch(cell)]
        if dates and separator == SPACES:
            return [*names[: dates[0]], "", *names[dates[0] :]]
        if _counts([row[0] for row in full]) and not Title.of(names[0]).says(titles.COUNTER):
            return ["", *names]
    return names


def _counts(cells: list[str]) -> bool:
    """Whole numbers that only rise."""
    numbers = [found[0] for found in map(quantity, cells) if found]
    if len(numbers) < 3 or not all(digits.isdigit() and len(digits) < 30 for digits in numbers):
        return False
    return all(int(earlier) < int(later) for earlier, later in pairwise(numbers))
