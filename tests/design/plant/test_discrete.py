import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.linalg import expm, logm

import farloop
from farloop.cli.main import cli
from farloop.files.rig import parse_rig
from farloop.files.shipped import SHIPPED_RIGS, shipped_rig
from farloop_design.plant.discrete import looks_discrete
from farloop_design.plant.discretise import generator
from farloop_design.plant.linear import Plant
from testkit.plants import AWKWARD, CART_POLE, PENDULUM, REACTOR, random_plant

SHIPPED = [parse_rig(shipped_rig(name)).plant for name in SHIPPED_RIGS]
MOTOR = Plant.from_arrays([[0, 1, 0], [0, -3, 80], [0, -40, -4000]], [0, 0, 900])
DOUBLE_INTEGRATOR = Plant.from_arrays([[0, 1], [0, 0]], [0, 1])
FIRST_ORDER = Plant.from_arrays(2, 1)
PLANTS = [*SHIPPED, PENDULUM, CART_POLE, REACTOR, MOTOR, DOUBLE_INTEGRATOR, FIRST_ORDER]


def sampled(plant, period):
    top = expm(generator(plant) * period)[: plant.n].round(5)
    return Plant.from_arrays(top[:, : plant.n], top[:, plant.n :])


@pytest.mark.parametrize("period", [0.001, 0.01, 0.05])
@pytest.mark.parametrize("plant", PLANTS)
def test_a_sampled_plant_is_told(plant, period):
    assert looks_discrete(sampled(plant, period))


@pytest.mark.parametrize(
    ("A", "B"),
    [
        ([[0, 1], [-1, 2.0049]], [0, 1]),  # a transfer function's companion form
        ([[1, 1], [0, 1]], [0.5, 1]),
        ([[1.002, 0.01, 0.001], [0.49, 1.002, 0.25], [0, 0, 0]], [0, 0, 1]),  # a step of delay
        (1, 0.01),
    ],
)
def test_other_discrete_forms_are_told(A, B):
    assert looks_discrete(Plant.from_arrays(A, B))


TEXTBOOK = [0, 1, 0.5, -1.1, [[0, 1], [1, 0]], [[0, 1], [1.1, 0]], [[1, 0], [0, 2]]]
TEXTBOOK += [[[0, 1], [-1, 1]], [[0, 1], [-1, 0.2]], [[0, 1], [0, 0.5]], [[0, 1], [0.98, -0.1]]]


def test_continuous_plants_draw_no_warning():
    textbook = [Plant.from_arrays(A, np.ones(len(np.atleast_1d(A)))) for A in TEXTBOOK]
    rng = np.random.default_rng(0)
    random = [random_plant(rng, n, 1) for n in range(3, 9) for _ in range(20)]
    for plant in (*PLANTS, *AWKWARD.values(), *textbook, *random):
        assert not looks_discrete(plant), plant.A


def test_the_advice_gives_the_continuous_plant_back():
    plant = sampled(PENDULUM, 0.01)
    top = (logm(np.block([[plant.A, plant.B], [np.zeros((1, 2)), np.eye(1)]])) / 0.01)[:2]
    assert top == pytest.approx(np.hstack([PENDULUM.A, PENDULUM.B]), abs=0.01)


def test_a_rig_file_and_a_design_both_say_so():
    plant = sampled(PENDULUM, 0.01)
    (warning,) = parse_rig(f"[plant]\nA = {plant.A.tolist()}\nB = {plant.B.tolist()}").warnings
    assert warning.startswith("rig.toml, line 2, plant.A: A and B look discrete-time")
    design = farloop.design((plant.A, plant.B), [0.01, 0.012] * 30, min_interval=0, timeout=None)
    assert "d2c" in design.reasons[0]
    assert "d2c" in farloop.check((plant.A, plant.B), design, [0.01, 0.012] * 30).reasons[0]


@pytest.mark.parametrize("is_sampled", [True, False])
def test_the_commands_put_it_in_the_verdict(tmp_path, is_sampled):
    plant = sampled(PENDULUM, 0.01) if is_sampled else PENDULUM
    rig, gains = tmp_path / "rig.toml", tmp_path / "gains.json"
    rig.write_text(
        f"[plant]\nA = {plant.A.tolist()}\nB = {plant.B.tolist()}\n"
        '[delays]\nup = { base = "4 ms" }\ndown = { base = "4 ms" }\n'
    )
    text = CliRunner().invoke(cli, ["design", str(rig), "-o", str(gains)]).stdout
    proviso = ", but only if A and B are continuous-time" * is_sampled
    assert text.startswith(f"Verdict: holds for the assumed delay law{proviso}\n")
    checked = CliRunner().invoke(cli, ["check", str(rig), str(gains), "--json"]).stdout
    for document in (gains.read_text(encoding="utf-8"), checked):
        assert ("look discrete-time" in json.loads(document)["reasons"][0]) == is_sampled
