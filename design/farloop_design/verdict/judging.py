"""Gather the facts about gains on a link, and weigh them."""

from math import inf

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.histogram import Histogram
from farloop_design.delays.timeline import blackouts, row_gaps
from farloop_design.loop.gains import Gains
from farloop_design.loop.intervals import intervals
from farloop_design.loop.moments import moments
from farloop_design.loop.playback import row_count
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.stability import mean_square
from farloop_design.stability.lyapunov import Frame
from farloop_design.verdict.bound import upper_rate
from farloop_design.verdict.facts import Coverage, Facts, Judgement, Stretch, Watchdog
from farloop_design.verdict.reasons import weigh
from farloop_design.verdict.replay import order
from farloop_design.verdict.rounds import play
from farloop_design.verdict.watchdog import law_histogram, silences, time_between_trips


def judge(
    plant: Plant, gains: Gains, delays: DelayLog | DelayLaw, rate: float | None = None
) -> Judgement:
    """The verdict on `gains` with their times. `rate` is their λ on `delays`, if it is known."""
    count = row_count(delays) if isinstance(delays, DelayLog) else 0
    F, timing = gains.F, gains.timing
    try:
        rounds = intervals(plant, delays, timing)
        at = moments(plant, rounds)
        rate = mean_square.rate(at, F) if rate is None else rate
    except UnboundedMoments:
        rounds, at, rate = None, None, inf
    if isinstance(delays, DelayLaw):
        timeout_rate = rounds.lost if rounds else delays.loss
        watchdog = _law_watchdog(plant, delays, timing)
        facts = Facts(rate, rate, timeout_rate, delays.loss, None, watchdog, None)
    else:
        upper = upper_rate(plant, F, rounds, count, timing.min_interval) if rounds else inf
        frame = mean_square.stable_frame(at, F) if at and rate < 1 else None
        facts = _log_facts(plant, F, frame, timing, delays, rate, max(upper, rate))
    verdict, reasons = weigh(facts, timing)
    return Judgement(**vars(facts), verdict=verdict, reasons=reasons)


def _law_watchdog(plant: Plant, law: DelayLaw, timing: Timing) -> Watchdog | None:
    if timing.watchdog is None:
        return None
    cuts = sorted({timing.timeout or timing.watchdog, timing.watchdog})
    return Watchdog(
        timing.watchdog, None, time_between_trips(law_histogram(plant, law, cuts), timing)
    )


def _log_facts(
    plant: Plant,
    F: Array,
    frame: Frame | None,
    timing: Timing,
    log: DelayLog,
    rate: float,
    upper: float,
) -> Facts:
    gaps = row_gaps(log.round_trips, log.sent)
    rounds = play(log, gaps, timing)
    watchdog = None
    if timing.watchdog is not None:
        longest: tuple[Stretch, ...] = ()
        if log.is_sorted:
            # Only a single round trip can be known to trip it.
            stalls = np.isfinite(log.round_trips) & (log.round_trips >= timing.watchdog)
            trips = int(np.count_nonzero(stalls))
        else:
            trips, longest = silences(rounds, timing.watchdog)
        expected = time_between_trips(Histogram.of(rounds.own_round_trips), timing)
        watchdog = Watchdog(timing.watchdog, trips, expected, longest)
    loss_rate = float(np.isinf(log.round_trips).mean())
    timeout_rate = float((log.round_trips > timing.timeout).mean()) if timing.timeout else loss_rate
    replay = order(plant, F, rounds, frame) if rate < 1 and not log.is_sorted else None
    coverage = _coverage(log, gaps, timing.watchdog)
    return Facts(rate, upper, timeout_rate, loss_rate, replay, watchdog, coverage)


def _coverage(log: DelayLog, gaps: Array | None, watchdog: float | None) -> Coverage:
    lost = np.isinf(log.round_trips)
    if gaps is None:
        seconds = float(log.round_trips.sum(where=~lost))
        return Coverage(len(lost), seconds, None, 0, log.is_sorted)
    spacing = None if log.reply_clocked else float(np.median(gaps))
    blind = lost & ~blackouts(lost) & (gaps > (watchdog or inf))
    return Coverage(len(lost), float(gaps.sum()), spacing, int(blind.sum()), log.is_sorted)
