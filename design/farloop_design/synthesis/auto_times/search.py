"""Score each pair of times, and among the best choose the most robust.

Each pair gets its own best gain, which is scored on a link where a round trip of r is an outage of
r, so that a short timeout is no cure for a stall. A lower score is better.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import inf, log, sqrt

from farloop_design.common import progress
from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import DEADBEAT, Objective, score_of
from farloop_design.stability.margins import THIN_MARGIN
from farloop_design.stability.mean_square import cost, rough_rate
from farloop_design.synthesis.auto_times.grid import TimeGrid
from farloop_design.synthesis.auto_times.link import BinnedLink
from farloop_design.synthesis.riccati import roughly
from farloop_design.verdict.facts import TRIP_INTERVAL

# Scores this close are a tie: from 2,000 rounds of the paper's law, the cost has a spread of 2.4%.
_NEAR_BEST = 1.01
_WORTH_HOLDING = 1.1  # A convention: times that can hold are worth this much more cost.
_TESTS = 2  # Of the verdict, in `robustness`: the bound on λ, and rare trips.
_SLOWER = 1.25  # A convention: trips should stay rare on a link this much slower than its log.
_RARE_TRIPS = 86400.0  # A convention: nothing is gained past a day between trips.
# A convention: a longer minimum interval must gain 3%, since it wastes a link that gets faster.
_MIN_INTERVAL_PENALTY = 0.97


def choose_times(
    plant: Plant,
    objective: Objective,
    delays: Sequence[DelayLog | DelayLaw],
    request: TimingRequest,
) -> Timing:
    """Times for one gain on all of `delays`. They are returned even if no gain stabilises."""
    if request.min_interval != "auto" and request.timeout != "auto":
        return Timing(request.min_interval, request.timeout, request.watchdog)
    links = [BinnedLink.of(plant, each, request.watchdog) for each in delays]
    grid = TimeGrid(plant, links, request)
    search = _Search(plant, objective, links, request.watchdog, grid.timeouts[-1] or inf)
    for timeouts in (grid.timeouts, grid.tight_timeouts):
        # The two times hardly interact, so each is swept at the other's best.
        search.sweep(grid.min_intervals[:1], timeouts)
        search.sweep(grid.min_intervals, [search.best().timeout, *timeouts[-1:]])
        search.sweep([search.best().min_interval], timeouts)
        if near_best := search.near_best(_NEAR_BEST):
            robustness = cache(partial(search.robustness, grid=grid))
            chosen = max(progress.steps("choosing among the best times", near_best), key=robustness)
            if robustness(chosen)[0] == _TESTS:
                return chosen
            holding = [t for t in search.near_best(_WORTH_HOLDING) if robustness(t)[0] == _TESTS]
            return max(holding, key=robustness, default=chosen)
    timeout = max(grid.timeouts, key=grid.headroom)
    return Timing(grid.min_intervals[0], timeout, request.watchdog)


@dataclass(frozen=True, eq=False)
class _Trial:
    score: float = inf
    """The cost, or for `fastest` the time for the error to fall by e, on the worst link."""
    row_score: float = inf
    """The same with one round a row, as λ counts. It decides if every `score` is infinite."""
    F: Array | None = None
    rate: float = inf


class _Search:
    def __init__(
        self,
        plant: Plant,
        objective: Objective,
        links: list[BinnedLink],
        watchdog: float | None,
        longest_timeout: float,
    ) -> None:
        self._plant, self._objective, self._links = plant, objective, links
        self._watchdog, self._longest_timeout = watchdog, longest_timeout
        self._sweeps = 0
        self._trials: dict[Timing, _Trial] = {}
        self._by_effect: dict[tuple[float, float], _Trial] = {}
        self._longest = max(float(link.rows.round_trips[-1]) for link in links)

    def sweep(self, min_intervals: Collection[float], timeouts: Collection[float | None]) -> None:
        timings = [Timing(m, t, self._watchdog) for m in min_intervals for t in timeouts]
        self._sweeps += 1
        for timing in progress.steps(f"choosing the times, sweep {self._sweeps}", timings):
            timeout = timing.timeout or inf
            if timing.min_interval <= timeout:
                # Timeouts that no round reaches all give the same gain.
                effect = timing.min_interval, min(timeout, self._longest)
                if effect not in self._by_effect:
                    self._by_effect[effect] = self._try(timing)
                self._trials[timing] = self._by_effect[effect]

    def best(self) -> Timing:
        return min(self._trials, key=lambda t: (self._trials[t].score, self._trials[t].row_score))

    def near_best(self, within: float) -> list[Timing]:
        scores = {timing: trial.score for timing, trial in self._trials.items()}
        if min(scores.values()) == inf:
            scores = {timing: trial.row_score for timing, trial in self._trials.items()}
        limit = min(scores.values()) * within
        return [timing for timing, score in scores.items() if score <= limit and score < inf]

    def robustness(self, timing: Timing, grid: TimeGrid) -> tuple[int, bool, float]:
        """The verdict's tests that are passed, then enough headroom, then three margins.

        Their product is a convention. Logarithms keep one ample margin from hiding a thin one.
        """
        certified, headroom = self._certified_share(timing), grid.headroom(timing.timeout)
        expected = min(link.time_between_trips(timing) for link in self._links)
        slower = min(link.slowed(_SLOWER).time_between_trips(timing) for link in self._links)
        trips = min(log(2 + slower) / log(_RARE_TRIPS), 1.0)
        # With no bound below 1, the other two margins decide.
        margins = trips * log(1 + headroom) * (certified if certified > 0 else 1.0)
        if timing.min_interval > grid.min_intervals[0]:
            margins *= _MIN_INTERVAL_PENALTY
        passed = (certified > 0) + (expected >= TRIP_INTERVAL)
        return passed, headroom >= THIN_MARGIN, round(margins, 3)

    def _try(self, timing: Timing) -> _Trial:
        plant, objective = self._plant, self._objective
        try:
            rounds = [intervals(plant, link.rows, timing) for link in self._links]
            designs = [roughly(moments(StaticLoop(plant), each, objective)) for each in rounds]
        except UnboundedMoments:
            return _Trial()
        scores = [score_of(d.rate, d.cost, r.mean) for d, r in zip(designs, rounds, strict=True)]
        score = row_score = max(scores)
        design = designs[scores.index(score)]
        if score < inf and (len(rounds) > 1 or self._longest > (timing.timeout or inf)):
            score = max(self._score_with_stalls(link, timing, design.F) for link in self._links)
        return _Trial(score, row_score, design.F, design.rate)

    def _score_with_stalls(self, link: BinnedLink, timing: Timing, F: Array) -> float:
        longest = self._longest_timeout
        if link.trips_in_slow_spell(timing, longest) or link.trips_by_chance(timing, longest):
            return inf
        rounds = link.with_stalls(self._plant, timing)
        try:
            closed = moments(StaticLoop(self._plant, F), rounds, self._objective)
        except UnboundedMoments:
            return inf
        total = cost(closed)
        return score_of(rough_rate(closed), None, rounds.mean) if total is None else total

    def _certified_share(self, timing: Timing) -> float:
        """ln(`lambda_upper`) / ln(λ), quickly: λ with as many timeouts as the log may hide."""
        trial, uppers = self._trials[timing], []
        assert trial.F is not None
        loop = StaticLoop(self._plant, trial.F)
        for link in self._links:
            rounds, count = intervals(self._plant, link.rows, timing), float(link.rows.counts.sum())
            # Beside k timeouts seen, the 98% point of the true count is below k + 4 + 2√k.
            hidden = (4 + 2 * sqrt(rounds.lost * count)) / count if rounds.timeout else 0.0
            weights, lost = rounds.weights / (1 + hidden), (rounds.lost + hidden) / (1 + hidden)
            try:
                uppers.append(
                    rough_rate(moments(loop, replace(rounds, weights=weights, lost=lost)))
                )
            except UnboundedMoments:
                return 0.0
        return min(log(max(*uppers, DEADBEAT)) / log(max(trial.rate, DEADBEAT)), 1.0)
