"""Small fits, mostly of motion that scipy integrates, with no code of the emulator's."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from farloop import Model, parse_rig
from farloop_design.common.errors import InputError
from farloop_design.identification.fitting import identify
from farloop_design.identification.recording import Recording
from farloop_design.identification.result import TooQuiet
from testkit.identification import recorded
from testkit.shipped_rigs import shipped

PENDULUM = shipped("pendulum")
STEP = math.tau / 4096


def integrated(f, x, command, seconds, step=STEP):
    """`command(x, added)` acts at once, for 10 to 30 ms. Only the first state is recorded."""
    rng, rows, t, added = np.random.default_rng(0), [], 0.0, 0.0
    while t < seconds:
        added = rng.choice([-1, 1]) if len(rows) % 5 == 0 else added
        u, h = command(x, added), rng.uniform(0.01, 0.03)
        rows.append([t, round(x[0] / step) * step, u])
        x, t = (
            solve_ivp(lambda _, x, u=u: f(x, u), (0, h), x, rtol=1e-8, atol=1e-10).y[:, -1],
            t + h,
        )
    t, y, u = np.array(rows).T
    return Recording("test", t, y[:, None], u[:, None])


def upright(x, u):
    return [x[1], 60 * math.sin(x[0]) - 0.4 * x[1] + 20 * u]


@pytest.fixture(scope="module")
def balanced():
    return integrated(
        upright, [0.0, 0.0], lambda x, added: -6 * x[0] - 0.7 * x[1] + 0.2 * added, 12
    )


def assert_is_upright(fit):
    assert fit.poor is None
    np.testing.assert_allclose(fit.physical.plant.A[1, 0], 60, rtol=0.015)
    np.testing.assert_allclose(fit.physical.plant.B[1, 0], 20, rtol=0.015)


def test_plain_matrices_keep_their_zeros_and_ones(balanced):
    rig = parse_rig("[plant]\nA = [[0, 1], [49, -0.3]]\nB = [[0], [25]]")
    fit = identify(rig.physical, [0], [balanced])
    assert_is_upright(fit)
    assert set(fit.parameters) == {"A[2,1]", "A[2,2]", "B[2,1]"}
    assert (fit.physical.plant.A[0].tolist(), fit.physical.plant.B[0, 0]) == ([0, 1], 0)


@pytest.mark.parametrize("sin", [np.sin, math.sin], ids=["takes arrays", "takes floats"])
def test_a_users_model(balanced, sin):
    def own(x, u, fall, push, drag):
        return [x[1], fall * sin(x[0]) - drag * x[1] + push * u[0]]

    model = Model.from_function(own, ["a", "w"], ["u"], {"fall": 49, "push": 25, "drag": 0})
    fit = identify(parse_rig("", model=model).physical, [0], [balanced])
    assert_is_upright(fit)
    assert fit.parameters["drag"].low < 0.4 < fit.parameters["drag"].high


def test_a_heavier_ball_gets_the_current_that_holds_it():
    def ball(x, u, mass):
        return [x[1], 9.8 - 1e-3 * u[0] ** 2 / (mass * x[0] ** 2)]

    model = Model.from_function(ball, ["gap", "speed"], ["current"], {"mass": 0.1})
    rig = parse_rig("[operating_point]\nstate = [0.1, 0]", model=model)
    needed = math.sqrt(9.8 * 0.12 * 0.01 / 1e-3)

    def command(x, added):
        return needed + 80 * (x[0] - 0.1) + 4 * x[1] + 0.1 * added

    log = integrated(lambda x, u: ball(x, [u], 0.12), [0.1, 0.0], command, 8, step=1e-5)
    fit = identify(rig.physical, [0], [log])
    assert fit.physical.operating_u[0] + fit.physical.hardware.dead_zone["current"] == (
        pytest.approx(needed, rel=0.01)
    )
    assert fit.parameters["mass"].low < 0.12 < fit.parameters["mass"].high


def test_lost_samples_unknown_inputs_gaps_and_several_logs(balanced):
    t, y, u = balanced.t.copy(), balanced.y.copy(), balanced.u.copy()
    y[::7], u[100:103], t[200:] = np.nan, np.nan, t[200:] + 30
    u[199] = np.nan
    halves = [Recording("", t[part] - t[part][0], y[part], u[part]) for part in np.s_[:400, 400:]]
    assert_is_upright(identify(PENDULUM.physical, [0], halves))


def test_a_free_swing_tells_the_pole_and_not_the_motor():
    swing = integrated(upright, [2.2, 0.0], lambda x, added: 0.0, 8)
    fit = identify(PENDULUM.physical, [0], [swing])
    assert fit.poor is None
    assert fit.physical.plant.A[1, 0] == pytest.approx(60, rel=0.005)
    assert {"mass", "motor_lag"} <= set(fit.unidentified)
    assert fit.uncertainty["mass"] > 0.3
    assert abs(fit.physical.plant.B[1, 0] - 20) < fit.margins[1, 2]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda log: replace(log, u=-log.u),
        lambda log: replace(log, u=np.roll(log.u, 200)),
        lambda log: replace(log, y=np.degrees(log.y)),
    ],
    ids=["a flipped motor", "another run's input", "degrees"],
)
def test_a_log_that_the_model_cannot_explain_is_a_poor_fit(balanced, spoil):
    assert "its error in theta" in identify(PENDULUM.physical, [0], [spoil(balanced)]).poor


def test_a_run_with_no_excitation_is_too_quiet():
    quiet, _ = recorded(PENDULUM, PENDULUM.delays, np.random.default_rng(0), 30, 0.0)
    with pytest.raises(TooQuiet, match=r"theta moves by only [\d.]+ of its sensor's steps"):
        identify(PENDULUM.physical, [0], [quiet])


def test_a_stuck_sensor_and_a_scrap_of_a_log_are_refused(balanced):
    with pytest.raises(TooQuiet, match="theta reads 0 throughout"):
        identify(PENDULUM.physical, [0], [replace(balanced, y=0 * np.abs(balanced.y))])
    for rows, words in ((20, "only 20 samples"), (5, "no 8 samples in a row")):
        scrap = Recording("", balanced.t[:rows], balanced.y[:rows], balanced.u[:rows])
        with pytest.raises(InputError, match=words):
            identify(PENDULUM.physical, [0], [scrap])


def test_what_only_the_emulator_knows_changes_nothing(balanced):
    secret = replace(PENDULUM.hardware, parameters={"mass": 3.0}, sensor_gain={"theta": 2.0})
    fits = [
        identify(replace(PENDULUM.physical, hardware=hardware), [0], [balanced])
        for hardware in (secret, PENDULUM.hardware)
    ]
    assert fits[0].parameters == fits[1].parameters
    assert fits[0].physical.hardware.parameters == {}


def test_an_input_of_one_size_is_refused_with_the_reason_and_two_sizes_fit():
    rig = parse_rig("[plant]\nA = [[0, 1], [-30, -2]]\nB = [[0], [10]]")

    def fit(command):
        log = integrated(lambda x, u: [x[1], 8 * u - 40 * x[0] - 1.5 * x[1]], [0, 0], command, 10)
        return identify(rig.physical, [0], [log])

    with pytest.raises(TooQuiet, match="u1 has only one size"):
        fit(lambda x, added: added)
    found = fit(lambda x, added: added * (1 if x[0] > 0 else 2))
    np.testing.assert_allclose(found.physical.plant.B[1, 0], 8, rtol=0.02)
