"""Swaps and takeovers on a cart whose angle reads a degree high, or whose motor is loaded."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from farloop_design.loop.playback import Playback
from farloop_runtime.controller.standby import Standby
from farloop_runtime.laws.excitation import fixed_excitation
from farloop_runtime.laws.linear import law_for
from farloop_runtime.laws.static import FADE_TIME
from farloop_runtime.simulation.path import SimulatedRun
from tests.support.observers import cart_gains, cart_with

# With ideal sensors and no dead zone, a settled command is constant, and any bump shows.
QUIET = {"encoder_counts": {}, "resolution": {}, "rate_filter": None, "dead_zone": {}}
OFFSET = cart_with(**QUIET, sensor_offset={"theta": 0.0175})
# The model takes 0.4 N to hold it still, and the rig takes none: to the law, that is a load.
LOADED = cart_with(**QUIET)
RIGS = {"offset": (OFFSET, OFFSET), "load": (LOADED, replace(LOADED, operating_u=(0.4,)))}


@cache
def gains(law, stretch=1.0):
    found = cart_gains(law, stretch)
    return replace(found, dead_zone=(0.0,)) if law == "observer" else found


def settled(trouble, law):
    rig, believed = RIGS[trouble]
    run = SimulatedRun(rig, law_for(believed, gains(law)), Playback(rig.delays), (0.0,) * 4)
    run.driver.move_to(believed.operating_x, believed.operating_u)
    assert run.run(20) is None
    return run, believed


def played(run, seconds):
    """Rows of [position, speed, theta, omega, force]."""
    rows, end = [(*run.x, *run.u)], run.t + seconds
    while run.step(end):
        rows.append((*run.x, *run.u))
    assert run.fault is None
    return np.array(rows)


def after_swap(trouble, old, new, seconds=3):
    run, believed = settled(trouble, old)
    run.driver.swap(law_for(believed, gains(new, 1.5)))
    return played(run, seconds)


@pytest.mark.parametrize("trouble", RIGS)
@pytest.mark.parametrize("new", ["observer", "static"])
def test_a_swap_from_an_observer_makes_no_step_in_the_command(trouble, new):
    rows = after_swap(trouble, "observer", new)
    assert np.abs(np.diff(rows[:, 4])).max() < 0.03  # With nothing handed on, it is 0.35 N or more.
    if new == "observer":
        assert np.abs(rows[:, 0]).max() < 1e-3


@pytest.mark.parametrize("trouble", RIGS)
def test_from_static_gains_it_goes_home_more_gently_than_to_a_new_set_point(trouble):
    rows = after_swap(trouble, "static", "observer", 10)
    set_point_step = abs(gains("observer").F[0, 0] * rows[0, 0])
    assert np.abs(np.diff(rows[:, 4])).max() < 0.4 * set_point_step
    assert np.abs(rows[:, 0]).max() < 1.1 * abs(rows[0, 0])
    assert abs(rows[-1, 0]) < 0.01 < 0.2 < abs(rows[0, 0])


@pytest.mark.parametrize("trouble", RIGS)
def test_static_gains_end_as_themselves_and_hand_on_what_is_left_until_then(trouble):
    run, believed = settled(trouble, "observer")
    static = gains("static")
    for _ in range(3):
        run.driver.swap(law_for(believed, static))
        assert np.abs(np.diff(played(run, 0.5)[:, 4])).max() < 0.03
    played(run, FADE_TIME)
    driver = run.driver
    z = np.subtract(driver.x + driver.held, believed.operating_x + believed.operating_u)
    assert driver.law.command(driver.set_point) == pytest.approx(
        believed.operating_u + static.F @ z
    )
    assert abs(run.x[0]) > 0.2


def test_a_swap_under_excitation_keeps_the_offset():
    run, rig = settled("offset", "observer")
    run.driver.excite(fixed_excitation(rig, 0.2), seed=0)
    played(run, 2)
    run.driver.swap(law_for(rig, gains("observer", 1.5)))
    played(run, 0.1)
    assert run.driver.law.belief().offsets[2] == pytest.approx(0.0175, abs=1e-3)


def test_a_standby_that_came_late_takes_over_with_the_same_command():
    run, rig = settled("offset", "observer")
    standby, first = Standby(rig, law_for(rig, gains("observer"))), run.driver
    while run.step(35):
        last = first.samples.last
        assert standby.receive([last], last.clock_us / 1e6) is None
    last = first.samples.last
    standby.receive([last], last.clock_us / 1e6)
    clock = last.clock_us + 60_000
    silent = last._replace(k=last.k + 1, rtt=None, clock_us=clock)
    command = standby.receive([silent], clock / 1e6)
    assert standby.driving
    assert command.u == pytest.approx(first.receive([silent], clock / 1e6).u, abs=2e-3)
    assert standby.law.belief().offsets[2] == pytest.approx(0.0175, abs=1e-4)
