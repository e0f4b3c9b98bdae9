"""How a link's messages hold each other up. Everything that plays a link takes the rule here."""

from math import inf
from typing import TypeAlias

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.histogram import Histogram

TICK = 1e-6
"""A device's clock step. Times that are this close are the same, whatever the rounding."""


class InOrderLink:
    """No sample is answered before one that was sent earlier, and a lost one holds up nothing.

    So a round trip of r is an outage of r, whatever the timeout. A sample's `own` round trip is the
    one that it would have alone. The rule comes for one sample, for arrays, and as a probability.
    """

    def __init__(self) -> None:
        self._last_answer = -inf

    def round_trip(self, now: float, own: float) -> float:
        """Call it once for each sample, in order. Any one unit of time will do."""
        answer = now + own
        if answer < self._last_answer:
            return self._last_answer - now
        if answer != inf:
            self._last_answer = answer
        return own

    @staticmethod
    def round_trips(own: Array, timeout: float | None) -> Array:
        """For a loop with this timeout, whose rounds run along the last axis.

        Only a round that times out leaves a queue behind it, and that queue is one timeout shorter
        at each later sample.
        """
        if timeout is None:
            return own
        sent = timeout * np.arange(own.shape[-1])
        waits = np.maximum.accumulate(np.where(np.isinf(own), -inf, own + sent), axis=-1) - sent
        return np.where(waits > own + TICK, waits.round(6), own)

    @staticmethod
    def all_late_chance(own: Histogram, timeout: float, deadlines: Array) -> float:
        """That independent samples, sent at 0, timeout, 2 timeout..., each miss their deadline."""
        shares = own.counts / own.counts.sum()
        within, loss = np.append(0.0, np.cumsum(shares)), shares[np.isinf(own.round_trips)].sum()
        # clear[i]: all were late so far, and none of them holds sample i up past its deadline.
        clear, chance = np.ones(len(deadlines)), 1.0
        for i in range(len(deadlines)):
            in_time = within[np.searchsorted(own.round_trips, deadlines - i * timeout, "right")]
            accepted = clear[i] * in_time[i]
            clear = clear * (in_time + loss) - accepted
            chance -= accepted
        return float(chance)


class DatagramLink:
    """Each sample takes its own round trip, so a late answer costs one round and no more."""

    def round_trip(self, now: float, own: float) -> float:
        return own

    @staticmethod
    def round_trips(own: Array, timeout: float | None) -> Array:
        return own

    @staticmethod
    def all_late_chance(own: Histogram, timeout: float, deadlines: Array) -> float:
        beyond = np.append(np.cumsum(own.counts[::-1])[::-1], 0.0) / own.counts.sum()
        allowed = deadlines - timeout * np.arange(len(deadlines))
        return float(beyond[np.searchsorted(own.round_trips, allowed, "right")].prod())


Delivery: TypeAlias = type[InOrderLink] | type[DatagramLink]


def delivery_of(delays: DelayLog | DelayLaw) -> Delivery:
    return DatagramLink if delays.datagrams else InOrderLink
