"""A plant that sends little more than `k` and `x`: the controller does the device's job."""

import pytest

from farloop_bridge.codecs.text import decode_sample
from farloop_bridge.messages import Action, Sample
from farloop_design.loop.timing import Timing
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.events import Silent
from farloop_runtime.controller.prober import Prober
from farloop_runtime.laws.function import FunctionLaw
from tests.support.wire import paper_rig, recorded, static_law

X = (0.1, 0.0)


@pytest.fixture
def driver():
    return Driver(paper_rig(), static_law())


def answer(controller, now, k, x=X, **more):
    return controller.receive([Sample(k, x, reports_rtt="rtt" in more, **more)], now)


def test_without_u_the_law_uses_the_last_command_that_did_not_time_out(driver):
    first = answer(driver, 0.0, 0).u[0]
    second = answer(driver, 0.1, 1, rtt=0.1).u[0]
    third = answer(driver, 0.2, 2, rtt=None).u[0]
    assert first == pytest.approx(-0.45)
    assert second == third == pytest.approx(-0.45 - 0.72 * first)
    assert answer(driver, 0.3, 3).u[0] == pytest.approx(-0.45 - 0.72 * third)
    assert answer(driver, 0.4, 4, u=(1.0,)).u[0] == pytest.approx(-0.45 - 0.72)


def test_row_k_has_round_ks_round_trip_reported_or_timed(driver):
    rows, _ = recorded(driver)
    answer(driver, 10.0, 5)
    answer(driver, 10.031, 6, rtt=0.03)
    answer(driver, 10.071, 7)
    driver.stop(10.08)
    assert [(row.k, row.rtt) for row in rows] == [(5, 0.03), (6, pytest.approx(0.04)), (7, None)]


def test_a_repeated_k_gets_the_same_law_and_one_row(driver):
    rows, _ = recorded(driver)
    answer(driver, 0.0, 0)
    assert answer(driver, 0.1, 1) == answer(driver, 0.6, 1)
    answer(driver, 0.7, 2)
    assert [(row.k, row.rtt) for row in rows] == [(0, 0.1), (1, pytest.approx(0.6))]


def test_answers_are_spaced_by_the_minimum_interval():
    driver = Driver(paper_rig(), static_law(timing=Timing(0.02, 0.1, 0.3)))
    answer(driver, 1.0, 0)
    assert answer(driver, 1.005, 1) is None
    assert driver.poll(1.019) is None
    assert driver.deadline == 1.02
    assert driver.poll(1.02).k == 1
    assert driver.poll(1.05) is None


def test_it_gives_the_safe_input_until_the_state_is_inside_engage(driver):
    assert answer(driver, 0.0, 0, (3.1, 0.0)).u == (0.0,)
    assert answer(driver, 0.1, 1, (0.3, 0.0)).u == (0.0,)
    assert driver.tracker.count == 0
    assert answer(driver, 0.2, 2).u == pytest.approx((-0.45,))


def test_it_clips_the_input_and_stops_for_good_at_a_broken_limit(driver):
    answer(driver, 0.0, 0)
    assert answer(driver, 0.1, 1, (0.7, 5.0)).u == (-3.0,)
    for k, x in [(2, (0.81, 0.0)), (3, X), (4, X)]:
        command = answer(driver, k / 10, k, x)
        assert (command.k, command.u, command.action) == (k, (0.0,), Action.STOP)
    assert (driver.done, driver.fault) == (True, "limit")
    assert answer(driver, 0.5, 5) is None


def test_a_k_that_jumps_back_ends_the_run_with_a_stop(driver):
    answer(driver, 0.0, 40)
    command = answer(driver, 0.1, 0)
    assert (command.k, command.u, command.action) == (0, (0.0,), Action.STOP)
    assert driver.fault == "restart"


def test_an_answer_held_for_spacing_is_not_sent_after_the_stop(driver):
    answer(driver, 0.0, 0)
    assert answer(driver, 0.0001, 1) is None
    assert driver.stop(0.0002).action is Action.STOP
    assert driver.poll(0.002) is None
    assert driver.poll(0.5).action is Action.STOP


def test_a_probe_gives_only_the_safe_input():
    prober = Prober(paper_rig())
    commands = [answer(prober, k / 1e4, k, (2.0, 1.0)) for k in range(5)]
    assert {(c.u, c.min_interval, c.timeout) for c in commands} == {((0.0,), 0.0, 2.0)}


