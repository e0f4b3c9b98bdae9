"""One run: from its lines to one entry for each round that was sent."""

from __future__ import annotations  # array[int] needs Python 3.12

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import zip_longest
from math import inf, nan

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.delays.readers.reading import check_gaps, check_rounds

_WRAP = 1 << 16
_NEAR_WRAP = 5000
"""A sequence number that falls by nearly the whole range has wrapped; any other was restarted."""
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
    strange: list[tuple[int, int, str]] = field(default_factory=list)
    """Lines that were not understood: how many rounds came before, its number, and its text."""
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
        steps = np.diff(numbers, prepend=numbers[0])
        size = 256 if numbers.max() == 255 else _WRAP
        wraps = np.round(steps / size) * (np.abs(np.abs(steps) - size) < size * _NEAR_WRAP / _WRAP)
        numbers = numbers - size * np.cumsum(wraps).astype(int)
        if (np.diff(numbers) > 0).all():
            return numbers, [0]
        is_reply = np.isfinite(self.round_trips)
        is_reply[list(self.flagged)] = False
        lines = np.flatnonzero(is_reply).tolist()
        replies = numbers[is_reply].tolist()
        starts, highest = [0], -inf
        answered: set[int] = set()
        for place, (number, following) in enumerate(zip_longest(replies, replies[1:])):
            if number <= highest and _starts_again(number, following, highest, answered):
                start, limit = lines[place], min(number + 1, highest)
                while start - 1 > lines[place - 1] and numbers[start - 1] < limit:
                    start -= 1  # the new run began with failures
                starts.append(start)
                answered, highest = set(), -inf
            answered.add(number)
            highest = max(highest, number)
        return numbers, starts


def _starts_again(number: int, following: int | None, highest: float, answered: set[int]) -> bool:
    """A late reply or a duplicate steps back too, but then the old numbers go on."""
    if number == highest:
        return number <= 1 and following in (None, number)
    if following is None:
        return number <= 1 and number in answered
    if number in answered:
        return following <= highest
    return following == number + 1 and (following in answered or highest - number > _NEAR_WRAP)
