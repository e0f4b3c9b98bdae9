"""Far ends that wait for their answers and far ends on a timer, across a link in virtual time."""

import heapq
from itertools import count
from math import inf

import numpy as np
import pytest

from farloop_bridge.messages import Action, Mode, Sample
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.events import TimerClocked, Warned
from farloop_runtime.controller.prober import Prober
from farloop_runtime.controller.rounds import Outcome
from farloop_runtime.diagnosis.doctor.controller import Doctor
from farloop_runtime.diagnosis.doctor.findings import Result
from tests.support.wire import Wire, paper_rig, recorded, static_law

CONTROLLERS = {
    "probe": lambda: Prober(paper_rig(), Until(rounds=40)),
    "run": lambda: Driver(paper_rig(), static_law(), Until(rounds=40)),
    "doctor": lambda: Doctor(paper_rig()),
}


class FarEnd:
    """It samples `every` so often unasked and, if it `waits`, at once on its answer."""

    def __init__(self, kind, every, delay, waits, seed=0, loss=0.0, **manner):
        self.controller = CONTROLLERS[kind]()
        self.controller.check_clocking()
        self.rows, self.events = recorded(self.controller)
        self.every, self.delay, self.waits, self.loss = every, delay, waits, loss
        self.manner, self.rng = manner, np.random.default_rng(seed)
        self.now, self.due, self.k, self.rtt = 0.0, 0.0, -1, None
        self.sent, self.inputs, self.flying, self.order = {}, [], [], count()
        self.arrivals = {Sample: 0.0, type(None): 0.0}

    def carry(self, message):
        way = Sample if isinstance(message, Sample) else type(None)
        if message is not None and self.rng.random() >= self.loss:
            at = self.now + self.delay / 2 * self.rng.uniform(0.7, 1.3)
            self.arrivals[way] = max(at, self.arrivals[way])
            heapq.heappush(self.flying, (self.arrivals[way], next(self.order), message))

    def sample(self, is_answered=False):
        self.k += is_answered or self.k < 0 or not self.manner.get("repeats")
        sample = Sample(self.k, (0.1, 0.0))
        if scale := self.manner.get("rtt"):
            sample = sample._replace(rtt=self.rtt and scale * self.rtt, reports_rtt=True)
        if self.manner.get("device"):
            sample = sample._replace(mode=Mode.DISARMED, boot=1, clock_us=round(self.now * 1e6))
        self.sent[self.k], self.due, self.rtt = self.now, self.now + self.every, None
        self.carry(sample)

    def run(self, until=40.0):
        controller = self.controller
        while not controller.done and self.now < until:
            arrival = self.flying[0][0] if self.flying else inf
            self.now = min(arrival, self.due, controller.deadline)
            if self.now == self.due:
                self.sample()
            elif self.now != arrival:
                self.carry(controller.poll(self.now))
            elif isinstance(message := heapq.heappop(self.flying)[2], Sample):
                self.carry(controller.receive([message], self.now))
            else:
                self.inputs.append((message.u[0], controller.clocking is not None))
                if not self.waits or message.k == self.k:
                    self.rtt = self.now - self.sent[message.k]
                if self.waits and message.k == self.k:
                    self.sample(is_answered=True)
            if controller.clocking is None and isinstance(controller, Doctor) and self.waits:
                break
        return self

    @property
    def periods(self):
        return [event.period_s for event in self.events if isinstance(event, TimerClocked)]


@pytest.mark.parametrize("kind", CONTROLLERS)
@pytest.mark.parametrize("manner", [{}, {"rtt": 1}, {"rtt": 1, "device": True}], ids=str)
@pytest.mark.parametrize(
    ("every", "delay"), [(0.001, 0.1), (0.01, 0.002), (0.01, 0.1), (0.02, 0.5), (0.2, 0.03)]
)
def test_a_timer_is_found_with_the_motor_off(kind, manner, every, delay):
    end = FarEnd(kind, every, delay, waits=False, **manner).run(12)
    assert end.periods == [pytest.approx(every, rel=0.25)]
    assert not any(u for u, is_checking in end.inputs if is_checking)


@pytest.mark.parametrize(("kind", "every"), [("probe", 0.5), ("doctor", 1.0)])
def test_a_slow_timer_is_found_where_nothing_is_falling(kind, every):
    assert FarEnd(kind, every, 0.05, waits=False).run().periods == [pytest.approx(every, rel=0.05)]


