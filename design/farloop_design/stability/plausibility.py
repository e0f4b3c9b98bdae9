"""A quick check of gains that no verdict covers, before they drive a motor."""

from dataclasses import replace
from math import inf

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.loop.gains import AnyGains, Gains
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import LinearLoop
from farloop_design.loop.moments import moments
from farloop_design.plant.linear import Plant
from farloop_design.stability.mean_square import rate

_SHORTEST_ROUND = 1e-4  # Faster than any link that we have measured.
_LENGTHS = 40  # From 0.1 ms to 16 s, each is at most 1.4 times the last.
_NEUTRAL = 1e-9
"""Within this of 1, a mode is one that the gains leave alone, such as a free cart's position."""


def doubt(plant: Plant, gains: AnyGains, delays: DelayLaw | None) -> str | None:
    """Why these gains would let the model's error grow, if they would. `delays` is a guess."""
    if not _stable_at_some_delay(plant, gains):
        text = "On the rig's model, these gains let the error grow, whatever the delay."
        if not isinstance(gains, Gains):
            return text
        for name, F2 in (("−F1", gains.F2), ("−F1 and −F2", -gains.F2)):
            if _stable_at_some_delay(plant, replace(gains, F1=-gains.F1, F2=F2)):
                return (
                    f"{text} With {name} they would be stable: the law is u = F1 x + F2 u_prev, "
                    "so a K for u = −K x needs its sign turned."
                )
        return text
    if (loop := gains.loop(plant)).fallback and not holds_alone(loop):
        return "On the rig's model, the fallback's K lets the error grow. Its law is u = K x."
    if delays is not None and (found := _rate(plant, gains, delays)) > 1 + _NEUTRAL:
        value = f"{found:.4g}" if found < inf else "infinite"
        return f"On the rig's model and its assumed delays, the error grows: λ is {value}."
    return None


def holds_alone(loop: LinearLoop) -> bool:
    """Whether its fallback keeps the error bounded through a stall of any length."""
    assert loop.fallback is not None
    return is_bounded(loop.modes[1].matrices([loop.fallback.tick], False)[0])


def is_bounded(C: Array) -> bool:
    """Whether an error does not grow under this matrix, round after round."""
    return bool(np.isfinite(C).all() and np.abs(np.linalg.eigvals(C)).max() <= 1 + _NEUTRAL)


def _stable_at_some_delay(plant: Plant, gains: AnyGains) -> bool:
    """Whether any constant round length that the gains' times allow keeps the error bounded."""
    timing = gains.timing
    shortest = max(timing.min_interval, _SHORTEST_ROUND)
    longest = max(timing.timeout or timing.watchdog or 1.0, shortest)
    with np.errstate(all="ignore"):
        C = gains.loop(plant).matrices(np.geomspace(shortest, longest, _LENGTHS), True)
    return any(map(is_bounded, C))


def _rate(plant: Plant, gains: AnyGains, delays: DelayLaw) -> float:
    try:
        return rate(moments(gains.loop(plant), intervals(plant, delays, gains.timing)))
    except UnboundedMoments:
        return inf
