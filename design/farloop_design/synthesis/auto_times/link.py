"""A log or a law, binned once so that many times can be tried on it."""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.histogram import Histogram
from farloop_design.delays.timeline import Timeline, row_gaps
from farloop_design.loop.delivery import DatagramLink, Delivery, delivery_of
from farloop_design.loop.intervals import Intervals
from farloop_design.loop.playback import row_count
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.verdict.facts import TRIP_INTERVAL
from farloop_design.verdict.watchdog import law_histogram, time_between_trips

_LAW_ROUNDS = 2000  # A convention: a law is a guess, trusted as far as a log of this length.
_BINS_AN_OCTAVE = 128  # Finer than the two digits that the times are rounded to.
_MANY_TIMES = 1.5  # A convention: past this, the difference shows in a few dozen runs.


@dataclass(frozen=True, eq=False)
class BinnedLink:
    rows: Histogram
    """As λ counts them. The counts add up to the number of rounds."""
    stalls: Histogram
    """The same, but a stall that held up several rows is counted once."""
    delivery: Delivery
    in_order: Array | None = None
    """The round trips of `stalls`, for a log whose order means something."""
    gaps: Array | None = None
    """The time from each of those to the next, if the log has send times."""
    _between_trips: dict[Timing, float] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, plant: Plant, delays: DelayLog | DelayLaw, watchdog: float | None) -> "BinnedLink":
        if isinstance(delays, DelayLaw):
            far = 1000 * (delays.mean or 1.0)
            rows = _binned(law_histogram(plant, delays, sorted({watchdog or far, far})))
            return cls(rows, rows, delivery_of(delays))
        row_count(delays)
        rows, gaps = Histogram.of(delays.round_trips), row_gaps(delays.round_trips, delays.sent)
        own = delays.round_trips if gaps is None else Timeline.of(delays, gaps).first
        stalls = rows if gaps is None else Histogram.of(own)
        return cls(rows, stalls, delivery_of(delays), None if delays.is_sorted else own, gaps)

    def quantile(self, share: float) -> float:
        """Of the round trips that were answered, or zero if none was."""
        counts = np.cumsum(self.stalls.counts[np.isfinite(self.stalls.round_trips)])
        if not counts.size:
            return 0.0
        return float(self.stalls.round_trips[np.searchsorted(counts, share * counts[-1])])

    def rounds_between(self, shortest: float, longest: float) -> float:
        """How many rounds a timeout of `longest` accepts, and one of `shortest` does not."""
        round_trips = self.stalls.round_trips
        return float(self.stalls.counts[(round_trips > shortest) & (round_trips <= longest)].sum())

    def time_between_trips(self, timing: Timing) -> float:
        if timing not in self._between_trips:
            self._between_trips[timing] = time_between_trips(self.stalls, timing, self.delivery)
        return self._between_trips[timing]

    def slowed(self, factor: float) -> "BinnedLink":
        """A slower link, with one lost round that the log may have been too short to show."""
        stalls = self.stalls
        round_trips = np.append(stalls.round_trips * factor, inf)
        return replace(self, stalls=Histogram(round_trips, np.append(stalls.counts, 1.0)))

    def trips_by_chance(self, timing: Timing, longest: float) -> bool:
        """Whether this timeout makes trips frequent, and the `longest` would make them rarer."""
        if timing.timeout is None:
            return False
        own = self.time_between_trips(timing)
        patient = replace(timing, timeout=longest)
        return own < TRIP_INTERVAL and own * _MANY_TIMES < self.time_between_trips(patient)

    def trips_in_slow_spell(self, timing: Timing, longest: float) -> bool:
        """Whether this timeout turns a slow spell into a trip that the `longest` would avoid."""
        own, timeout, watchdog = self.in_order, timing.timeout, timing.watchdog
        if own is None or timeout is None or watchdog is None:
            return False
        late = np.flatnonzero((own > timeout) & (own <= longest))
        if not late.size:
            return False
        begins = np.diff(late, prepend=-2) > 1
        steps = timeout if self.gaps is None else self.gaps[late - 1]
        spells = np.add.reduceat(np.where(begins, timeout, steps), np.flatnonzero(begins))
        return bool(spells.max() + self.quantile(0.5) >= watchdog)

    def with_stalls(self, rounds: Intervals, timing: Timing) -> Intervals:
        """The `rounds` of `stalls`, when a late one holds the input for its whole stall.

        They come back as they are if no stall outlasts one unanswered round.
        """
        link, timeout = self.stalls, timing.timeout
        if timeout is None or self.delivery is DatagramLink:
            return rounds
        late = link.round_trips > timeout
        # A stall that trips the watchdog ends the run, however much longer it lasts.
        stalls = np.minimum(link.round_trips[late], timing.watchdog or inf)
        missed = np.where(np.isinf(link.round_trips[late]), 1.0, np.ceil(stalls / timeout) - 1)
        if not (missed > 1).any():
            return rounds
        missed, kinds = np.unique(np.maximum(missed, 1.0), return_inverse=True)
        shares = np.bincount(kinds, link.counts[late]) / link.counts.sum()
        return replace(rounds, stalls=(missed * timeout, shares))


def _binned(law: Histogram) -> Histogram:
    mantissas, exponents = np.frexp(law.round_trips)
    bins = 2 * _BINS_AN_OCTAVE * exponents + np.floor(2 * _BINS_AN_OCTAVE * mantissas)
    firsts = np.flatnonzero(np.diff(bins, prepend=-inf))
    shares = np.add.reduceat(law.counts, firsts)
    means = np.add.reduceat(law.counts * law.round_trips, firsts) / shares
    return Histogram(means, _LAW_ROUNDS * shares)
