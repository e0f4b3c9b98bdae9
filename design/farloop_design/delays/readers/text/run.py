"""One run: from its lines to one entry for each round that was sent."""

from __future__ import annotations  # array[int] needs Python 3.12

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf, nan

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.delays.readers.reading import check_gaps, check_rounds
from farloop_design.delays.readers.table.order import run_ends, unwrapped

_NEAR_WRAP = 5000  # A convention: ping leaves no line for the probes of an outage.
_LONGEST_START = 1000
"""If more probes than this have no line below a header, the log's start has been cut out."""


@dataclass(frozen=True)
class Probes:
    round_trips: Array
    stamps: Array
    """When each was reported, or NaN."""
    interval: float | None
    duplicates: int
    unlisted: int
    """Replies that the summary counts, but that have no line."""
    starts_at: int = 0
    """The first sequence number, if the lines between it and the header are missing."""


@dataclass
class Run:
    host: str = ""
    first_number: int | None = None
    """The sequence number of the first probe, if the log holds the run's start."""
    interval: float | None = None
    sent: int | None = None
    received: int | None = None
    duration: float | None = None
    unnumbered: int = 0
    """Losses with no sequence number, since the last line with one."""
    numbers: array[int] = field(default_factory=lambda: array("q"))
    round_trips: array[float] = field(default_factory=lambda: array("d"))
    stamps: array[float] = field(default_factory=lambda: array("d"))
    flagged: set[int] = field(default_factory=set)
    """The lines, by their place here, that call themselves duplicates."""

    def add(self, number: int, round_trip: float, stamp: float) -> None:
        if self.unnumbered and not self.numbers and self.first_number is None:
            self.first_number = max(0, number - self.unnumbered)
        self.numbers.append(number)
        self.round_trips.append(round_trip)
        self.stamps.append(stamp)
        self.unnumbered = 0

    def probes(self, name: str) -> Iterator[Probes]:
        """More than one if the numbers start again, with no header to say so."""
        numbers, starts = self._unwrapped()
        all_trips, all_stamps = np.array(self.round_trips), np.array(self.stamps)
        for start, end in zip(starts, [*starts[1:], len(numbers)], strict=True):
            own, trips = numbers[start:end], all_trips[start:end]
            replies = np.flatnonzero(np.isfinite(trips))
            answered, firsts = np.unique(own[replies], return_index=True)
            is_last = end == len(numbers)
            low, high = self._range(own, len(answered), start == 0, is_last)
            check_rounds(name, high - low)
            check_gaps(name, high - low, len(own))
            round_trips, stamps = np.full(high - low, inf), np.full(high - low, nan)
            round_trips[answered - low] = trips[replies[firsts]]
            stamps[answered - low] = all_stamps[start:end][replies[firsts]]
            interval = self.interval
            if is_last and self.duration and self.sent and self.sent > 1:
                interval = interval or self.duration / (self.sent - 1)
            unlisted = max(0, (self.received or 0) - len(answered)) * (len(starts) == 1)
            is_cut = start == 0 and self.first_number is not None and low > _LONGEST_START
            duplicates = len(replies) - len(answered)
            yield Probes(round_trips, stamps, interval, duplicates, unlisted, low * is_cut)

    def _range(
        self, numbers: NDArray[np.int64], answered: int, is_first: bool, is_last: bool
    ) -> tuple[int, int]:
        """The numbers of the first probe and of the one after the last."""
        low, high = int(numbers.min()), int(numbers.max()) + 1
        first = self.first_number if is_first else None
        if not is_last or self.sent is None:
            high += self.unnumbered * is_last
            return (low if first is None or low - first > _LONGEST_START else min(low, first)), high
        is_whole = self.received == answered
        if first is None and not is_whole:
            return low, high
        if first is None:
            first = 0 if self.duration is None else 1  # only Linux gives one, and it counts from 1
        first = min(low, max(first, high - self.sent))
        high = max(high, first + self.sent)
        return (first if is_whole or low - first <= _LONGEST_START else low), high

    def _unwrapped(self) -> tuple[NDArray[np.int64], list[int]]:
        """Numbers that go on past 255 or 65,535, and where each run among them starts."""
        numbers = np.array(self.numbers)
        if (np.diff(numbers) > 0).all():
            return numbers, [0]
        # macOS wraps the numbers of its replies, but not those of its timeouts.
        is_reply = np.isfinite(self.round_trips)
        if numbers[is_reply].max(initial=0) < 1 << 16:
            numbers %= 1 << 16
        numbers = unwrapped(numbers.astype(float), _NEAR_WRAP).astype(np.int64)
        is_reply[list(self.flagged)] = False
        lines = np.flatnonzero(is_reply)
        replies, starts = numbers[lines], [0]
        # A ping of one probe, run again and again, gives the same number each time.
        is_repeated = (replies <= 1).all() and len(set(replies)) == 1
        for end in range(len(lines) - 1) if is_repeated else run_ends(replies.astype(float)):
            start, limit = int(lines[end + 1]), min(replies[end + 1] + 1, replies[end])
            while start - 1 > lines[end] and numbers[start - 1] < limit:
                start -= 1  # the new run began with failures
            starts.append(start)
        return numbers, starts
