"""Designing, checking and simulating an observer, from Python and from the command."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import farloop
from farloop.cli.commands import check, design, simulate
from farloop_design.plant.hardware.description import Push
from farloop_runtime.simulation import paths
from tests.support.observers import LAGGED_PENDULUM, cart_gains, cart_with, designed

RIG = farloop.parse_rig(LAGGED_PENDULUM)
IDEAL = farloop.parse_rig(LAGGED_PENDULUM.replace('motor_lag = "8 ms"', ""))
RESULT = designed(RIG)
LOGS = [RIG.delays.stretched(s).draw(np.random.default_rng(0), 1500) for s in (1, 2)]


def test_lambda_is_the_rate_of_the_real_loop_in_monte_carlo_on_a_wrong_plant():
    true = farloop.parse_rig(LAGGED_PENDULUM.replace("49", "60").replace("8 ms", "14 ms"))
    rate = farloop.check(true, RESULT).rate
    rms = farloop.simulate(true, RESULT, x0=(0.1, 0), paths=30, rounds=300).rms
    assert 1 - (rms[300] / rms[100]) ** (1 / 200) == pytest.approx(1 - rate, rel=0.02)
    assert abs(rate - RESULT.rate) > 0.05 * (1 - rate)


def test_the_cost_is_the_integral_on_the_real_loop():
    total = 0.0
    for x0 in np.eye(2):
        for path in farloop.simulate(RIG, RESULT, x0=x0, paths=20, rounds=150).trajectories:
            states = np.trapezoid(path.x**2 @ [1, 0.1], path.t)
            total += (states + path.u[:-1, 0] ** 2 @ np.diff(path.t)) / 20
    assert total == pytest.approx(RESULT.cost, rel=0.05)


def test_one_observer_is_certified_on_each_of_several_logs_though_lambda_is_near_1():
    result = farloop.design(RIG, LOGS)
    assert (result.verdict, result.gains.kind) == ("holds", "observer")
    assert 0.96 < result.rate <= result.lambda_upper < 1
    assert all(log.rate < log.certificate.rate < 1 for log in result.per_log)
    limited = replace(RIG, limits=replace(RIG.limits, input=(3.0,)))
    assert farloop.check(limited, result, LOGS).survives_stall_s > 0.1
    again = farloop.check(RIG, result, LOGS)
    assert (again.rate, again.cost) == pytest.approx((result.rate, result.cost))


def test_the_design_reads_none_of_the_emulators_secrets():
    rig = cart_with(sensor_offset={"theta": 0.05})
    secrets = {
        "parameters": {"cart_mass": 0.9},
        "A": 2 * rig.plant.A,
        "B": 2 * rig.plant.B,
        "pushes": (Push(1.0, {"omega": 0.5}),),
    }
    found = designed(replace(rig, hardware=replace(rig.hardware, **secrets))).gains
    assert found.fingerprint == cart_gains().fingerprint
    assert designed(cart_with(motor_lag=0.01)).gains.fingerprint != found.fingerprint


def test_many_paths_at_once_agree_with_the_real_law(monkeypatch):
    result = designed(IDEAL)
    arguments = {"x0": (0.1, 0.3), "paths": 150, "rounds": 40}
    constant = np.full(200, 0.02)
    at_once = farloop.simulate(IDEAL, result, constant, **arguments).rms
    monkeypatch.setattr(paths, "add_linear_paths", None)
    one_by_one = farloop.simulate(IDEAL, result, constant, **arguments | {"paths": 1}).rms
    assert at_once == pytest.approx(one_by_one, rel=2e-3)
    # Undoing a dead zone is not linear, so each path must go through the real law.
    undoing = replace(result, gains=replace(result.gains, dead_zone=(0.05,)))
    assert farloop.simulate(IDEAL, undoing, constant, **arguments).fell == 0


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: RESULT.F1, "no F1 and F2"),
        (lambda: RESULT.F2, "no F1 and F2"),
        (lambda: farloop.design(RIG, objective="fastest"), "means nothing for an observer"),
        (lambda: farloop.design(RIG, method="lmi"), "expected riccati"),
        (lambda: farloop.check(RIG, RESULT, method="lmi"), "expected riccati"),
        (lambda: farloop.check(cart_with(), RESULT), "the observer is for x1, x2, u1"),
        (lambda: farloop.check(([[1]], [1]), RESULT, LOGS[0]), "expected the observer's 2×1"),
        (lambda: farloop.simulate(replace(RIG, sensors=("x2",)), RESULT), "reads x1"),
    ],
)
def test_what_means_nothing_is_refused(use, words):
    with pytest.raises(farloop.InputError, match=words):
        use()


def test_a_link_that_no_gains_stand_gives_none_and_says_why():
    result = designed(RIG, RIG.delays.stretched(20))
    assert (result.gains, result.F1, result.verdict) == (None, None, "fails")
    assert "No gains stabilise" in result.reasons[0]


def test_the_commands_design_check_and_simulate_it(tmp_path):
    rig, gains = tmp_path / "rig.toml", str(tmp_path / "gains.json")
    rig.write_text(LAGGED_PENDULUM)

    def said(module, *arguments):
        result = CliRunner().invoke(module.command, [str(rig), *arguments], catch_exceptions=False)
        assert (result.exit_code, "warning" in result.stderr.lower()) == (0, False)
        return result.stdout

    summary = said(design, "-o", gains)
    assert "x2, a load on u1" in summary
    assert "8 ms of motor lag" in summary
    assert "F1" not in summary
    rows = [line.split() for line in summary.splitlines() if line.endswith("stable")]
    costs = [float(row[-3]) for row in rows]
    assert len(costs) == 4
    assert costs[0] < min(costs[1:])  # It is the optimum behind that lag, so none can do better.
    checked = json.loads(said(check, gains, "--json"))
    simulated = json.loads(said(simulate, gains, "--paths", "3", "--json"))
    assert (checked["law"], checked["verdict"], simulated["fell"]) == ("observer", "holds", 0)
    assert simulated["lambda"] == pytest.approx(checked["lambda"])
