"""Rigs that are unlike their files, excited in virtual time, and fitted."""

from dataclasses import replace

import numpy as np

from farloop_design import engine
from farloop_design.identification.recording import Recording
from farloop_design.loop.playback import Playback
from farloop_runtime.laws.static import StaticLaw
from farloop_runtime.simulation.path import SimulatedRun

EXCITATION = {"pendulum": 0.15, "cartpole": 0.5, "rotary": 0.4, "reactor": 0.2}


class SwitchedLaw(StaticLaw):
    """Adds ± `size`, switched at random every six rounds."""

    def __init__(self, rig, gains, size, rng):
        super().__init__(rig, gains)
        self._size, self._rng, self._count = size, rng, 0

    def command(self, set_point):
        if self._count % 6 == 0:
            self._added = self._size * self._rng.choice([-1, 1], len(set_point[1]))
        self._count += 1
        return tuple(np.add(super().command(set_point), self._added).tolist())


def true_plant(rig):
    hardware = rig.hardware
    if rig.model:
        return rig.model.with_parameters(hardware.parameters).linearise()
    return rig.plant if hardware.A is None else replace(rig.plant, A=hardware.A, B=hardware.B)


def drawn(rig, rng, share):
    """The rig with each parameter up to `share` off, and its own lag and dead zone."""
    hardware = rig.hardware

    def off(value):
        return value * rng.uniform(1 - share, 1 + share, np.shape(value))

    changes = {
        "motor_lag": rng.uniform(0.002, 0.01),
        "dead_zone": {name: rng.uniform(0, 2 * size) for name, size in hardware.dead_zone.items()},
    }
    if rig.model is None:
        A, B = (np.where(M == 1, M, off(M)) for M in (rig.plant.A, rig.plant.B))
        return replace(rig, hardware=replace(hardware, A=A, B=B, **changes))
    while True:
        known = rig.model.parameters.items()
        parameters = {key: float(off(value)) for key, value in known if key != "gravity"}
        try:
            rig.model.with_parameters(parameters)
        except ValueError:  # such as an arm that is lighter than what it carries
            continue
        return replace(rig, hardware=replace(hardware, parameters=parameters, **changes))


def recorded(true_rig, delays, rng, seconds, size, designed_for=None):
    """An excited run, and why it fell if it did. The gains suit the truth unless told not to."""
    plant = designed_for or true_plant(true_rig)
    gains = engine.design(plant, delays, true_rig.objective, true_rig.timing).gains
    law = SwitchedLaw(true_rig, gains, size, rng)
    run, rows = SimulatedRun(true_rig, law, Playback(delays, rng, None), rng=rng), []
    run.driver.on_round.append(rows.append)
    run.run(seconds)
    rows = [row for row in rows if row.x]
    t, x, u = (np.array([getattr(row, key) for row in rows]) for key in ("t", "x", "held"))
    return Recording("run", t, x[:, true_rig.measured], u), run.fault