def test_a_k_that_keeps_leaping_cannot_make_rows_without_limit(driver):
    driver.receive([Sample(4000 * leap, X) for leap in range(60)], 0.0)
    assert (driver.tracker.count, driver.dropped) == (4001, {"malformed": 58})
    assert answer(driver, 0.02, 4001).k == 4001


def test_the_stop_goes_on_until_the_plant_holds_the_safe_input(driver):
    answer(driver, 0.0, 0)
    driver.stop(0.0)
    for k in range(1, 6):
        assert answer(driver, k / 100, k, u=(1.0,)).action is Action.STOP
    assert not driver.done
    answer(driver, 0.06, 6, u=(0.0,))
    assert driver.done


def test_without_engage_a_start_past_a_limit_is_a_fault():
    driver = Driver(paper_rig("[limits]\nstate = [0.8, inf]"), static_law())
    assert answer(driver, 0.0, 0, (0.9, 0.0)).action is Action.STOP
    assert driver.fault == "limit"


def test_a_second_arming_starts_from_the_safe_input_and_keeps_the_duration():
    driver = Driver(paper_rig(), static_law(), Until(duration=10))
    for k in range(3):
        answer(driver, k / 10, k)
    driver.stop(0.3)
    driver.poll(2.0)
    driver.rearm()
    assert driver.deadline == 10
    assert answer(driver, 3.0, 3, (0.0, 0.0)).u == (0.0,)


def test_a_repeated_rounds_interval_spans_the_silence(driver):
    rows, _ = recorded(driver)
    answer(driver, 0.0, 0)
    answer(driver, 0.5, 0)
    answer(driver, 0.52, 1, rtt=0.02)
    assert (rows[0].rtt, rows[0].interval) == (0.02, 0.52)


@pytest.mark.parametrize("speed", [0.01, 1, 100])
def test_its_own_clock_sets_the_time_of_the_log_the_law_and_the_duration(speed):
    times = []
    law = FunctionLaw(lambda t, x, u: times.append(t) or 0.0, Timing(0.02, 0.1, 0.3))
    driver = Driver(paper_rig(), law, Until(duration=1.0))
    rows, events = recorded(driver)
    for k in range(51):
        now = 7 + k * 0.02 / speed
        assert not driver.ending
        line = f'{{"k":{k},"x":[0.1,0],"clock_us":{2**32 - 5e4 + k * 2e4}}}'
        assert driver.receive([decode_sample(line.encode())], now).k == k
        driver.poll(now + (k > 1) * min(0.019 / speed, 0.9))
    assert driver.ending
    assert [row.t for row in rows] == times == pytest.approx([k * 0.02 for k in range(51)])
    assert {round(row.interval, 6) for row in rows[:-1]} == {0.02}
    assert not [event for event in events if isinstance(event, Silent)]


def test_one_with_a_clock_that_does_not_keep_the_minimum_interval_is_held_to_it():
    driver = Driver(paper_rig(), static_law(timing=Timing(0.02, 0.1, 0.3)))
    answer(driver, 1.0, 0, clock_us=0)
    assert answer(driver, 1.005, 1, clock_us=5000) is None
    assert driver.poll(1.02).k == 1
    assert answer(driver, 1.025, 2, clock_us=25000) is None


def test_a_restart_is_a_fault_at_its_own_time_and_never_waits(driver):
    _, events = recorded(driver)
    answer(driver, 5.0, 40)
    answer(driver, 7.0, 0)
    driver.poll(8.0)
    assert [event.mode for event in events if event.kind == "mode"] == ["running", "fault"]
    assert driver.ended_at == (0, 2.0, 0.0)


def test_each_event_in_a_pause_has_its_own_time(driver):
    rows, events = recorded(driver)
    for k in range(8):
        answer(driver, 100.0 + k, k)
    driver.stop(107.0)
    for now in 110.0, 115.0:
        driver.poll(now)
        driver.move_to((0.0, 0.0), (0.0,))
    driver.rearm()
    answer(driver, 127.0, 8)
    driver.stop(127.0)
    assert [event.at for event in events if event.kind == "set_point"] == [(7, 10, 7), (7, 15, 7)]
    assert (driver.tracker.pauses, rows[-1].t) == ([(7, 27)], 27)
