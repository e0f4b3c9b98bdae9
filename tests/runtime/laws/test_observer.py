"""The observer on the real device and driver, against its linear loop and on unkind hardware."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from farloop import parse_rig
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.playback import Playback
from farloop_runtime.laws.observer import ObserverLaw
from farloop_runtime.simulation.path import SimulatedRun
from testkit.shipped_rigs import shipped
from tests.support.observers import cart_with, designed

LINEAR = '[plant]\nA = [[0, 1], [49, 0]]\nB = [0, 25]\n[hardware]\nmotor_lag = "8 ms"'


def test_the_real_device_and_driver_follow_its_linear_loop_on_a_wrong_plant_through_losses():
    trips = np.random.default_rng(0).integers(3000, 30000, 150) / 1e6
    trips[[3, 20, 21, 90]] = inf
    rig, true = parse_rig(LINEAR), parse_rig(LINEAR.replace("49", "56"))
    observer = designed(rig, DelayLog(trips)).gains
    loop, law = observer.loop(true.plant), ObserverLaw(rig, observer)
    run = SimulatedRun(true, law, Playback(DelayLog(trips)), (0.1, -0.2))
    z = loop.start(np.array([0.1, -0.2]), np.zeros(1))
    for C in loop.matrices(trips.clip(0.005, 0.06), trips < inf):
        x_and_u = [*run.x, *run.u]
        assert run.step()
        assert [*x_and_u, *law.estimate] == pytest.approx([*z[:3], *z[4:]], abs=2e-4)
        z = C @ z
    assert np.abs(z).max() < 0.01


@pytest.mark.parametrize(
    ("name", "offsets", "loads"),
    [
        ("pendulum", (), (0,)),
        ("cartpole", (2,), (0,)),
        ("rotary", (1,), (0,)),
        ("reactor", (), (0, 1)),
    ],
)
def test_it_estimates_the_constants_that_the_sensors_can_tell_apart(name, offsets, loads):
    rig = shipped(name)
    estimator = designed(rig, rig.delays).gains.estimator
    assert (estimator.offsets, estimator.loads) == (offsets, loads)


def test_a_cart_with_no_sensor_of_its_place_is_refused():
    rig = replace(shipped("cartpole"), sensors=("theta",))
    with pytest.raises(InputError, match=r"no sensor sees .* position"):
        designed(rig, rig.delays)


class Unkind(ObserverLaw):
    """The angle reads a degree high, the rates are garbage, and the track pulls with 0.3 N."""

    def observe(self, t, interval, x, held):
        super().observe(t, interval, (x[0], 0.3, x[2] + 0.0175, -0.3), (held[0] - 0.3,))

    def command(self, set_point):
        return (super().command(set_point)[0] + 0.3,)


def wander(rig, law, set_point=0.0, seed=0):
    run = SimulatedRun(rig, law, Playback(rig.delays, np.random.default_rng(seed)))
    run.driver.move_to((set_point, 0.0, 0.0, 0.0), (0.0,))
    assert run.run(15) is None
    return np.sqrt(np.mean([(run.x[0] - set_point) ** 2 for _ in range(300) if run.step()]))


def test_an_offset_and_a_load_leave_no_steady_error_and_rates_are_not_needed():
    rig = cart_with(dead_zone={})
    assert wander(rig, Unkind(rig, designed(rig).gains), set_point=0.2) < 0.01


def test_a_dead_zone_and_friction_are_undone():
    rig = cart_with(dead_zone={"force": 0.5}, friction={"speed": 0.4})
    law = ObserverLaw(rig, designed(rig).gains)
    # Sticking and slipping is chaotic, so one path would turn on the processor's rounding.
    assert np.mean([wander(rig, law, seed=seed) for seed in range(5)]) < 0.01


def test_its_commands_are_plain_floats_which_the_log_can_print():
    rig = cart_with(friction={"speed": 0.3})
    law = ObserverLaw(rig, designed(rig).gains)
    law.observe(0.0, 0.0, (0.0, 1e-6, 0.0, 0.0), (0.0,))
    assert law.gains.friction
    assert list(map(type, law.command((rig.operating_x, rig.operating_u)))) == [float]
