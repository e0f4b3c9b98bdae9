"""An Excel workbook's sheets, each as the CSV that it would export."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable
from datetime import timedelta

from farloop_design.common.errors import InputError
from farloop_design.delays.readers.reading import quoted
from farloop_design.delays.readers.source import Source

MAX_UNPACKED = 1 << 30  # Each sheet is held in memory as text.
_MAX_PADDING = 100  # One stray cell far to the right must not widen every row.


def sheets_of(source: Source) -> dict[str, Source]:
    """Those with anything in them, by name. A formula gives the value that was saved with it."""
    import openpyxl

    with source.stream() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        try:
            _check_archive(source.name, zipfile.ZipFile(stream))
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            texts = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state too few
                texts[sheet.title] = _exported(sheet.iter_rows(values_only=True))
        except InputError:
            raise
        except Exception as error:  # a damaged file fails in the zip, XML or Excel layer, at will
            raise InputError(f"{source.name}: the workbook is damaged ({error})") from None
    texts = {title: text for title, text in texts.items() if text.strip('\t\r\n" ')}
    if not texts:
        raise InputError(f"{source.name}: the workbook is empty; expected a log of round trips")
    names = {title: f"{source.name}, sheet {quoted(title)}" for title in texts}
    return {
        title: Source(names[title] if len(texts) > 1 else source.name, text.encode(), source.spell)
        for title, text in texts.items()
    }


def _exported(rows: Iterable[Iterable[object]]) -> str:
    """All rows are equally wide, so that a few cells beside the table are columns like any."""
    text = io.StringIO()
    # Two more cells, so that an empty row is not written as one missing value.
    csv.writer(text, "excel-tab").writerows([*map(_cell, row), "", ""] for row in rows)
    lines = text.getvalue().splitlines()
    tabs = min(max((line.count("\t") for line in lines), default=0), _MAX_PADDING)
    return "".join(line + "\t" * (tabs - line.count("\t")) + "\n" for line in lines)


def _check_archive(name: str, archive: zipfile.ZipFile) -> None:
    if not any(part.startswith("xl/") and part.endswith(".xml") for part in archive.namelist()):
        raise InputError(
            f"{name}: found a zip archive that is no xlsx workbook; unpack it, or save it as CSV"
        )
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
        limit = f"{MAX_UNPACKED >> 30} GB"
        raise InputError(f"{name}: the workbook unpacks to over {limit}; save the sheet as CSV")


def _cell(value: object) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f} s"
    text = "" if value is None else " ".join(str(value).split())
    # A stored number is never in doubt, as a typed 1.234 may be.
    return (
        f"{text}0" if isinstance(value, float) and text[-4:-3] == "." and "e" not in text else text
    )
