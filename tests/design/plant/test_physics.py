"""The equations and their integration, against laws of nature and other people's programs."""

from math import cos, exp, isnan, sin

import mujoco
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from farloop.files.rig import parse_rig
from farloop_bridge.messages import Mode
from farloop_design.common.errors import InputError
from farloop_design.plant.models import MODELS, Model, named_model, rate_of
from farloop_runtime.emulator.machine import Machine
from tests.support.machines import PAPER, drive, running

# None is a default, so that no two parameters can be mixed up unnoticed.
UNUSUAL = {
    "pendulum": {"mass": 0.7, "length": 0.31, "damping": 0.01, "gravity": 9.7},
    "cartpole": {
        "cart_mass": 0.8,
        "cart_damping": 0.3,
        "pole_mass": 0.25,
        "pole_centre": 0.21,
        "pole_inertia": 0.004,
        "pole_damping": 0.002,
        "gravity": 9.7,
    },
    "rotary": {
        "arm_length": 0.11,
        "arm_inertia": 9e-4,
        "arm_damping": 5e-4,
        "pendulum_mass": 0.04,
        "pendulum_length": 0.19,
        "pendulum_damping": 8e-5,
        "resistance": 6.0,
        "torque_constant": 0.05,
        "back_emf_constant": 0.03,
        "gravity": 9.7,
    },
    "wheel": {
        "pendulum_mass": 0.5,
        "pendulum_centre": 0.09,
        "pendulum_inertia": 0.003,
        "pendulum_damping": 0.002,
        "wheel_mass": 0.2,
        "wheel_distance": 0.21,
        "wheel_inertia": 0.001,
        "wheel_damping": 3e-4,
        "resistance": 4.0,
        "torque_constant": 0.05,
        "back_emf_constant": 0.03,
        "gravity": 9.7,
    },
}
MOTOR = {"resistance": 4.0, "torque_constant": 0.05, "back_emf_constant": 0.03}
SWINGING = {
    "pendulum": [1, 2],
    "cartpole": [0.1, 0.5, 1, 2],
    "rotary": [0.1, 1, 3, 2],
    "wheel": [1, 2, 0.1, 3],
}


def plant_table(name, parameters):
    values = ", ".join(f"{key} = {value}" for key, value in parameters.items())
    return f'model = "{name}"\nparameters = {{ {values} }}'


def energy(name, p, x):
    """From the speed and height of each part, with no use of the mass matrix."""
    if name == "pendulum":
        return p["mass"] * ((p["length"] * x[1]) ** 2 / 2 + p["gravity"] * p["length"] * cos(x[0]))
    if name == "cartpole":
        _, speed, theta, omega = x
        arm = p["pole_centre"]
        centre = (speed - arm * cos(theta) * omega) ** 2 + (arm * sin(theta) * omega) ** 2
        moving = p["cart_mass"] * speed**2 + p["pole_mass"] * centre + p["pole_inertia"] * omega**2
        return moving / 2 + p["pole_mass"] * p["gravity"] * arm * cos(theta)
    if name == "wheel":
        theta, omega, _, spin = x
        total = (p["pendulum_inertia"] * omega**2 + p["wheel_inertia"] * (omega + spin) ** 2) / 2
        for mass, arm in ("pendulum_mass", "pendulum_centre"), ("wheel_mass", "wheel_distance"):
            total += p[mass] * ((p[arm] * omega) ** 2 / 2 + p["gravity"] * p[arm] * cos(theta))
        return total
    _, theta, turn, omega = x
    mass, radius = p["pendulum_mass"], p["arm_length"]
    total = (p["arm_inertia"] - mass * radius**2) * turn**2 / 2
    for node in (0.5 - 12**-0.5, 0.5 + 12**-0.5):  # Two Gauss points are exact for a uniform rod.
        s = node * p["pendulum_length"]
        velocity = [s * sin(theta) * turn, radius * turn - s * cos(theta) * omega]
        speed_squared = np.dot(velocity, velocity) + (s * sin(theta) * omega) ** 2
        total += mass / 2 * (speed_squared / 2 + p["gravity"] * s * cos(theta))
    return total


