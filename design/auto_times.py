"""Choose `min_interval` and `timeout` where the rig file says "auto".

Each pair of times gets its own best gain, which is priced per second on a link that keeps time: a
round trip of r is an outage of r, so a short timeout is no cure for a stall. The price is flat over
a wide range. Among the pairs within 1% of the best, the one with the most in hand is chosen.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf, log

import numpy as np

from design.arrays import Array
from design.certificate import cost, rate
from design.delay_log import DelayLog
from design.discretise import interval_costs, transitions
from design.errors import InputError, UnboundedMoments
from design.histogram import Histogram
from design.intervals import Intervals, intervals
from design.laws import DelayLaw
from design.moments import Moments, moments
from design.objective import Objective
from design.plant import Plant
from design.riccati import Synthesis, synthesise
from design.timeline import Timeline, row_gaps
from design.timing import Timing, TimingRequest
from design.verdict.facts import TRIP_INTERVAL
from design.verdict.watchdog import law_histogram, time_between_trips

SHORTEST_INTERVAL = 1e-3
_LONGEST_TIMEOUT = 8.0
_NEAR_BEST = 1.01
_TIMEOUTS = 10
_LAW_ROUNDS = 2000
"""A law is a guess, so it is trusted only as far as a log of this length."""
_DEADBEAT = 0.05
"""No real loop gains from a λ below this."""
_AMPLE_ROOM = 4.0
_JITTER = 0.01
"""Seconds that a busy host adds to a round trip, however fast the link."""
_SLOWER = 1.25
_RARE_TRIPS = 86400.0


def choose_times(
    plant: Plant,
    objective: Objective,
    delays: Sequence[DelayLog | DelayLaw],
    request: TimingRequest,
) -> Timing:
    """Times for one gain on all of `delays`. They are returned even if no gain stabilises."""
    if request.min_interval != "auto" and request.timeout != "auto":
        return Timing(request.min_interval, request.timeout, request.watchdog)
    links = [_Link.of(plant, each, request.watchdog) for each in delays]
    timeouts, minimums = _timeouts(links, request), _minimums(links, request)
    search = _Search(plant, objective, links, request.watchdog)
    # The two times hardly interact, so each is swept at the other's best.
    search.sweep(minimums[:1], timeouts)
    search.sweep(minimums, {search.cheapest().timeout, timeouts[-1]})
    search.sweep([search.cheapest().min_interval], timeouts)
    return search.choice()


@dataclass(frozen=True, eq=False)
class _Link:
    rows: Histogram
    """As λ counts them. The counts add up to the number of rounds."""
    stalls: Histogram
    """The same, but a stall that held up several rows is counted once."""

    @classmethod
    def of(cls, plant: Plant, delays: DelayLog | DelayLaw, watchdog: float | None) -> "_Link":
        if isinstance(delays, DelayLaw):
            fine = law_histogram(plant, delays, [watchdog or 2 * _LONGEST_TIMEOUT])
            coarse = Histogram.of(fine.round_trips, bits=7)
            bins = coarse.bin_of(fine.round_trips)
            shares = np.bincount(bins, fine.counts).astype(np.float64)
            means = np.bincount(bins, fine.counts / shares[bins] * fine.round_trips)
            rows = Histogram(means.astype(np.float64), _LAW_ROUNDS * shares)
            return cls(rows, rows)
        if not len(delays.round_trips):
            raise InputError(f"{delays.name} has no rounds; expected at least one")
        rows, gaps = Histogram.of(delays.round_trips), row_gaps(delays.round_trips, delays.sent)
        if gaps is None:
            return cls(rows, rows)
        return cls(rows, Histogram.of(Timeline.of(delays.round_trips, gaps).first))

    def quantile(self, share: float) -> float:
        """Of the round trips that were answered."""
        counts = np.cumsum(self.stalls.counts[np.isfinite(self.stalls.round_trips)])
        if not counts.size:
            return SHORTEST_INTERVAL
        return float(self.stalls.round_trips[np.searchsorted(counts, share * counts[-1])])


def _timeouts(links: list[_Link], request: TimingRequest) -> list[float | None]:
    if request.timeout != "auto":
        return [request.timeout]
    least = SHORTEST_INTERVAL if request.min_interval == "auto" else request.min_interval
    if request.watchdog is None:
        ample = _AMPLE_ROOM * (max(link.quantile(0.999) for link in links) + _JITTER)
        most = max(_rounded_up(min(ample, _LONGEST_TIMEOUT)), least)
    else:
        most = min(request.watchdog / 2, _LONGEST_TIMEOUT)
    if most < least:
        raise InputError(
            f"no timeout is both as long as the minimum interval, {least * 1e3:g} ms, and within "
            f"{most * 1e3:g} ms; expected a watchdog of at least twice the minimum interval"
        )
    least = min(max(least, SHORTEST_INTERVAL, *(link.quantile(0.6) for link in links)), most)
    steps = {min(_rounded_up(step), most) for step in np.geomspace(least, most, _TIMEOUTS)}
    return [*sorted(steps)]


def _minimums(links: list[_Link], request: TimingRequest) -> list[float]:
    if request.min_interval != "auto":
        return [request.min_interval]
    most = request.timeout if isinstance(request.timeout, float | int) else inf
    least = min(SHORTEST_INTERVAL, most)
    shares = (0.25, 0.5, 0.75, 0.9, 0.99, 1.0)
    steps = {_rounded_up(max(link.quantile(share) for link in links)) for share in shares}
    return [least, *sorted(step for step in steps if least < step < (request.watchdog or inf) / 2)]


def _rounded_up(seconds: float) -> float:
    """To two digits, as a person would write it."""
    nearest = float(f"{seconds:.2g}")
    if nearest >= seconds * (1 - 1e-9):
        return nearest
    return float(f"{nearest + 10 ** (np.floor(np.log10(nearest)) - 1):.2g}")


@dataclass(frozen=True, eq=False)
class _Trial:
    timing: Timing
    F: Array | None
    price: float
    """The cost, or for `fastest` the time for the error to fall by e, on the worst link."""
    row_price: float
    """The same with one round a row, as λ counts. It decides if every `price` is infinite."""


class _Search:
    def __init__(
        self, plant: Plant, objective: Objective, links: list[_Link], watchdog: float | None
    ) -> None:
        self._plant, self._objective, self._links = plant, objective, links
        self._watchdog = watchdog
        self._trials: dict[Timing, _Trial] = {}
        self._by_effect: dict[tuple[float, float], _Trial] = {}
        self._longest = max(link.rows.round_trips[-1] for link in links)

    def sweep(self, minimums: Iterable[float], timeouts: Iterable[float | None]) -> None:
        for minimum in minimums:
            for timeout in sorted(timeouts, key=lambda timeout: timeout or inf):
                if minimum > (timeout or inf):
                    continue
                timing = Timing(minimum, timeout, self._watchdog)
                # Timeouts that no round reaches all give the same gain.
                effect = minimum, min(timeout or inf, self._longest)
                if effect not in self._by_effect:
                    self._by_effect[effect] = self._try(timing)
                self._trials[timing] = replace(self._by_effect[effect], timing=timing)

    def cheapest(self) -> Timing:
        return min(self._trials.values(), key=lambda trial: (trial.price, trial.row_price)).timing

    def choice(self) -> Timing:
        trials = list(self._trials.values())
        prices = [trial.price for trial in trials]
        if min(prices) == inf:
            prices = [trial.row_price for trial in trials]
        if min(prices) == inf:
            return max(self._trials, key=lambda t: (self._room(t), -t.min_interval, -_wait(t)))
        near = [t for t, p in zip(trials, prices, strict=True) if p <= min(prices) * _NEAR_BEST]
        decays = [self._certified_decay(trial) for trial in near]
        scores = [
            self._in_hand(trial.timing, decay / max(decays) if decay > 0 else 0.0)
            for trial, decay in zip(near, decays, strict=True)
        ]
        return near[scores.index(max(scores))].timing

    def _try(self, timing: Timing) -> _Trial:
        plant, objective = self._plant, self._objective
        try:
            rounds = [intervals(plant, link.rows, timing) for link in self._links]
            designs = [synthesise(moments(plant, each, objective)) for each in rounds]
            prices = [_price(*pair) for pair in zip(designs, (r.mean for r in rounds), strict=True)]
            F, row_price = designs[prices.index(max(prices))].F, max(prices)
            if row_price == inf or (len(rounds) == 1 and self._longest <= _wait(timing)):
                return _Trial(timing, F, row_price, row_price)
            price = max(self._price_in_time(link, timing, F) for link in self._links)
        except UnboundedMoments:
            return _Trial(timing, None, inf, inf)
        return _Trial(timing, F, price, row_price)

    def _price_in_time(self, link: _Link, timing: Timing, F: Array) -> float:
        try:
            stalled, mean = with_stalls(self._plant, self._objective, link.stalls, timing)
        except UnboundedMoments:
            return inf
        if stalled.stage_cost is not None:
            return cost(stalled, F)
        return _price(Synthesis(F, rate(stalled, F)), mean)

    def _certified_decay(self, trial: _Trial) -> float:
        """A quick stand-in for -ln(`lambda_upper`) per second: as many timeouts as may hide."""
        assert trial.F is not None
        decays = []
        for link in self._links:
            rounds, count = intervals(self._plant, link.rows, trial.timing), link.rows.counts.sum()
            hidden = (4 + 2 * np.sqrt(rounds.lost * count)) / count if rounds.timeout else 0.0
            lost = (rounds.lost + hidden) / (1 + hidden)
            wary = Intervals(rounds.nodes, rounds.weights / (1 + hidden), lost, rounds.timeout)
            try:
                upper = rate(moments(self._plant, wary), trial.F)
            except UnboundedMoments:
                upper = inf
            decays.append(-log(max(upper, _DEADBEAT)) / (rounds.mean or 1.0))
        return min(decays)

    def _in_hand(self, timing: Timing, bound: float) -> tuple[int, float, float]:
        """How many tests of the verdict the times pass, then the product of three margins.

        `bound` is the share of the best certified decay that they keep.
        """
        expected = min(time_between_trips(link.stalls, timing) for link in self._links)
        slower = min(time_between_trips(_slower(link.stalls), timing) for link in self._links)
        trips = min(log(2 + slower) / log(_RARE_TRIPS), 1.0)
        margins = trips * log(1 + self._room(timing)) * (bound or 1.0)
        return (bound > 0) + (expected >= TRIP_INTERVAL), round(margins, 3), -timing.min_interval

    def _room(self, timing: Timing) -> float:
        """How many times slower the link can get before the timeout cuts into its bulk."""
        bulk = max(link.quantile(0.95) for link in self._links)
        return min(_wait(timing) / (bulk + _JITTER), _AMPLE_ROOM)


def with_stalls(
    plant: Plant, objective: Objective, link: Histogram, timing: Timing
) -> tuple[Moments, float]:
    """The moments and the mean round, when a late round holds the input for its whole stall."""
    rounds, timeout = intervals(plant, link, timing), timing.timeout
    if timeout is None:
        return moments(plant, rounds, objective), rounds.mean
    late = link.round_trips > timeout
    # A stall that trips the watchdog ends the run, however much longer it lasts.
    stalls = np.where(np.isinf(link.round_trips), 0.0, link.round_trips)[late]
    stalls = np.minimum(stalls, timing.watchdog or inf)
    lengths, kinds = np.unique(np.maximum(np.ceil(stalls / timeout) - 1, 1), return_inverse=True)
    lengths, shares = lengths * timeout, np.bincount(kinds, link.counts[late]) / link.counts.sum()
    answered = moments(plant, replace(rounds, lost=0.0), objective)
    held = np.sqrt(shares)[:, None, None] * transitions(plant, lengths)
    if not (np.abs(held) < 1e100).all():
        raise UnboundedMoments
    stage_cost = answered.stage_cost
    if stage_cost is not None:
        stage_cost = stage_cost + np.tensordot(shares, interval_costs(plant, objective, lengths), 1)
    terms = np.concatenate([answered.terms, held])
    mean = float(rounds.weights @ rounds.nodes + shares @ lengths)
    return replace(answered, terms=terms, lost=rounds.lost, stage_cost=stage_cost), mean


def _price(design: Synthesis, mean_interval: float) -> float:
    if not design.rate < 1:
        return inf
    if design.cost is not None:
        return design.cost
    return -mean_interval / log(max(design.rate, _DEADBEAT))


def _slower(link: Histogram) -> Histogram:
    """A somewhat slower link, with one lost round that the log may have missed."""
    return Histogram(np.append(link.round_trips * _SLOWER, inf), np.append(link.counts, 1.0))


def _wait(timing: Timing) -> float:
    return timing.timeout or inf
