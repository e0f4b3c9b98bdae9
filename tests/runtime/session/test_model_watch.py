from dataclasses import replace

import numpy as np
import pytest

from farloop_design import engine
from farloop_design.loop.playback import Playback
from farloop_runtime.session.model_watch import PERIOD, ModelWatch
from farloop_runtime.simulation.path import SimulatedRun
from testkit.shipped_rigs import RIGS, shipped

UNLIKE = {
    "parameters": {"cart_mass": 0.64, "pole_centre": 0.235, "cart_damping": 0.6},
    "motor_lag": 0.012,
    "dead_zone": {"force": 0.2},
    "sensor_offset": {"theta": 0.0175},
    "pushes": (),
}


def warnings_of(rig, **truth):
    """The watch knows only the file."""
    gains = engine.design(rig.plant, rig.delays, rig.objective, rig.timing).gains
    true = replace(rig, hardware=replace(rig.hardware, **truth))
    rng, events = np.random.default_rng(0), []
    run = SimulatedRun(true, gains, Playback(rig.delays), rig.operating_x, rng)
    run.driver.rig = replace(run.driver.rig, hardware=rig.hardware)
    watch = ModelWatch(run.driver)
    run.driver.on_event.append(events.append)
    for periods in (1, 2, 3):
        assert run.run(periods * PERIOD) is None
        if job := watch.job():
            watch.take(job())
    return [event.to_json() for event in events if event.to_json()["event"] == "warning"]


def test_a_cart_that_is_unlike_its_file_is_told_once_to_be_identified():
    (warning,) = warnings_of(shipped("cartpole"), **UNLIKE)
    assert warning["strays"] == "theta"
    assert "farloop identify" in warning["text"]


@pytest.mark.parametrize("name", RIGS)
def test_small_errors_pushes_and_random_loads_draw_no_warning(name):
    assert warnings_of(shipped(name)) == []
