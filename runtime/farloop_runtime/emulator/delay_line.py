"""Injects a link's delays, by holding each answer until its round trip is up.

A sample leaves at once and the whole delay falls on its answer. Only the sum of the two ways
enters the loop, and this way the real transport's own time is part of the round trip, not added.
"""

from collections import deque
from dataclasses import dataclass
from math import inf
from typing import Protocol

from farloop_bridge.messages import K_MODULUS, Action, Command
from farloop_design.loop.delivery import InOrderLink

_REMEMBERED_SAMPLES = 256
_MAX_HELD = 4096
"""A flood of commands during a stall loses its oldest."""


class RoundTrips(Protocol):
    def round_trip(self, now: float) -> float:
        """The round trip of a round that begins at `now`; infinite if it is lost."""


@dataclass
class Lateness:
    """By how much things that should be punctual were late, in seconds."""

    count: int = 0
    late: int = 0
    total: float = 0.0
    worst: float = 0.0

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else 0.0

    def add(self, seconds: float) -> None:
        self.count += 1
        if seconds > 0:
            self.late += 1
            self.total += seconds
            self.worst = max(self.worst, seconds)


class DelayLine:
    """Times are whole microseconds, as on a device. Commands come out in the order they went in."""

    def __init__(self, delays: RoundTrips | None) -> None:
        self.error = Lateness()
        """How far each round trip ran over, because its answer was not even there in time."""
        self.lost = 0
        self.due_us: float = inf
        self._link = InOrderLink()
        self._held: deque[tuple[int, Command]] = deque(maxlen=_MAX_HELD)
        self._sent_us: dict[int, int] = {}
        self._drawn_us: dict[int, float] = {}
        self.inject(delays)

    def inject(self, delays: RoundTrips | None) -> None:
        """Use these delays from the next answer on. Their time starts with that answer's round."""
        self._delays = delays
        self._origin_us: int | None = None
        self._drawn_at_us = 0

    def sent(self, k: int, now_us: int) -> None:
        self._sent_us[k] = now_us
        forgotten = (k - _REMEMBERED_SAMPLES) % K_MODULUS
        self._sent_us.pop(forgotten, None)
        self._drawn_us.pop(forgotten, None)

    def put(self, command: Command, now_us: int) -> None:
        due_us: float = now_us
        k = command.k
        # A stop answers no round, so it is never lost, and only waits for what is ahead of it.
        if self._delays is not None and command.action is not Action.STOP and k in self._sent_us:
            due_us = self._drawn_us.get(k) or self._draw(self._delays, k, now_us)
            if due_us == inf:
                return
        wait_us = self._link.round_trip(now_us, due_us - now_us if due_us > now_us else 0)
        self._held.append((now_us + int(wait_us), command))
        self.due_us = self._held[0][0]

    def take(self) -> Command:
        """The command that is due at `due_us`."""
        held = self._held
        command = held.popleft()[1]
        self.due_us = held[0][0] if held else inf
        return command

    def _draw(self, delays: RoundTrips, k: int, now_us: int) -> float:
        # Drawn at the first answer, so that a log's rows are not spent while nobody listens.
        sent_us = self._sent_us[k]
        if self._origin_us is None:
            self._origin_us = sent_us
        self._drawn_at_us = max(self._drawn_at_us, sent_us)
        round_trip = delays.round_trip((self._drawn_at_us - self._origin_us) / 1e6)
        if round_trip == inf:
            self.lost += 1
            self._drawn_us[k] = inf
            return inf
        due_us = self._drawn_us[k] = sent_us + max(round(round_trip * 1e6), 1)
        self.error.add((now_us - due_us) / 1e6)
        return due_us
