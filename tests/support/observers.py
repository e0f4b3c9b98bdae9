"""Rigs that ask for an observer, and designs for them that tests share."""

from dataclasses import replace
from functools import cache

from farloop_design import engine
from farloop_design.loop.timing import TimingRequest
from testkit.shipped_rigs import shipped

LAGGED_PENDULUM = """
[plant]
A = [[0, 1], [49, 0]]
B = [0, 25]
[design]
law = "observer"
Q = [1, 0.1]
[hardware]
motor_lag = "8 ms"
[delays]
up = { base = "6 ms", distribution = "exponential", mean = "4 ms" }
down = { base = "6 ms", distribution = "exponential", mean = "4 ms" }
"""


def designed(rig, delays=None, law="observer", times=(0.005, 0.06, None)):
    """With given times and no simulation, which is quick."""
    structure, request = replace(rig, law=law).structure, TimingRequest(*times)
    return engine.design(
        rig.plant, delays or rig.delays, rig.objective, request, structure=structure
    )


def cart_with(**effects):
    rig = shipped("cartpole")
    return replace(rig, hardware=replace(rig.hardware, pushes=(), parameters={}, **effects))


@cache
def cart_gains(law="observer", stretch=1.0):
    rig = cart_with()
    return designed(rig, rig.delays.stretched(stretch), law).gains
