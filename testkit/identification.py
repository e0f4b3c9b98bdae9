"""Rigs that are unlike their files, excited in virtual time, and fitted."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from farloop.cli.demos.identification import unlike_its_file
from farloop_design import engine
from farloop_design.identification.recording import Recording
from farloop_design.loop.delay_summary import DelaySummary
from farloop_design.loop.playback import Playback
from farloop_runtime.laws.excitation import Excitation, auto_excitation
from farloop_runtime.simulation.path import SimulatedRun
from testkit.shipped_rigs import shipped


def reference():
    """The demo's cart-pole, which is unlike the shipped file."""
    return unlike_its_file(shipped("cartpole"))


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


def swing(seconds=8.0, length=0.25, damping=0.01):
    """t and theta of a hanging pendulum of 1 kg, by scipy and an encoder of 4,096 counts."""

    def rates(_, x):
        return x[1], 9.8 / length * np.sin(x[0]) - damping / length**2 * x[1]

    t, step = np.arange(0, seconds, 0.01), 2 * np.pi / 4096
    theta = solve_ivp(rates, (0, seconds), (2.2, 0.0), t_eval=t, rtol=1e-9, atol=1e-9).y[0]
    return t, step * np.round(theta / step)


def write_table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.9g", ",", header=header, comments="")
    return path


def recorded(true_rig, delays, rng, seconds, size="auto", designed_for=None):
    """An excited run, and why it fell if it did. The gains suit the truth unless told not to."""
    plant = designed_for or true_plant(true_rig)
    gains = engine.design(plant, delays, true_rig.objective, true_rig.timing).gains
    run, rows = SimulatedRun(true_rig, gains, Playback(delays, rng, None), rng=rng), []
    if size == "auto":
        interval = max(DelaySummary.of(delays).mean, gains.timing.min_interval)
        excitation = auto_excitation(replace(true_rig, plant=plant), gains, interval)
    else:
        excitation = Excitation((size,) * plant.m)
    run.driver.excite(excitation, int(rng.integers(1 << 30)))
    run.driver.on_round.append(rows.append)
    run.run(seconds)
    rows = [row for row in rows if row.x]
    t, x, u = (np.array([getattr(row, key) for row in rows]) for key in ("t", "x", "held"))
    return Recording("run", t, x[:, true_rig.measured], u), run.fault
