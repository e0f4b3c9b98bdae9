"""An observer on a bare plant that sends its angle alone, and loses or repeats its samples."""

from copy import deepcopy
from dataclasses import replace
from math import isnan, nan

import numpy as np
import pytest
from scipy.linalg import expm

from farloop import parse_rig
from farloop_bridge.messages import Action, Mode, Sample
from farloop_design.common.errors import InputError
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.events import Warned
from farloop_runtime.diagnosis.post_mortem import Cause, explain_fault
from farloop_runtime.laws.linear import law_for
from tests.support.observers import LAGGED_PENDULUM, designed
from tests.support.wire import recorded

TEXT = LAGGED_PENDULUM.replace("[design]", 'measured = ["x1"]\n[design]')
RIG = parse_rig(TEXT + "[limits]\nstate = [0.5, inf]")
OBSERVER, STATIC = (designed(RIG, law=law).gains for law in ("observer", "static"))


class Pendulum:
    """z = [angle, rate, the motor's output, the input held, a load]. Commands act a round late."""

    def __init__(self, rig=RIG, gains=OBSERVER, strength=25.0):
        self.driver = Driver(rig, law_for(rig, gains))
        self.z, self.k, self.t = np.array([0.05, 0.3, 0, 0, 0.1]), 0, 0.0
        self.M = np.zeros((5, 5))
        self.M[:3] = [[0, 1, 0, 0, 0], [49, 0, strength, 0, 0], [0, 0, -125, 125, 125]]

    def send(self, x=None, late=0.0, **more):
        more = {"u": (self.z[3],), "reports_rtt": "rtt" in more} | more
        return self.driver.receive([Sample(self.k, x or (self.z[0],), **more)], self.t + late)

    def wait(self, h, command=None):
        self.z, self.k, self.t = expm(self.M * h) @ self.z, self.k + 1, self.t + h
        if command:
            self.z[3] = command.u[0]

    def play(self, rounds):
        for _ in range(rounds):
            if not self.driver.fault:
                self.wait(0.02, self.send())
        return self

    def error(self):
        belief = self.driver.law.belief()
        return np.abs(np.subtract([*belief.x, *belief.loads], self.z[[0, 1, 4]])).max()

    def stirred(self):
        """In motion, with an estimate that is right."""
        self.play(600).driver.move_to((0.1, 0.0), (-0.196,))
        return self.play(4)


def test_its_angle_alone_brings_it_to_rest_under_a_load_and_the_log_has_no_rate():
    plant = Pendulum()
    rows, _ = recorded(plant.driver)
    assert plant.play(600).z[:2] == pytest.approx([0, 0], abs=1e-5)
    assert rows[0].x[0] == 0.05
    assert all(isnan(row.x[1]) for row in rows)


def test_a_state_with_no_sensor_may_be_sent_as_anything():
    short, full = Pendulum(), Pendulum()
    for _ in range(20):
        commands = short.send(), full.send((full.z[0], 1e6))
        assert commands[0].u == commands[1].u
        short.wait(0.02, commands[0])
        full.wait(0.02, commands[1])


def test_static_gains_refuse_it_at_the_start_and_at_a_swap():
    plant = Pendulum(gains=STATIC)
    assert plant.send() is None
    assert "static gains also need x2" in plant.driver.refusal
    running = Pendulum().play(3).driver
    with pytest.raises(InputError, match="static gains also need x2"):
        running.swap(law_for(RIG, STATIC))
    assert running.law.gains.kind == "observer"


def test_a_short_sample_needs_measured_in_the_file_and_a_bare_plant_that_always_sends_so():
    unnamed, device, changed = Pendulum(replace(RIG, sensors=None)), Pendulum(), Pendulum()
    changed.send((0.0, 0.0))
    changed.wait(0.02)
    assert unnamed.send() is device.send(mode=Mode.DISARMED) is changed.send() is None
    assert [each.driver.dropped["malformed"] for each in (unnamed, device, changed)] == [1, 1, 1]


def test_a_limit_on_a_state_that_is_not_sent_is_kept_on_its_estimate():
    plant = Pendulum(parse_rig(TEXT + "[limits]\nstate = [5, 1]\nengage = [1, 0.5]"), strength=0)
    _, events = recorded(plant.driver)
    assert plant.play(100).driver.fault == "limit"
    assert abs(plant.z[1]) < 3
    assert any(isinstance(each, Warned) and "x2" in each.text for each in events)


@pytest.mark.parametrize("lost", [1, 4])
def test_lost_samples_leave_the_estimate_right(lost):
    plant = Pendulum().stirred()
    plant.wait(0.02, plant.send())
    for _ in range(lost):
        plant.wait(0.06)
    plant.send()
    assert abs(plant.z[1]) > 0.05
    assert plant.error() < 1e-3


def test_a_push_during_lost_samples_is_taken_in_as_after_one_long_round():
    gap, whole = Pendulum().play(600), Pendulum().play(600)
    for plant, lengths in ((gap, [0.06] * 3), (whole, [0.18])):
        plant.send()
        plant.z[1] += 0.2
        for h in lengths:
            plant.wait(h)
        plant.send()
    assert gap.driver.law.estimate == pytest.approx(whole.driver.law.estimate, abs=1e-4)


def test_a_repeated_sample_gets_the_same_answer_and_changes_nothing():
    plant = Pendulum().stirred()
    first = plant.send()
    assert plant.send(late=0.015) == first
    plant.wait(0.03, first)
    plant.send()
    assert plant.error() < 1e-3


def test_a_reported_round_trip_is_trusted_over_the_jitter_of_arrivals():
    plant = Pendulum().stirred()
    for late in (0.0, 0.012, 0.0, 0.009):
        command = plant.send(late=late, rtt=0.02)
        assert plant.error() < 1e-3
        plant.wait(0.02, command)


@pytest.mark.parametrize("pause", [2.0, 1e6])
def test_after_a_long_pause_it_starts_from_the_reading_and_keeps_its_load(pause):
    plant = Pendulum().stirred().play(300)
    plant.t += pause
    plant.send()
    assert plant.error() < 1e-3


def test_a_reading_that_is_no_number_counts_as_lost_and_a_blind_law_stops_the_rig():
    plant = Pendulum().stirred()
    law, held = deepcopy(plant.driver.law), (plant.z[3],)
    law.observe(0.0, 0.02, (nan, nan), held)
    assert law.belief().x == pytest.approx(plant.z[:2], abs=1e-3)
    assert np.isfinite(law.command(plant.driver.set_point)).all()
    for _ in range(50):
        law.observe(0.0, 0.02, (np.inf, nan), held)
    assert law.belief() is None
    plant.driver.law = law
    assert plant.driver.drive(plant.driver.samples.last, plant.t).action is Action.STOP


def test_the_post_mortem_explains_a_fall_from_the_angle_alone():
    driver = Pendulum(strength=-25).play(200).driver
    driver.tracker.close()
    found = explain_fault(RIG, OBSERVER, driver.fault, driver.tracker.recent)
    assert found.cause is Cause.MODEL
    assert found.explanation.startswith("x1 reached")
