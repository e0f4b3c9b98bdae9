"""Gather the facts about gains on a link, and weigh them."""

from math import inf
from sys import float_info

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.timeline import blackouts, row_gaps
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import LinearLaw
from farloop_design.loop.moments import moments
from farloop_design.loop.playback import row_count
from farloop_design.plant.linear import Plant
from farloop_design.stability import mean_square
from farloop_design.verdict.bound import upper_rate
from farloop_design.verdict.facts import Coverage, Facts, Judgement
from farloop_design.verdict.reasons import weigh
from farloop_design.verdict.replay import order
from farloop_design.verdict.rounds import play
from farloop_design.verdict.watchdog import law_trips, log_trips


def judge(
    plant: Plant, law: LinearLaw, delays: DelayLog | DelayLaw, rate: float | None = None
) -> Judgement:
    """The verdict on `law` with its times. `rate` is its λ on `delays`, if that is known."""
    count = row_count(delays) if isinstance(delays, DelayLog) else 0
    loop, timing = law.loop(plant), law.timing
    try:
        rounds = intervals(plant, delays, timing)
        at = moments(loop, rounds)
        rate = mean_square.rate(at) if rate is None else rate
    except UnboundedMoments:
        rounds, at, rate = None, None, inf
    if isinstance(delays, DelayLaw):
        timeout_rate = rounds.lost if rounds else delays.loss
        watchdog = law_trips(plant, delays, timing)
        facts = Facts(rate, rate, timeout_rate, delays.loss, None, watchdog, None)
    else:
        gaps = row_gaps(delays.round_trips, delays.sent)
        played, is_replayed = play(delays, gaps, timing), rate < 1 and not delays.is_sorted
        facts = Facts(
            rate,
            max(upper_rate(loop, rounds, count, timing.min_interval), rate) if rounds else inf,
            float((delays.round_trips > (timing.timeout or float_info.max)).mean()),
            float(np.isinf(delays.round_trips).mean()),
            order(loop, played, mean_square.stable_frame(at)) if at and is_replayed else None,
            log_trips(played, timing),
            _coverage(delays, gaps, timing.watchdog),
        )
    verdict, reasons = weigh(facts, timing)
    return Judgement(**vars(facts), verdict=verdict, reasons=reasons)


def _coverage(log: DelayLog, gaps: Array | None, watchdog: float | None) -> Coverage:
    lost = np.isinf(log.round_trips)
    if gaps is None:
        seconds = float(log.round_trips.sum(where=~lost))
        return Coverage(len(lost), seconds, None, 0, log.is_sorted)
    spacing = None if log.reply_clocked else float(np.median(gaps))
    blind = lost & ~blackouts(lost) & (gaps > (watchdog or inf))
    return Coverage(len(lost), float(gaps.sum()), spacing, int(blind.sum()), log.is_sorted)
