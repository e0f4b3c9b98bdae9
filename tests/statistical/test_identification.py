"""Fits of whole rigs. benchmarks/identification.py measures the intervals' coverage at length."""

from dataclasses import replace

import mujoco
import numpy as np
import pytest

from farloop_design import engine
from farloop_design.identification.fitting import identify
from farloop_design.identification.recording import Recording
from testkit.identification import drawn, recorded, true_plant
from testkit.shipped_rigs import ACTUATOR_RIGS, RIGS, shipped

CART = """
<mujoco><option timestep="0.0005" gravity="0 0 -9.8" integrator="RK4"/>
<worldbody><body>
  <joint name="slide" type="slide" axis="1 0 0" damping="0.5" frictionloss="0.08"
    solreffriction="0.002 1" solimpfriction="0.999 0.9999 0.001"/>
  <inertial pos="0 0 0" mass="0.62" diaginertia="1 1 1"/>
  <body><joint type="hinge" axis="0 -1 0"/>
    <inertial pos="0 0 0.24" mass="0.23" diaginertia="0.005 0.005 0.005"/>
  </body>
</body></worldbody>
<actuator><general joint="slide" dyntype="filterexact" dynprm="0.008"/></actuator></mujoco>
"""


def covers(figure, truth):
    return figure.low <= truth <= figure.high


@pytest.mark.parametrize("name", RIGS + ACTUATOR_RIGS)
def test_a_rig_30_percent_off_is_fitted_within_3(name):
    rig, rng = shipped(name), np.random.default_rng(100)
    true = drawn(rig, rng, 0.3)
    recording, _ = recorded(true, rig.delays, rng, 60)
    fit, truth = identify(rig.physical, rig.measured, [recording]), true_plant(true)
    pole = np.linalg.eigvals(truth.A).real.max()
    assert fit.poor is None
    assert fit.pole.value == pytest.approx(pole, rel=0.03)
    assert covers(fit.pole, pole)
    np.testing.assert_allclose(fit.physical.plant.B, truth.B, rtol=0.03)
    assert covers(fit.motor_lag, true.hardware.motor_lag)
    assert all(covers(fit.dead_zone[key], size) for key, size in true.hardware.dead_zone.items())
    assert (fit.after.error < fit.before.error).all()
    assert fit.after.unexplained.max() < 0.15


def test_a_cart_in_mujoco_with_friction_lag_a_dead_zone_and_a_tilted_sensor():
    rig, rng = shipped("cartpole"), np.random.default_rng(0)
    F = engine.design(rig.plant, rig.delays, rig.objective, rig.timing).gains.F[0]
    model = mujoco.MjModel.from_xml_string(CART)
    world, rows, held, added = mujoco.MjData(model), [], 0.0, 0.0
    steps = np.array([4e-5, np.pi / 1024])
    for k in range(2500):
        y = np.round((world.qpos + np.array([0, 0.02])) / steps) * steps
        rows.append([world.time, *y, held])
        added = 0.7 * rng.choice([-1, 1]) if k % 6 == 0 else added
        command = F @ [y[0], world.qvel[0], y[1] - 0.02, world.qvel[1], held] + added
        world.ctrl[0] = held - np.clip(held, -0.15, 0.15)
        mujoco.mj_step(model, world, int(rng.integers(24, 50)))
        held = command
    t, y, u = np.split(np.array(rows), [1, 3], axis=1)
    fit = identify(rig.physical, [0, 2], [Recording("mujoco", t.ravel(), y, u)])
    values = {"cart_mass": 0.62, "pole_mass": 0.23, "pole_centre": 0.24, "pole_inertia": 0.005}
    truth = rig.model.with_parameters(values | {"cart_damping": 0.5}).linearise()
    assert fit.poor is None
    assert fit.pole.value == pytest.approx(np.linalg.eigvals(truth.A).real.max(), rel=0.01)
    np.testing.assert_allclose(fit.physical.plant.B, truth.B, rtol=0.01)
    assert fit.offsets["theta"].value == pytest.approx(0.02, rel=0.02)
    assert fit.motor_lag.value == pytest.approx(0.008, rel=0.1)
    assert fit.dead_zone["force"].value == pytest.approx(0.15, rel=0.05)
    assert fit.friction["speed"].value == pytest.approx(0.08, rel=0.1)
    # Only their products show in the motion.
    assert {"pole_mass", "pole_centre", "pole_inertia"} <= set(fit.unidentified)
    assert "pole_inertia" not in fit.uncertainty
    assert fit.uncertainty["pole_mass"] < 0.05 * 0.23


def test_a_random_load_that_the_loop_answers_does_not_bias_the_fit():
    rig, rng = shipped("cartpole"), np.random.default_rng(1)
    true = drawn(rig, rng, 0.3)
    true = replace(true, hardware=replace(true.hardware, disturbance={"force": 0.15}))
    fit = identify(rig.physical, [0, 2], [recorded(true, rig.delays, rng, 60, 0.7)[0]])
    assert fit.poor is None
    np.testing.assert_allclose(fit.physical.plant.B, true_plant(true).B, rtol=0.04)
    assert (np.abs(fit.physical.plant.B - true_plant(true).B) <= fit.margins[:, 4:]).all()
