from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from farloop_design.common.errors import InputError
from farloop_design.loop.timing import Timing
from farloop_runtime.controller.driver import Driver
from farloop_runtime.laws.constant import ConstantLaw
from farloop_runtime.laws.excitation import (
    Excitation,
    ExcitedLaw,
    auto_excitation,
    fixed_excitation,
)
from farloop_runtime.laws.static import StaticLaw
from tests.support.wire import TIMING, Wire, gains, paper_rig, static_law

RIG = paper_rig()
AT_REST = ((0.0, 0.0), (0.0,))


def added(law, x=(0.0, 0.0), start=0, rounds=500):
    found = []
    for k in range(start, start + rounds):
        law.observe(k * 0.01, 0.01, x, (0.0,))
        found.append(law.command(AT_REST)[0])
    return np.array(found)


def excited(excitation, u=0.0):
    return ExcitedLaw(RIG, ConstantLaw((u,), TIMING), excitation, seed=1)


def test_a_fixed_size_is_added_as_it_is_and_has_no_mean():
    u = added(excited(fixed_excitation(RIG, 0.5), u=1.0), rounds=3000)
    assert set(u) == {0.5, 1.5}
    assert u.mean() == pytest.approx(1.0, abs=0.02)
    assert 150 < np.count_nonzero(np.diff(u)) < 300


@pytest.mark.parametrize(("x", "u"), [((0.7, 0.0), 0.0), ((0.3, 3.0), 0.0), ((0.0, 0.0), -2.7)])
def test_it_pauses_near_a_limit_or_on_the_way_to_one(x, u):
    assert set(added(excited(fixed_excitation(RIG, 0.5), u), x)) == {u}


def test_auto_shrinks_at_once_as_a_limit_nears_and_grows_back_slowly():
    law = excited(replace(auto_excitation(RIG, gains(), 0.02), motion=(0.0,)))
    full = abs(added(law)[-1])
    near = abs(added(law, (0.6, 0.0), 500, 1)[0])
    after = np.abs(added(law, start=501))
    assert near == pytest.approx(0.4 * full)
    assert after[0] < 0.45 * full
    assert after[-1] == pytest.approx(full)


@pytest.mark.parametrize(("liveliness", "share"), [(0.1, 1.5), (1, 1), (2, 0.5), (9, 0.3)])
def test_auto_follows_how_much_the_rig_really_moves(liveliness, share):
    law, size = excited(Excitation((1.0,), motion=(0.002,))), 0.0
    for k in range(500):
        law.observe(k * 0.08, 0.08, ((-1) ** k * 0.001 * liveliness * size, 0.0), (0.0,))
        size = abs(law.command(AT_REST)[0])
    assert size == pytest.approx(share, rel=0.05)


def test_auto_is_in_proportion_to_the_limits_and_says_when_there_are_none():
    tight = paper_rig("[limits]\nstate = [0.08, inf]\ninput = [0.3]")
    wide, narrow, free = (auto_excitation(r, gains(), 0.02) for r in (RIG, tight, paper_rig("")))
    assert narrow.sizes[0] == pytest.approx(wide.sizes[0] / 10)
    assert wide.doubt is None
    assert "no limits" in free.doubt
    assert 0 < free.sizes[0] < 0.15


def test_auto_gives_more_to_a_coarse_encoder_and_doubts_a_hopeless_one():
    fine, coarse = (
        auto_excitation(
            replace(RIG, hardware=replace(RIG.hardware, noise={"x1": s})), gains(), 0.02
        )
        for s in (1e-5, 0.05)
    )
    assert coarse.sizes[0] == pytest.approx(0.5 / 0.15 * fine.sizes[0])
    assert (fine.doubt, "x1 by few" in coarse.doubt) == (None, True)


def test_what_cannot_work_is_refused():
    with pytest.raises(InputError, match="gains that hold"):
        auto_excitation(RIG, gains((1.0, 1.0)), 0.02)
    for size in (0, -1, 3, float("nan")):
        with pytest.raises(InputError, match="found a size"):
            fixed_excitation(RIG, size)


def test_it_goes_on_through_a_swap_and_a_new_arming_and_rows_tell_what_was_applied():
    driver = Driver(RIG, static_law())
    driver.excite(fixed_excitation(RIG, 0.25))
    wire = Wire(driver).until_running()
    wire.round()
    wire.lose_answer()
    wire.round()
    driver.swap(law := StaticLaw(RIG, gains((-1.0, 0.0), 0.0, Timing(0.002, 0.1, 0.3))))
    assert (driver.law.find(StaticLaw), abs(wire.round().u[0] + 0.1)) == (law, pytest.approx(0.25))
    wire.x = (0.9, 0.0)
    while not driver.done:
        wire.round()
    for row, after in pairwise(wire.rows[:4]):
        assert after.held == pytest.approx(row.u if row.outcome == "answered" else row.held)
        assert abs(row.excitation[0]) == 0.25
    wire.x = (0.1, 0.0)
    driver.rearm()
    wire.round()
    assert abs(wire.until_running().round().u[0] + 0.1) == pytest.approx(0.25)
