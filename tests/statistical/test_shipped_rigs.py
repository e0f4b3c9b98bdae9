"""The rigs in configs/, with designed gains. benchmarks/ runs the same checks at full size."""

import json
import re
from math import tau

import numpy as np
import pytest

import farloop
from farloop_bridge.messages import Mode
from farloop_design import engine
from farloop_design.delays.readers import read_log
from farloop_design.loop.playback import Playback
from farloop_design.plant.hardware.description import Hardware
from farloop_design.plant.models import MODELS, drives_of
from farloop_runtime.controller.driver import Driver
from farloop_runtime.emulator.core import EmulatedRig
from farloop_runtime.emulator.machine import Machine
from farloop_runtime.laws.static import StaticLaw
from farloop_runtime.simulation.loop import VirtualLoop
from farloop_runtime.simulation.simulator import simulator_for
from testkit.comparison import sweep
from testkit.environment import ROOT, trace
from testkit.environment import farloop as command
from testkit.shipped_rigs import ACTUATOR_RIGS, PENDULUMS, RIGS, falls, shipped, with_friction


@pytest.mark.parametrize("name", RIGS + ACTUATOR_RIGS)
def test_the_hardware_is_at_least_as_unkind_as_promised(name):
    rig = shipped(name)
    hardware = rig.hardware
    assert (hardware.rate_filter or hardware.sensor_lag) >= 0.01
    assert hardware.motor_lag >= 0.005
    for input_name, limit in zip(rig.plant.inputs, rig.limits.input, strict=True):
        assert hardware.dead_zone[input_name] >= 0.01 * limit
    steps = {state: tau / counts for state, counts in hardware.encoder_counts.items()}
    finest = {"dc_cart": 10_000, "edukit": 3200, "wheel": 16_384}.get(name, 2048)
    assert min(steps.values(), default=1) >= tau / finest
    assert len(steps | hardware.resolution) == (rig.plant.n / 2 if rig.model else rig.plant.n)


@pytest.mark.parametrize("name", MODELS)
def test_a_shipped_rig_states_its_models_defaults(name):
    assert shipped(name).model.parameters == MODELS[name].parameters


@pytest.mark.parametrize("name", RIGS + ACTUATOR_RIGS)
def test_it_stays_up_through_real_wifi_and_falls_beyond_its_margin(name):
    rig, log = shipped(name), read_log(trace("ncsbench_wifi_rtt.csv"))
    design = engine.design(rig.plant, log, rig.objective, rig.timing)
    assert design.verdict == "holds"
    assert not falls(rig, design.gains, log, runs=5, seconds=60)
    assert falls(rig, design.gains, log, 3, 60, stretch=1.5 * design.delay_margin).total() == 3


@pytest.mark.parametrize("name", PENDULUMS + ACTUATOR_RIGS)
def test_it_waits_for_the_hand_and_catches_the_pendulum(name):
    rig = shipped(name)
    gains = engine.design(rig.plant, rig.delays, rig.objective, rig.timing).gains
    theta = rig.plant.states.index("theta")
    for seed in range(5):
        rng = np.random.default_rng(seed)
        core = EmulatedRig(rig, Machine(rig, rng=rng), Playback(rig.delays, rng))
        loop = VirtualLoop(core, Driver(rig, StaticLaw(rig, gains), run_id=1))
        loop.run(until=1.5)
        assert (core.device.mode, core.u) == (Mode.WAITING, (0,))
        assert 0.2 < core.x[theta] < 3
        loop.run(until=10)
        assert core.device.mode is Mode.RUNNING
        assert abs(core.x[theta]) < 0.05


@pytest.mark.parametrize("name", ACTUATOR_RIGS)
def test_it_holds_on_its_own_delay_law(name):
    rig = shipped(name)
    design = engine.design(
        rig.plant, rig.delays, rig.objective, rig.timing, simulator=simulator_for(rig)
    )
    assert design.verdict == "holds"
    assert not falls(rig, design.gains, rig.delays, runs=3, seconds=40)
    assert not falls(with_friction(name), design.gains, rig.delays, runs=1, seconds=30)


