"""A rig, its gains and its run with every option on, which every later release must open whole."""

from math import inf

import pytest

import farloop
from farloop_design.delays.readers import read_log_and_run
from testkit import environment

RIG, GAINS, LOG = (
    environment.ROOT / f"tests/fixtures/v2/unattended.{kind}" for kind in ("toml", "json", "csv")
)


def test_the_rig_has_its_fallback_swing_up_and_faults():
    rig = farloop.load_rig(RIG)
    assert (rig.timing.fallback, rig.limits.swing_up, rig.limits.give_up) == (1, (inf, 40), 20)
    assert [(fault.at, fault.kind) for fault in rig.hardware.faults] == [
        (1.6, "outage"),
        (2.6, "outage"),
        (60, "stuck"),
        (61, "reboot"),
    ]


def test_the_gains_have_their_fallback_and_still_swing_the_rig_up():
    rig = farloop.load_rig(RIG)
    found = farloop.load_gains(GAINS, rig)
    assert (found.verdict, found.warnings) == ("holds", ())
    assert (found.gains.fallback.duration, found.gains.fallback.tick) == (1, 0.002)
    result = farloop.simulate(rig, found.gains, paths=1, duration=2.4, swing_up=True)
    assert (result.caught, result.fell) == (1, 0)
    assert result.fallback_share > 0.1


def test_the_log_has_its_stages_takeovers_and_retry():
    _, run = read_log_and_run(LOG)
    assert (len(run.k), len(farloop.read_run(LOG).t), run.fallback.any()) == (211, 211, True)
    stages = [event["stage"] for event in run.events_of("stage")]
    assert stages == ["swinging", "balancing", "homing", "swinging", "lowering", "down"]
    ends = [(event["seconds"], event["ended_by"]) for event in run.events_of("takeover_end")]
    assert ends == [(pytest.approx(0.45), "link"), (1, "watchdog")]
    assert [event["reason"] for event in run.events_of("retry")] == ["watchdog"]


def test_the_log_can_be_reported_on(tmp_path):
    assert environment.farloop("report", LOG, "-o", tmp_path / "run.html").returncode == 0
    assert "It took 1 of 1 retries." in (tmp_path / "run.html").read_text(encoding="utf-8")
