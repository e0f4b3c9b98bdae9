"""How good a pair of times is. A lower score is better.

Each pair gets its own best gain, which is scored on a link where a round trip of r is an outage of
r, so that a short timeout is no cure for a stall. Each search for a gain starts where the last
ended.
"""

from dataclasses import dataclass, replace
from math import inf, log, sqrt
from typing import NamedTuple

from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.delays.histogram import Histogram
from farloop_design.loop.intervals import Intervals, intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import Moments, answered_moments, with_unanswered
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import DEADBEAT, Objective, score_of
from farloop_design.stability.mean_square import cost, rough_rate
from farloop_design.synthesis.auto_times.link import BinnedLink
from farloop_design.synthesis.riccati import RoughSynthesis, roughly


class _OpenLoop(NamedTuple):
    rounds: Intervals
    answered: Moments


@dataclass(frozen=True, eq=False)
class Trial:
    score: float = inf
    """The cost, or for `fastest` the time for the error to fall by e, on the worst link."""
    row_score: float = inf
    """The same with one round a row, as λ counts. It decides if every `score` is infinite."""
    gain: RoughSynthesis | None = None
    by_rows: tuple[_OpenLoop, ...] = ()
    """On each link."""
    worst: int = 0
    """The link that the gain is for."""


class Scorer:
    def __init__(
        self, plant: Plant, objective: Objective, links: list[BinnedLink], longest_timeout: float
    ) -> None:
        self.links, self._longest_timeout = links, longest_timeout
        self._plant, self._loop, self._objective = plant, StaticLoop(plant), objective
        self._longest = max(float(link.rows.round_trips[-1]) for link in links)
        self._by_effect: dict[tuple[float, float], Trial] = {}
        self._hints: list[tuple[Array, ...]] = [()] * len(links)

    def trial(self, timing: Timing) -> Trial:
        # Timeouts that no round reaches all give the same gain.
        effect = timing.min_interval, min(timing.timeout or inf, self._longest)
        if effect not in self._by_effect:
            try:
                self._by_effect[effect] = self._try(timing)
            except UnboundedMoments:
                self._by_effect[effect] = Trial()
        return self._by_effect[effect]

    def certified_share(self, timing: Timing) -> float:
        """ln(`lambda_upper`) / ln(λ), quickly: λ with as many timeouts as the log may hide."""
        trial, uppers = self.trial(timing), []
        gain = trial.gain
        assert gain is not None
        for link, (rounds, answered) in zip(self.links, trial.by_rows, strict=True):
            count = float(link.rows.counts.sum())
            # Beside k timeouts seen, the 98% point of the true count is below k + 4 + 2√k.
            hidden = (4 + 2 * sqrt(rounds.lost * count)) / count if timing.timeout else 0.0
            more = replace(rounds, lost=rounds.lost + hidden, timeout=timing.timeout)
            try:
                uppers.append(rough_rate(self._closed(gain, more, answered)) / sqrt(1 + hidden))
            except UnboundedMoments:
                return 0.0
        rate = gain.rate
        if rate is None:
            rate = rough_rate(self._closed(gain, *trial.by_rows[trial.worst]))
        return min(log(max(*uppers, DEADBEAT)) / log(max(rate, DEADBEAT)), 1.0)

    def _try(self, timing: Timing) -> Trial:
        by_rows = tuple(self._open_loop(link.rows, timing) for link in self.links)
        gains, scores = [], []
        for i, (rounds, answered) in enumerate(by_rows):
            whole = with_unanswered(answered, self._loop, rounds, self._objective)
            gains.append(gain := roughly(replace(whole, hints=self._hints[i])))
            scores.append(score_of(gain.rate or 0.0, gain.cost, rounds.mean))
            self._hints[i] = gain.hints or self._hints[i]
        score = row_score = max(scores)
        worst = scores.index(score)
        if score < inf and (len(self.links) > 1 or self._longest > (timing.timeout or inf)):
            score = max(
                self._with_stalls(link, own, timing, gains[worst], score if i == worst else None)
                for i, (link, own) in enumerate(zip(self.links, by_rows, strict=True))
            )
        return Trial(score, row_score, gains[worst], by_rows, worst)

    def _with_stalls(
        self,
        link: BinnedLink,
        by_rows: _OpenLoop,
        timing: Timing,
        gain: RoughSynthesis,
        row_score: float | None,
    ) -> float:
        """`row_score` is this gain's on this link, if that is known."""
        longest = self._longest_timeout
        if link.trips_in_slow_spell(timing, longest) or link.trips_by_chance(timing, longest):
            return inf
        try:
            own = by_rows if link.stalls is link.rows else self._open_loop(link.stalls, timing)
            rounds = link.with_stalls(own.rounds, timing)
            if rounds is by_rows.rounds and row_score is not None:
                return row_score
            closed = self._closed(gain, rounds, own.answered, self._objective)
        except UnboundedMoments:
            return inf
        total = cost(closed)
        return score_of(rough_rate(closed), None, rounds.mean) if total is None else total

    def _open_loop(self, delays: Histogram, timing: Timing) -> _OpenLoop:
        rounds = intervals(self._plant, delays, timing)
        return _OpenLoop(rounds, answered_moments(self._loop, rounds, self._objective))

    def _closed(
        self,
        gain: RoughSynthesis,
        rounds: Intervals,
        answered: Moments,
        objective: Objective | None = None,
    ) -> Moments:
        whole = with_unanswered(answered, self._loop, rounds, objective)
        return replace(whole.with_gain(gain.F), hints=gain.hints)
