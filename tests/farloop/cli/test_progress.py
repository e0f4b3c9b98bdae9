import gzip
import io
from threading import Event

import pytest
from rich.console import Console

import farloop
from farloop.cli import progress, terminal
from farloop_design.common.progress import report, reporting_to
from testkit.plants import PENDULUM
from testkit.workbooks import log_rows, write_workbook


class Screen(io.StringIO):
    def __init__(self):
        super().__init__()
        self.has_shown_stage = Event()

    def write(self, text):
        written = super().write(text)
        if "Working: sorting, 40%" in text:
            self.has_shown_stage.set()
        return written


@pytest.mark.parametrize("is_terminal", [False, True])
def test_long_work_shows_its_stage_and_share(monkeypatch, is_terminal):
    screen = Screen()
    console = Console(file=screen, force_terminal=is_terminal, width=100, _environ={})
    monkeypatch.setattr(terminal, "_console", lambda: console)
    for name in ("BAR_AFTER", "LINE_AFTER", "LINE_EVERY"):
        monkeypatch.setattr(progress, name, 0.01)
    with progress.shown("Working"):
        report("sorting", 0.4)
        assert screen.has_shown_stage.wait(60)
    assert ("\x1b[" in screen.getvalue()) == is_terminal


def test_quick_work_shows_nothing_even_if_it_fails(monkeypatch):
    screen = Screen()
    monkeypatch.setattr(terminal, "_console", lambda: Console(file=screen))
    monkeypatch.setattr(progress, "LINE_AFTER", 600)
    with pytest.raises(KeyboardInterrupt), progress.shown("Working"):
        raise KeyboardInterrupt
    assert screen.getvalue() == ""


def heard(work):
    reports = []
    with reporting_to(lambda *both: reports.append(both)):
        work()
    return reports


@pytest.mark.parametrize("name", ["log.csv", "log.csv.gz", "log.xlsx"])
def test_reading_reports_its_share(tmp_path, name):
    path, text = tmp_path / name, ("rtt_ms\n" + "12.5\n13.5\n" * 100_000).encode()
    path.write_bytes(gzip.compress(text, 0) if name.endswith("gz") else text)
    if name.endswith("xlsx"):
        write_workbook(path, log_rows(10_000))
    shares = [share for _, share in heard(lambda: farloop.read_log(path))]
    assert any(0.2 < share < 0.9 for share in shares)
    assert shares[-1] == 1


def test_a_design_reports_its_stages():
    reports = heard(lambda: farloop.design((PENDULUM.A, PENDULUM.B), [0.01, 0.012] * 30))
    stages = " ".join(dict.fromkeys(stage for stage, _ in reports))
    places = [stages.index(word) for word in ("times", "finding the gains", "judging", "margin")]
    assert places == sorted(places)
    assert any(0 < share < 1 for _, share in reports)
