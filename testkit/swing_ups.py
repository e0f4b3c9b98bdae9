"""Rigs to swing up, shipped and drawn, and how their swing-ups go."""

from dataclasses import replace
from math import exp, log, sqrt

import numpy as np

from farloop.files.rig import parse_rig
from farloop.files.shipped import shipped_rig
from farloop_design import engine
from farloop_design.common.errors import InputError
from farloop_design.loop.playback import Playback
from farloop_runtime.laws.linear import law_for
from farloop_runtime.laws.swing_up import SwingUpLaw, with_swing_up
from farloop_runtime.simulation.path import SimulatedRun

SWINGING_RIGS = ("pendulum", "cartpole", "rotary", "wheel", "dc_cart", "edukit")


def swinging(name, *changes):
    """A shipped rig, with (old, new) changes to its text. The pendulum gets half its weight."""
    text = shipped_rig(name)
    if name == "pendulum":
        text = text.replace("input = [3.0]", "input = [1.0]")
    for old, new in changes:
        assert old in text, old
        text = text.replace(old, new)
    return with_swing_up(parse_rig(text))


def drawn(name, rng, spread=1.5):
    """A rig of that kind, with its parameters, motor and track up to `spread` times off."""
    rig = swinging(name)

    def factor():
        return exp(rng.uniform(-log(spread), log(spread)))

    model = _scaled(rig.model, factor)
    power, track = factor(), factor()
    if name in ("pendulum", "wheel"):  # The motor keeps about its share of the weight.
        power = sqrt(power) * _lift(rig.plant) / _lift(model.linearise())
    ((input_name, most),) = rig.hardware.saturation.items()
    stops = {joint: track * room for joint, room in rig.hardware.end_stops.items()}
    state = zip(rig.plant.states, rig.limits.state, strict=True)
    state = tuple(reach * track if each in stops else reach for each, reach in state)
    limits = replace(rig.limits, input=(rig.limits.input[0] * power,), state=state, swing_up=None)
    hardware = replace(
        rig.hardware, saturation={input_name: most * power}, end_stops=stops, parameters={}
    )
    return with_swing_up(
        replace(rig, model=model, plant=model.linearise(), limits=limits, hardware=hardware)
    )


def _lift(plant):
    return abs(plant.B[1, 0] / plant.A[1, 0]).item()


def _scaled(model, factor):
    while True:
        changes = {key: x * factor() for key, x in model.parameters.items() if key != "gravity"}
        try:
            return model.with_parameters(changes)
        except InputError:  # An arm that is lighter than its load.
            continue


def unlike(rig, rng, error, exactly):
    """Each true parameter but gravity is this share from the file's, or up to it."""
    size = np.sign if exactly else float
    truth = _scaled(rig.model, lambda: 1 + error * size(rng.uniform(-1, 1)))
    return replace(rig, hardware=replace(rig.hardware, parameters=truth.parameters))


def with_observer(rig):
    """It sends its positions alone."""
    return replace(rig, law="observer", sensors=tuple(rig.plant.states[i] for i in rig.measured))


def designed(rig, delays):
    """As `design` would, but with given times and no verdict's simulation, which take longer."""
    timing = replace(rig.timing, min_interval=0.001, timeout=0.06)
    return engine.design(rig.plant, delays, rig.objective, timing, structure=rig.structure).gains


def swing_up(rig, gains, delays, seed=0, error=0.1, x0=None, exactly=False):
    """A run that stands at its first sample."""
    rng = np.random.default_rng(seed)
    law = SwingUpLaw(rig, law_for(rig, gains))
    truth = unlike(rig, rng, error, exactly) if error else rig
    return SimulatedRun(truth, law, Playback(delays, rng, start_row=None), x0, rng)


def outcome(run, within=15.0, stays=3.0, until=0.0):
    """When it was caught, if it stayed up for `stays` and to `until`. Or what went wrong."""
    while run.caught_at is None and run.step(within):
        pass
    if run.caught_at is None:
        return run.fault or "not caught"
    fault = run.run(max(run.caught_at + stays, until))
    return f"{fault} after the catch" if fault else run.caught_at
