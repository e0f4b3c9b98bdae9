"""Watches a running loop's link. It has no I/O: it hands out jobs, and takes their results."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import inf, nan
from typing import get_args

import numpy as np

from farloop_design.common.words import time_words
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.logged_rounds import Cut, LoggedRounds
from farloop_design.loop.gains import AnyGains
from farloop_design.result import Design
from farloop_design.verdict import Simulator, Verdict
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.events import Event, Faulted, Judged, Silent, Stamp
from farloop_runtime.controller.phases import RUNNING
from farloop_runtime.controller.rounds import Outcome, Round
from farloop_runtime.session.review import Review, review

PERIOD = 2.0  # between reviews: twice what one takes, or more, even with a redesign
SIMULATION_EFFORT = 0.5  # of a design's: a review has only SPAN of the link to go through
SPAN = 15.0
"""Recent means the last so many seconds, within the next two counts of rounds."""
FEWEST_ROUNDS, MOST_ROUNDS = 200, 2000  # a mean to 7% if sd = mean; and a cap on a review's cost
DRIFT = 1.1
"""A redesign is tried when the mean round trip has changed by this factor since the last try."""
RETRY = 10.0
"""While the verdict is not `holds`, one is also tried this often."""
MARGIN_KEPT = 0.75
"""λ is as expected while this share is left of its distance from 1, or of the decay a second."""
RECOVERY_TIME = 30.0
"""A better verdict is announced once it has lasted this long, so that warnings cannot flicker."""

_RANK = {verdict: rank for rank, verdict in enumerate(get_args(Verdict))}


class Monitor:
    def __init__(
        self,
        driver: Driver,
        document: Mapping[str, object],
        adapts: bool,
        simulator: Simulator | None = None,
    ) -> None:
        """`document` is the gains file's, which may hold a verdict and a λ to compare with."""
        self.driver, self.adapts, self._simulator = driver, adapts, simulator
        self.latest: Review | None = None
        """Of the gains now running."""
        self._under_review: AnyGains | None = None
        self.expect(document)
        self._as_bad_at, self._has_announced = -inf, False
        self._rounds: deque[Round] = deque(maxlen=MOST_ROUNDS)
        self._min_intervals: deque[float] = deque(maxlen=MOST_ROUNDS)
        self._min_interval = driver.tracker.min_interval
        self._cuts: deque[Cut] = deque(maxlen=MOST_ROUNDS)
        self._has_news, self._covered = False, 0.0
        self._tried_at, self._tried_mean = -inf, inf
        driver.on_round.append(self._add)
        driver.on_event.append(self._note)

    def expect(self, document: Mapping[str, object]) -> None:
        """New gains are in, with this document."""
        rate, self.latest = document.get("lambda"), None
        self._announced = str(document.get("verdict") or "holds")
        self._expected_rate = rate if isinstance(rate, float) else -inf
        decay = document.get("decay_per_s")
        self._expected_decay = decay if isinstance(decay, float) and decay > 0 else inf

    def job(self, now: float) -> Callable[[], Review] | None:
        """What to compute, away from the loop. Ask every PERIOD."""
        if len(self._rounds) < FEWEST_ROUNDS or not self._has_news or self.driver.runs_own_law:
            return None
        self._has_news = False
        driver, rig = self.driver, self.driver.rig
        if (gains := driver.law.gains) is None or (delays := self._recent()) is None:
            return None
        self._under_review, request = gains, None
        self._covered = self._covered_outage()
        # The board keeps the fallback that it was armed with, whatever gains come after.
        if (armed := driver.fallback) or gains.fallback:
            gains = replace(gains, fallback=armed)
        rig = replace(rig, timing=replace(rig.timing, fallback=armed.duration if armed else None))
        may_redesign = self.adapts and not (delays.timer_clocked or self._covered)
        if may_redesign and self._should_redesign(delays, now):
            request = replace(rig.timing, watchdog=driver.watchdog)
        structure = replace(rig, law=gains.kind).structure  # a redesign keeps the running kind
        return partial(
            review, rig.plant, rig.objective, gains, delays, request, self._simulator, structure
        )

    def take(self, result: Review, now: float) -> Design | None:
        """Announce what has changed, and return the design to swap in, if there is one."""
        if self._under_review is not self.driver.law.gains:
            return None
        if self._covered and result.judgement.verdict == "fails" != self._announced:
            reason = (
                f"The link has been out for {time_words(self._covered)}, and the board may balance "
                f"alone for {time_words(self.driver.longest_alone)}."
            )
            judgement = replace(result.judgement, verdict="at_risk", reasons=(reason,))
            result = replace(result, judgement=judgement)
        # A few seconds may be too few to vouch for gains; that alone is no news about the link.
        as_expected = 1 - result.judgement.rate > MARGIN_KEPT * (1 - self._expected_rate)
        # A slow mode, such as an observer's load, has its λ nearer to 1 on a faster link.
        as_expected |= result.judgement.decay_per_s > MARGIN_KEPT * self._expected_decay
        if as_expected and result.only_lacks_rounds:
            self.latest = None
        else:
            self._announce(result, now)
            self.latest = result
        return result.better if self.driver.phase is RUNNING else None

    def _covered_outage(self) -> float:
        """How long an outage has lasted, if it is still open and the fallback has time left.

        It fills the recent rounds, which then say little of the gains.
        """
        driver, tracker = self.driver, self.driver.tracker
        if (row := tracker.open) is None:
            return 0.0
        since = tracker.takeovers.since
        seconds = row.t + tracker.waited - (row.t if since is None else since)
        return seconds if (driver.watchdog or 0.0) < seconds < driver.longest_alone else 0.0

    def _add(self, row: Round) -> None:
        # The round that is open at a swap may have had either minimum interval.
        before, self._min_interval = self._min_interval, self.driver.tracker.min_interval
        self._min_intervals.append(max(before, self._min_interval))
        self._rounds.append(row)
        self._has_news = True

    def _note(self, event: Event) -> None:
        match event:
            case Silent(at=Stamp(round_t_s=float(t)), seconds=seconds):
                self._cuts.append(Cut(t, until=t + seconds, is_failure=False))
                self._has_news = True
            case Faulted(at=Stamp(round_t_s=float(t)), reason="watchdog"):
                self._cuts.append(Cut(t, least=self.driver.watchdog or 0.0))

    def _recent(self) -> DelayLog | None:
        since = self._rounds[-1].t - SPAN
        rows: list[Round] = []
        known = 0
        for row in reversed(self._rounds):
            # An outage is taken whole.
            if row.t < since and known >= FEWEST_ROUNDS and rows[-1].outcome is Outcome.ANSWERED:
                break
            rows.append(row)
            known += row.outcome is not Outcome.UNKNOWN
        if known < FEWEST_ROUNDS:
            return None
        k, t, round_trips, intervals = np.array([_figures(row) for row in reversed(rows)]).T
        paces = np.array(self._min_intervals)[-len(rows) :]
        cuts = [cut for cut in self._cuts if cut.t >= t[0]]
        log, _ = LoggedRounds(k, t, round_trips, intervals, paces, True, cuts).delays()
        is_timed = self.driver.timer_period is not None
        log = replace(log.effective, datagrams=self.driver.samples.may_be_reordered)
        return replace(log, name="recent rounds", timer_clocked=is_timed)

    def _should_redesign(self, delays: DelayLog, now: float) -> bool:
        timing = self.driver.law.timing
        mean = float(delays.round_trips.clip(timing.min_interval, timing.watchdog).mean())
        drifted = not self._tried_mean / DRIFT <= mean <= self._tried_mean * DRIFT
        is_doubtful = self.latest is not None and self.latest.judgement.verdict != "holds"
        if not (drifted or (is_doubtful and now - self._tried_at >= RETRY)):
            return False
        self._tried_at, self._tried_mean = now, mean
        return True

    def _announce(self, result: Review, now: float) -> None:
        judgement = result.judgement
        change = _RANK[judgement.verdict] - _RANK[self._announced]
        if change >= 0:
            self._as_bad_at = now
        first, self._has_announced = not self._has_announced, True
        if first or change > 0 or now - self._as_bad_at >= RECOVERY_TIME:
            self._announced, self._as_bad_at = judgement.verdict, now
            figures = judgement.verdict, judgement.rate, judgement.lambda_upper, judgement.reasons
            self.driver.emit(Judged(self.driver.stamp(), *figures, worse=change > 0, first=first))


def _figures(row: Round) -> tuple[float, float, float, float]:
    """As the run log would give them."""
    if row.outcome is Outcome.TIMEOUT:
        return row.k, row.t, row.late_rtt or inf, nan
    return row.k, row.t, nan if row.rtt is None else row.rtt, row.interval or nan
