import numpy as np
import pytest

from farloop import check
from farloop_design import engine
from farloop_design.loop.gains import Gains
from farloop_design.loop.timing import Timing
from farloop_design.stability.plausibility import doubt
from testkit.plants import CART_POLE, PAPER_LAW, PENDULUM
from testkit.shipped_rigs import RIGS, shipped

TIMES, SLOW = Timing(0.001, 0.15, 0.3), Timing(0.07, 0.08, 0.3)


def typed(*row, timing=TIMES):
    return Gains.of(np.array([row], float), timing)


@pytest.mark.parametrize("name", RIGS)
def test_designed_gains_pass_and_with_the_wrong_sign_are_told_so(name):
    rig = shipped(name)
    gains = engine.design(rig.plant, rig.delays, rig.objective, rig.timing).gains
    assert doubt(rig.plant, gains, rig.delays) is None
    assert "With −F1 " in doubt(rig.plant, Gains(-gains.F1, gains.F2, gains.timing), None)


def test_where_both_signs_must_turn_it_says_both():
    assert "With −F1 and −F2 they" in doubt(PENDULUM, typed(4, 0.6, 0.99, timing=SLOW), None)


@pytest.mark.parametrize("row", [(0, 0, 0), (-1, -0.3, 0), (-5, 0.5, 0), (-1e200, -1e200, 1e200)])
def test_gains_that_no_sign_mends_get_no_such_advice(row):
    assert doubt(PENDULUM, typed(*row), None).endswith("whatever the delay.")


def test_gains_for_a_faster_link_are_doubted_only_on_the_rigs_delays():
    fast = typed(-20, -2, 0)
    assert doubt(PENDULUM, fast, None) is None
    assert "assumed delays" in doubt(PENDULUM, fast, PAPER_LAW)


def test_a_state_that_the_gains_leave_alone_is_no_cause_for_doubt():
    assert doubt(CART_POLE, typed(0, 1, -20, -3.5, 0), None) is None


def test_a_check_names_the_wrong_sign_too():
    plant, delays = ([[0, 1], [49, 0]], [0, 25]), [0.01, 0.012] * 60
    assert "With −F1 they would be stable" in check(plant, ([4, 0.6], [-0.2]), delays).notes[0]
    assert not check(plant, ([-4, -0.6], [-0.2]), delays).notes
