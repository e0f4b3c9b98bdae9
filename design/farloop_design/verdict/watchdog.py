"""Trips of the watchdog: those in a log, and those to expect from its rates of loss and delay."""

from collections.abc import Iterator, Sequence
from math import ceil, inf

import numpy as np

from farloop_design.common.words import time_words
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.histogram import Histogram
from farloop_design.loop.delivery import TICK, Delivery, InOrderLink, delivery_of
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.verdict.facts import Stretch, Watchdog
from farloop_design.verdict.rounds import Rounds

_ROUNDING = TICK / 10  # Above the rounding of summed times, and below a clock step.
SILENCES_KEPT = 4  # As many as a reason can name and still be read.
_MOST_SAMPLES = 300
"""A watchdog that is longer than this many timeouts is taken as this long."""


def law_trips(plant: Plant, law: DelayLaw, timing: Timing) -> Watchdog | None:
    if timing.watchdog is None:
        return None
    own = law_histogram(plant, law, sorted({timing.timeout or timing.watchdog, timing.watchdog}))
    return Watchdog(timing.watchdog, None, time_between_trips(own, timing, delivery_of(law)))


def log_trips(rounds: Rounds, timing: Timing) -> Watchdog | None:
    if timing.watchdog is None:
        return None
    log = rounds.log
    expected = time_between_trips(Histogram.of(rounds.own_round_trips), timing, delivery_of(log))
    if log.is_sorted:
        # Only a single round trip can be known to trip it.
        stalls = np.isfinite(log.round_trips) & (log.round_trips >= timing.watchdog)
        stalls &= not log.datagrams or (timing.timeout or inf) >= timing.watchdog
        return Watchdog(timing.watchdog, int(stalls.sum()), expected)
    trips, longest = silences(rounds, timing.watchdog)
    return Watchdog(timing.watchdog, trips, expected, longest)


def lone_datagram_notes(sources: Sequence[DelayLog | DelayLaw], timing: Timing) -> Iterator[str]:
    """For a round trip that would trip the watchdog, had it held up the datagrams after it."""
    for log in sources:
        if isinstance(log, DelayLog) and log.datagrams:
            longest = float(log.answers().max(initial=0.0))
            if longest >= (timing.watchdog or inf):
                yield (
                    f"{log.name} is played as datagrams: a slow round trip, such as its one of "
                    f"{time_words(longest)}, holds up no other unless the rows after it show that "
                    "it did. If the link itself stalled for so long, the watchdog would trip. To "
                    "tell, log with a --timeout as short as the loop's."
                )


def silences(rounds: Rounds, watchdog: float) -> tuple[int, tuple[Stretch, ...]]:
    """How many times pass `watchdog` with no command accepted, and the longest such times."""
    accepted = np.flatnonzero(np.isfinite(rounds.round_trips))
    # A command resets the watchdog as it arrives, even if it then waits for the minimum interval.
    times = np.concatenate(
        [[0.0], rounds.starts[accepted] + rounds.round_trips[accepted], rounds.starts[-1:]]
    )
    lengths = np.diff(times)
    kept = min(SILENCES_KEPT, len(lengths))
    longest = np.argpartition(lengths, -kept)[-kept:].tolist()
    last = len(rounds.intervals) - 1
    stretches = [
        rounds.stretch(first, int(accepted[i]) if i < len(accepted) else last, float(lengths[i]))
        for i in sorted(longest, key=lambda i: (-lengths[i], i))
        if (first := int(accepted[i - 1]) + 1 if i else 0) <= last
    ]
    return int(np.count_nonzero(lengths >= watchdog - _ROUNDING)), tuple(stretches)


def time_between_trips(
    histogram: Histogram, timing: Timing, delivery: Delivery = InOrderLink
) -> float:
    """The mean, for independent round trips."""
    if timing.watchdog is None:
        return inf
    round_trips, shares = histogram.round_trips, histogram.counts / histogram.counts.sum()
    timeout = timing.timeout or timing.watchdog
    answered = float(shares[round_trips <= timeout].sum())
    if not answered:
        return timing.watchdog
    median = round_trips[np.searchsorted(np.cumsum(shares), answered / 2)]
    left = timing.watchdog - max(timing.min_interval - median, 0.0)
    count = min(max(ceil(left / timeout - _ROUNDING), 1), _MOST_SAMPLES)
    deadlines = np.minimum(timeout * np.arange(1, count + 1) + _ROUNDING, left - _ROUNDING)
    chance = delivery.all_late_chance(histogram, timeout, deadlines)
    interval = shares @ np.minimum(np.maximum(round_trips, timing.min_interval), timeout)
    # The chance is 1 less a sum, so below 1e-13 it is rounding.
    return max(float(interval) / answered / chance, timing.watchdog) if chance > 1e-13 else inf


def law_histogram(plant: Plant, law: DelayLaw, cuts: list[float]) -> Histogram:
    """A law's round trips, with the exact chance of passing each of the ascending `cuts`."""
    from farloop_design.loop.quadrature import answered_points  # scipy is slow to import

    pieces, beyond = [], 0.0
    for low, high in zip([0.0, *cuts], cuts, strict=False):
        nodes, weights, beyond = answered_points(plant, law, Timing(low, high), for_moments=False)
        inside = (nodes > low) | (low == 0)
        pieces.append([nodes[inside], weights[inside]])
    pieces.append([np.array([2 * cuts[-1], inf]), np.array([beyond - law.loss, law.loss])])
    nodes, weights = np.hstack(pieces)
    ascending = np.argsort(nodes)
    ascending = ascending[weights[ascending] > 0]
    return Histogram(nodes[ascending], weights[ascending])
