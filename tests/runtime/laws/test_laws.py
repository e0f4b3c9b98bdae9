"""What any law can count on from the real driver and device, and what is done to its commands."""

from math import inf, nan

import pytest

from farloop_bridge.messages import Action, Sample
from farloop_design.loop.timing import Timing
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.standby import Standby
from farloop_runtime.laws.constant import ConstantLaw
from farloop_runtime.laws.function import FunctionLaw
from tests.support.wire import TIMING, Wire, paper_rig

X = (0.1, 0.0)


class Recorder(ConstantLaw):
    """Commands 1, 2, 3..., and keeps what it has been shown since its reset."""

    def __init__(self, timing=TIMING):
        super().__init__((), timing)
        self.asked = 0

    def reset(self):
        self.shown = []

    def observe(self, t, interval, x, held):
        self.shown.append((round(t, 9), round(interval, 9), x, *held))

    def command(self, set_point):
        self.asked += 1
        return (float(self.asked),)


def running(law, until=None, **device):
    return Wire(Driver(paper_rig(), law, until), **device).until_running()


def bare(driver, now, k):
    return driver.receive([Sample(k, X)], now)


def test_a_set_point_does_not_replace_a_users_law():
    wire = running(FunctionLaw(lambda t, x, u: 10 * x[0], TIMING))
    wire.controller.move_to((0.05, 0.0), (-0.098,))
    assert wire.round().u == wire.device.output == (1.0,)


@pytest.mark.parametrize(("asked", "sent"), [(99, 3.0), (-99, -3.0), (3, 3.0), (-2.5, -2.5)])
def test_a_users_law_is_clipped_even_for_a_plant_with_no_limits_of_its_own(asked, sent):
    held = []
    driver = Driver(paper_rig(), FunctionLaw(lambda t, x, u: held.append(u[0]) or asked, TIMING))
    assert [bare(driver, k / 10, k).u for k in range(2)] == [(sent,)] * 2
    assert held == [0, sent]


@pytest.mark.parametrize("limits", ["", "[limits]\ninput = [3.0]"])
@pytest.mark.parametrize("wild", [nan, inf, -inf])
def test_a_command_that_is_not_finite_stops_the_rig(wild, limits):
    driver = Driver(paper_rig(limits), ConstantLaw((wild,), TIMING))
    command = bare(driver, 0.0, 0)
    assert (command.action, command.u, driver.fault) == (Action.STOP, (0.0,), "overflow")


def test_a_law_is_shown_the_input_really_held_after_a_loss_or_a_tighter_board():
    wire = running(law := Recorder(), input=((-2.5, 2.5),))
    wire.round(0.02)
    wire.lose_answer()
    wire.round(0.03)
    wire.hear()
    assert law.shown == [(0, 0, X, 0), (0.02, 0.02, X, 1), (0.12, 0.1, X, 1), (0.15, 0.03, X, 2.5)]


def test_it_is_shown_each_round_of_a_backlog_and_asked_for_the_last():
    wire = running(law := Recorder())
    wire.controller.receive([wire.sample, wire.next_sample(), wire.next_sample()], wire.now)
    assert (law.shown, law.asked) == ([(0, 0, X, 0), (0.1, 0.1, X, 0), (0.2, 0.1, X, 0)], 1)


def test_it_is_shown_rounds_whose_sample_was_lost_at_their_true_times():
    wire = running(law := Recorder())
    wire.round(0.02)
    wire.next_sample()
    wire.next_sample()
    wire.hear()
    assert law.shown[1:] == [(0.02, 0.02, None, 1), (0.12, 0.1, None, 1), (0.22, 0.1, X, 1)]


def test_a_bare_plants_repeated_and_skipped_samples_are_shown_too():
    driver = Driver(paper_rig(), law := Recorder(Timing()))
    for now, k in [(5.0, 0), (5.5, 0), (5.6, 2)]:
        bare(driver, now, k)
    assert law.shown == [(0, 0, X, 0), (0.5, 0.5, X, 0), (0.55, 0.05, None, 2), (0.6, 0.05, X, 2)]


def test_a_sample_past_the_last_logged_round_is_shown_before_it_is_answered():
    wire = running(law := Recorder(), Until(rounds=1))
    wire.round(0.02)
    wire.hear()
    assert law.shown[-1] == (0.02, 0.02, X, 1)


def test_each_arming_begins_with_a_reset():
    wire = running(law := Recorder())
    while not wire.controller.done:
        wire.lose_answer()
    wire.controller.rearm()
    wire.until_running().hear()
    assert [row[1:] for row in law.shown] == [(0, X, 0)]


def test_a_law_swapped_in_while_an_answer_is_held_back_has_seen_its_round():
    driver = Driver(paper_rig(), Recorder())
    bare(driver, 0.0, 0)
    assert bare(driver, 0.0005, 1) is None
    driver.swap(law := Recorder())
    assert driver.poll(driver.deadline).k == 1
    assert law.shown == [(0.0005, 0, X, 1)]


def test_a_silent_standbys_law_follows_the_run():
    wire, standby = running(Recorder()), Standby(paper_rig(), law := Recorder())
    for _ in range(3):
        assert standby.receive([wire.sample], wire.now) is None
        wire.round(0.02)
    # It is asked too, so that its commands can be compared with those that it overhears.
    assert (law.shown, law.asked) == (wire.controller.law.shown, 3)
