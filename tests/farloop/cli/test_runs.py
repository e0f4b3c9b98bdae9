"""What a run refuses or warns of before it opens its link."""

import json
from dataclasses import replace

import pytest

from farloop.cli.gains_loading import GainsLoader
from farloop.cli.runs import new_run
from farloop_bridge.links import parse_url
from farloop_design.common.errors import InputError
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.events import Warned
from farloop_runtime.laws.static import StaticLaw
from tests.support.unattended import FALLBACK, WIDE, K, fallback_gains
from tests.support.wire import LIMITS, gains, paper_rig

BROKER = "mqtt://127.0.0.1/rig"


@pytest.fixture
def start(tmp_path):
    runs = []

    def start(rig, seconds=None, url=BROKER, **options):
        document = {"F1": [[-4.5, -0.66]], "F2": [[-0.72]], "timeout_s": 0.1}
        if seconds:
            fallback = {"K": K.tolist(), "duration_s": seconds, "tick_s": 0.001}
            document |= {"version": 2, "law": "static", "fallback": fallback}
        (tmp_path / "gains.json").write_text(json.dumps(document))
        found = GainsLoader(allow_failing=True).for_arming(tmp_path / "gains.json", rig)
        runs.append(new_run(rig, found, parse_url(url), tmp_path / "run.csv", Until(), **options))
        return runs[-1]

    yield start
    for run in runs:
        run.log.close()


@pytest.mark.parametrize(("more", "words"), [("", "none"), (FALLBACK, "2 s")])
def test_gains_that_count_on_more_fallback_than_the_rigs_are_refused(start, more, words):
    with pytest.raises(InputError, match=f"gains.json: .* of 5 s, and the rig's is {words}"):
        start(paper_rig(LIMITS + more), 5)


@pytest.mark.parametrize(("seconds", "words"), [(None, "given none"), (1, "given only 1 s")])
def test_gains_with_less_draw_a_warning(start, capsys, seconds, words):
    start(paper_rig(LIMITS + FALLBACK), seconds)
    assert words in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    ("other", "warnings"), [(fallback_gains(), 0), (fallback_gains(K=2 * K), 1), (gains(), 1)]
)
def test_a_swap_says_when_the_board_keeps_another_fallback(start, other, warnings):
    run, events = start(paper_rig(LIMITS + FALLBACK), 2), []
    run.controller.on_event.append(events.append)
    run.use_law(StaticLaw(run.rig, other), {}, "loaded")
    assert sum(isinstance(e, Warned) and "board keeps" in e.text for e in events) == warnings


@pytest.mark.parametrize(
    ("wide", "options", "words"),
    [
        (None, {"standby": True, "retries": 1}, "takes neither"),
        (None, {"standby": True, "swing_up": True}, "takes neither"),
        (WIDE, {"standby": True}, "mid-swing"),
        (None, {"swing_up": True}, "cannot be swung up"),
        (None, {"url": f"{BROKER}?qos=1"}, "an old command again"),
    ],
)
def test_what_cannot_work_is_refused_with_no_log_left(start, tmp_path, wide, options, words):
    rig = paper_rig()
    with pytest.raises(InputError, match=words):
        start(replace(rig, limits=replace(rig.limits, swing_up=wide)), **options)
    assert not (tmp_path / "run.csv").exists()
