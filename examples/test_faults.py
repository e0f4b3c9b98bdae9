"""Scripted faults as tests. Run it with `pytest examples/test_faults.py`."""

import pytest

import farloop

RIG = """
[plant]
A = [[0, 1], [49, 0]]
B = [[0], [25]]
states = ["theta", "omega"]

[timing]
timeout = "40 ms"
watchdog = "300 ms"

[limits]
input = [3.0]
state = [0.8, inf]

[delays]
up = { base = "6 ms", distribution = "exponential", mean = "2 ms" }
down = { base = "6 ms", distribution = "exponential", mean = "2 ms" }

[hardware]
disturbance = { u1 = 0.02 }
"""

# A fault that is timed after the end of a simulation fails its test.
pytestmark = pytest.mark.filterwarnings("error")


def simulate_with(fault):
    rig = farloop.parse_rig(f"{RIG}faults = [{{ at = '2 s', {fault} }}]")
    gains = farloop.design(rig.plant, rig.delays, timeout=0.04)
    return farloop.simulate(rig, gains, paths=20, duration=5)


@pytest.mark.parametrize(
    "fault", ["outage = '150 ms'", "loss = 0.1, for = '1 s'", "slower = 1.5, for = '1 s'"]
)
def test_it_rides_out(fault):
    assert simulate_with(fault).fell == 0


@pytest.mark.parametrize(
    ("fault", "reason"), [("outage = '400 ms'", "watchdog"), ("reboot = true", "reboot")]
)
def test_the_motor_goes_off(fault, reason):
    result = simulate_with(fault)
    assert result.falls == {reason: 20}
    assert all(path.u[-1] == 0 and 2 <= path.t[-1] <= 2.3 for path in result.trajectories)


def test_no_limit_can_see_past_a_stuck_sensor():
    assert simulate_with("stuck = ['theta', 'omega']").falls == {"unseen": 20}


def test_a_figure_of_an_outage():
    figure = simulate_with("outage = '150 ms'").plot()
    figure.savefig("test_faults.png")
    assert figure.axes[-1].get_title("left") == "0 of 20 paths fell"
