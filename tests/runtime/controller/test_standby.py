import pytest

from farloop_bridge.messages import Action, Mode
from farloop_design.loop.timing import Timing
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.events import Warned
from farloop_runtime.controller.standby import Standby
from tests.support.wire import Wire, paper_rig, recorded, static_law


def new_standby(run_id=5):
    return Standby(paper_rig(), static_law(), run_id=run_id)


def shared_round(wire, controllers, delivered=True):
    """All hear the sample, then each other's answers, as through a broker."""
    answers = [each.receive([wire.sample], wire.now) for each in controllers]
    sent = [answer for answer in answers if answer is not None]
    for each in controllers:
        each.overhear(sent)
    wire.deliver(None, 0.02)
    for answer in sent if delivered else ():
        wire.deliver(answer)
    wire.next_sample()
    return [answer is not None for answer in answers]


def running_with(*standbys):
    wire = Wire(Driver(paper_rig(), static_law()))
    for _ in range(8):
        answered = shared_round(wire, [wire.controller, *standbys])
        assert answered == [True] + [False] * len(standbys)
    assert wire.device.mode is Mode.RUNNING
    return wire


def test_a_standby_never_arms():
    wire = Wire(new_standby())
    assert [wire.lose_answer() for _ in range(5)] == [None] * 5
    assert not wire.controller.done


def test_it_takes_over_after_one_timeout_with_no_trip():
    standby = new_standby()
    wire = running_with(standby)
    assert [shared_round(wire, [standby])[0] for _ in range(30)] == [False] + [True] * 29
    assert (wire.device.mode, wire.sample.armings) == (Mode.RUNNING, 1)
    wire.deliver(standby.stop(wire.now))
    assert wire.device.mode is Mode.DISARMED


def test_it_stays_silent_when_a_command_that_it_saw_is_lost():
    standby = new_standby()
    wire = running_with(standby)
    shared_round(wire, [wire.controller, standby], delivered=False)
    assert wire.sample.rtt is None
    assert shared_round(wire, [wire.controller, standby]) == [True, False]


def test_a_silent_standby_sends_no_stop():
    standby = new_standby()
    wire = running_with(standby)
    assert standby.stop(wire.now) is None
    assert standby.done


def test_it_yields_when_the_first_controller_comes_back():
    standby = new_standby()
    wire = running_with(standby)
    for _ in range(5):
        shared_round(wire, [standby])
    both = [wire.controller, standby]
    assert [shared_round(wire, both) for _ in range(2)] == [[True, True], [True, False]]
    assert standby.stop(wire.now) is None
    assert wire.controller.stop(wire.now).action is Action.STOP


def test_of_two_standbys_exactly_one_goes_on():
    both = [new_standby(9), new_standby(4)]
    wire = running_with(*both)
    answers = [shared_round(wire, both) for _ in range(4)]
    assert answers == [[False, False], [True, True], [False, True], [False, True]]


def test_a_service_that_restarts_in_time_picks_the_rig_up_but_never_from_a_fault():
    wire = running_with()
    wire.next_sample()
    assert shared_round(wire, [new_standby()]) == [True]
    while wire.next_sample().mode is Mode.RUNNING:
        pass
    late = new_standby()
    assert [shared_round(wire, [late]) for _ in range(3)] == [[False]] * 3
    assert wire.device.mode is Mode.FAULT


def warnings_beside(standby, wire, rounds=30):
    _, events = recorded(standby)
    for _ in range(rounds):
        shared_round(wire, [wire.controller, standby])
    return [event.text for event in events if isinstance(event, Warned)]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda first: first.move_to((0.01, 0.0), (-0.0196,)), "it would have sent"),
        (lambda first: first.swap(static_law(F1=(-4.55, -0.66))), "it would have sent"),
        (lambda first: first.swap(static_law(timing=Timing(0.001, 0.08, 0.3))), "against 80 ms"),
    ],
)
def test_it_warns_once_when_the_first_controller_comes_to_differ(change, words):
    standby = new_standby()
    wire = running_with(standby)
    assert warnings_beside(standby, wire) == []
    change(wire.controller)
    (text,) = warnings_beside(standby, wire)
    assert words in text
    assert "or that controller runs with --excite" in text


def test_it_compares_a_command_that_comes_before_its_sample():
    wire, standby = running_with(), Standby(paper_rig(), static_law(F2=-0.5))
    _, events = recorded(standby)
    for _ in range(8):
        sample, now = wire.sample, wire.now
        standby.overhear([wire.round()])
        standby.receive([sample], now)
    assert sum(isinstance(event, Warned) for event in events) == 1


def test_a_clipped_command_is_no_difference():
    standby = new_standby()
    wire = running_with(standby)
    wire.x = (0.7, 5.0)
    assert warnings_beside(standby, wire) == []
