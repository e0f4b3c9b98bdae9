from math import pi, sin

import numpy as np
import pytest

from farloop_design.common.errors import InputError
from farloop_design.plant.linear import Plant
from farloop_design.plant.models import Model, named_model, rate_of

PUBLISHED = {
    "pendulum": ([[0, 1], [49, 0]], [0, 25]),
    "cartpole": (
        [[0, 1, 0, 0], [0, -0.1818, 2.6727, 0], [0, 0, 0, 1], [0, -0.4545, 31.1818, 0]],
        [0, 1.8182, 0, 4.5455],
    ),
    "rotary": (
        [
            [0, 0, 1, 0],
            [0, 0, 0, 1],
            [0, 152.0057, -12.5321, -0.5005],
            [0, 264.3080, -12.3864, -0.8702],
        ],
        [0, 0, 56.9837, 56.3211],
    ),
}


def levitator(x, u, mass):
    """A ball under a magnet: a gap of millimetres, and a current that enters as its square."""
    return [x[1], 9.81 - 3e-5 * (u[0] / x[0]) ** 2 / mass]


def levitator_model():
    return Model.from_function(levitator, ["gap", "speed"], ["current"], {"mass": 0.068})


@pytest.mark.parametrize("name", PUBLISHED)
def test_defaults_give_the_published_matrices(name):
    plant = named_model(name).linearise()
    A, B = PUBLISHED[name]
    np.testing.assert_allclose(plant.A, A, atol=6e-5, rtol=0)
    np.testing.assert_allclose(plant.B[:, 0], B, atol=6e-5, rtol=0)
    assert ((plant.A == 0) == (np.array(A) == 0)).all()


def test_parameters_reach_the_matrices():
    plant = named_model("pendulum", mass=2, length=0.5, damping=0.1).linearise()
    assert plant.A.tolist() == [[0, 1], [19.6, -0.2]]
    assert plant.B.tolist() == [[0], [2]]


def test_a_tilted_operating_point_needs_its_holding_torque():
    model = named_model("pendulum")
    assert model.holding_input([0.5, 0]) == pytest.approx([-1.96 * sin(0.5)])
    assert model.linearise([0.5, 0], [-0.9397]).A[1, 0] == pytest.approx(49 * np.cos(0.5))
    with pytest.raises(InputError, match=r"d\(omega\)/dt = 23.49.*holds that state is \[-0.93967"):
        model.linearise([0.5, 0], [0])


@pytest.mark.parametrize("hanging", [pi, 3.1416, 3.14])
def test_a_hanging_pole_is_an_equilibrium_as_people_type_it(hanging):
    assert named_model("cartpole").linearise([5, 0, hanging, 0]).A[3, 2] < 0


@pytest.mark.parametrize("x", [[0, 0, 0.01, 0], [1000, 0, 0.01, 0], [0, 0.1, 0, 0]])
def test_a_state_that_no_input_holds_is_refused(x):
    with pytest.raises(InputError, match="no input holds that state still"):
        named_model("cartpole").linearise(x)


def test_a_users_function_is_linearised_at_its_own_scale():
    model, gap = levitator_model(), 0.006
    (current,) = model.holding_input([gap, 0])
    assert current == pytest.approx(gap * (9.81 * 0.068 / 3e-5) ** 0.5)
    plant = model.linearise([gap, 0], [current])
    np.testing.assert_allclose(plant.A, [[0, 1], [2 * 9.81 / gap, 0]], rtol=1e-7)
    np.testing.assert_allclose(plant.B, [[0], [-2 * 9.81 / current]], rtol=1e-7)
    assert model.with_parameters({"mass": 4 * 0.068}).holding_input([gap, 0]) == pytest.approx(
        [2 * current]
    )


@pytest.mark.parametrize(
    ("result", "message"),
    [([1, 2, 3], "expected 2 numbers"), (None, "returned None"), ([0, np.nan], "finite values")],
)
def test_a_function_that_returns_nonsense_is_named(result, message):
    def mine(x, u):
        return result

    with pytest.raises(InputError, match=f"mine .*{message}"):
        Model.from_function(mine, ["p", "v"], ["f"]).linearise()


@pytest.mark.parametrize(
    ("states", "inputs"), [("pv", ["f"]), (["p"], []), (["p", "p"], ["f"]), (["p"], ["p"]), (2, 1)]
)
def test_a_function_needs_distinct_names(states, inputs):
    with pytest.raises(InputError, match="expected"):
        Model.from_function(levitator, states, inputs)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("cart-pole", {}, "did you mean 'cartpole'"),
        ("cartpole", {"pole_mas": 1}, "did you mean 'pole_mass'"),
        ("pendulum", {"mass": 0}, "mass: found 0, expected a number that is positive, in kg"),
        ("pendulum", {"damping": -1}, "zero or more"),
        ("pendulum", {"length": float("nan")}, "found nan"),
        ("pendulum", {"length": True}, "found True"),
        ("pendulum", {"length": 1e-200}, "sizes that a rig has"),
        ("rotary", {"pendulum_mass": 0.05}, "arm_inertia.*total about the motor"),
    ],
)
def test_bad_parameters_are_explained(name, parameters, message):
    with pytest.raises(InputError, match=message):
        named_model(name, **parameters)


def test_rates_are_read_from_the_equations():
    assert rate_of(named_model("cartpole").linearise()) == {0: 1, 2: 3}
    assert rate_of(named_model("rotary").linearise()) == {0: 2, 1: 3}
    assert rate_of(Plant.from_arrays([[0, 1], [1, 0]], [[0], [1]])) == {0: 1}
    assert rate_of(Plant.from_arrays([[1, 0], [0, 0]], [[0], [1]])) == {}
