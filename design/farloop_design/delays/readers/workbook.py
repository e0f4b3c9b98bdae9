"""An Excel workbook's sheets, each as the text that it would export."""

import zipfile
from collections.abc import Iterable
from dataclasses import replace

from farloop_design.common.errors import InputError
from farloop_design.delays.readers.reading import quoted
from farloop_design.delays.readers.source import Source

MAX_UNPACKED = 1 << 30  # Each sheet is held in memory as text.
# Text is shorter than its XML, unless long strings repeat or cells lie far apart.
_MOST_GROWTH = 1 << 27
_MAX_PADDING = 100  # One stray cell far to the right must not widen every row.


def sheets_of(source: Source) -> dict[str, Source]:
    """Those with anything in them, by name. A formula gives the value that was saved with it."""
    from farloop_design.delays.readers.xlsx import Book  # openpyxl is slow to import

    texts, place = {}, source.name
    with source.stream() as stream:
        try:
            archive = zipfile.ZipFile(stream)
            room = _unpacked_size(archive) + _MOST_GROWTH
            book = Book(archive)
            for title in book.sheets:
                place = f"{source.name}, sheet {quoted(title)}"
                text = _exported(book.rows(title), room)
                room -= len(text)
                if text.strip(b'\t\n" '):
                    texts[title] = place, text
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        except MemoryError:
            raise
        except Exception as error:  # a damaged file fails in the zip, XML or Excel layer, at will
            cause = repr(str(error)[:200])[1:-1]
            raise InputError(f"{place}: the workbook is damaged ({cause})") from None
    if not texts:
        raise InputError(f"{source.name}: the workbook is empty; expected a log of round trips")
    return {
        title: replace(source, name=place if len(texts) > 1 else source.name, content=text)
        for title, (place, text) in texts.items()
    }


def _exported(rows: Iterable[tuple[int, list[str]]], room: int) -> bytes:
    """A line for each row. All are equally wide, so that cells beside the table are columns too."""
    lines: list[bytes] = []
    width = 0
    for row, cells in rows:
        room -= len(cells) + sum(map(len, cells))
        if room < 0:
            raise InputError(
                f"by row {row:,} its text is {_MOST_GROWTH >> 20} MB larger than the workbook "
                "itself; copy the log's own columns to a new one"
            )
        lines += [b""] * (row - 1 - len(lines))
        lines.append("\t".join(cells).encode())
        width = max(width, len(cells))
    # Two more cells, so that a row of one is split at tabs like the rest.
    tabs = min(width + 1, _MAX_PADDING)
    for index, line in enumerate(lines):
        if line:
            lines[index] = line + b"\t" * (tabs - line.count(b"\t"))
    return b"\n".join([*lines, b""])


def _unpacked_size(archive: zipfile.ZipFile) -> int:
    if not any(part.startswith("xl/") and part.endswith(".xml") for part in archive.namelist()):
        raise InputError(
            "found a zip archive that is no xlsx workbook; unpack it, or save it as CSV"
        )
    size = sum(part.file_size for part in archive.infolist())
    if size > MAX_UNPACKED:
        limit = f"{MAX_UNPACKED >> 30} GB"
        raise InputError(f"the workbook unpacks to over {limit}; save the sheet as CSV")
    return size
