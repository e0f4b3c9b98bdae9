from dataclasses import replace

import numpy as np
import pytest

from farloop_design import engine
from farloop_design.loop.playback import Playback
from farloop_runtime.session.model_watch import PERIOD, ModelWatch
from farloop_runtime.simulation.path import SimulatedRun
from testkit.identification import reference
from testkit.shipped_rigs import RIGS, shipped


def warnings_of(rig, true):
    """The watch knows only the file."""
    gains = engine.design(rig.plant, rig.delays, rig.objective, rig.timing).gains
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
    (warning,) = warnings_of(shipped("cartpole"), reference())
    assert warning["strays"] == "theta"
    assert "farloop identify" in warning["text"]


@pytest.mark.parametrize("name", RIGS)
def test_small_errors_pushes_and_random_loads_draw_no_warning(name):
    assert warnings_of(shipped(name), shipped(name)) == []
