"""The rows of an xlsx file, as a stream: time and memory follow what it holds, not where.

openpyxl fills in every empty cell before a far one, and python-calamine allocates the whole
rectangle and reads #DIV/0! as an empty cell, which is a lost round. So the XML is walked here.
openpyxl says which formats are dates, and converts those.
"""

import posixpath
from collections.abc import Callable, Iterator
from itertools import islice
from xml.parsers import expat
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from farloop_design.common import progress
from farloop_design.common.errors import InputError
from farloop_design.delays.readers.clock import DAY
from farloop_design.delays.readers.table.layout import MAX_COLUMNS

EXCEL_ROWS, EXCEL_COLUMNS = 1 << 20, 1 << 14
MAX_SHEETS = 1000  # A convention. Each is searched for a log.
_CHUNK = 1 << 14
_LONGEST_PIECE = 1 << 22  # Bytes of one tag or text. A cell holds 32,767 characters.
_DEEPEST = 100  # A workbook's elements nest about ten deep.
_LONGEST_FORMAT = 255  # Excel's limit.

_Element = tuple[str, dict[str, str]]
"""Its name, without a prefix, and its attributes."""
_Convert = Callable[[str], str]


class Book:
    """A damaged file raises whatever the zip or XML layer does. InputError says no file name."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._size, self._done = sum(part.file_size for part in archive.infolist()), 0
        self._empty_rows = 0
        main = next(p for kind, p in self._relations("").values() if kind == "officeDocument")
        relations = self._relations(main)
        self._epoch = WINDOWS_EPOCH
        self.sheets: dict[str, str] = {}
        """The part that holds each worksheet, by its title."""
        for _, (name, attributes), _ in self._entries(main, "workbookPr", "sheet"):
            if attributes.get("date1904") in ("1", "true"):
                self._epoch = MAC_EPOCH
            key = next((value for key, value in attributes.items() if key.endswith(":id")), "")
            kind, part = relations.pop(key, ("", ""))
            if name == "sheet" and kind == "worksheet":
                self.sheets[attributes["name"]] = part
        if len(self.sheets) > MAX_SHEETS:
            raise InputError(f"found {len(self.sheets):,} sheets, expected {MAX_SHEETS:,} at most")
        parts = dict(relations.values())
        shared = self._walk(parts["sharedStrings"], "si") if "sharedStrings" in parts else ()
        strings = [_words(text.replace("x005F_", "")) for *_, text in shared]
        self._by_style = self._time_styles(parts["styles"]) if "styles" in parts else {}
        self._by_type: dict[str, _Convert] = {
            "s": lambda index: strings[int(index)],
            "b": lambda flag: str(flag.strip() in ("1", "true")),
            "d": lambda date: str(from_ISO8601(date.strip())),
        }

    def rows(self, title: str) -> Iterator[tuple[int, list[str]]]:
        """The number and the cells of each row that holds anything."""
        cells: list[str] = []
        row = last_filled = column = count = 0
        for parent, (name, own), text in self._walk(self.sheets[title], "c", "row"):
            if name == "row" or not count:
                number = int(float((own if name == "row" else parent[1]).get("r", row + 1)))
            if name == "row":
                if self._empty_rows + number - last_filled > 2 * EXCEL_ROWS:
                    raise InputError(
                        f"found row {number:,} after more empty rows than a sheet of Excel's has; "
                        "delete what is below the table"
                    )
                if cells:
                    yield number, cells
                    self._empty_rows += max(number - last_filled - 1, 0)
                    last_filled = number
                cells, row, column, count = [], number, 0, 0
                continue
            letters, count = own.get("r", "").rstrip("0123456789"), count + 1
            column = column_index_from_string(letters) if letters else column + 1
            if count > EXCEL_COLUMNS:
                raise InputError(f"row {number:,} has more cells than Excel's {EXCEL_COLUMNS:,}")
            if text and column > MAX_COLUMNS:
                raise InputError(
                    f"row {number:,} has a value in column {column:,}; expected a round a row, in "
                    f"the first {MAX_COLUMNS:,} columns. Delete any stray cell"
                )
            if text:
                cells += [""] * (column - len(cells))
                if (kind := own.get("t", "n")) == "n":
                    cells[column - 1] = self._by_style.get(own.get("s", "0"), _number)(text)
                else:
                    cells[column - 1] = self._by_type.get(kind, _words)(text)

    def _relations(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that `part` refers to and that is there, by its id."""
        folder, file = posixpath.split(part)
        found, present = {}, set(self._archive.namelist())
        listing = posixpath.join(folder, "_rels", f"{file}.rels")
        for _, (_, each), _ in self._entries(listing, "Relationship"):
            path = posixpath.normpath(posixpath.join(folder, each["Target"])).lstrip("/")
            if path in present:
                present.remove(path)
                found[each["Id"]] = each["Type"].rpartition("/")[2], path
        return found

    def _time_styles(self, part: str) -> dict[str, _Convert]:
        """The styles that show a number as a date or a duration."""
        codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        used = []
        for (parent, _), (name, attributes), _ in self._entries(part, "numFmt", "xf"):
            if (parent, name) == ("numFmts", "numFmt"):
                codes[attributes["numFmtId"]] = attributes["formatCode"][:_LONGEST_FORMAT]
            elif (parent, name) == ("cellXfs", "xf"):
                used.append(attributes.get("numFmtId", "0"))
        converters: dict[str, _Convert] = {
            number: _duration if is_timedelta_format(codes[number]) else self._date
            for number in codes.keys() & used
            if is_date_format(codes[number])
        }
        return {str(style): converters[n] for style, n in enumerate(used) if n in converters}

    def _date(self, days: str) -> str:
        try:
            return str(from_excel(float(days), self._epoch))
        except (OverflowError, ValueError):
            return "#VALUE!"

    def _entries(self, part: str, *names: str) -> list[tuple[_Element, _Element, str]]:
        found = list(islice(self._walk(part, *names), EXCEL_ROWS + 1))
        if len(found) > EXCEL_ROWS:  # Excel allows 65,490 styles.
            raise ValueError(f"{part} has over {EXCEL_ROWS:,} entries")
        return found

    def _walk(self, part: str, *names: str) -> Iterator[tuple[_Element, _Element, str]]:
        """As each element among `names` ends: its parent, itself, and the value or text in it."""
        path: list[_Element] = [("", {})]
        text: list[str] = []
        found = []

        def opened(name: str, attributes: dict[str, str]) -> None:
            path.append((name.rpartition(":")[2] if ":" in name else name, attributes))

        def written(characters: str) -> None:
            if path[-1][0] in ("v", "t") and path[-2][0] != "rPh":  # a guide to pronunciation
                text.append(characters)

        def closed(_: str) -> None:
            element = path.pop()
            if element[0] in names:
                found.append((path[-1], element, "".join(text)))
                text.clear()

        def refuse_entities(*_: object) -> None:
            raise ValueError(f"{part} has a document type")

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = opened, closed
        parser.CharacterDataHandler = written
        parser.StartDoctypeDeclHandler = refuse_entities
        with self._archive.open(part) as stream:
            while chunk := stream.read(_CHUNK):
                parser.Parse(chunk)
                unfinished = stream.tell() - parser.CurrentByteIndex + sum(map(len, text))
                if len(path) > _DEEPEST or unfinished > _LONGEST_PIECE:
                    raise ValueError(f"{part} has an element out of all proportion")
                self._done += len(chunk)
                progress.report("unpacking the workbook", self._done / self._size)
                yield from found
                found.clear()
        parser.Parse(b"", True)
        yield from found


def _words(text: str) -> str:
    """As a cell of tab-separated text."""
    text = " ".join(text.split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _number(digits: str) -> str:
    if digits.isdigit():
        return digits
    text = str(float(digits)) if "." in digits or "e" in digits.lower() else str(int(digits))
    # A stored number is never in doubt, as a typed 1.234 may be.
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text


def _duration(days: str) -> str:
    return f"{float(days) * DAY:.6f} s"