def in_mujoco(name, p, friction=(0, 0)):
    """The same machine, built from bodies and joints."""

    def body(mass, height, inertia=1e-12, axial=1e-12):
        diagonal = f"{inertia} {inertia} {axial}"
        return f'<inertial pos="0 0 {height}" mass="{mass}" diaginertia="{diagonal}"/>'

    def joint(kind, axis, damping, index):
        role = "driven" if index == (name == "wheel") else "free"
        return (
            f'<joint name="{role}" type="{kind}" axis="{axis}" damping="{damping}" '
            f'frictionloss="{friction[index]}" solimpfriction="0.9999 0.9999 0.001" '
            'solreffriction="0.001 1"/>'
        )

    motor = '<motor joint="driven"/>'
    if name == "pendulum":
        bodies = joint("hinge", "0 -1 0", p["damping"], 0) + body(p["mass"], p["length"])
    elif name == "cartpole":
        bodies = (
            joint("slide", "1 0 0", p["cart_damping"], 0)
            + body(p["cart_mass"], 0)
            + f"<body>{joint('hinge', '0 -1 0', p['pole_damping'], 1)}"
            + f"{body(p['pole_mass'], p['pole_centre'], p['pole_inertia'])}</body>"
        )
    elif name == "wheel":
        own, disc = p["pendulum_inertia"], p["wheel_inertia"]
        bodies = (
            joint("hinge", "0 -1 0", p["pendulum_damping"], 0)
            + body(p["pendulum_mass"], p["pendulum_centre"], own)
            + f'<body pos="0 0 {p["wheel_distance"]}">'
            + f"{joint('hinge', '0 -1 0', p['wheel_damping'], 1)}"
            + f"{body(p['wheel_mass'], 0, disc)}</body>"
        )
    else:
        mass, length, radius = p["pendulum_mass"], p["pendulum_length"], p["arm_length"]
        own = p["arm_inertia"] - mass * radius**2
        bodies = (
            joint("hinge", "0 0 1", p["arm_damping"], 0)
            + body(1, 0, own, own)
            + f'<body pos="{radius} 0 0">{joint("hinge", "1 0 0", p["pendulum_damping"], 1)}'
            + f"{body(mass, length / 2, mass * length**2 / 12)}</body>"
        )
    if "resistance" in p:
        gain, gear = p["torque_constant"] / p["resistance"], 1 / p.get("pulley_radius", 1)
        motor = (
            f'<general joint="driven" gear="{gear}" gainprm="{gain}" biastype="affine" '
            f'biasprm="0 0 {-gain * p["back_emf_constant"]}"/>'
        )
    model = mujoco.MjModel.from_xml_string(
        f'<mujoco><option timestep="1e-4" integrator="RK4" gravity="0 0 {-p["gravity"]}"/>'
        f"<worldbody><body>{bodies}</body></worldbody><actuator>{motor}</actuator></mujoco>"
    )
    return model, mujoco.MjData(model)


def joints(name):
    rates = rate_of(MODELS[name].linearise())
    return list(rates), list(rates.values())


@pytest.mark.parametrize("name", MODELS)
def test_energy_is_conserved_through_full_swings(name):
    p = {k: 0 if "damping" in k or "emf" in k else v for k, v in UNUSUAL[name].items()}
    machine = running(plant_table(name, p), x0=SWINGING[name])
    energies = [energy(name, p, drive(machine, t, 0)) for t in np.arange(0, 5, 0.05).tolist()]
    hanging = np.zeros(len(machine.x))
    hanging[MODELS[name].states.index("theta")] = np.pi
    assert np.ptp(energies) < 2e-4 * (energies[0] - energy(name, p, hanging))


