"""Shipped rigs that may balance alone, and how they fare through the whole of a log."""

from dataclasses import replace

import numpy as np

from farloop_design.loop.playback import Playback
from farloop_runtime.simulation.path import SimulatedRun
from testkit.shipped_rigs import shipped


def with_fallback(name, seconds=15.0, law="static", **times):
    rig = shipped(name)
    return replace(rig, law=law, timing=replace(rig.timing, fallback=seconds, **times))


def through(rig, gains, log, seconds, seed=0):
    """The real device and controller, from the first row: the fault, and the share alone."""
    rng = np.random.default_rng(seed)
    run = SimulatedRun(rig, gains, Playback(log, rng), rng=rng)
    return run.run(seconds), run.driver.tracker.fallback_share
