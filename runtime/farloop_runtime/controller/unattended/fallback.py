"""The fallback as a board takes it: u = u0 + K x, in the board's own units."""

from dataclasses import replace

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.loop.fallback import Fallback
from farloop_design.loop.gains import AnyGains
from farloop_runtime.laws.contract import Belief, SetPoint
from farloop_runtime.rig import Rig
from farloop_runtime.rig.calibration import Channel


def fallback_of(rig: Rig, gains: AnyGains | None) -> Fallback | None:
    """It runs only if both have it, and for the shorter of their two times."""
    if gains is None or gains.fallback is None or not rig.timing.fallback:
        return None
    return replace(gains.fallback, duration=min(gains.fallback.duration, rig.timing.fallback))


def board_gains(rig: Rig, fallback: Fallback) -> Vector:
    """K, row by row."""
    states, inputs = (
        np.array([channel.sign * channel.scale for channel in channels])
        for channels in (rig.calibration.states, rig.calibration.inputs)
    )
    return tuple((fallback.K * states / inputs[:, None]).ravel().tolist())


def board_bias(
    rig: Rig, gains: Vector, set_point: SetPoint, turns: Vector, belief: Belief | None
) -> Vector:
    """The u0 with which the board holds the set point, given its `gains`.

    Fitted offsets are in the calibration. An observer may have learnt of more, and of loads.
    """
    x, u = np.add(set_point[0], turns), np.array(set_point[1])
    if belief is not None:
        x, u = x + belief.offsets, u - belief.loads
    reading = list(map(Channel.to_board, rig.calibration.states, x))
    output = list(map(Channel.to_board, rig.calibration.inputs, u))
    return tuple((output - np.reshape(gains, (len(u), -1)) @ reading).tolist())
