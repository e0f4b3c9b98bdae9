"""`farloop.design` and `farloop.check`, as a user calls them."""

import json
import re

import control
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import farloop
from testkit.environment import ROOT
from testkit.plants import PAPER_LAW, PENDULUM

A, B = [[0, 1], [49, 0]], [[0], [25]]
ROUND_TRIPS = PAPER_LAW.draw(np.random.default_rng(0), 300) / 2
TIMES = {"min_interval": 0.001, "timeout": 0.1}


@pytest.fixture(scope="module")
def plain():
    return farloop.design((A, B), ROUND_TRIPS, **TIMES)


@pytest.mark.parametrize(
    "plant",
    [
        (np.array(A), [0, 25]),
        control.ss(A, B, np.eye(2), 0),
        signal.StateSpace(A, B, np.eye(2), np.zeros((2, 1))),
        PENDULUM,
    ],
)
def test_any_form_of_a_plant_gives_the_same_design(plant, plain):
    assert farloop.design(plant, ROUND_TRIPS, **TIMES).to_json() == plain.to_json()


@pytest.mark.parametrize("form", [list, tuple, pd.Series, pd.DataFrame, np.atleast_2d])
def test_any_form_of_round_trips_gives_the_same_design(form, plain):
    assert farloop.design((A, B), form(ROUND_TRIPS), **TIMES).to_json() == plain.to_json()


@pytest.mark.parametrize("lost", [np.inf, np.nan, None])
def test_a_lost_round_is_counted(lost):
    found = farloop.design((A, B), [lost, *ROUND_TRIPS], **TIMES)
    assert found.to_json()["per_log"][0]["lost"] == 1


def test_check_repeats_the_designs_figures_with_its_times(plain):
    again = farloop.check((A, B), plain, ROUND_TRIPS)
    assert again.to_json() == plain.to_json()
    assert plain.verdict == "holds"


def test_bare_gains_get_the_times_of_a_file_typed_by_hand():
    found = farloop.check((A, B), ([-4.5, -0.66], -0.5), ROUND_TRIPS, watchdog=0.6)
    assert (found.timing.min_interval, found.timing.timeout) == pytest.approx((0.001, 0.2))


def test_named_logs_are_reported_by_name_and_a_sorted_one_is_not_trusted():
    found = farloop.design((A, B), {"day": ROUND_TRIPS, "night": np.sort(ROUND_TRIPS)}, **TIMES)
    assert [log.delays.name for log in found.per_log] == ["day", "night"]
    assert found.verdict == "at_risk"
    assert found.reasons[0].startswith("night: The log is sorted")


def test_the_lmis_matrices_satisfy_theorem_2_as_printed():
    paper = {"objective": "fastest", "min_interval": 0, "timeout": None, "watchdog": None}
    found = farloop.design((A, B), PAPER_LAW, method="lmi", **paper)
    G_A, G_B = farloop.moment_factors((A, B), PAPER_LAW)
    proof = found.certificate
    column = G_A @ proof.X + G_B @ proof.Y
    lmi = np.block([[proof.rate**2 * proof.X, column.T], [column, np.kron(proof.X, np.eye(3))]])
    assert np.linalg.eigvalsh(lmi)[0] > 0
    np.testing.assert_allclose(proof.Y @ np.linalg.inv(proof.X), np.c_[found.F1, found.F2], 1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"plant": ([[0, 1]], B)}, "A is 1×2; expected a square matrix"),
        ({"plant": ([[0, 1], [49]], B)}, "A has rows of unequal length"),
        ({"plant": (A, [0, 1, 2])}, "B is a list of 3; expected 2 rows"),
        ({"plant": ([[0, 1], [np.nan, 0]], B)}, "A has nan at row 2, column 1"),
        ({"plant": ([[0, 1j], [1, 0]], B)}, "A holds complex numbers"),
        ({"plant": (np.eye(65), np.ones(65))}, "65 states; expected at most 64"),
        ({"plant": (np.eye(20), np.ones(20)), "method": "lmi"}, "at most 16 for the method lmi"),
        ({"plant": control.ss(A, B, np.eye(2), 0, dt=0.1)}, "expected a continuous-time plant"),
        ({"plant": control.tf(1, [1, 1])}, "expected .A, B., or a state-space object"),
        ({"Q": [1, 2, 3]}, "Q is a list of 3"),
        ({"Q": [[1, 2], [2, 1]]}, "Q has the eigenvalue -1"),
        ({"Q": [1e12, -1e-9]}, "Q has the eigenvalue -1e-09"),
        ({"Q": [[1, 1], [0, 1]]}, "expected a symmetric matrix"),
        ({"R": 0}, "expected a positive definite weight"),
        ({"objective": "best"}, "objective is 'best'"),
        ({"method": "sdp"}, "method is 'sdp'"),
        ({"delays": []}, "delays is a list of 0"),
        ({"delays": [0.01, -0.02]}, r"delays\[1\] is -0.02"),
        ({"delays": np.ones((5, 2))}, "delays is 5×2"),
        ({"delays": [[0.01, 0.02]] * 3}, "a list of rows"),
        ({"delays": "ping.txt"}, "ping.txt: cannot read the log"),
        ({"delays": np.zeros(5), "min_interval": 0}, "no time would ever pass"),
        ({"samples": 10}, "expected a DelayLaw"),
        ({"delays": PAPER_LAW, "samples": 1e3}, "samples is 1000.0"),
        ({"timeout": "80 ms"}, "expected a number of seconds"),
        ({"timeout": 0}, "timeout is 0"),
        ({"min_interval": 0.2, "timeout": 0.1}, "expected at most the timeout"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(farloop.InputError, match=words):
        farloop.design(**({"plant": (A, B), "delays": ROUND_TRIPS} | change))


def test_gains_of_the_wrong_shape_are_named():
    with pytest.raises(farloop.InputError, match="F1 is 2×1; expected 1×2"):
        farloop.check((A, B), ([[1], [2]], 0), ROUND_TRIPS)


def test_a_designs_json_is_a_gains_file(plain, tmp_path):
    path = tmp_path / "gains.json"
    path.write_text(json.dumps(plain.to_json(), allow_nan=False))
    loaded = farloop.load_gains(path, farloop.parse_rig(f"[plant]\nA = {A}\nB = {B}"))
    assert (loaded.gains.F1 == plain.F1).all()
    assert (loaded.gains.timing, loaded.verdict) == (plain.timing, "holds")


def test_the_examples_in_the_manual_run():
    page = (ROOT / "docs" / "python-api.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["paper"].rate == pytest.approx(0.76614, abs=1e-5)


def test_a_rigs_matrix_may_be_changed_in_place_between_calls():
    rig = farloop.load_rig(ROOT / "configs" / "paper.toml")
    gains = [[-5.5, -0.8]], [[-0.8]]
    before = farloop.rate(rig, gains)
    rig.plant.A[1, 0] = 30
    changed = farloop.rate((rig.plant.A, rig.plant.B), gains, rig.delays)
    assert farloop.rate(rig, gains) == changed != before
