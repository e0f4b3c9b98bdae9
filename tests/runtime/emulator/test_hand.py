import numpy as np
import pytest

from farloop_bridge.messages import Mode
from farloop_design.common.errors import InputError
from farloop_runtime.emulator.hand import start_state
from farloop_runtime.emulator.machine import Machine
from tests.support.machines import PAPER, drive, rig_of

GUARDED = PAPER + "\n[limits]\nstate = [0.8, inf]\nengage = [0.15, 1.5]"
HANGING = 'rest = { theta = 3.14 }\nlift_time = "2 s"\nrate_filter = "10 ms"'


@pytest.mark.parametrize(
    ("plant", "expected"),
    [
        (GUARDED, (0.075, 0)),
        (PAPER, (0.1, 0)),
        (PAPER + "\n[limits]\nstate = [0.02, 1]", (0.005, 0)),
        (GUARDED + "\n[operating_point]\nstate = [1, 0]\ninput = [2]", (1.075, 0)),
    ],
)
def test_the_default_start_is_a_tilt_inside_the_guards(plant, expected):
    assert start_state(rig_of(plant)) == pytest.approx(expected)


@pytest.mark.parametrize("after", [Mode.FAULT, Mode.DISARMED])
def test_the_hand_holds_lets_go_and_puts_back(after):
    machine = Machine(rig_of(GUARDED))
    machine.advance(5, (0,), Mode.DISARMED)
    machine.advance(9, (0,), Mode.WAITING)
    assert machine.x == machine.measure() == (0.075, 0)
    assert drive(machine, 9.1, 0)[0] == pytest.approx(0.075 * np.cosh(0.7))
    machine.advance(9.1, (0,), after)
    assert machine.x == machine.measure() == (0.075, 0)


def test_arming_has_the_hand_lift_the_plant_and_let_go_in_motion():
    machine = Machine(rig_of(GUARDED, HANGING))
    machine.advance(3600, (0,), Mode.DISARMED)
    assert machine.measure() == (3.14, 0)
    times, path, readings = 3600 + np.arange(1, 192) / 100, [], []
    for time in times.tolist():
        machine.advance(time, (0,), Mode.WAITING)
        path.append(machine.x)
        readings.append(machine.measure())
    theta, omega = np.transpose(path)
    np.testing.assert_allclose(np.gradient(theta, times)[1:-1], omega[1:-1], atol=1e-3)
    np.testing.assert_allclose(readings, path, atol=0.05)
    assert 0.075 < theta[-1] < 0.15
    assert drive(machine, machine.time, 0) == path[-1]
    assert omega[-1] < -0.1
    machine.advance(3700, (0,), Mode.FAULT)
    assert machine.x == (3.14, 0)


def test_a_given_start_or_a_start_in_running_needs_no_lift():
    rig = rig_of(GUARDED, HANGING)
    assert Machine(rig, [0.5, 0]).x == (0.5, 0)
    assert Machine(rig, mode=Mode.RUNNING).x == (0.075, 0)


def test_the_hand_moves_the_plant_on_request_and_returns_there():
    machine = Machine(rig_of(GUARDED, HANGING))
    machine.move([1.14, 0], 1)
    machine.advance(0.5, (0,), Mode.DISARMED)
    assert machine.x == pytest.approx((2.14, -3))
    machine.advance(2, (0,), Mode.WAITING)
    assert machine.measure() == pytest.approx((1.14, 0))
    drive(machine, 3, 0)
    machine.advance(4, (0,), Mode.DISARMED)
    assert machine.x == (1.14, 0)


@pytest.mark.parametrize(
    ("x0", "message"), [([1], "each of theta, omega"), ([np.nan, 0], "finite"), ([2, 0], "stops")]
)
def test_an_impossible_start_is_refused(x0, message):
    with pytest.raises(InputError, match=message):
        Machine(rig_of(PAPER, "end_stops = { theta = 1 }"), x0)
