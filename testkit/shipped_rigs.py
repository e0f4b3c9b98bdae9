"""The rigs in configs/, and how often they fall."""

from collections import Counter

import numpy as np

from farloop.files.rig import load_rig, parse_rig
from farloop.files.shipped import shipped_rig
from farloop_design.loop.playback import Playback
from farloop_runtime.simulation.path import SimulatedRun
from testkit.environment import ROOT

RIGS = ("pendulum", "cartpole", "rotary", "reactor")
PENDULUMS = RIGS[:3]
ACTUATOR_RIGS = ("dc_cart", "edukit", "wheel")
"""After public rigs, on a DC motor, a stepper and a reaction wheel."""


def shipped(name):
    return load_rig(ROOT / "configs" / f"{name}.toml")


def with_friction(name):
    """With the friction that its file only suggests."""
    return parse_rig(shipped_rig(name).replace("# friction =", "friction ="))


def falls(rig, gains, delays, runs, seconds, stretch=1.0, give_up_at=None):
    """How many seeded runs of the real device and controller fall, by reason."""
    if gains is None:
        return Counter({"no gains": runs})
    reasons = Counter()
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        link = Playback(delays, rng, start_row=None, stretch=stretch)
        if fault := SimulatedRun(rig, gains, link, rng=rng).run(seconds):
            reasons[str(fault)] += 1
            if reasons.total() == give_up_at:
                break
    return reasons
