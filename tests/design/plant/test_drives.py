"""Drives: what they refuse, what hardware means under them, and the public rigs' own figures."""

import pickle
from math import sqrt, tau

import numpy as np
import pytest

from farloop_design.common.errors import InputError
from farloop_design.plant.models import MODELS, drives_of, named_model
from farloop_design.synthesis.observer import matched_friction
from testkit.shipped_rigs import shipped, with_friction
from tests.support.machines import PAPER, drive, rig_of, running

STEPPER = 'model = "cartpole"\ndrive = "acceleration"'
EVERY = [(name, kind) for name in MODELS for kind in drives_of(name)]


@pytest.mark.parametrize(("name", "kind"), EVERY)
def test_arrays_give_what_floats_give_and_a_model_pickles(name, kind):
    model, rng = pickle.loads(pickle.dumps(named_model(name, kind))), np.random.default_rng(0)
    given = {key: value * rng.uniform(1, 1.05, 3) for key, value in model.parameters.items()}
    x, u = rng.normal(size=(len(model.states), 3)), rng.normal(size=(1, 3))
    whole = model.build_for_arrays(given)
    masses = np.broadcast_arrays(x[0], *(m for row in whole.inverse_mass(x) for m in row))[1:]
    for i in range(3):
        one = model.with_parameters({key: values[i] for key, values in given.items()}).equations
        at = x[:, i].tolist()
        np.testing.assert_allclose(
            np.array(whole.derivative(x, u))[:, i], one.derivative(at, u[:, i])
        )
        np.testing.assert_allclose(np.array(masses)[:, i], np.ravel(one.inverse_mass(at)))


@pytest.mark.parametrize(
    ("plant", "hardware", "words"),
    [
        ('model = "pendulum"\ndrive = "voltage"', "", "line 3.*a drive that pendulum has.*torque"),
        ('model = "cartpole"\ndrive = "volts"', "", "voltage"),
        (f'{PAPER}\ndrive = "voltage"', "", "with a built-in `model` only"),
        (f"{STEPPER}\nparameters.cart_mass = 1", "", 'no part with drive = "acceleration"'),
        ('model = "cartpole"\nparameters.resistance = 1', "", 'or drive = "voltage"'),
        (STEPPER, "parameters = { cart_mass = 1 }", "cart_mass"),
        (STEPPER, "friction = { speed = 1 }", "whose acceleration the drive imposes"),
    ],
)
def test_what_a_drive_makes_meaningless_is_refused(plant, hardware, words):
    with pytest.raises(InputError, match=words):
        rig_of(plant, hardware)


@pytest.mark.parametrize("name", MODELS)
def test_a_models_own_drive_may_be_named(name):
    plain, named = (
        rig_of(f'model = "{name}"\n{line}').plant
        for line in ("", f'drive = "{MODELS[name].drive}"')
    )
    assert (plain.inputs, plain.B.tolist()) == (named.inputs, named.B.tolist())


def test_an_end_stop_stalls_a_stepper_and_the_blow_reaches_the_pole():
    machine = running(
        f"{STEPPER}\nparameters.gravity = 0", "end_stops.position = 0.1", [0, 1, 0, 0]
    )
    position, speed, _, omega = drive(machine, 0.11, 0)
    assert (position, speed) == pytest.approx((0.1, 0))
    assert omega == pytest.approx(-0.2 * 0.3 / (0.006 + 0.2 * 0.3**2), rel=1e-3)


def test_friction_at_the_pivot_holds_the_pole_and_does_not_slow_a_stepper():
    machine = running(STEPPER, "friction = { omega = 1 }\ndead_zone = { acceleration = 0.5 }")
    assert drive(machine, 1, 2.5) == pytest.approx((1, 2, 0, 0), abs=1e-9)
    assert matched_friction(machine._rig.physical) == ()


def test_friction_at_a_motor_is_undone_in_volts():
    (cart,) = matched_friction(with_friction("dc_cart").physical)
    assert (cart.rate, cart.size) == (1, pytest.approx(2.79 / 2.22, rel=1e-3))
    (wheel,) = matched_friction(rig_of('model = "wheel"', "friction.wheel_rate = 0.01").physical)
    assert (wheel.rate, wheel.size) == (3, pytest.approx(0.01 * 2.85 / 0.0306))


def test_the_dc_cart_without_its_pole_is_zjors():
    rig = with_friction("dc_cart")
    bare = rig.model.with_parameters({"pole_mass": 1e-9}).linearise()
    friction = rig.hardware.friction["speed"] / rig.model.parameters["cart_mass"]
    assert (bare.A[1, 1], bare.B[1, 0], friction) == pytest.approx((-35.98, 2.22, 2.79), rel=1e-3)


def test_the_edukit_swings_and_couples_as_it_was_measured():
    plant = shipped("edukit").plant
    assert sqrt(plant.A[3, 1]) / tau == pytest.approx(1.168, rel=1e-3)
    assert sqrt(plant.A[3, 1]) / -plant.A[3, 3] == pytest.approx(28.7, rel=0.02)
    assert plant.B[3, 0] / 0.803 == pytest.approx(0.8, abs=0.02)  # The manual's is 0.803.
    assert plant.A[2].tolist() == [0, 0, 0, 0]


def test_a_qube_servo_2_needs_only_its_motors_figures():
    old = named_model("rotary", resistance=8.4, torque_constant=0.042, back_emf_constant=0.042)
    weaker = (0.042 / 8.4) / (0.0422 / 7.5)
    assert old.linearise().B[2:, 0] == pytest.approx([56.9837 * weaker, 56.3211 * weaker], rel=1e-5)
