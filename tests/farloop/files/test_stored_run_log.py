"""A run log of format version 1, which every later release must open whole."""

import numpy as np
import pytest

from farloop import parse_rig
from farloop_design.delays.readers import read_log_and_run
from testkit.environment import ROOT, farloop

LOG = ROOT / "tests/fixtures/v1/run.csv"


def test_its_rows_and_events_are_all_read():
    log, run = read_log_and_run(LOG)
    answered = log.round_trips[np.isfinite(log.round_trips)]
    assert (len(run.k), len(log.round_trips), len(answered)) == (48, 46, 42)
    assert answered.sum() == pytest.approx(2.268772, abs=1e-9)
    assert run.signals["theta"][-1] == pytest.approx(0.9683626294136047)
    kinds = [event["event"] for event in run.events]
    assert kinds == ["start", "gains", "mode", "mode", "mode", "part", "mode", "fault", "end"]
    assert parse_rig(run.events[0]["rig"]["source"]).timing.timeout == 0.09


def test_it_can_be_reported_on(tmp_path):
    assert farloop("report", LOG, "-o", tmp_path / "run.html").returncode == 0
    assert "theta reached 0.968" in (tmp_path / "run.html").read_text(encoding="utf-8")
