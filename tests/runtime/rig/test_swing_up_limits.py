from math import inf, pi, sqrt

import pytest

from farloop.files.rig import parse_rig
from farloop.files.shipped import shipped_rig
from farloop_design.common.errors import InputError
from farloop_runtime.rig.swing_up import free_angles, pendulum_of, with_swing_up
from testkit.shipped_rigs import shipped
from testkit.swing_ups import SWINGING_RIGS

CART = '[plant]\nmodel = "cartpole"\n[limits]\nstate = [0.9, 3.0, 0.6, 4.0]\n'


def test_an_empty_table_frees_the_pendulum_and_not_the_cart():
    limits = parse_rig(CART + "[swing_up]").limits
    assert (limits.swing_up, limits.give_up) == ((0.9, 3.0, inf, inf), 30)
    assert with_swing_up(parse_rig(CART)).limits == limits


@pytest.mark.parametrize("name", SWINGING_RIGS)
def test_a_shipped_rig_suggests_the_defaults_and_leaves_them_off(name):
    text = shipped_rig(name)
    for line in ("[swing_up]", "state = [", "give_up =", "fallback ="):
        text = text.replace(f"\n# {line}", f"\n{line}")
    off, on = shipped(name), parse_rig(text)
    assert (off.limits.swing_up, off.timing.fallback) == (None, None)
    assert (on.limits, on.timing.fallback) == (with_swing_up(off).limits, 15)


def test_the_pendulum_is_read_from_the_equations():
    found = pendulum_of(shipped("cartpole"))
    assert (found.angle, found.rate, found.joint, found.hanging) == (2, 3, (0, 1), (0, 0, pi, 0))
    assert (found.frequency, found.coupling) == pytest.approx((sqrt(24.5), 2.5))
    assert [free_angles(shipped(name)) for name in ("rotary", "wheel")] == [(1,), (0, 2)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CART + "[swing_up]\nstate = [0.5, inf, inf, inf]", "0.5 for position, expected at least"),
        (CART + "[swing_up]\nstate = [0.9, inf, 3.2, inf]", "3.2 for theta, expected inf, or more"),
        (CART + "[swing_up]\nstate = [0.9, inf, inf, 8.0]", "8 for omega.*than the 9.9 at which"),
        (CART + "[swing_up]\nstate = [0.9]", "expected 4, for position"),
        (CART + "[swing_up]\ngive_up = 0", "give_up.*expected a time from"),
        (CART + "[swing_up]\n[operating_point]\nstate = [0, 0, 3.14159265, 0]", "no angle that"),
        (CART + "[swing_up]\n[plant.parameters]\ngravity = 0", "no angle that is upright"),
        ('[plant]\nmodel = "cartpole"\nmeasured = ["theta"]\n[swing_up]', "no position in"),
        ("[plant]\nA = [[0, 1], [49, 0]]\nB = [[0], [25]]\n[swing_up]", "found A and B"),
    ],
)
def test_a_table_that_cannot_work_is_refused(text, words):
    with pytest.raises(InputError, match=f"line .*{words}"):
        parse_rig(text)
