"""The real swing-up law under the driver, in virtual time."""

from dataclasses import replace
from functools import cache
from math import inf
from types import SimpleNamespace

import pytest

from farloop.files.shipped import shipped_rig
from farloop_bridge.links import parse_url
from farloop_design.plant.hardware.description import Push
from farloop_runtime.controller.events import Retrying
from farloop_runtime.diagnosis.circumstances import Circumstances
from farloop_runtime.laws.excitation import fixed_excitation
from farloop_runtime.laws.linear import law_for
from farloop_runtime.rig.swing_up import with_swing_up
from farloop_runtime.run import Run
from farloop_runtime.session.run_log import RunLog
from testkit.processes import read_events
from testkit.stalls import LINK, with_fallback
from testkit.swing_ups import swing_up
from tests.support.wire import recorded


@cache
def designed():
    rig, gains = with_fallback(shipped_rig("cartpole"))
    return with_swing_up(rig), gains


def started(pushes=(), **limits):
    rig, gains = designed()
    hardware = replace(rig.hardware, pushes=pushes)
    rig = replace(rig, hardware=hardware, limits=replace(rig.limits, **limits))
    return swing_up(rig, gains, LINK, error=0, x0=(0.0, 0.0, 3 * 3.14159, 0.0))


def test_a_swap_and_an_excitation_go_inside_the_swing_up():
    run = started()
    driver, rows = run.driver, recorded(run.driver)[0]
    driver.excite(fixed_excitation(driver.rig, 0.5), seed=0)
    for t in (0.7, 10.0):
        assert run.run(t) is None
        stage = driver.law.stage
        driver.swap(law_for(driver.rig, designed()[1]))
        assert driver.law.stage is stage
    assert (run.run(13.0), stage, any(driver.law.turns)) == (None, "balancing", True)
    assert not any(row.excitation for row in rows if row.t < driver.stage_since)
    assert sum(row.excitation in [(0.5,), (-0.5,)] for row in rows if row.t > 10) > 100


@pytest.mark.parametrize(
    ("pushes", "limits", "cause", "words"),
    [
        ((), {"give_up": 0.5}, "swing_up", "not caught within 0.5 s"),
        (
            (Push(0.7, {"speed": 9.0}),),
            {"swing_up": (0.9, 5, inf, inf)},
            "swing_up",
            "swinging, speed passed",
        ),
        ((Push(12.0, {"omega": 9.0}),), {}, "model", "past its limit of ±0.6"),
    ],
)
def test_a_fault_is_explained_by_its_stage_and_without_the_turns(pushes, limits, cause, words):
    run = started(pushes, **limits)
    run._loop.run(20.0)
    found, explanation = Circumstances.of(run.driver, run.driver.fault).explain()
    assert (found, words in explanation) == (cause, True), explanation
    assert cause == "swing_up" or "theta reached 0." in explanation


def test_a_retry_brings_a_fallen_pendulum_up_again():
    run = started((Push(12.0, {"omega": 9.0}),))
    driver, events = run.driver, recorded(run.driver)[1]
    driver.retries.allowed = 1
    while not (driver.retries.used and driver.stage == "balancing") and run._loop.now < 45:
        run._loop.run(run._loop.now + 0.5)
    assert [event.reason for event in events if isinstance(event, Retrying)] == ["limit"]
    assert (driver.stage, driver.fault, driver.retries.pending) == ("balancing", None, None)


def test_a_swing_that_runs_away_is_not_called_too_slow():
    run = started((Push(0.7, {"omega": 40.0}),))
    run._loop.run(20.0)
    assert "far more speed" in Circumstances.of(run.driver, run.driver.fault).explain()[1]


def test_a_persons_new_arming_after_a_fall_swings_up_again(tmp_path):
    simulated = started((Push(12.0, {"omega": 9.0}),))
    driver, loop = simulated.driver, simulated._loop
    session = SimpleNamespace(controller=driver, connected=True, expect_device=lambda: None)
    session.url = parse_url("udp://127.0.0.1:9")
    run = Run(session, RunLog(tmp_path / "run.csv", driver.rig.plant, {}))
    loop.run(20.0)
    assert (driver.done, driver.fault) == (True, "limit")
    run.paused = True
    run.rearm()
    while driver.stage != "balancing" and not driver.done and loop.now < 45:
        loop.run(loop.now + 0.5)
    loop.run(loop.now + 2)
    run.log.close()
    assert (driver.stage, run.fault, run.paused) == ("balancing", None, False)
    stages = [event["stage"] for event in read_events(run.log.path, "stage")]
    assert stages[-4:] == ["balancing", "homing", "swinging", "balancing"]
