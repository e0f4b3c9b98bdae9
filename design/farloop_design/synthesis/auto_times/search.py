"""Try pairs of times, and among those that score best choose the most robust."""

from collections.abc import Sequence
from functools import cache, partial
from math import inf, log

from farloop_design.common import progress
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import poles
from farloop_design.plant.objective import Objective
from farloop_design.stability.margins import THIN_MARGIN
from farloop_design.synthesis.auto_times.grid import TimeGrid
from farloop_design.synthesis.auto_times.link import BinnedLink
from farloop_design.synthesis.auto_times.scoring import Scorer, Trial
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
    search = _Search(Scorer(plant, objective, links, grid.timeouts[-1] or inf), request.watchdog)
    # Past its best minimum interval, the cost can fall again if a mode turns by a radian or more in
    # a round. So can λ, as the rounds become all alike.
    turn = float(poles(plant).imag.max()) * grid.min_intervals[-1]
    rises_for_good = objective.kind == "lq" and turn < 1
    for timeouts in (grid.timeouts, grid.tight_timeouts):
        # The two times hardly interact, so each is swept at the other's best.
        search.sweep(grid.min_intervals[:1], timeouts)
        at_best = [search.best().timeout, *timeouts[-1:]]
        search.sweep(grid.min_intervals, at_best, until_worse=rises_for_good)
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


class _Search:
    def __init__(self, scorer: Scorer, watchdog: float | None) -> None:
        self._scorer, self._watchdog = scorer, watchdog
        self._sweeps = 0
        self._trials: dict[Timing, Trial] = {}

    def sweep(
        self,
        min_intervals: Sequence[float],
        timeouts: Sequence[float | None],
        until_worse: bool = False,
    ) -> None:
        """`until_worse` ends it where the scores have risen past any that could be chosen."""
        self._sweeps += 1
        stage, earlier = f"choosing the times, sweep {self._sweeps}", inf
        for i, shortest in enumerate(min_intervals):
            least = inf
            for j, timeout in enumerate(timeouts):
                progress.report(stage, (i + j / len(timeouts)) / len(min_intervals))
                if shortest <= (timeout or inf):
                    timing = Timing(shortest, timeout, self._watchdog)
                    self._trials[timing] = trial = self._scorer.trial(timing)
                    least = min(least, trial.score, trial.row_score)
            best = min((each.score for each in self._trials.values()), default=inf)
            if until_worse and inf > least > max(earlier, _WORTH_HOLDING * best):
                return
            earlier = least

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
        links, headroom = self._scorer.links, grid.headroom(timing.timeout)
        certified = self._scorer.certified_share(timing)
        expected = min(link.time_between_trips(timing) for link in links)
        slower = min(link.slowed(_SLOWER).time_between_trips(timing) for link in links)
        trips = min(log(2 + slower) / log(_RARE_TRIPS), 1.0)
        # With no bound below 1, the other two margins decide.
        margins = trips * log(1 + headroom) * (certified if certified > 0 else 1.0)
        if timing.min_interval > grid.min_intervals[0]:
            margins *= _MIN_INTERVAL_PENALTY
        passed = (certified > 0) + (expected >= TRIP_INTERVAL)
        return passed, headroom >= THIN_MARGIN, round(margins, 3)
