"""A law that the product has never seen gets a run, and the run is the one its LinearLoop gives."""

from math import inf

import numpy as np
import pytest

from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import Timing
from farloop_runtime.laws.contract import Law
from farloop_runtime.simulation.path import SimulatedRun
from farloop_runtime.simulation.paths import simulate_paths
from tests.support.filtered_law import filtered_pendulum_gains
from tests.support.wire import paper_rig

RIG, X0 = paper_rig(""), (0.1, -0.2)
FILTERED = filtered_pendulum_gains(Timing(0.012, 0.05))


class FilteredLaw(Law):
    timing = FILTERED.timing

    def reset(self):
        self.w = None

    def observe(self, t, interval, x, held):
        self.w = np.array(x) if self.w is None else FILTERED.filtered(self.w, np.array(x), interval)
        self.held = held

    def command(self, set_point):
        return tuple(FILTERED.command(self.w, self.held).tolist())


def test_the_real_device_and_driver_follow_its_linear_loop_through_losses():
    trips = np.random.default_rng(0).integers(5, 30, 200) / 1e3
    trips[[3, 20, 21, 90]] = inf
    law, loop = FilteredLaw(), FILTERED.loop(RIG.plant)
    run = SimulatedRun(RIG, law, Playback(DelayLog(trips)), X0)
    z = loop.start(np.array(X0), np.zeros(1))
    for C in loop.matrices(trips.clip(0.012, 0.05), trips < inf):
        x_and_u = [*run.x, *run.u]
        assert run.step()
        assert [*x_and_u, *law.w] == pytest.approx(z, rel=1e-7, abs=1e-13)
        z = C @ z
    assert np.abs(z).max() < 1e-3


def test_no_memory_passes_from_one_path_to_the_next():
    result = simulate_paths(RIG, FilteredLaw(), DelayLog(np.array([0.02])), paths=2, rounds=10)
    first, second = result.trajectories
    assert first.u.any()
    assert first.u.tolist() == second.u.tolist()
