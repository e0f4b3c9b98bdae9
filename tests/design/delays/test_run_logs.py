"""Farloop's own logs: late answers, unknown rounds, parts, and files that a crash cut."""

import gzip
import json
from math import inf

import pytest

from farloop_design.common.errors import InputError
from farloop_design.delays.readers import read_log, read_log_and_run

HEADER = "k,t_s,rtt_s,interval_s,outcome,late_rtt_s,theta,u\n"
ROWS = (
    "7,5.00,0.02,0.02,answered,,0.1,-1\n"
    "8,5.02,,0.08,timeout,0.11,0.1,-1\n"
    "9,5.10,,0.08,timeout,,,\n"
    "10,5.18,,,unknown,,0.1,-1\n"
    "11,5.20,0.03,0.03,answered,,0.1,-1\n"
)
TRIPS = [0.02, 0.11, inf, 0.03]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text(HEADER + ROWS)
    return path


def write_events(path, *events, tail=""):
    path.with_suffix(".jsonl").write_text("".join(f"{json.dumps(e)}\n" for e in events) + tail)


def test_late_answers_count_and_unknown_rounds_do_not(path):
    log = read_log(path)
    assert list(log.round_trips) == TRIPS
    assert list(log.sent) == pytest.approx([0, 0.02, 0.1, 0.2])
    assert log.reply_clocked
    assert "1 late answer" in log.understood
    assert "1 round of unknown outcome" in log.understood
    assert log.warnings == ()


def test_a_late_answer_among_the_events(path):
    write_events(path, {"event": "late", "k": 9, "rtt_s": 0.5}, {"event": "new"}, tail='{"eve')
    log = read_log(path)
    assert list(log.round_trips) == [0.02, 0.11, 0.5, 0.03]
    assert "run.jsonl cut short" in log.warnings[0]


LAST_ROW = "12,5.23,0.0456,0.0456,answered,,0.1,-1"


@pytest.mark.parametrize("length", range(1, LAST_ROW.rindex(",") + 1))
def test_a_row_cut_anywhere_is_left_out_and_told(path, length):
    path.write_text(HEADER + ROWS + LAST_ROW[:length] + "\0" * 9)
    log = read_log(path)
    assert list(log.round_trips) == TRIPS
    assert "line 7" in log.warnings[0]


def test_parts_are_one_log(path):
    path.with_name("run.002.csv").write_text(f"{HEADER}{LAST_ROW}\n")
    packed = gzip.compress(f"{HEADER}13,5.3,0.01,0.01,answered,,0,0\n".encode())
    path.with_name("run.003.csv.gz").write_bytes(packed)
    path.with_name("run.004.csv").write_text(HEADER)
    assert list(read_log(path).round_trips) == [*TRIPS, 0.0456, 0.01]
    assert "run.csv would give all" in read_log(path.with_name("run.002.csv")).warnings[0]


def test_a_missing_part_is_told(path):
    write_events(path, {"event": "part", "file": "run.002.csv"}, {"event": "rows_lost", "count": 3})
    assert "run.002.csv is missing" in read_log(path).warnings[0]
    assert "3 rows could not be written" in read_log(path).warnings[1]


def test_saved_again_by_a_spreadsheet(path):
    path.write_text(
        (HEADER + ROWS).replace(",", ";").replace(".", ","), "utf-8-sig", newline="\r\n"
    )
    assert list(read_log(path).round_trips) == TRIPS


def test_a_newer_format_is_refused(path):
    write_events(path, {"event": "start", "version": 2})
    with pytest.raises(InputError, match=r"version 2.*upgrade"):
        read_log(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("unknown", "maybe", "line 5, column 'outcome'"),
        ("5.20,0.03", "5.20,", "line 6, column 'rtt_s'"),
        ("5.20,0.03", "5.20,-0.03", "line 6, column 'rtt_s'"),
        (ROWS, "", "has no rounds; expected at least one round trip"),
    ],
)
def test_a_damaged_row_is_named(path, old, new, message):
    path.write_text((HEADER + ROWS).replace(old, new))
    with pytest.raises(InputError, match=message):
        read_log(path)


def test_rows_that_were_deleted_or_sorted_by_hand(path):
    rows = ROWS.splitlines(keepends=True)
    path.write_text(HEADER + rows[0] + rows[4])
    assert "column 'k' passes over 3 numbers" in read_log(path).warnings[0]
    path.write_text(HEADER + "".join(sorted(rows, key=lambda row: row.split(",")[4])))
    assert "t_s goes back in time" in read_log(path).warnings[0]


def test_a_part_cut_in_its_first_row(path):
    path.with_name("run.002.csv").write_text(HEADER + "12,5.2")
    log = read_log(path)
    assert list(log.round_trips) == TRIPS
    assert "cut short" in log.warnings[0]


def test_states_named_like_the_logs_own_columns(path):
    path.write_text(HEADER.replace("theta,u", "T_s,K") + ROWS)
    log, run = read_log_and_run(path)
    assert list(log.sent) == pytest.approx([0, 0.02, 0.1, 0.2])
    assert list(run.k) == [7, 8, 9, 10, 11]
    assert {name: values[0] for name, values in run.signals.items()} == {"T_s": 0.1, "K": -1}


def test_gzipped_parts_around_a_missing_one_are_told(path):
    for name, rows in (("run.csv.gz", ROWS), ("run.003.csv.gz", f"{LAST_ROW}\n")):
        path.with_name(name).write_bytes(gzip.compress((HEADER + rows).encode()))
    path.unlink()
    assert "run.002.csv is missing" in read_log(path.with_name("run.csv.gz")).warnings[0]
    assert "run.csv.gz would give all" in read_log(path.with_name("run.003.csv.gz")).warnings[0]
