"""The verdict on a plant that is known only so well."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import farloop
from farloop_design.loop.intervals import intervals
from farloop_design.loop.moments import moments
from farloop_design.plant.numbers import plant_numbers, with_numbers
from farloop_design.stability.mean_square import rate
from farloop_design.verdict.uncertainty import WorstPlants
from testkit.environment import ROOT


def uncertain(name, typed):
    text = (ROOT / f"configs/{name}.toml").read_text("utf-8")
    return farloop.parse_rig(text.replace("\n[plant]", f"\n[plant]\nuncertainty = {typed}"))


def test_a_plant_that_may_be_unstable_does_not_hold_and_the_culprit_is_named():
    rig = uncertain("paper", '{ B = "±40%", A = "±1%" }')
    design = farloop.design(rig, rig.delays)
    assert design.verdict == "at_risk"
    assert "may have B[2,1] = 15, and then the error grows" in design.reasons[0]
    assert "B[2,1] matters most" in design.reasons[0]
    worst = design.to_json()["per_log"][0]["uncertainty"]["worst"]
    weak = farloop.check(([[0, 1], [49, 0]], [0, 15]), design, rig.delays)
    assert worst["lambda"] == pytest.approx(weak.rate)
    assert design.rate < 1 < weak.rate


def test_a_plant_that_is_well_known_holds_and_is_told_what_matters():
    rig = uncertain("paper", '{ B = "±0.1%", A = "±2%" }')
    design = farloop.design(rig, rig.delays)
    assert design.verdict == "holds"
    assert any("A[2,1] matters most" in reason for reason in design.reasons)


def test_uncertainty_counts_with_no_limits_or_hardware_too():
    rig = farloop.parse_rig('[plant]\nA = [[0, 1], [49, 0]]\nB = [0, 25]\nuncertainty = "90%"')
    assert farloop.design(rig, [0.02, 0.03, 0.025] * 100).verdict == "at_risk"


def test_a_plant_that_is_stable_but_too_heavy_for_its_motor_is_seen_to_fall():
    rig = uncertain("pendulum", '{ mass = "30%" }')
    weak = replace(rig, limits=replace(rig.limits, input=(0.19,)), hardware=type(rig.hardware)())
    assert farloop.design(replace(weak, uncertainty={}), rig.delays).verdict == "holds"
    design = farloop.design(weak, rig.delays)
    assert design.verdict == "at_risk"
    assert "mass = 1.3. Simulated so, the rig falls" in design.reasons[0]


@pytest.mark.parametrize(
    ("name", "typed", "stretch"),
    [
        ("pendulum", "20%", 1),
        ("pendulum", "20%", 5),
        ("cartpole", "25%", 3),
        ("cartpole", "25%", 5),
    ],
)
def test_the_search_finds_an_unstable_plant_wherever_trying_every_corner_does(name, typed, stretch):
    rig = uncertain(name, f'"{typed}"')
    delays = rig.delays.stretched(stretch)
    gains = farloop.design(replace(rig, uncertainty={}), delays).gains
    rounds, numbers = intervals(rig.plant, delays, gains.timing), plant_numbers(rig.physical)
    ends = [(numbers[key] - reach, numbers[key] + reach) for key, reach in rig.uncertainty.items()]
    corners = (dict(zip(rig.uncertainty, corner, strict=True)) for corner in product(*ends))
    plants = (with_numbers(rig.physical, corner).plant for corner in corners)
    rates = np.array([rate(moments(gains.loop(plant), rounds)) for plant in plants])
    worst = WorstPlants(rig.physical, rig.uncertainty, gains, rounds).find()[1][0]
    assert (worst.rate >= 1) == (rates >= 1).any() == (stretch == 5)


def test_a_rig_with_no_limits_is_not_told_that_it_rides_out_any_stall():
    text = '[plant]\nA = [[0, 1], [25, 0]]\nB = [0, 12]\n[hardware]\nmotor_lag = "5 ms"\n'
    delays = [0.02, 0.03, 0.025] * 100
    free = farloop.design(farloop.parse_rig(text), delays)
    assert free.survives_stall_s is None
    assert not any("lengthen" in reason or "rides out" in reason for reason in free.reasons)
    limited = farloop.design(farloop.parse_rig(text + "[limits]\ninput = 3"), delays)
    assert 0.3 < limited.survives_stall_s < 1  # from 0.1 rad, it passes 1.44 in about 0.6 s


@pytest.mark.parametrize("timing", ["", '[timing]\nfallback = "5 s"'])
def test_uncertainty_counts_on_a_rig_that_is_too_stiff_to_simulate(timing):
    def judged(uncertainty):
        parameters = "mass = 1, length = 0.2, damping = 4e3"  # one mode at 100,000 /s
        text = f'[plant]\nmodel = "pendulum"\nparameters = {{ {parameters} }}\n{uncertainty}\n'
        return farloop.design(farloop.parse_rig(text + timing), [0.02, 0.03, 0.025] * 100)

    exact, loose = (
        judged("").per_log[0].judgement,
        judged('uncertainty = "5%"').per_log[0].judgement,
    )
    assert exact.simulation is loose.simulation is exact.uncertainty is None
    assert loose.uncertainty.worst.rate > loose.rate
