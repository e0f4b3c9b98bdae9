import csv
import errno
import json
import os
import shutil
import tempfile
import threading
from dataclasses import replace

import pandas as pd
import pytest

from farloop_design.common.errors import InputError
from farloop_design.delays.readers import read_log
from farloop_runtime.controller.rounds import Outcome, Round
from farloop_runtime.session import run_log
from farloop_runtime.session.line_file import LineFile
from farloop_runtime.session.run_log import RunLog
from testkit.processes import read_rows, wait_until
from tests.support.wire import paper_rig

PLANT = paper_rig().plant


def answered(k):
    rtt = (10 + k * 7 % 13) / 1e3
    return Round(k, k * 0.03, (0.1, -1 / 3), (0.0,), (0.25,), Outcome.ANSWERED, rtt, rtt)


def events_of(path):
    return [json.loads(line) for line in path.with_suffix(".jsonl").read_text().splitlines()]


class Disk:
    """Files whose writes can be made to stall or to fail."""

    def __init__(self):
        self.working, self.reached = threading.Event(), threading.Event()
        self.working.set()
        self.full = False

    def open(self, path):
        file = LineFile(path)
        append = file.append

        def guarded(lines):
            full = self.full
            if full or not self.working.is_set():
                self.reached.set()
            self.working.wait()
            if full:
                raise OSError(errno.ENOSPC, "No space left on device")
            append(lines)

        file.append = guarded
        return file


def test_pandas_opens_it_as_it_is(tmp_path):
    log = RunLog(tmp_path / "run.csv", PLANT, {})
    log.add_round(answered(0))
    log.add_round(Round(1, 0.01, outcome=Outcome.TIMEOUT, interval=0.1, late_rtt=0.13))
    log.close()
    table = pd.read_csv(log.path)
    assert ",".join(table.columns[:9]) == "k,t_s,rtt_s,interval_s,outcome,late_rtt_s,x1,x2,u1"
    assert list(table.columns[9:]) == ["applied_u1", "excitation_u1", "fallback"]
    assert table.iloc[0].dropna().tolist() == [
        0,
        0,
        0.01,
        0.01,
        "answered",
        0.1,
        -1 / 3,
        0.25,
        0,
        0,
        0,
    ]
    assert table.iloc[1].dropna().tolist() == [1, 0.01, 0.1, "timeout", 0.13, 0]
    assert events_of(log.path) == [{"event": "start", "format": "farloop-run-log", "version": 1}]


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    plant = replace(PLANT, states=("=1+1", 'a,"b"'), inputs=("@θ",))
    RunLog(tmp_path / "run.csv", plant, {}).close()
    header = next(csv.reader((tmp_path / "run.csv").read_text("utf-8").splitlines()))
    assert header[6:] == ["'=1+1", 'a,"b"', "'@θ", "applied_@θ", "excitation_@θ", "fallback"]


@pytest.mark.parametrize("name", ["run.csv", "run.jsonl", "run.002.csv"])
def test_no_part_of_a_log_is_ever_overwritten(tmp_path, name):
    (tmp_path / name).write_text("kept")
    with pytest.raises(InputError, match=f"{name} exists"):
        RunLog(tmp_path / "run.csv", PLANT, {})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "kept"}


def test_rotated_parts_are_read_as_one_log(tmp_path):
    log = RunLog(tmp_path / "run.csv", PLANT, {}, rows_per_part=30)
    for k in range(100):
        log.add_round(answered(k))
    log.close()
    lengths = {path.name: len(pd.read_csv(path)) for path in tmp_path.glob("*.csv")}
    assert lengths == {"run.csv": 30, "run.002.csv": 30, "run.003.csv": 30, "run.004.csv": 10}
    assert read_log(log.path).round_trips.tolist() == [answered(k).rtt for k in range(100)]


def test_a_stalled_disk_holds_up_no_round_and_the_overflow_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(run_log, "MAX_QUEUED", 50)
    monkeypatch.setattr(run_log, "STALL_TIME", -1)
    disk = Disk()
    log = RunLog(tmp_path / "run.csv", PLANT, {}, open_file=disk.open)
    disk.working.clear()
    log.add_round(answered(0))
    assert disk.reached.wait(30)
    for k in range(1, 81):
        log.add_round(answered(k))
    assert (log.trouble, log.rows_lost) == ("the disk has stalled", 30)
    disk.working.set()
    log.close()
    assert pd.read_csv(log.path).k.tolist() == list(range(51))
    assert {"event": "rows_lost", "count": 30} in events_of(log.path)


def test_a_full_disk_costs_counted_rows_and_the_log_goes_on_after_it(tmp_path):
    disk = Disk()
    log = RunLog(tmp_path / "run.csv", PLANT, {}, open_file=disk.open)
    disk.full = True
    log.add_round(answered(0))
    assert disk.reached.wait(30)
    disk.full = False
    log.add_round(answered(1))
    log.close()
    assert (pd.read_csv(log.path).k.tolist(), log.rows_lost) == ([1], 1)


def test_a_write_that_fails_halfway_leaves_no_half_line(tmp_path):
    resource = pytest.importorskip("resource")
    file = LineFile(tmp_path / "lines")
    file.append("first\n")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            file.append("second line\n")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    file.append("third\n")
    file.close()
    assert file.path.read_text() == "first\nthird\n"


def begun(path, rows, **options):
    log = RunLog(path, PLANT, {}, **options)
    for k in range(rows):
        log.add_round(answered(k))
    wait_until(lambda: sum(len(read_rows(part)) for part in path.parent.glob("*.csv")) == rows)
    return log


@pytest.mark.skipif(os.name == "nt", reason="Windows lets nobody remove an open file")
class TestTakenAway:
    @pytest.mark.parametrize(
        "take",
        [
            lambda folder: shutil.rmtree(folder.rename(folder.with_name("gone"))),
            lambda folder: folder.rename(folder.with_name("trash")),
            lambda folder: (folder / "run.csv").unlink(),
            lambda folder: (folder / "run.jsonl").unlink(),
        ],
    )
    def test_the_log_is_written_again_whole(self, tmp_path, take):
        log = begun(tmp_path / "logs/run.csv", 5)
        take(tmp_path / "logs")
        log.add_round(answered(5))
        log.close()
        assert pd.read_csv(tmp_path / "logs/run.csv").k.tolist() == list(range(6))
        assert (events_of(log.path)[0]["event"], log.rows_lost) == ("start", 0)
        assert "written again" in log.trouble

    def test_a_file_that_took_its_name_is_left_alone(self, tmp_path, monkeypatch):
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        log = begun(path := tmp_path / "logs/run.csv", 5)
        (tmp_path / "other").write_text("theirs")
        (tmp_path / "other").replace(path)
        log.close()
        assert path.read_text() == "theirs"
        assert len(read_log(log.path).round_trips) == 5
        assert events_of(log.path)[0]["event"] == "start"

    def test_earlier_parts_count_as_lost_and_the_rest_opens(self, tmp_path):
        log = begun(tmp_path / "logs/run.csv", 25, rows_per_part=10)
        (tmp_path / "logs").rename(tmp_path / "trash")
        log.close()
        assert log.rows_lost == 20
        opened = read_log(log.path)
        assert opened.round_trips.tolist() == [answered(k).rtt for k in range(20, 25)]
        assert any("20 rows could not be written" in warning for warning in opened.warnings)
