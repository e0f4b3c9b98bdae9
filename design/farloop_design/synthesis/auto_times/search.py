"""Price each pair of times, and among the cheapest choose the one with the most in hand.

Each pair gets its own best gain, which is priced per second on a link that keeps time: a round trip
of r is an outage of r, so a short timeout is no cure for a stall.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from math import inf, log, sqrt

from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import DEADBEAT, Objective, price_of
from farloop_design.stability.mean_square import cost, rate
from farloop_design.synthesis.auto_times.candidates import Candidates
from farloop_design.synthesis.auto_times.link import Link
from farloop_design.synthesis.riccati import synthesise
from farloop_design.verdict.facts import TRIP_INTERVAL
from farloop_design.verdict.watchdog import time_between_trips

_NEAR_BEST = 1.01
_FAIR_ROOM = 1.5
_SLOWER = 1.25
_RARE_TRIPS = 86400.0
_WAITING = 0.97
"""Holding back early commands must earn this much, since it wastes a link that gets faster."""


def choose_times(
    plant: Plant,
    objective: Objective,
    delays: Sequence[DelayLog | DelayLaw],
    request: TimingRequest,
) -> Timing:
    """Times for one gain on all of `delays`. They are returned even if no gain stabilises."""
    if request.min_interval != "auto" and request.timeout != "auto":
        return Timing(request.min_interval, request.timeout, request.watchdog)
    links = [Link.of(plant, each, request.watchdog) for each in delays]
    candidates = Candidates(plant, links, request)
    search = _Search(plant, objective, links, request.watchdog)
    for timeouts in (candidates.timeouts, candidates.tight_timeouts):
        # The two times hardly interact, so each is swept at the other's best.
        search.sweep(candidates.min_intervals[:1], timeouts)
        search.sweep(candidates.min_intervals, [search.cheapest().timeout, *timeouts[-1:]])
        search.sweep([search.cheapest().min_interval], timeouts)
        if near_best := search.near_best():
            return max(near_best, key=lambda timing: search.in_hand(timing, candidates))
    timeout = max(candidates.timeouts, key=candidates.room)
    return Timing(candidates.min_intervals[0], timeout, request.watchdog)


@dataclass(frozen=True, eq=False)
class _Trial:
    price: float = inf
    """The cost, or for `fastest` the time for the error to fall by e, on the worst link."""
    row_price: float = inf
    """The same with one round a row, as λ counts. It decides if every `price` is infinite."""
    F: Array | None = None
    rate: float = inf


class _Search:
    def __init__(
        self, plant: Plant, objective: Objective, links: list[Link], watchdog: float | None
    ) -> None:
        self._plant, self._objective, self._links = plant, objective, links
        self._watchdog = watchdog
        self._trials: dict[Timing, _Trial] = {}
        self._by_effect: dict[tuple[float, float], _Trial] = {}
        self._longest = max(float(link.rows.round_trips[-1]) for link in links)

    def sweep(self, min_intervals: Collection[float], timeouts: Collection[float | None]) -> None:
        for timing in (Timing(m, t, self._watchdog) for m in min_intervals for t in timeouts):
            timeout = timing.timeout or inf
            if timing.min_interval <= timeout:
                # Timeouts that no round reaches all give the same gain.
                effect = timing.min_interval, min(timeout, self._longest)
                if effect not in self._by_effect:
                    self._by_effect[effect] = self._try(timing)
                self._trials[timing] = self._by_effect[effect]

    def cheapest(self) -> Timing:
        return min(self._trials, key=lambda t: (self._trials[t].price, self._trials[t].row_price))

    def near_best(self) -> list[Timing]:
        prices = {timing: trial.price for timing, trial in self._trials.items()}
        if min(prices.values()) == inf:
            prices = {timing: trial.row_price for timing, trial in self._trials.items()}
        limit = min(prices.values()) * _NEAR_BEST
        return [timing for timing, price in prices.items() if price <= limit and price < inf]

    def in_hand(self, timing: Timing, candidates: Candidates) -> tuple[int, bool, float]:
        """The verdict's tests that are passed, fair room, and then the product of three margins."""
        certified, room = self._certified_share(timing), candidates.room(timing.timeout)
        expected = min(time_between_trips(link.stalls, timing) for link in self._links)
        slower = min(time_between_trips(link.slowed(_SLOWER), timing) for link in self._links)
        trips = min(log(2 + slower) / log(_RARE_TRIPS), 1.0)
        # With no bound below 1, the other two margins decide.
        margins = trips * log(1 + room) * (certified if certified > 0 else 1.0)
        if timing.min_interval > candidates.min_intervals[0]:
            margins *= _WAITING
        passed = (certified > 0) + (expected >= TRIP_INTERVAL)
        return passed, room >= _FAIR_ROOM, round(margins, 3)

    def _try(self, timing: Timing) -> _Trial:
        plant, objective = self._plant, self._objective
        try:
            rounds = [intervals(plant, link.rows, timing) for link in self._links]
            designs = [synthesise(moments(StaticLoop(plant), each, objective)) for each in rounds]
        except UnboundedMoments:
            return _Trial()
        prices = [price_of(d.rate, d.cost, r.mean) for d, r in zip(designs, rounds, strict=True)]
        price = row_price = max(prices)
        design = designs[prices.index(price)]
        if price < inf and (len(rounds) > 1 or self._longest > (timing.timeout or inf)):
            price = max(self._price_in_time(link, timing, design.F) for link in self._links)
        return _Trial(price, row_price, design.F, design.rate)

    def _price_in_time(self, link: Link, timing: Timing, F: Array) -> float:
        if link.is_cut_off(timing):
            return inf
        try:
            stalled, mean = link.in_time(self._plant, self._objective, timing)
        except UnboundedMoments:
            return inf
        closed = stalled.with_gain(F)
        return price_of(rate(closed), None, mean) if (total := cost(closed)) is None else total

    def _certified_share(self, timing: Timing) -> float:
        """ln(`lambda_upper`) / ln(λ), quickly: λ with as many timeouts as the log may hide."""
        trial, uppers = self._trials[timing], []
        assert trial.F is not None
        loop = StaticLoop(self._plant, trial.F)
        for link in self._links:
            rounds, count = intervals(self._plant, link.rows, timing), float(link.rows.counts.sum())
            hidden = (4 + 2 * sqrt(rounds.lost * count)) / count if rounds.timeout else 0.0
            weights, lost = rounds.weights / (1 + hidden), (rounds.lost + hidden) / (1 + hidden)
            try:
                uppers.append(rate(moments(loop, replace(rounds, weights=weights, lost=lost))))
            except UnboundedMoments:
                return 0.0
        return min(log(max(*uppers, DEADBEAT)) / log(max(trial.rate, DEADBEAT)), 1.0)
