"""Gather the facts about gains on a link, and weigh them."""

from dataclasses import replace
from functools import cached_property
from math import inf, log
from sys import float_info

import numpy as np

from farloop_design.common import progress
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
from farloop_design.plant.objective import DEADBEAT
from farloop_design.stability import mean_square
from farloop_design.verdict.bound import upper_rate
from farloop_design.verdict.catch import missed_catch
from farloop_design.verdict.facts import Coverage, Facts, Judgement, Uncertainty
from farloop_design.verdict.reasons.weighing import weigh
from farloop_design.verdict.replay import order, replayed_errors
from farloop_design.verdict.rounds import Rounds, drawn, play
from farloop_design.verdict.simulator import Simulator
from farloop_design.verdict.takeovers import with_takeovers
from farloop_design.verdict.trials import RigTrials
from farloop_design.verdict.uncertainty import WorstPlants
from farloop_design.verdict.watchdog import law_trips, log_trips, silences

_HOLE = 10  # Usual spacings with no row. A busy logger is late by a few.
_MUCH_THE_SAME = 1.1  # A plant with an rms error within 5% of the file's is not simulated again.


def judge(
    plant: Plant,
    law: LinearLaw,
    delays: DelayLog | DelayLaw,
    rate: float | None = None,
    simulator: Simulator | None = None,
) -> Judgement:
    """The verdict on `law` with its times. `rate` is its λ on `delays`, if that is known."""
    return Evidence(plant, law, delays, rate).judgement(simulator)


class Evidence:
    """All that the linear plant can tell. That is enough to choose gains by, and costs less."""

    def __init__(
        self, plant: Plant, law: LinearLaw, delays: DelayLog | DelayLaw, rate: float | None = None
    ) -> None:
        progress.report(f"judging the gains on {delays.name}")
        delays = delays.effective if isinstance(delays, DelayLog) else delays
        count = row_count(delays) if isinstance(delays, DelayLog) else 0
        self._law, self._delays, self._loop = law, delays, law.loop(plant)
        loop, timing = self._loop, law.timing
        try:
            rounds = intervals(plant, delays, timing)
            at = moments(loop, rounds)
            rate = mean_square.rate(at) if rate is None else rate
        except UnboundedMoments:
            rounds, at, rate = None, None, inf
        self._moments, self._mean_interval = at, rounds.mean if rounds else 0.0
        self._rounds = rounds
        self._replayed: tuple[Rounds, Array] | None = None
        mean = self._mean_interval
        decay = -log(max(rate, DEADBEAT)) / mean if mean else -inf
        if isinstance(delays, DelayLaw):
            timeout_rate = rounds.lost if rounds else delays.loss
            watchdog = law_trips(plant, delays, timing)
            self._facts = Facts(
                rate, rate, timeout_rate, delays.loss, None, watchdog, None, decay, None
            )
            self._facts = with_takeovers(self._facts, loop, delays, timing)
            return
        gaps = row_gaps(delays.round_trips, delays.sent)
        played, in_order = play(delays, gaps, timing), None
        if at and rate < 1 and not delays.is_sorted:
            in_order, errors = order(loop, played, mean_square.stable_frame(at))
            self._replayed = played, errors
        self._facts = Facts(
            rate,
            max(upper_rate(loop, rounds, count, timing.min_interval), rate) if rounds else inf,
            float((delays.round_trips > (timing.timeout or float_info.max)).mean()),
            float(np.isinf(delays.round_trips).mean()),
            in_order,
            log_trips(played, timing),
            _coverage(played, gaps, loop.fallback.duration if loop.fallback else timing.watchdog),
            decay,
            None,
        )
        self._facts = with_takeovers(self._facts, loop, delays, timing, played)

    def judgement(self, simulator: Simulator | None = None, share: float = 1.0) -> Judgement:
        """`share` is of the time that the simulator affords."""
        facts = self._facts
        is_timer = facts.coverage and facts.coverage.timer_clocked
        if simulator and facts.decay_per_s > 0 and facts.timeout_rate < 1 and not is_timer:
            progress.report(f"simulating the rig on {self._delays.name}")
            trials = self._trials(simulator, share)
            simulation = trials.run(is_logged=self._replayed is not None) if trials else None
            if (
                trials
                and simulation
                and facts.takeovers
                and not simulation.falls_on_ordinary_rounds
            ):
                missed = missed_catch(self._loop.plant, self._law, simulator, trials.usual)
                facts = replace(facts, takeovers=replace(facts.takeovers, missed=missed))
            facts = replace(facts, simulation=simulation)
            if simulator.uncertainty:
                is_up = simulation is not None and simulation.fall is None
                facts = replace(facts, uncertainty=self._uncertainty(simulator, share * is_up))
        verdict, reasons = weigh(facts, self._law.timing)
        return Judgement(**vars(facts), verdict=verdict, reasons=reasons)

    def _trials(self, simulator: Simulator, share: float) -> RigTrials | None:
        rounds, errors = self._replayed or self._drawn
        if not simulator.can_run or np.isinf(rounds.round_trips).all():
            return None
        decay = self._facts.decay_per_s
        return RigTrials(self._loop.plant, self._law, simulator, rounds, errors, decay, share)

    def _uncertainty(self, simulator: Simulator, share: float) -> Uncertainty | None:
        """With a `share` of the simulator's time, the worst plants are simulated too."""
        assert self._rounds is not None
        search = WorstPlants(simulator.physical, simulator.uncertainty, self._law, self._rounds)
        name, plants = search.find()
        if share and plants and plants[0].rate < 1:
            for plant in (each for each in plants if each.error > _MUCH_THE_SAME):
                trials = self._trials(simulator.with_truth(plant.numbers), share)
                if trials and (fall := trials.first_fall()):
                    return Uncertainty(name, plant, fall)
        return Uncertainty(name, plants[0]) if plants else None

    @cached_property
    def _drawn(self) -> tuple[Rounds, Array]:
        rounds = drawn(self._delays, self._mean_interval, self._law.timing)
        assert self._moments is not None
        return rounds, replayed_errors(self._loop, rounds, mean_square.stable_frame(self._moments))


def _coverage(played: Rounds, gaps: Array | None, watchdog: float | None) -> Coverage:
    log = played.log
    lost = np.isinf(log.round_trips)
    if log.is_sorted:  # Its losses stand together, which is no stall.
        stall = float(log.round_trips.max(where=~lost, initial=0.0))
    else:
        stall = max((each.seconds for each in silences(played, inf)[1]), default=0.0)
    if gaps is None:
        seconds, spacing, blind = float(log.round_trips.sum(where=~lost)), None, 0
    else:
        seconds = float(gaps.sum())
        spacing = None if log.reply_clocked else float(np.median(gaps))
        blind = int((lost & ~blackouts(lost) & (gaps > (watchdog or inf))).sum())
    unended = log.open_outage.seconds if log.open_outage else None
    marks = log.is_sorted, stall, log.timer_clocked, unended
    coverage = Coverage(len(lost), seconds, spacing, blind, *marks)
    if gaps is None or log.sent is None or spacing is None:
        return coverage
    flights = np.where(lost, 0.0, log.round_trips)[:-1]
    idle = np.diff(log.sent) - flights
    is_hole = ~lost[:-1] & (idle > max(_HOLE * spacing, watchdog or 0.0))
    unseen = (gaps[:-1] - np.maximum(flights, spacing))[is_hole].sum()
    return replace(
        coverage,
        seconds=seconds - float(unseen),
        holes=int(is_hole.sum()),
        longest_hole_s=float(idle.max(where=is_hole, initial=0.0)),
    )
