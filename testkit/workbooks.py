"""Workbooks written as raw XML: quickly, and with what no spreadsheet library would agree to."""

import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATION = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
SHEET = "xl/worksheets/sheet1.xml"
DATE, DURATION = 1, 2
"""Styles, for a cell's `s`."""


def _relations(**targets: str) -> str:
    entries = "".join(
        f'<Relationship Id="{kind}" Type="{_RELATION}/{kind}" Target="{target}"/>'
        for kind, target in targets.items()
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{entries}</Relationships>'


PARTS = {
    "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
    f'<Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main+xml"/>'
    f'<Override PartName="/xl/sharedStrings.xml" ContentType="{_TYPE}.sharedStrings+xml"/></Types>',
    "_rels/.rels": _relations(officeDocument="xl/workbook.xml"),
    "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATION}"><sheets>'
    '<sheet name="Log" sheetId="1" r:id="worksheet"/></sheets></workbook>',
    "xl/_rels/workbook.xml.rels": _relations(
        worksheet="worksheets/sheet1.xml", styles="styles.xml", sharedStrings="sharedStrings.xml"
    ),
    "xl/styles.xml": f'<styleSheet {_MAIN}><numFmts count="1">'
    '<numFmt numFmtId="164" formatCode="[h]:mm:ss.000"/></numFmts><cellXfs count="3">'
    '<xf numFmtId="0"/><xf numFmtId="22"/><xf numFmtId="164"/></cellXfs></styleSheet>',
    "xl/sharedStrings.xml": f'<sst {_MAIN} count="2" uniqueCount="2">'
    "<si><t>seq</t></si><si><t>rtt (ms)</t></si></sst>",
}
SHEET_START, SHEET_END = f"<worksheet {_MAIN}><sheetData>", "</sheetData></worksheet>"
HEADER = '<row r="1"><c r="A1" t="s"><v>0</v></c><c r="B1" t="s"><v>1</v></c></row>'


def round_trip_ms(row: int) -> float:
    return 10 + row * 37 % 101 / 10


def log_rows(count: int, after_each: str = "") -> Iterable[str]:
    """A header and `count` rounds. `after_each` ends each row, with {r} for the row's number."""
    yield HEADER
    for r in range(2, count + 2):
        cells = f'<c r="A{r}"><v>{r - 1}</v></c><c r="B{r}"><v>{round_trip_ms(r)}</v></c>'
        yield f'<row r="{r}">{cells}{after_each.format(r=r)}</row>'


def write_workbook(
    file: Path | IO[bytes], rows: Iterable[str], parts: Mapping[str, str] | None = None
) -> None:
    """One sheet of `rows`. `parts` are added to the usual ones, or replace them."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, text in (PARTS | dict(parts or {})).items():
            archive.writestr(name, text)
        with archive.open(SHEET, "w") as sheet:
            sheet.write(SHEET_START.encode())
            for row in rows:
                sheet.write(row.encode())
            sheet.write(SHEET_END.encode())
