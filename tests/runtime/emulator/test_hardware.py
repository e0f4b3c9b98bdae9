"""Each effect of `[hardware]`, against what it should do by hand calculation."""

from math import exp, tau

import numpy as np
import pytest

from farloop_bridge.messages import Mode
from farloop_design.common.errors import InputError
from farloop_design.plant.hardware.description import Hardware
from tests.support.machines import FREE_MASS, PAPER, TANK, drive, rig_of, running

CARTPOLE = 'model = "cartpole"'
EVERYTHING = """
resolution = { p = 1e-3 }
noise = { p = 2e-3 }
rate_filter = "10 ms"
motor_lag = "5 ms"
disturbance = { a = 0.5 }
pushes = [{ at = 0.25, change = { v = 1 } }]
"""


def test_an_encoder_reads_the_nearest_count():
    machine = running(PAPER, "encoder_counts = { theta = 2048 }", [10.6 * tau / 2048, 0.123])
    assert machine.measure() == pytest.approx((11 * tau / 2048, 0.123))


def test_noise_has_its_size_and_leaves_the_plant_alone():
    machine = running(TANK, "noise = { level = 0.1 }", [5])
    readings = [drive(machine, k / 500, 0) and machine.measure()[0] for k in range(3000)]
    assert machine.x == (5,)
    assert np.mean(readings) == pytest.approx(5, abs=0.01)
    assert np.std(readings) == pytest.approx(0.1, rel=0.05)
    assert abs(np.corrcoef(readings[1:], readings[:-1])[0, 1]) < 0.07


@pytest.mark.parametrize("lag", [0, 0.01])
def test_the_rate_estimate_is_that_of_a_timer_on_the_counts(lag):
    machine = running(FREE_MASS, f"resolution = {{ p = 0.003 }}\nrate_filter = {lag}")
    counts = np.round(7.1 * (np.arange(400) / 1000) ** 2 / 2 / 0.003)
    rates = [0.0]
    for difference in np.diff(counts) * 0.003 / 0.001:
        rates.append(rates[-1] + 0.001 / (lag + 0.001) * (difference - rates[-1]))
    for time in (0.0004, 0.017, 0.0171, 0.0645, 0.399):
        drive(machine, time, 7.1)
        assert machine.measure()[1] == pytest.approx(rates[int(time * 1000)], abs=1e-9)


def test_a_lagging_sensor_trails_a_ramp_by_its_lag():
    machine = running(TANK, 'sensor_lag = "10 ms"')
    assert drive(machine, 1, 2) == pytest.approx([2])
    assert machine.measure() == pytest.approx([2 * 0.99])


@pytest.mark.parametrize(
    ("u", "received"), [(0.09, 0), (-0.1, 0), (0.5, 0.4), (-0.5, -0.4), (7, 1.9), (-7, -1.9)]
)
def test_saturation_and_dead_zone(u, received):
    machine = running(TANK, "saturation = { flow = 2 }\ndead_zone = { flow = 0.1 }")
    assert drive(machine, 1, u) == pytest.approx([received])


def test_a_lagging_motor_delivers_late():
    machine = running(TANK, 'motor_lag = "5 ms"')
    assert drive(machine, 0.005, 1) == pytest.approx([0.005 * exp(-1)])


@pytest.mark.parametrize("sign", [1, -1])
def test_friction_stops_a_slide_and_then_holds(sign):
    machine = running(FREE_MASS, "friction = { v = 2 }", [0, sign])
    assert drive(machine, 0.25, 0) == pytest.approx((sign * 0.1875, sign * 0.5))
    stopped = drive(machine, 1, 0)
    assert stopped == pytest.approx((sign * 0.25, 0), abs=1e-5)
    assert drive(machine, 3, 1.99) == pytest.approx(stopped, abs=1e-12)
    assert drive(machine, 4, 3) == pytest.approx((stopped[0] + 0.5, 1))


def test_friction_on_a_model_is_a_force_and_never_creeps():
    machine = running('model = "pendulum"', "friction = { omega = 0.2 }", [0.1, 0])
    assert drive(machine, 5, 0) == pytest.approx((0.1, 0), abs=1e-12)  # The weight is 0.196 N m.
    assert drive(machine, 6, 0.01)[0] > 0.2


def test_friction_and_stops_act_on_a_plant_without_rates():
    machine = running(TANK, "friction = { level = 1 }\nend_stops = { level = 3 }", [1])
    assert drive(machine, 2, 0) == pytest.approx([0])
    assert drive(machine, 9, 2) == (3,)


def test_an_end_stop_holds_and_lets_go():
    machine = running(FREE_MASS, "end_stops = { p = 0.5 }", [0, 1])
    assert drive(machine, 0.49, 0) == pytest.approx((0.49, 1))
    assert drive(machine, 1, 5) == (0.5, 0)
    assert drive(machine, 1.5, -1) == pytest.approx((0.375, -0.5))
    assert drive(machine, 5, -1) == (-0.5, 0)


def test_a_cart_that_hits_its_stop_throws_the_pole():
    plant = CARTPOLE + "\nparameters = { gravity = 0, cart_damping = 0 }"
    machine = running(plant, "end_stops = { position = 0.1 }", [0, 1, 0, 0])
    # Angular momentum about the pivot is kept: ω = -m l v / (I + m l²), for 0.05 s after the blow.
    assert drive(machine, 0.15, 0) == pytest.approx((0.1, 0, -0.125, -2.5), abs=5e-3)


def test_pushes_come_at_their_times_in_any_order():
    pushes = "{ at = 2, change = { v = -3 } }, { at = 1, change = { v = 1 } }"
    machine = running(FREE_MASS, f"pushes = [{pushes}, {{ at = 0, change = {{ p = 5 }} }}]")
    assert machine.x == (5, 0)
    assert drive(machine, 3, 0) == pytest.approx((4, -2))