@pytest.mark.parametrize("name", ACTUATOR_RIGS)
def test_the_observer_holds_it_with_friction_and_a_zero_that_is_off(name, tmp_path):
    rig, gains = tmp_path / "rig.toml", tmp_path / "gains.json"
    text = with_friction(name).source.replace("[design]", '[design]\nlaw = "observer"')
    rig.write_text(text + "sensor_offset = { theta = 0.01 }\n", "utf-8")
    assert json.loads(command("design", rig, "-o", gains, "--json").stdout)["verdict"] == "holds"
    assert (
        json.loads(
            command("simulate", rig, gains, "--paths", 2, "--rounds", 1500, "--json").stdout
        )["fell"]
        == 0
    )


def test_ignoring_the_papers_delays_drops_the_pendulum():
    results = sweep(shipped("pendulum"), shipped("paper").delays, means_ms=[50], runs=8)
    assert results["delay-blind LQR"][0].total() > 4
    assert results["default"][0].total() == 0


def test_the_manuals_own_plant_is_designed_for_and_stays_up():
    page, names = (ROOT / "docs/models.md").read_text("utf-8"), {}
    exec(re.search("```python\n(.*?)```", page, flags=re.DOTALL)[1], names)
    assert names["rig"].operating_u == pytest.approx([0.895], abs=5e-4)
    assert names["result"].fell == 0
    # The true ball is heavier than the design's, so it settles a little lower.
    assert 0.006 < names["result"].trajectories[0].x[-1, 0] < 0.0063


def test_the_manual_has_every_parameter_with_its_default_and_every_hardware_key():
    sections = re.split("^## ", (ROOT / "docs/models.md").read_text("utf-8"), flags=re.MULTILINE)
    for name in MODELS:
        known = {
            k: p for each in drives_of(name).values() for k, p in each.known_parameters.items()
        }
        (section,) = (text for text in sections if text.startswith(f"`{name}`"))
        rows = re.findall(r"^\| `(\w+)` \|.*?\| (.*?) \| (.*?) \|", section, flags=re.MULTILINE)
        assert [row[0] for row in rows] == list(known)
        for key, default, unit in rows:
            parameter = known[key]
            assert unit == parameter.unit
            assert parameter.default is None or float(default) == parameter.default
    page = (ROOT / "docs/hardware.md").read_text("utf-8")
    assert [key for key in vars(Hardware()) if f"`{key}`" not in page] == []


def test_on_a_slow_link_that_loses_nothing_the_default_keeps_its_slow_answers():
    results = sweep(shipped("pendulum"), shipped("paper").delays, means_ms=[70], runs=12)
    assert results["default"][0].total() <= results["mean-delay LQ"][0].total() + 1


def test_a_rig_that_falls_under_the_least_cost_gains_gets_stiffer_ones():
    rig, link = shipped("rotary"), shipped("paper").delays.stretched(0.6)
    linear, design = (
        engine.design(rig.plant, link, rig.objective, rig.timing),
        farloop.design(rig, link),
    )
    assert any("stiffer" in note for note in design.notes)
    assert design.rate == pytest.approx(farloop.check(rig, design, link).rate)
    # 37% fall against 80%. A processor's rounding changes which runs do, and 60 of them put the
    # two counts five standard deviations apart.
    assert (
        falls(rig, design.gains, link, 60, 25).total()
        < falls(rig, linear.gains, link, 60, 25).total()
    )


def test_a_rig_that_stays_up_keeps_the_least_cost_gains():
    rig = shipped("rotary")
    linear = engine.design(rig.plant, rig.delays, rig.objective, rig.timing)
    assert farloop.design(rig, rig.delays).F1.tolist() == linear.F1.tolist()
