"""The rigs in configs/, and how often they fall."""

from collections import Counter

import numpy as np

from farloop.files.reference import reference_from
from farloop.files.rig import load_rig, parse_rig
from farloop.files.shipped import shipped_rig
from farloop_design.loop.playback import Playback
from farloop_runtime.laws.linear import law_for
from farloop_runtime.laws.stack import stacked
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


SINES = {
    "pendulum": ("theta", 0.2),
    "cartpole": ("position", 0.2),
    "rotary": ("arm", 0.5),
    "reactor": ("x1", 0.5),
    "dc_cart": ("position", 0.1),
    "edukit": ("arm", 0.5),
    "wheel": ("wheel", 5.0),
}
"""For each rig, a state and an amplitude: about a quarter of its limit."""


def sine_error(rig, gains, seconds, seed=0):
    """The rms of the true error from a 0.2 Hz sine, start included, over the sine's own."""
    name, size = SINES[rig.name]

    def sine(t):
        return {name: size * np.sin(0.4 * np.pi * t)}

    law = stacked(rig, law_for(rig, gains), None, reference_from(sine, rig)[0], seconds)
    rng, errors = np.random.default_rng(seed), []
    run = SimulatedRun(rig, law, Playback(rig.delays, rng, start_row=None), rng=rng)
    while run.step(seconds):
        errors.append(run.x[rig.plant.states.index(name)] - sine(run.t)[name])
    return np.inf if run.fault else float(np.sqrt(2 * np.mean(np.square(errors))) / size)
