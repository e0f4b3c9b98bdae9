"""The fallback as a board takes it: u = u0 + K x, in the board's own units."""

from dataclasses import replace

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.common.errors import InputError
from farloop_design.loop.fallback import Fallback
from farloop_design.loop.gains import AnyGains
from farloop_runtime.laws.contract import Belief, SetPoint
from farloop_runtime.rig import Rig
from farloop_runtime.rig.calibration import Channel


def fallback_of(rig: Rig, gains: AnyGains | None) -> Fallback | None:
    """It runs only if both have it, and for the shorter of their two times."""
    if gains is None or gains.fallback is None or not rig.timing.fallback:
        return None
    duration = min(gains.fallback.duration, rig.timing.fallback)
    return replace(gains.fallback, duration=duration, tick=rig.hardware.sensor_period)


def require_fallback(rig: Rig, gains: AnyGains) -> None:
    """Raise InputError if the gains' verdict counts on more of a fallback than the rig allows."""
    allowed = rig.timing.fallback
    if gains.fallback is not None and (allowed or 0.0) < gains.fallback.duration:
        raise InputError(
            f"the gains were judged with a fallback of {gains.fallback.duration:g} s, and the "
            f"rig's is {f'{allowed:g} s' if allowed else 'none'}. Design them again"
        )


def fallback_mismatch(rig: Rig, gains: AnyGains | None, armed: Fallback | None) -> str | None:
    """In words, if what the board is `armed` with is not what the rig and the gains say."""
    theirs, allowed = gains and gains.fallback, rig.timing.fallback or 0.0
    if armed and not (theirs and np.allclose(armed.K, theirs.K, rtol=1e-3)):
        whose = "is not these gains' own" if theirs else "these gains were not judged with"
        return f"until it is next armed, the board keeps a fallback that {whose}."
    if allowed > (armed.duration if armed else 0.0):
        given = f"only {armed.duration:g} s" if armed else "none"
        return (
            f"the rig has a fallback of {allowed:g} s, but the board is given {given}, since the "
            "gains were designed so. Design them again."
        )
    return None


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
