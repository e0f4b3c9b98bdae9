"""How far a link can slow before the gains fail."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count
from math import inf, nan, sqrt

import numpy as np

from farloop_design.common import progress
from farloop_design.common.errors import UnboundedMoments
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.histogram import Histogram
from farloop_design.loop.intervals import Delays, intervals
from farloop_design.loop.linear_loop import LinearLoop
from farloop_design.loop.moments import Moments, moments
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import ringing
from farloop_design.stability.lyapunov import apply, is_definite
from farloop_design.stability.mean_square import STABLE, stable_frame

THIN_MARGIN = 1.5
"""By convention, a delay margin below this leaves little for the lag of real sensors and motors."""
# λ need not rise steadily with the delays, so steps find the first crossing before bisection.
_SLOWER = (*1.1 ** np.arange(1, 15), *4 * 1.25 ** np.arange(15), *128 * 2.0 ** np.arange(14))
FASTER = (0.9, 0.8, 0.65, 0.5, 0.35, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-4)
_LONGEST_UNBINNED = 20_000  # Rounds. A histogram has a few thousand bins, so it pays past this.
_ILL_CONDITIONED = 100.0  # A convention: past this bound, a failed test is tried in a fresh frame.
# A mode that rings through more radians than this in a round makes a law slow to integrate.
_MOST_RADIANS = 100
_STAGE = "finding the delay margin"
_USUAL_TRIES = 18  # Up to 14 steps reach a margin of 4, and the secant takes about 4 more.
_MOST_GUESSES = 6  # A secant that has not arrived by then has met a corner.


def binned(delays: Delays) -> Delays:
    """The same delays, in a form that is quick to use many times."""
    if isinstance(delays, DelayLog) and len(delays.round_trips) > _LONGEST_UNBINNED:
        return Histogram.of(delays.round_trips)
    return delays


def stretched_moments(
    loop: LinearLoop, delays: Delays, timing: Timing, factor: float
) -> Moments | None:
    """With every round trip times `factor`, and the times as they are. None if unbounded."""
    if isinstance(delays, DelayLog):
        delays = replace(delays, round_trips=delays.round_trips * factor)
    else:
        delays = delays.stretched(factor)
    if isinstance(delays, DelayLaw) and factor > 1 and _rings(loop.plant, delays, timing):
        delays = DelayLog(delays.draw(np.random.default_rng(0), _LONGEST_UNBINNED // 4))
    try:
        return moments(loop, intervals(loop.plant, delays, timing))
    except UnboundedMoments:
        return None


def _rings(plant: Plant, law: DelayLaw, timing: Timing) -> bool:
    pace = ringing(plant, law.up.shortest + law.down.shortest)
    return pace * min(law.mean, timing.timeout or inf) > _MOST_RADIANS


def delay_margin(loop: LinearLoop, delays: Delays, timing: Timing) -> float:
    """The factor by which every round trip can be stretched before λ reaches 1.

    It is below 1 for gains that fail already, 0 if no faster link would save them, and infinite if
    a million times slower is still stable.
    """
    progress.report(_STAGE)
    delays, tries = binned(delays), count(1)
    for inside in (1.0, *FASTER):
        at = stretched_moments(loop, delays, timing, inside)
        if frame := stable_frame(at) if at else None:
            break
    else:
        return 0.0

    frame_factor = inside
    # P grows as 1 / (1 - λ²), so 1 / tr P passes through 0 at the edge.
    nearness: list[tuple[float, float]] = []

    def is_stable(factor: float) -> bool:
        nonlocal frame, frame_factor
        progress.report(_STAGE, min(next(tries) / _USUAL_TRIES, 0.95))
        if (at := stretched_moments(loop, delays, timing, factor)) is None:
            return False
        if factor > 2 * frame_factor:
            if fresh := stable_frame(at):
                frame, frame_factor = fresh, factor
            return fresh is not None
        assert frame is not None
        # In coordinates that suit a stable neighbour, one Lyapunov equation decides.
        there = frame.carrying(at.terms)
        P = there.solve(1.0, np.eye(at.size), 1e-4)
        if P is not None and (trace := float(np.trace(P))):
            nearness.append((factor, 1 / trace))
        if P is not None and is_definite(P) and is_definite(STABLE * P - apply(there.C, P)):
            return True
        return there.bound > _ILL_CONDITIONED and stable_frame(at) is not None

    def secant() -> float:
        if len(nearness) < 2 or nearness[-1][1] == nearness[-2][1]:
            return nan
        (a, at_a), (b, at_b) = nearness[-2:]
        return b - at_b * (b - a) / (at_b - at_a)

    slower = _SLOWER if inside == 1 else [f for f in (*FASTER[::-1], 1.0) if f > inside]
    return last_passing(is_stable, inside, slower, 1e-4, secant)


def last_passing(
    passes: Callable[[float], bool],
    inside: float,
    beyond: Iterable[float],
    precision: float,
    guess: Callable[[], float] = lambda: nan,
) -> float:
    """Step up from `inside` to the first factor that does not pass, and bisect that step.

    A good `guess` at the edge saves most of the tests, and leaves the answer as it is.
    """
    for outside in beyond:
        if not passes(outside):
            break
        inside = outside
    else:
        return inf
    low, high, guesses = inside, outside, 0
    while True:
        edge = guess() if guesses < _MOST_GUESSES else nan
        is_guessed, a, b = low < edge < high, inside, outside
        # Follow the bisection: to its end if the edge is guessed, or else to its next open test.
        while b > a * (1 + precision):
            middle = sqrt(a * b)
            if low < middle < high and not is_guessed:
                break
            a, b = (middle, b) if middle <= (edge if is_guessed else low) else (a, middle)
        else:
            if (a, b) == (low, high):
                return float(low)
            middle = a if a > low else b
        guesses += is_guessed
        low, high = (middle, high) if passes(middle) else (low, middle)
