"""The times that are worth trying."""

from dataclasses import replace
from math import inf

import numpy as np

from farloop_design.common.errors import InputError
from farloop_design.common.rounding import rounded_up
from farloop_design.loop.timing import AUTO_MIN_INTERVAL, Timing, TimingRequest
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import growth
from farloop_design.synthesis.auto_times.link import BinnedLink

# Conventions: a timeout allows for a link 1.5 times slower, and gains nothing past 4 times.
_LEAST_HEADROOM, _AMPLE_HEADROOM = 1.5, 4.0
_JITTER = 0.005  # A convention: the seconds that a busy host adds to any round trip.
LONGEST_TIMEOUT = 8.0  # Half of the 16 s that the protocol allows, so it fits in twice.
_FEW_ROUNDS = 0.5  # A log shows one such round, or a law expects one more often than not.
_SAME_TRIPS = 1.05  # A convention: trips that are 5% more frequent could not be told apart.
_LARGE_PLANT = 16
"""Past this many states and inputs a design takes a second or so, and fewer times are tried."""


class TimeGrid:
    """Each list is ascending."""

    def __init__(self, plant: Plant, links: list[BinnedLink], request: TimingRequest) -> None:
        self._links, self._request = links, request
        self._few = plant.n + plant.m > _LARGE_PLANT
        self._jitter = min(_JITTER, 0.1 / (growth(plant) or 1.0))
        self.timeouts: list[float | None]
        self.tight_timeouts: list[float | None] = []
        """So short that a slightly slower link would lose most rounds. They are a last resort."""
        if request.timeout == "auto":
            self._fill_timeouts()
        else:
            self.timeouts = [request.timeout]
        self.min_intervals = self._min_intervals()

    def headroom(self, timeout: float | None) -> float:
        """How many times slower the link can get before the timeout cuts into its bulk."""
        return min((timeout or inf) / (self._quantile(0.95) + 2 * self._jitter), _AMPLE_HEADROOM)

    def _fill_timeouts(self) -> None:
        request = self._request
        least = AUTO_MIN_INTERVAL if request.min_interval == "auto" else request.min_interval
        if request.watchdog is None:
            ample = _AMPLE_HEADROOM * (self._quantile(0.999) + 2 * self._jitter)
            most = max(rounded_up(min(ample, LONGEST_TIMEOUT)), least)
        else:
            most = min(request.watchdog / 2, max(LONGEST_TIMEOUT, least))
        if most < least:
            raise InputError(
                f"the watchdog is {2e3 * most:g} ms; expected at least {2e3 * least:g} ms, twice "
                'the minimum interval, so that a timeout of "auto" can fit into it twice'
            )
        least = max(least, AUTO_MIN_INTERVAL, self._quantile(0.5))
        safe = max(least, _LEAST_HEADROOM * self._quantile(0.75) + self._jitter)
        self.timeouts = [*steps(safe, most, 3 if self._few else 9)]
        self.tight_timeouts = [t for t in steps(least, min(safe, most), 3) if t < safe]
        if request.watchdog is not None:
            self.timeouts += self._long_timeouts(Timing(0.0, most, request.watchdog))

    def _long_timeouts(self, half: Timing) -> list[float]:
        """Past half the watchdog, a timeout keeps slow answers, but a lost packet may end the run.

        So one is tried only if there are such answers, and if on each link it makes trips no more
        frequent: that is, where late answers outweigh the losses that were seen.
        """
        assert half.timeout is not None
        assert half.watchdog is not None
        longest = min(half.watchdog, 2 * LONGEST_TIMEOUT)
        if max(link.rounds_between(half.timeout, longest) for link in self._links) < _FEW_ROUNDS:
            return []
        return [
            timeout
            for timeout in steps(half.timeout, longest, 2 if self._few else 4)[1:]
            if all(
                link.time_between_trips(replace(half, timeout=timeout))
                >= link.time_between_trips(half) / _SAME_TRIPS
                for link in self._links
            )
        ]

    def _min_intervals(self) -> list[float]:
        if self._request.min_interval != "auto":
            return [self._request.min_interval]
        most = min(self.timeouts[-1] or inf, (self._request.watchdog or inf) / 2)
        least = min(AUTO_MIN_INTERVAL, most)
        shares = (0.5, 0.99) if self._few else (0.25, 0.5, 0.75, 0.9, 0.97, 0.995, 1.0)
        trips = {rounded_up(max(self._quantile(share), least)) for share in shares}
        return [least, *sorted(step for step in trips if least < step <= most)]

    def _quantile(self, share: float) -> float:
        return max(link.quantile(share) for link in self._links)


def steps(least: float, most: float, count: int) -> list[float]:
    return sorted({min(rounded_up(step), most) for step in np.geomspace(least, most, count)})
