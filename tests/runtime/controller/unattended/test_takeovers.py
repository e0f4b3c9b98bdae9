"""Whole runs in virtual time, against the emulated device's own account."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from farloop.files.shipped import shipped_rig
from farloop_design.delays.readers import read_log_and_run
from farloop_design.delays.readers.source import Source
from farloop_design.identification.logs import read_motion
from farloop_runtime.diagnosis.circumstances import Circumstances
from farloop_runtime.session.model_watch import ModelWatch
from farloop_runtime.session.run_log import RunLog
from testkit.adaptation import RIG
from testkit.stalls import StallingRun, with_fallback
from tests.support.wire import recorded

designed = cache(with_fallback)


def test_the_log_agrees_with_the_device_through_many_stalls(tmp_path):
    rig, gains = designed(RIG)
    run = StallingRun(rig, gains, per_hour=1200)
    tracker, log = run.driver.tracker, RunLog(tmp_path / "run.csv", rig.plant, {"kind": "run"})
    tracker.on_round.append(log.add_round)
    run.driver.on_event.append(log.add_event)
    assert run.run(120.0) is None
    run.settle()
    tracker.close()
    log.close()
    assert tracker.takeovers.count == run.true_takeovers > 25
    assert tracker.fallback_share == pytest.approx(run.core.alone_us / 1e6 / run.t, rel=1e-3)

    record = read_log_and_run(log.path)[1]
    assert set(np.diff(record.k)) == {1}
    assert list(record.signals) == [*rig.plant.states, *rig.plant.inputs]
    seconds = sum(event["seconds"] for event in record.events_of("takeover_end"))
    assert seconds == pytest.approx(run.core.alone_us / 1e6, abs=1e-4)
    assert np.diff(record.t)[record.fallback[:-1]].sum() == pytest.approx(seconds, rel=0.1)
    # The board's own balancing hides no stall from a design.
    longest = max(silence.seconds for silence in record.delays[0].silences)
    assert longest == pytest.approx(max(run.lengths), abs=0.15)

    inputs = dict.fromkeys(rig.plant.inputs, 0.0)
    (motion,) = read_motion(Source(str(log.path), log.path), rig.plant.states[:1], inputs, {})
    is_unknown = np.isnan(motion.recording.u[:, 0])
    assert is_unknown[record.fallback].all()
    assert is_unknown[~record.fallback].mean() < 0.01


@pytest.mark.parametrize("is_cut", [False, True])
def test_the_observer_keeps_what_it_has_learnt_and_resumes_without_a_bump(is_cut):
    rig, gains = designed(shipped_rig("cartpole"), "observer")
    hardware = replace(rig.hardware, sensor_offset={"theta": 0.03}, pushes=())
    run = StallingRun(replace(rig, hardware=hardware), gains)
    rows, _ = recorded(run.driver)
    run.run(20.0)
    usual, peaks = max(abs(r.u[0]) for r in rows[-250:]), []
    for start in range(20, 50, 6):
        learnt = run.driver.law.belief().offsets
        run.stall(4.0, is_cut)
        run.run(start + 3.9)
        # Without the offset in its bias, the board would take the cart 15 cm away.
        assert abs(run.x[0]) < 0.05
        run.settle()
        assert run.driver.law.belief().offsets == pytest.approx(learnt, abs=1e-3)
        assert run.run(start + 6.0) is None
        peaks.append(max(abs(r.u[0]) for r in rows if r.t > start + 4 and not r.fallback))
    assert np.median(peaks) < 1.5 * usual
    # It resumes from one reading, whose rate is off if an encoder has only just counted.
    one_count = rig.hardware.sensor_step("theta") / rig.hardware.rate_filter
    assert max(peaks) < usual + abs(gains.F[0, 3]) * one_count


def test_takeovers_are_no_misfit_to_the_model_watch():
    rig, gains = designed(shipped_rig("rotary"))
    run = StallingRun(rig, gains, per_hour=9000)
    watch = ModelWatch(run.driver)
    assert run.run(20.0) is None
    job = watch.job()
    unknown = [np.isnan(row[-1]) for row in job.args[-1]]
    assert sum(unknown) > 3 * run.true_takeovers > 20
    assert job() is None


@pytest.mark.parametrize("is_cut", [False, True])
@pytest.mark.parametrize(
    ("push", "cause", "words"),
    [(None, "outage", "outlasted the fallback"), (3.0, "fallback", "It had caught the rig")],
)
def test_the_post_mortem_tells_a_fallback_that_ran_out_from_one_that_fell(
    push, cause, words, is_cut
):
    text = f"{RIG}\n[[hardware.pushes]]\nat = {push}\nchange.x2 = 60\n" if push else RIG
    run = StallingRun(*designed(text))
    run.run(1.0)
    run.stall(20.0, is_cut)
    run.run(30.0)
    run._loop.run(30.0)
    found, explanation = Circumstances.of(run.driver, run.driver.fault).explain()
    assert found == cause
    assert words in explanation