def test_the_disturbance_has_its_size_and_its_period():
    machine = running(TANK, "disturbance = { flow = 0.3 }\ndisturbance_period = 0.1")
    loads = np.diff([drive(machine, k * 0.05, 0)[0] for k in range(5001)]) / 0.05
    np.testing.assert_allclose(loads[::2], loads[1::2], atol=1e-8)
    assert np.std(loads) == pytest.approx(0.3, rel=0.05)


def test_the_true_plant_may_differ_from_the_designs():
    heavy = running('model = "pendulum"', "parameters = { mass = 2, gravity = 0 }")
    assert drive(heavy, 1, 1)[1] == pytest.approx(12.5)
    assert drive(running(TANK, "A = [[-1]]\nB = [[3]]"), 1, 1) == pytest.approx([3 - 3 / np.e])


def test_randomness_follows_the_seed_and_not_how_time_is_cut():
    def final(seed, times):
        machine = running(FREE_MASS, EVERYTHING, seed=seed)
        for time in [*times, 3.0005]:
            drive(machine, time, 1)
            machine.measure()
        return (*machine.x, *machine.measure())

    cuts = np.sort(np.random.default_rng(0).uniform(0, 3, 900)).tolist()
    assert final(1, cuts) == pytest.approx(final(1, []), abs=1e-9)
    assert final(2, []) != pytest.approx(final(1, []), abs=1e-3)


def test_a_run_does_not_depend_on_how_long_the_hand_held_the_plant():
    at_once = running(FREE_MASS, EVERYTHING)
    later = type(at_once)(rig_of(FREE_MASS, EVERYTHING), [0, 0], np.random.default_rng(0))
    later.advance(12.3456, (0,), Mode.DISARMED)
    assert drive(later, 13.3456, 1) == pytest.approx(drive(at_once, 1, 1))
    assert later.measure() == pytest.approx(at_once.measure())


@pytest.mark.parametrize(
    ("wiring", "reading"),
    [
        ("", (3, 2)),
        ("sensor_gain = { p = -1 }", (-3, 2)),
        ("sensor_gain = { p = -1 }\nrate_filter = 0.01", (-3, -2)),
        ("sensor_gain = { v = 57.3 }\nrate_filter = 0.01", (3, 114.6)),
        ("sensor_offset = { p = 0.5, v = -0.25 }", (3.5, 1.75)),
        ("sensor_offset = { p = 0.5 }\nrate_filter = 0.01", (3.5, 2)),
        ("sensor_offset = { p = 0.5 }\nsensor_gain = { p = -1 }", (-2.5, 2)),
        ('sensor_offset = { p = 0.5 }\nstuck = ["p"]', (1.5, 2)),
        ('swapped = ["p", "v"]', (2, 3)),
        ('stuck = ["p"]', (1, 2)),
        ('stuck = ["p"]\nrate_filter = 0.01', (1, 0)),
    ],
)
def test_wrong_wiring_changes_the_reading_alone(wiring, reading):
    machine = running(FREE_MASS, wiring, [1, 2])
    assert drive(machine, 1, 0) == pytest.approx((3, 2))
    assert machine.measure() == pytest.approx(reading)


def test_an_estimated_rate_has_no_offset_of_its_own():
    with pytest.raises(InputError, match="found 'v', which `rate_filter` estimates"):
        rig_of(FREE_MASS, "sensor_offset = { v = 1 }\nrate_filter = 0.01")


def test_a_flipped_motor_pushes_the_other_way():
    assert drive(running(TANK, "motor_gain = { flow = -1 }"), 1, 2) == pytest.approx([-2])


def test_any_effect_makes_hardware_less_than_ideal():
    assert Hardware().ideal
    for setting in ("rate_filter = 0", "B = [[0], [0]]", 'stuck = ["p"]', "motor_lag = 0.1"):
        assert not rig_of(FREE_MASS, setting).hardware.ideal


@pytest.mark.parametrize(
    ("plant", "setting", "message"),
    [
        (PAPER, "noise = { thetta = 1 }", "noise.*did you mean 'theta'"),
        (PAPER, "noise = { theta = -1 }", "0 or more"),
        (PAPER, "encoder_counts = { theta = 0 }", "encoder_counts.*1 or more"),
        (PAPER, "dead_zone = { theta = 1 }", "expected an input"),
        (PAPER, "motor_lag = 500", "motor_lag.*0.1 ms to 60 s"),
        (PAPER, "friction = { theta = 1 }", r"expected a rate \(omega\)"),
        (PAPER, "end_stops = { omega = 1 }", "expected a position"),
        (PAPER, "noise = { omega = 1 }\nrate_filter = 0.01", "estimates from its position"),
        (PAPER, 'swapped = ["theta"]', "two different states"),
        (PAPER, "parameters = { mass = 2 }", "its true `A` and `B`"),
        (PAPER, "A = [[1]]", "2×2"),
        (PAPER, "pushes = [{ at = 1, change = { spin = 1 } }]", "pushes.*'spin'"),
        (PAPER, "rest = { theta = 3 }\nend_stops = { theta = 1 }", "rest.*end stops"),
        (TANK, "rate_filter = 0.01", "`sensor_lag` filters any state"),
        (CARTPOLE, "encoder_counts = { position = 2048 }", "`resolution`"),
        (CARTPOLE, "parameters = { cart_mass = 0 }", "cart_mass.*positive"),
        (CARTPOLE, "B = [[0], [1], [0], [1]]", "its true `parameters`"),
    ],
)
def test_a_setting_that_does_not_suit_the_plant_is_refused(plant, setting, message):
    with pytest.raises(InputError, match=message):
        running(plant, setting)
