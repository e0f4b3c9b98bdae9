"""Injects a link's delays, by holding each answer until its round trip is up.

A sample leaves at once and the whole delay falls on its answer. Only the sum of the two ways
enters the loop, and this way the real transport's own time is part of the round trip, not added.
"""

from bisect import insort
from collections import deque
from dataclasses import dataclass
from math import inf, prod
from operator import itemgetter
from typing import Protocol

import numpy as np

from farloop_bridge.messages import K_MODULUS, Action, Command
from farloop_design.loop.delivery import InOrderLink
from farloop_runtime.emulator.script import Script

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
    """Times are whole microseconds, as on a device. Only datagrams overtake each other."""

    def __init__(
        self, delays: RoundTrips | None, script: Script | None = None, seed: int = 0
    ) -> None:
        """`seed` is for the script's losses."""
        self._script, self._seed = script or Script(()), seed
        self._rng: np.random.Generator | None = None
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
        self._delays, self._overtakes = delays, getattr(delays, "datagrams", False)
        self._origin_us: int | None = None
        self._drawn_at_us = 0

    @property
    def injects(self) -> bool:
        return self._delays is not None

    def is_cut(self, time_us: float) -> bool:
        """Whether a message is lost that sets out or arrives then, in either direction."""
        return bool(self._script.spells and self._script.acting("outage", time_us))

    def drop_cut(self) -> None:
        """Lose what is on its way into an outage that was not foreseen."""
        kept = (each for each in self._held if not self.is_cut(each[0]))
        self._held = deque(kept, maxlen=_MAX_HELD)
        self.due_us = self._held[0][0] if self._held else inf

    def forget_samples(self) -> None:
        """After a reboot, the same numbers stand for other rounds."""
        self._sent_us, self._drawn_us = {}, {}

    def sent(self, k: int, now_us: int) -> None:
        self._sent_us[k] = now_us
        forgotten = (k - _REMEMBERED_SAMPLES) % K_MODULUS
        self._sent_us.pop(forgotten, None)
        self._drawn_us.pop(forgotten, None)

    def put(self, command: Command, now_us: int) -> None:
        due_us: float = now_us
        k, spells = command.k, self._script.spells
        if spells and self.is_cut(now_us):
            return
        # A stop answers no round, so only an outage loses it. It waits for what is ahead of it.
        is_answer = command.action is not Action.STOP and k in self._sent_us
        if is_answer and (self._delays is not None or spells):
            due_us = self._drawn_us.get(k) or self._draw(k, now_us)
            if due_us == inf:
                return
        wait_us = due_us - now_us if due_us > now_us else 0
        if not self._overtakes:
            wait_us = self._link.round_trip(now_us, wait_us)
        if spells and self.is_cut(now_us + wait_us):
            return
        if not self._overtakes:
            self._held.append((now_us + int(wait_us), command))
        elif len(self._held) < _MAX_HELD:
            insort(self._held, (now_us + int(wait_us), command), key=itemgetter(0))
        self.due_us = self._held[0][0]

    def take(self) -> Command:
        """The command that is due at `due_us`."""
        held = self._held
        command = held.popleft()[1]
        self.due_us = held[0][0] if held else inf
        return command

    def _draw(self, k: int, now_us: int) -> float:
        # Drawn at the first answer, so that a log's rows are not spent while nobody listens.
        sent_us = self._sent_us[k]
        if self._origin_us is None:
            self._origin_us = sent_us
        self._drawn_at_us = max(self._drawn_at_us, sent_us)
        if self._delays is None:
            round_trip = (now_us - sent_us) / 1e6
        else:
            round_trip = self._delays.round_trip((self._drawn_at_us - self._origin_us) / 1e6)
        if self._script.spells:
            round_trip = self._worsened(round_trip, sent_us)
        if round_trip == inf:
            self.lost += 1
            self._drawn_us[k] = inf
            return inf
        due_us = self._drawn_us[k] = sent_us + max(round(round_trip * 1e6), 1)
        if self._delays is not None:
            self.error.add((now_us - due_us) / 1e6)
        return due_us

    def _worsened(self, round_trip: float, sent_us: int) -> float:
        for burst in self._script.acting("loss", sent_us):
            self._rng = self._rng or np.random.default_rng(self._seed)
            if self._rng.random() < burst.size:
                return inf
        return round_trip * prod(each.size for each in self._script.acting("slower", sent_us))