@pytest.mark.parametrize(
    ("name", "kind", "p"),
    [
        *((name, None, UNUSUAL[name]) for name in MODELS),
        ("cartpole", "voltage", UNUSUAL["cartpole"] | MOTOR | {"pulley_radius": 0.02}),
        ("wheel", "torque", {k: v for k, v in UNUSUAL["wheel"].items() if k not in MOTOR}),
    ],
)
def test_accelerations_and_masses_are_mujocos(name, kind, p):
    equations = named_model(name, kind, **p).equations
    model, data = in_mujoco(name, p)
    positions, rates = joints(name)
    rng = np.random.default_rng(1)
    for _ in range(100):
        x, u = rng.uniform(-6, 6, 2 * len(rates)), rng.uniform(-5, 5, 1)
        data.qpos, data.qvel, data.ctrl = x[positions], x[rates], u
        mujoco.mj_forward(model, data)
        ours = np.array(equations.derivative(x, u))
        np.testing.assert_allclose(ours[rates], data.qacc, rtol=1e-6, atol=1e-5)
        inverse = np.zeros((len(rates), len(rates)))
        mujoco.mj_solveM(model, data, inverse, np.eye(len(rates)))
        np.testing.assert_allclose(equations.inverse_mass(x), inverse, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "friction", "tolerance"),
    [
        *((name, (0, 0), 1e-4) for name in MODELS),
        ("pendulum", (0.3, 0), 3e-3),
        ("cartpole", (1.0, 0.02), 3e-3),
        ("rotary", (4e-3, 1e-3), 3e-3),
        ("wheel", (0.02, 2e-3), 3e-3),
    ],
)
def test_a_driven_fall_follows_mujocos(name, friction, tolerance):
    positions, rates = joints(name)
    sizes = ", ".join(f"{MODELS[name].states[r]} = {friction[i]}" for i, r in enumerate(rates))
    x0 = np.array(SWINGING[name], dtype=float)
    machine = running(plant_table(name, UNUSUAL[name]), f"friction = {{ {sizes} }}", x0)
    model, data = in_mujoco(name, UNUSUAL[name], friction)
    data.qpos, data.qvel = x0[positions], x0[rates]
    for k in range(1, 51):
        data.ctrl = u = sin(k)
        mujoco.mj_step(model, data, nstep=200)
        x = np.array(drive(machine, k * 0.02, u))
        np.testing.assert_allclose(x[positions], data.qpos, atol=tolerance)


def on_a_stepper(name):
    known = named_model(name, "acceleration").known_parameters
    return {key: value for key, value in UNUSUAL[name].items() if key in known}


@pytest.mark.parametrize("name", ["cartpole", "rotary"])
def test_a_stepper_leaves_no_force_on_the_free_joint_in_mujoco(name):
    equations = named_model(name, "acceleration", **on_a_stepper(name)).equations
    model, data = in_mujoco(name, UNUSUAL[name])
    positions, rates = joints(name)
    rng = np.random.default_rng(1)
    for _ in range(100):
        x, u = rng.uniform(-6, 6, 4), rng.uniform(-5, 5, 1)
        ours = np.array(equations.derivative(x, u))
        assert ours[rates[0]] == u[0]
        data.qpos, data.qvel, data.qacc = x[positions], x[rates], ours[rates]
        mujoco.mj_inverse(model, data)
        assert data.qfrc_inverse[1] == pytest.approx(0, abs=1e-9)
        column = np.zeros(2)
        mujoco.mj_mulM(model, data, column, np.array([0.0, 1.0]))
        np.testing.assert_allclose(equations.inverse_mass(x), [[0, 0], [0, 1 / column[1]]], 1e-6)


def test_a_pole_on_a_coasting_stepper_keeps_its_energy_in_the_carts_frame():
    p = on_a_stepper("cartpole") | {"pole_damping": 0}
    machine = running(plant_table("cartpole", p) + '\ndrive = "acceleration"', x0=[0, 0.5, 1, 2])
    states = [drive(machine, t, 0) for t in np.arange(0, 5, 0.05).tolist()]
    energies = [energy("cartpole", UNUSUAL["cartpole"], [0, 0, *x[2:]]) for x in states]
    assert np.ptp(energies) < 2e-4 * (
        energies[0] - energy("cartpole", UNUSUAL["cartpole"], [0, 0, np.pi, 0])
    )
    assert states[-1][:2] == pytest.approx((0.5 * 4.95, 0.5))


def test_a_wheels_motor_and_friction_cannot_change_the_total_momentum():
    p = UNUSUAL["wheel"] | {"gravity": 0, "pendulum_damping": 0}
    machine = running(plant_table("wheel", p), "friction = { wheel_rate = 0.01 }")
    _, omega, _, spin = drive(machine, 1, 5)
    carrier = 0.003 + 0.5 * 0.09**2 + 0.2 * 0.21**2
    assert spin > 10
    assert carrier * omega == pytest.approx(-0.001 * (omega + spin))


