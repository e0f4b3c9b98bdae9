from farloop_bridge.messages import Action, Mode
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.standby import Standby
from tests.support.wire import Wire, paper_rig, static_law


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