def test_a_timer_is_found_through_loss():
    ends = [FarEnd("probe", 0.01, 0.1, False, seed, loss=0.2).run() for seed in range(50)]
    assert all(end.periods for end in ends)


def test_a_run_goes_on_and_the_doctor_fails_it():
    run = FarEnd("run", 0.01, 0.1, waits=False).run()
    assert (run.controller.fault, len(run.rows)) == (None, 40)
    assert any(u for u, _ in run.inputs)
    examination = FarEnd("doctor", 0.01, 0.1, waits=False).run(8).controller.examination
    (failed,) = (each for each in examination.findings if each.result is Result.FAILED)
    assert (failed.check, failed.faults) == ("link", ("timer_clocked",))
    assert "if command.k == k" in failed.text


@pytest.mark.parametrize("kind", CONTROLLERS)
@pytest.mark.parametrize(
    "manner", [{}, {"rtt": 1}, {"repeats": True}, {"rtt": 1, "device": True}], ids=str
)
@pytest.mark.parametrize(
    ("timeout", "delay"), [(0.005, 0.002), (0.03, 0.02), (0.1, 0.02), (0.25, 0.15), (1.0, 0.02)]
)
@pytest.mark.parametrize("loss", [0.0, 0.05])
def test_a_far_end_that_sends_again_after_a_timeout_is_no_timer(kind, manner, timeout, delay, loss):
    for seed in range(3):
        end = FarEnd(kind, timeout, delay, True, seed, loss, **manner).run(15)
        assert end.controller.clocking is None
        assert end.periods == []


@pytest.mark.parametrize("kind", ["probe", "run"])
@pytest.mark.parametrize("manner", [{}, {"rtt": 1}, {"rtt": 1, "repeats": True}], ids=str)
@pytest.mark.parametrize("timeout", [0.1, 1.0, inf])
def test_the_held_answer_leaves_no_mark_on_the_log(kind, manner, timeout):
    rows = FarEnd(kind, timeout, 0.02, True, **manner).run().rows
    assert [row.outcome for row in rows] == [Outcome.ANSWERED] * 39 + [Outcome.UNKNOWN]
    assert max(row.rtt for row in rows[:-1]) < 0.027
    assert np.diff([row.t for row in rows]).max() < 0.027


def test_a_deaf_plant_is_no_timer():
    end = FarEnd("probe", 0.5, 0.02, waits=True, rtt=1)
    end.carry = lambda message, carry=end.carry: isinstance(message, Sample) and carry(message)
    assert end.run().periods == []
    assert end.controller.tracker.timeouts == 39


def test_a_run_holds_its_first_answer_for_less_than_the_watchdog():
    driver = CONTROLLERS["run"]()
    driver.check_clocking()
    assert driver.receive([Sample(0, (0.1, 0.0))], 0.0) is None
    assert 0.2 < driver.deadline < driver.rig.timing.watchdog
    assert driver.poll(driver.deadline).u == pytest.approx((-0.45,))


def test_a_plant_that_is_being_held_is_still_told_to_stop():
    driver = CONTROLLERS["run"]()
    driver.check_clocking()
    driver.receive([Sample(0, (0.1, 0.0))], 0.0)
    command = driver.stop(0.1)
    assert (command.action, command.u, driver.tracker.count) == (Action.STOP, (0.0,), 0)


def test_our_own_device_is_armed_as_soon_as_without_the_check():
    plain, checked = CONTROLLERS["run"](), CONTROLLERS["run"]()
    checked.check_clocking()
    assert Wire(checked).until_running().now == Wire(plain).until_running().now
    assert (checked.clocking, checked.timer_period) == (None, None)


@pytest.mark.parametrize("kind", ["probe", "run"])
@pytest.mark.parametrize(
    ("scale", "delay", "warnings"), [(1e3, 0.012, 1), (1e3, 4e-4, 1), (1, 0.3, 0)]
)
def test_an_rtt_in_milliseconds_draws_one_warning(kind, scale, delay, warnings):
    events = FarEnd(kind, inf, delay, True, rtt=scale).run().events
    texts = [event.text for event in events if isinstance(event, Warned)]
    assert ["milliseconds" in text for text in texts] == [True] * warnings


def test_a_simulator_that_runs_fast_is_not_taken_for_milliseconds():
    events = FarEnd("run", inf, 3e-4, True, rtt=40).run().events
    assert not any(isinstance(event, Warned) for event in events)
