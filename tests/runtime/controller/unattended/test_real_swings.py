"""The real swing-up law under the driver, in virtual time."""

from dataclasses import replace
from functools import cache
from math import inf
from operator import sub
from types import SimpleNamespace

import pytest

from farloop.files.shipped import shipped_rig
from farloop_bridge.links import parse_url
from farloop_design.loop.playback import Playback
from farloop_design.plant.hardware.description import Push
from farloop_runtime.controller.events import Retrying, Warned
from farloop_runtime.diagnosis.circumstances import Circumstances
from farloop_runtime.laws.excitation import fixed_excitation
from farloop_runtime.laws.linear import law_for
from farloop_runtime.rig.swing_up import with_swing_up
from farloop_runtime.run import Run
from farloop_runtime.session.run_log import RunLog
from farloop_runtime.simulation.path import SimulatedRun
from testkit.processes import read_events
from testkit.stalls import LINK, with_fallback
from testkit.swing_ups import swing_up
from tests.support.wire import recorded

HANGING = (0.0, 0.0, 3 * 3.14159, 0.0)


@cache
def designed():
    rig, gains = with_fallback(shipped_rig("cartpole"))
    return with_swing_up(rig), gains


def started(pushes=(), x0=HANGING, **limits):
    rig, gains = designed()
    hardware = replace(rig.hardware, pushes=pushes)
    rig = replace(rig, hardware=hardware, limits=replace(rig.limits, **limits))
    return swing_up(rig, gains, LINK, error=0, x0=x0)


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
    """Even once homing and swinging together have lasted for `give_up`."""
    homing = started(x0=(0.0, 0.0, 2.0, 0.0))
    while homing.driver.stage != "swinging":
        assert homing.step(20.0)
    push = Push(homing.t + 0.3, {"omega": 40.0})
    run = started((push,), (0.0, 0.0, 2.0, 0.0), give_up=homing.t + 0.1)
    run._loop.run(20.0)
    assert "far more speed" in Circumstances.of(run.driver, run.driver.fault).explain()[1]


def test_a_retry_that_finds_the_cart_past_its_limit_says_so():
    run = started((Push(5.0, {"speed": 9.0}),))
    driver, events = run.driver, recorded(run.driver)[1]
    driver.retries.allowed = 1
    run._loop.run(5.5)
    run.core.machine.push({"position": 0.99 - run.x[0], "speed": -run.x[1]})
    run._loop.run(7.0)
    (warning,) = [event.text for event in events if isinstance(event, Warned)]
    assert "position is past its limit of ±0.9" in warning


@pytest.mark.parametrize(("omega", "words"), [(0.0, "The watchdog"), (40.0, "A state passed")])
def test_a_fault_that_is_heard_of_only_in_the_stop_is_put_down_to_the_outage(omega, words):
    rig, gains = designed()
    run = SimulatedRun(rig, replace(gains, fallback=None), Playback(LINK))
    loop, driver = run._loop, run.driver
    loop.run(1.0)
    run.core.cut(1.0)
    run.core.machine.push({"omega": omega})
    loop.run(1.7)
    loop.send(driver.stop(loop.now))
    loop.run(3.0)
    cause, explanation = Circumstances.of(driver, driver.fault).explain()
    assert (cause, explanation.startswith(words)) == ("outage", True), explanation
    assert "had lasted 7" in explanation


def test_a_persons_new_arming_after_a_fall_swings_up_again(tmp_path):
    simulated = started((Push(12.0, {"omega": 9.0}),))
    driver, loop = simulated.driver, simulated._loop
    session = SimpleNamespace(controller=driver, connected=True, expect_device=lambda: None)
    session.url = parse_url("udp://127.0.0.1:9")
    run = Run(session, RunLog(tmp_path / "run.csv", driver.rig.plant, {}))
    loop.run(20.0)
    assert (driver.done, driver.fault) == (True, "limit")
    # Left to come to rest. Straight after its fall, it might be caught with no swing.
    changes = map(sub, HANGING, simulated.x)
    simulated.core.machine.push(dict(zip(driver.rig.plant.states, changes, strict=True)))
    run.paused = True
    run.rearm()
    while driver.stage != "balancing" and not driver.done and loop.now < 45:
        loop.run(loop.now + 0.5)
    loop.run(loop.now + 2)
    run.log.close()
    assert (driver.stage, run.fault, run.paused) == ("balancing", None, False)
    stages = [event["stage"] for event in read_events(run.log.path, "stage")]
    assert stages[-4:] == ["balancing", "homing", "swinging", "balancing"]
