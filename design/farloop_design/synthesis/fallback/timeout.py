"""The timeout at which the board takes over: as late as is safe, so that it seldom does.

Rounds that are just in time are left to the link, however many come in a row. So the timeout should
be a round length that the gains stand for good, and from which the board still catches the rig.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cache
from math import inf
from sys import maxsize

from farloop_design.common import progress
from farloop_design.common.errors import InputError
from farloop_design.common.words import time_words
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.gains import AnyGains
from farloop_design.loop.timing import AUTO_MIN_INTERVAL, Timing, TimingRequest
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import growth
from farloop_design.stability.plausibility import is_bounded
from farloop_design.synthesis.auto_times.grid import LONGEST_TIMEOUT, steps
from farloop_design.synthesis.auto_times.link import BinnedLink
from farloop_design.verdict import Evidence, Simulator
from farloop_design.verdict.catch import JUST_IN_TIME, missed_catch
from farloop_design.verdict.facts import MOST_ALONE
from farloop_design.verdict.takeovers import takeovers

_STEPS = 24  # About 10% apart on a usual link. Bisection tries five of them.
_FASTEST = 0.02  # With fewer timely rounds than this share, the board would never hand back.
_MOST_E_FOLDS = 3.0  # No rig that we know comes back from an error grown 20 times.
_LOW_SHARE = 0.015  # A convention: well under MOST_ALONE, so that a worse day still holds.
_WORTH_IT = 0.8  # A timeout past the safe one must cut the share to this much of what it was.


def require_takeover(timing: Timing) -> None:
    """A fallback can act only at a timeout that comes before the watchdog trips."""
    if timing.timeout is None:
        raise InputError(
            'timing.timeout is "none", so the fallback would never take over. Expected a time or '
            '"auto"; or no fallback'
        )
    # An early answer feeds the watchdog, and then waits for the minimum interval.
    if timing.timeout + timing.min_interval >= (timing.watchdog or inf):
        raise InputError(
            f"timing.timeout is {time_words(timing.timeout)}, so the "
            f"{time_words(timing.watchdog or inf)} watchdog would trip before the fallback takes "
            "over. Expected it and the minimum interval together to be shorter than the watchdog"
        )


def choose_timeout(
    plant: Plant,
    sources: Sequence[DelayLog | DelayLaw],
    request: TimingRequest,
    law_with: Callable[[Timing], AnyGains | None],
    simulator: Simulator | None,
) -> Timing:
    """`law_with` designs the gains for given times, if there are any."""
    shortest = AUTO_MIN_INTERVAL if request.min_interval == "auto" else request.min_interval
    if request.timeout != "auto":
        require_takeover(timing := Timing(shortest, request.timeout, request.watchdog))
        return timing
    links = [BinnedLink.of(plant, each, request.watchdog) for each in sources]
    usual = max(link.quantile(0.5) for link in links)
    most = min((request.watchdog or inf) / 2, _MOST_E_FOLDS / (growth(plant) or 1e-9))
    most = max(min(most, LONGEST_TIMEOUT), shortest)
    least = min(
        max(*(link.quantile(_FASTEST) for link in links), shortest, AUTO_MIN_INTERVAL), most
    )
    timings = [Timing(shortest, each, request.watchdog) for each in steps(least, most, _STEPS)]
    require_takeover(timings[-1])
    law_with = cache(law_with)

    def stands(timing: Timing, round_trip: float) -> bool:
        progress.report("choosing the timeout")
        law = law_with(timing)
        return law is not None and _stands(plant, law, simulator, round_trip)

    @cache
    def reliance(timing: Timing) -> tuple[int, float]:
        """How often the fallback's time runs out, and its share of the time."""
        if (law := law_with(timing)) is None:
            return maxsize, 1.0
        found = [takeovers(law.loop(plant), each, timing) for each in sources]
        return sum(each.overruns for each in found), max(each.share for each in found)

    count = _count_passing(timings, lambda t: stands(t, JUST_IN_TIME * (t.timeout or 0.0)))
    safe = timings[max(count - 1, 0)]
    overruns, share = reliance(safe)
    if not overruns and share <= _LOW_SHARE:
        return safe
    # On a link with a wide spread, slow rounds may come too seldom together to matter.
    longer = timings[max(count, 1) :]
    longer = longer[: _count_passing(longer, lambda t: stands(t, min(usual, t.timeout or inf)))]
    fewest, lowest = reliance(longer[-1] if longer else safe)
    if lowest <= min(_WORTH_IT * share, MOST_ALONE):
        enough = fewest, min(max(_LOW_SHARE, lowest / _WORTH_IT), MOST_ALONE)
    elif fewest < overruns:
        enough = fewest, 1.0
    else:
        return safe
    chosen = longer[_count_passing(longer[:-1], lambda t: reliance(t) > enough)]
    if (law := law_with(chosen)) is None:
        return safe
    judged = (Evidence(plant, law, each).judgement(simulator) for each in sources)
    return chosen if all(each.rate < 1 and each.stays_up for each in judged) else safe


def slow_spell_notes(plant: Plant, law: AnyGains, simulator: Simulator | None) -> list[str]:
    """For an automatic timeout that is past the safe one."""
    timeout = law.timing.timeout
    if not (law.fallback and timeout) or _stands(plant, law, simulator, JUST_IN_TIME * timeout):
        return []
    return [
        f"The timeout of {time_words(timeout)} is longer than the rig would stand in a spell of "
        "rounds all that slow, since the board leaves those to the link. A slow spell unlike any "
        "in these delays can drop it. A shorter timeout is safer, and gives the board more to do."
    ]


def _stands(plant: Plant, law: AnyGains, simulator: Simulator | None, round_trip: float) -> bool:
    """Rounds that all take this long, for good, and a stall at their worst moments."""
    C = law.loop(plant).modes[0].matrices([max(round_trip, law.timing.min_interval)], True)[0]
    if simulator is None or not simulator.can_run:
        return is_bounded(C)
    return is_bounded(C) and not missed_catch(plant, law, simulator, round_trip)


def _count_passing(timings: Sequence[Timing], passes: Callable[[Timing], bool]) -> int:
    """By bisection, for a test that the first few pass."""
    return bisect_left(timings, True, key=lambda timing: not passes(timing))
