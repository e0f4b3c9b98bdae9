"""How much a board balances alone on a link, and whether its time for that runs out."""

from dataclasses import replace
from math import ceil, inf

import numpy as np

from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.histogram import Histogram
from farloop_design.delays.timeline import loss_runs, row_gaps
from farloop_design.loop.fallback import HAND_BACK_ANSWERS
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import LinearLoop
from farloop_design.loop.timing import Timing
from farloop_design.stability.plausibility import holds_alone
from farloop_design.verdict.facts import Facts, Takeovers, Watchdog
from farloop_design.verdict.rounds import Rounds, drawn, play
from farloop_design.verdict.watchdog import SILENCES_KEPT, law_histogram


def with_takeovers(
    facts: Facts,
    loop: LinearLoop,
    delays: DelayLog | DelayLaw,
    timing: Timing,
    played: Rounds | None = None,
) -> Facts:
    """The fallback's time stands where the watchdog's would: no input is held past a timeout."""
    if loop.fallback is None or timing.timeout is None:
        return facts
    found, limit = takeovers(loop, delays, timing, played), loop.fallback.duration
    if isinstance(delays, DelayLaw):
        own = law_histogram(loop.plant, delays, sorted({timing.timeout, limit}))
        watchdog = Watchdog(limit, None, _time_between_trips(own, delays, timing, limit))
        return replace(facts, takeovers=replace(found, longest=()), watchdog=watchdog)
    assert played is not None
    expected = _time_between_trips(Histogram.of(played.own_round_trips), delays, timing, limit)
    if delays.is_sorted:  # Only a single round trip can be known to be too long.
        stalls = (delays.round_trips >= limit) & (delays.round_trips < inf)
        stalls &= not delays.datagrams
        found = replace(found, overruns=int(stalls.sum()), longest=())
    watchdog = Watchdog(limit, found.overruns, expected, found.longest)
    return replace(facts, takeovers=found, watchdog=watchdog)


def takeovers(
    loop: LinearLoop, delays: DelayLog | DelayLaw, timing: Timing, rounds: Rounds | None = None
) -> Takeovers:
    assert loop.fallback is not None
    gaps = None
    if isinstance(delays, DelayLaw) or delays.is_sorted:
        rounds = drawn(delays, intervals(loop.plant, delays, timing).mean, timing)
    else:
        gaps = row_gaps(delays.round_trips, delays.sent)
        rounds = rounds or play(delays, gaps, timing)
    is_answered = np.isfinite(rounds.round_trips)
    is_alone = loop.modes_of(is_answered) > 0
    last, counts = loss_runs(is_alone)
    first, end = last + 1 - counts, last + 1
    lengths, played = rounds.starts[end] - rounds.starts[first], float(rounds.starts[-1])
    # A long log is played with quiet time cut. That time is alone only where its row is late.
    cut = 0.0 if gaps is None else max(float(gaps.sum()) - played, 0.0)
    late = float(np.mean(rounds.log.round_trips > (timing.timeout or inf)))
    longest = [
        rounds.stretch(int(first[i]), int(end[i]) - 1)
        for i in np.argsort(-lengths, kind="stable")[:SILENCES_KEPT]
    ]
    return Takeovers(
        loop.fallback.duration,
        (float(lengths.sum()) + cut * late) / (played + cut),
        len(lengths),
        int(np.count_nonzero(lengths >= loop.fallback.duration)),
        tuple(longest),
        holds_alone(loop),
    )


def _time_between_trips(
    own: Histogram, delays: DelayLog | DelayLaw, timing: Timing, limit: float
) -> float:
    """For independent round trips: one lasts that long, or too few in a row are timely."""
    timeout, shares = timing.timeout or inf, own.counts / own.counts.sum()
    late = min(float(shares[own.round_trips > timeout].sum()), 1.0)
    if late > 1 - 1e-12:
        return limit
    interval = float(shares @ np.clip(own.round_trips, timing.min_interval, timeout))
    # Among the modes in which the board drives.
    chain = np.eye(HAND_BACK_ANSWERS, k=1) * (1 - late)
    chain[:, 0] += late
    # A takeover that lasts is richer in timeouts than the link, so its rounds are taken as long.
    lasting = np.linalg.matrix_power(chain, ceil(limit / timeout))[0].sum()
    stalled = shares[(own.round_trips >= limit) & (own.round_trips < inf)].sum()
    stalled *= not delays.datagrams
    chance = float(stalled + (1 - late) ** HAND_BACK_ANSWERS * late * lasting)
    return max(interval / chance, limit) if chance > 1e-13 else inf