@pytest.mark.parametrize("lag", [0.0002, 0.005, 0.2])
def test_motor_lag_on_a_model_matches_a_fine_integration(lag):
    f = MODELS["rotary"].equations.derivative
    machine = running('model = "rotary"', f"motor_lag = {lag}", [0, 3, 0, 0])
    z = [0, 3, 0, 0, 0]
    for k in range(1, 30):
        u = 3 * sin(k * k)

        def lagged(_, z, u=u):
            return [*f(z[:4], z[4:]), (u - z[4]) / lag]

        z = solve_ivp(lagged, (0, 0.017), z, rtol=1e-10, atol=1e-12).y[:, -1]
        x = drive(machine, k * 0.017, u)
        np.testing.assert_allclose(x[:2], z[:2], atol=1e-4)
        np.testing.assert_allclose(x[2:], z[2:4], atol=2e-3)


@pytest.mark.parametrize(
    ("A", "B"),
    [
        ([[0, 1], [49, 0]], [[0], [25]]),
        ([[0, 1], [0, 0]], [[0], [1e6]]),
        ([[0, 1, 0], [30, 0, 40], [0, -2, -5000]], [[0], [0], [5000]]),
        ([[0, 1e4], [-1e-2, 0]], [[0], [1e-4]]),
        ([[0, 300], [-300, 0.1]], [[1, 0], [2, -3]]),
    ],
)
@pytest.mark.parametrize("lag", [0, 0.005])
def test_a_linear_plant_is_integrated_exactly(A, B, lag):
    n, m = np.shape(B)
    M = np.zeros((n + 2 * m, n + 2 * m))
    M[:n, :n] = A
    if lag:
        M[:n, n : n + m] = B
        M[n : n + m, n:] = np.hstack([-np.eye(m), np.eye(m)]) / lag
    else:
        M[:n, n + m :] = B
    rng = np.random.default_rng(2)
    z = np.r_[rng.normal(size=n), np.zeros(2 * m)]
    machine = running(f"A = {A}\nB = {B}", f"motor_lag = {lag}", z[:n])
    for h in [1e-6, *rng.exponential(0.03, 20).tolist(), 1.5]:
        z[n + m :] = u = rng.normal(size=m).tolist()
        z = expm(M * h) @ z
        x = drive(machine, machine.time + h, *u)
        np.testing.assert_allclose(x, z[:n], rtol=1e-8, atol=1e-11 * np.abs(z).max())


def test_a_linear_plant_rests_at_its_operating_point():
    point = "\n[operating_point]\nstate = [2, 0]\ninput = [-3]"
    machine = running(PAPER + point)
    assert drive(machine, 1, -3) == (2, 0)
    assert drive(machine, 1.1, -2)[0] == pytest.approx(2 + 25 / 49 * (np.cosh(0.7) - 1))


@pytest.mark.filterwarnings("error")
def test_an_overflow_becomes_nan_quietly():
    machine = running(PAPER, 'encoder_counts = { theta = 2048 }\nrate_filter = "10 ms"', [1, 0])
    assert all(map(isnan, drive(machine, 500, 0)))
    assert all(map(isnan, machine.measure()))


def own_machine(function, x0):
    model = Model.from_function(function, ["level"], ["flow"])
    return Machine(parse_rig("[plant]", model=model), x0, mode=Mode.RUNNING)


def test_a_users_stiff_function_gets_short_steps():
    machine = own_machine(lambda x, u: 5000 * (u - x), [1])
    assert drive(machine, 0.001, 0)[0] == pytest.approx(exp(-5), rel=1e-3)
    assert drive(machine, 0.1, 2)[0] == pytest.approx(2)


def test_a_users_function_too_stiff_to_follow_is_refused():
    with pytest.raises(InputError, match=r"a mode of 1e\+06 rad/s, expected at most 50000"):
        own_machine(lambda x, u: 1e6 * (u - x), [1])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_users_function_that_escapes_to_infinity_ends_in_nan():
    machine = own_machine(lambda x, u: x**2 + u, [1])
    assert drive(machine, 0.9, 0)[0] == pytest.approx(10, rel=1e-4)
    assert isnan(drive(machine, 2, 0)[0])


def test_a_users_function_may_jump():
    machine = own_machine(lambda x, u: u - (x > 1), [0])
    assert drive(machine, 2.2, 0.5)[0] == pytest.approx(1, abs=1e-4)
