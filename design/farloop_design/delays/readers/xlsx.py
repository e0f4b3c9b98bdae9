"""The rows of an xlsx file, as a stream: time and memory follow what it holds, not where.

openpyxl fills in every empty cell before a far one, and python-calamine allocates the whole
rectangle and reads #DIV/0! as an empty cell, which is a lost round. So the XML is walked here.
openpyxl says which formats are dates, and converts those.
"""

import posixpath
from collections.abc import Callable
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
_CHUNK = 1 << 18
_LONGEST_PIECE = 1 << 22  # Bytes of one tag or text. A cell holds 32,767 characters.
_DEEPEST = 100  # A workbook's elements nest about ten deep.
_LONGEST_FORMAT = 255  # Excel's limit.

_Attributes = dict[str, str]
_Convert = Callable[[str], str]


class Book:
    """A damaged file raises whatever the zip or XML layer does. InputError says no file name."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._size, self._done = sum(part.file_size for part in archive.infolist()), 0
        self._text: list[str] = []
        self._empty_rows = 0
        main = next(p for kind, p in self._relations("").values() if kind == "officeDocument")
        relations = self._relations(main)
        self._epoch = WINDOWS_EPOCH
        self.sheets: dict[str, str] = {}
        """The part that holds each worksheet, by its title."""
        for _, name, attributes in self._elements(main, "workbookPr", "sheet"):
            if attributes.get("date1904") in ("1", "true"):
                self._epoch = MAC_EPOCH
            key = next((value for key, value in attributes.items() if key.endswith(":id")), "")
            kind, part = relations.pop(key, ("", ""))
            if name == "sheet" and kind == "worksheet":
                self.sheets[attributes["name"]] = part
        if len(self.sheets) > MAX_SHEETS:
            raise InputError(f"found {len(self.sheets):,} sheets, expected {MAX_SHEETS:,} at most")
        parts = dict(relations.values())
        strings = self._strings(parts["sharedStrings"]) if "sharedStrings" in parts else []
        self._by_style = self._time_styles(parts["styles"]) if "styles" in parts else {}
        self._by_type: dict[str, _Convert] = {
            "s": lambda index: strings[int(index)],
            "b": lambda flag: str(flag.strip() in ("1", "true")),
            "d": lambda date: str(from_ISO8601(date.strip())),
        }

    def read_rows(self, title: str, take: Callable[[int, list[str]], None]) -> None:
        """Give `take` the number and the cells of each row that holds anything."""
        text, by_type, by_style = self._text, self._by_type, self._by_style
        cells: list[str] = []
        cell: _Attributes = {}
        value, is_phonetic = "", False
        row = last_filled = column = count = 0

        # These two run for every element of a sheet, so they are flat and use no attributes.
        def start(name: str, attributes: _Attributes) -> None:
            nonlocal cell, value, row, column, count, is_phonetic
            if name == "c":
                cell, value, count = attributes, "", count + 1
                letters = attributes.get("r", "").rstrip("0123456789")
                column = column_index_from_string(letters) if letters else column + 1
                if count > EXCEL_COLUMNS:
                    raise InputError(f"row {row:,} has more cells than Excel's {EXCEL_COLUMNS:,}")
            elif name == "row":
                row, column, count = int(float(attributes.get("r", row + 1))), 0, 0
                if self._empty_rows + row - last_filled > 2 * EXCEL_ROWS:
                    raise InputError(
                        f"found row {row:,} after more empty rows than a sheet of Excel's has; "
                        "delete what is below the table"
                    )
            elif name == "rPh":
                is_phonetic = True

        def end(name: str) -> None:
            nonlocal value, cells, last_filled, is_phonetic
            if name == "v" or (name == "t" and not is_phonetic):
                value += "".join(text)
            elif name == "c" and value:
                if column > MAX_COLUMNS:
                    raise InputError(
                        f"row {row:,} has a value in column {column:,}; expected a round a row, in "
                        f"the first {MAX_COLUMNS:,} columns. Delete any stray cell"
                    )
                if (kind := cell.get("t", "n")) == "n":
                    value = by_style.get(cell.get("s", "0"), _number)(value)
                else:
                    value = by_type.get(kind, _words)(value)
                if column == len(cells) + 1:
                    cells.append(value)
                else:
                    cells += [""] * (column - len(cells))
                    cells[column - 1] = value
            elif name == "row" and cells:
                take(row, cells)
                self._empty_rows += max(row - last_filled - 1, 0)
                cells, last_filled = [], row
            elif name == "rPh":
                is_phonetic = False

        self._walk(self.sheets[title], start, end)

    def _relations(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that `part` refers to and that is there, by its id."""
        folder, file = posixpath.split(part)
        found, present = {}, set(self._archive.namelist())
        for *_, each in self._elements(
            posixpath.join(folder, "_rels", f"{file}.rels"), "Relationship"
        ):
            path = posixpath.normpath(posixpath.join(folder, each["Target"])).lstrip("/")
            if path in present:
                present.remove(path)
                found[each["Id"]] = each["Type"].rpartition("/")[2], path
        return found

    def _strings(self, part: str) -> list[str]:
        strings: list[str] = []
        runs: list[str] = []

        def end(name: str) -> None:
            if name == "t":
                runs.append("".join(self._text))
            elif name == "rPh":  # The last run was only a guide to pronunciation.
                del runs[-1:]
            elif name == "si":
                strings.append(_words("".join(runs).replace("x005F_", "")))
                runs.clear()

        self._walk(part, lambda *_: None, end)
        return strings

    def _time_styles(self, part: str) -> dict[str, _Convert]:
        """The styles that show a number as a date or a duration."""
        codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        used = []
        for parent, name, attributes in self._elements(part, "numFmt", "xf"):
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

    def _elements(self, part: str, *names: str) -> list[tuple[str, str, _Attributes]]:
        """The parent's name, the name and the attributes of each element among `names`."""
        found, path = [], [""]

        def start(name: str, attributes: _Attributes) -> None:
            if name in names:
                found.append((path[-1], name, attributes))
                if len(found) > EXCEL_ROWS:  # Excel allows 65,490 styles.
                    raise ValueError(f"{part} has over {EXCEL_ROWS:,} entries")
            path.append(name)

        self._walk(part, start, lambda _: path.pop())
        return found

    def _walk(
        self, part: str, start: Callable[[str, _Attributes], None], end: Callable[[str], object]
    ) -> None:
        """Names come without their prefixes. At an end, `_text` holds that since the last start."""
        text, depth = self._text, 0

        def opened(name: str, attributes: _Attributes) -> None:
            nonlocal depth
            depth += 1
            text.clear()
            start(name.rpartition(":")[2] if ":" in name else name, attributes)

        def closed(name: str) -> None:
            nonlocal depth
            depth -= 1
            end(name.rpartition(":")[2] if ":" in name else name)

        def refuse_entities(*_: object) -> None:
            raise ValueError(f"{part} has a document type")

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = opened, closed
        parser.CharacterDataHandler = text.append
        parser.StartDoctypeDeclHandler = refuse_entities
        with self._archive.open(part) as stream:
            while chunk := stream.read(_CHUNK):
                parser.Parse(chunk)
                unfinished = stream.tell() - parser.CurrentByteIndex + sum(map(len, text))
                if depth > _DEEPEST or unfinished > _LONGEST_PIECE:
                    raise ValueError(f"{part} has an element out of all proportion")
                self._done += len(chunk)
                progress.report("unpacking the workbook", self._done / self._size)
        parser.Parse(b"", True)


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
