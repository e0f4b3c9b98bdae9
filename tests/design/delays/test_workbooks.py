import zipfile
from datetime import datetime, timedelta
from itertools import chain

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

from farloop_design.common.errors import InputError
from farloop_design.delays.readers import read_log, workbook
from testkit.workbooks import HEADER, PARTS, SHEET, log_rows, round_trip_ms, write_workbook

TEN = pytest.approx([round_trip_ms(row) / 1e3 for row in range(2, 12)])
STRINGS = "xl/sharedStrings.xml"


@pytest.fixture
def read(tmp_path):
    def read(*rows, parts=None):
        write_workbook(tmp_path / "log.xlsx", chain(*rows), parts)
        return read_log(tmp_path / "log.xlsx")

    return read


def test_empty_styled_cells_far_to_the_right_are_nothing(read):
    assert list(read(log_rows(10, '<c r="XFD{r}" s="1"/>')).round_trips) == TEN


def test_a_note_far_from_the_table_is_passed_over(read):
    note = '<row r="90000"><c r="ZZZ90000" s="1"/><c r="NTP90000" t="str"><v>a note</v></c></row>'
    assert list(read(log_rows(10), [note]).round_trips) == TEN


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ('<row r="2000000000"><c><v>1</v></c></row>', "row 2,000,000,000 after more empty rows"),
        ('<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>', "value in column 16,384"),
        ("<row>" + "<c><v>1</v></c>" * 20_000 + "</row>", "value in column 10,001"),
        ("<row>" + '<c r="A12"/>' * 20_000 + "</row>", "more cells than Excel's"),
        ("<a>" * 200_000, "out of all proportion"),
        ("<row><c><v>" + "1" * 5_000_000 + "</v></c></row>", "out of all proportion"),
        ('<row x="' + "1" * 5_000_000 + '"/>', "out of all proportion"),
        ('<row><c t="s"><v>7</v></c></row>', "damaged"),
        ('<row><c><v>11</v></c><c t="e"><f>1/0</f><v>#DIV/0!</v></c></row>', "line 12.*#DIV/0!"),
    ],
    ids=lambda value: value[:24],
)
def test_a_workbook_out_of_proportion_is_refused(read, row, message):
    with pytest.raises(InputError, match=message):
        read(log_rows(10), [row])


def test_a_long_string_cannot_be_repeated_without_end(read, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_GROWTH", 1 << 20)
    parts = {STRINGS: PARTS[STRINGS].replace("seq", "s" * 30_000)}
    with pytest.raises(InputError, match="larger than the workbook itself"):
        read([HEADER[:4] + ">" + HEADER[11:]] * 100, parts=parts)


def test_entities_are_refused(read):
    with pytest.raises(InputError, match="document type"):
        read(log_rows(10), parts={STRINGS: '<!DOCTYPE a [<!ENTITY b "c">]>' + PARTS[STRINGS]})


def test_rich_text_formulas_and_indented_xml(read):
    title = "<is>\n <r><t>rtt</t></r>\n <r><t>_ms</t></r><rPh><t>guide</t></rPh></is>"
    rows = [f'<row>\n <c t="inlineStr">{title}</c>\n</row>']
    rows += [f"<row>\n <c>\n <f>A1+9</f>\n <v>{v}</v>\n </c></row>" for v in ("1.25E1", 1.016, 9)]
    assert list(read(rows).round_trips) == pytest.approx([0.0125, 0.001016, 0.009])


def test_elements_may_have_a_prefix(tmp_path):
    rows = "".join(log_rows(10)).replace("<", "<x:").replace("<x:/", "</x:")
    with zipfile.ZipFile(tmp_path / "log.xlsx", "w") as archive:
        for name, text in (
            PARTS | {SHEET: f'<x:worksheet xmlns:x="a">{rows}</x:worksheet>'}
        ).items():
            archive.writestr(name, text)
    assert list(read_log(tmp_path / "log.xlsx").round_trips) == TEN


def test_nanosecond_stamps_keep_their_place(read):
    rows = ['<row><c t="str"><v>sent_ns</v></c><c t="s"><v>1</v></c></row>']
    stamps = [1_700_000_000_000_000_000 + k * 50_000_000 for k in range(3)]
    rows += [f"<row><c><v>{stamp}</v></c><c><v>12</v></c></row>" for stamp in stamps]
    assert list(read(rows).sent) == pytest.approx([0, 0.05, 0.1])


@pytest.mark.parametrize("options", [{}, {"epoch": MAC_EPOCH}, {"iso_dates": True}])
def test_dates_and_durations(tmp_path, options):
    book = openpyxl.Workbook()
    for name, value in options.items():
        setattr(book, name, value)
    book.active.append(["when", "rtt"])
    for k, microseconds in enumerate([12_500, 13_250, 11_000]):
        when = datetime(2024, 2, 29, 23, 59, 59) + timedelta(seconds=k / 2)
        book.active.append([when, timedelta(microseconds=microseconds)])
    book.save(tmp_path / "log.xlsx")
    log = read_log(tmp_path / "log.xlsx")
    assert list(log.round_trips) == pytest.approx([0.0125, 0.01325, 0.011])
    assert list(log.sent) == [0, 0.5, 1]
