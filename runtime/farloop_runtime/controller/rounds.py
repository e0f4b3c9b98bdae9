"""Rounds, pieced together from samples: sample k + 1 tells how round k went."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from math import inf

from farloop_bridge.messages import CLOCK_MODULUS_US, K_MODULUS, Fault, Mode, Sample, Vector
from farloop_design.delays.logged_rounds import SHORTEST_SILENCE
from farloop_design.delays.timeline import STALL
from farloop_runtime.controller.events import Event, LateAnswer, Silent, Stamp
from farloop_runtime.controller.unattended.takeovers import Takeovers

LATE_ANSWER_WAIT = 0.6
"""How long a timed-out round is held back for its late answer. With the log's sync period, this
keeps what a crash can lose under a second."""
SILENCE_REPORT = 0.5
"""A silence is logged this often while it lasts, so that a crash cannot hide it."""
_LONG_SILENCE = 60.0  # Past this the reports thin out in proportion: a week's takes 1,200 lines.
RECENT_ROUNDS = 200  # for the post-mortem: 4 s at 20 ms, many times the length of a fall
_CLOCK_PERIOD = CLOCK_MODULUS_US / 1e6


class Outcome(StrEnum):
    ANSWERED = "answered"
    TIMEOUT = "timeout"
    UNKNOWN = "unknown"


@dataclass(slots=True)
class Round:
    """One row of the log, in seconds and the model's units."""

    k: int
    t: float
    x: Vector | None = None
    """None if the sample never arrived."""
    held: Vector | None = None
    """u_{k-1}, the input that the plant had during this round."""
    u: Vector | None = None
    """u_k, the command; None if this controller sent none."""
    outcome: Outcome = Outcome.UNKNOWN
    rtt: float | None = None
    interval: float | None = None
    """The time to the next sample; or, if none came, a wait for it that is worth telling."""
    late_rtt: float | None = None
    excitation: Vector | None = None
    """What was added to the law's command, before the limits."""
    fallback: bool = False
    """The board balanced alone in this round, so `held` was its input only at the start."""
    reference: Vector | None = None
    """[x; u], if a reference was being followed."""
    signals: Mapping[str, float | str] | None = None
    """Those of a user's law."""
    arrival: tuple[float | None, float, int] | None = None
    """In a probe: when the sample came, by our steady clock and by the wall clock, and the breaks
    in the far end's count so far."""

    @property
    def steady_input(self) -> Vector | None:
        """The input, if it is known for the whole round."""
        return None if self.fallback else self.held


class RoundTracker:
    """Hands on every round once, in order, when nothing more can be learnt about it."""

    def __init__(self, on_event: Callable[[Event], None], limit: float = inf) -> None:
        """`limit` is the most rounds to keep: a backlog or a gap could overshoot it."""
        self.limit = limit
        self.count = 0
        self.timeouts = 0
        self.min_interval = 0.0
        self.pace = 0.0
        """A round that lasts this long is not overdue."""
        self.first_t = 0.0
        self.open: Round | None = None
        self._repeated = False
        """The open round's sample came again, so it lasted longer than the round trip reported."""
        self.recent: deque[Round] = deque(maxlen=RECENT_ROUNDS)
        self.pauses: list[tuple[float, float]] = []
        """From the last round before each stop, fault or restart to the first one after it."""
        self.takeovers = Takeovers(on_event)
        self.on_round: list[Callable[[Round], None]] = []
        self._on_event = on_event
        self._held_back: deque[tuple[Round, float]] = deque()
        self._seen_at = self._seen_t = 0.0
        self._clock_us: int | None = None
        self._mode: Mode | None = None
        self._now = self._reported_at = self._last_interval = self._held_for = 0.0
        self._origin = 0.0
        """The log's time 0 on our clock, by the newest sample known to have come promptly."""

    @property
    def waited(self) -> float:
        """How long the open round has lasted at least. Its own sample may have come late."""
        return 0.0 if self.open is None else self._now - self._origin - self.open.t

    @property
    def fallback_share(self) -> float:
        """Of the time that the rig has been running."""
        running = self._seen_t - sum(end - start for start, end in self.pauses)
        return min(self.takeovers.seconds / running, 1.0) if running > 0 else 0.0

    def time_at(self, now: float) -> float:
        """The log's time. What a sample brings news of happened when that sample was taken."""
        return self._seen_t if now == self._seen_at else max(now - self._origin, self._seen_t)

    def discount(self, seconds: float) -> None:
        """The first round's answer was held back for so long, which is not the link's doing."""
        self._held_for = seconds

    def forget(self) -> None:
        """Drop the open round, as if it had never been seen."""
        self.count -= self.open is not None
        self.open = None

    def observe(self, sample: Sample, x: Vector, held: Vector, now: float) -> float:
        """Finish the rounds before a new sample, open its own, and return its time."""
        previous, self._now = self.open, now
        if previous is None:
            t = max(self.time_at(now), self.recent[-1].t) if self.recent else self.first_t
            if self.count >= self.limit:
                return t
            if self.recent:
                self.pauses.append((self.recent[-1].t, t))
            self._origin = now - t
            if sample.fallback is not None:
                self.takeovers.follow(sample, t, t, 1)
        else:
            elapsed = self._elapsed(sample, now)
            t = self._seen_t + elapsed
            steps = (sample.k - previous.k) % K_MODULUS
            if steps == 0:
                previous.x, self._repeated = x, True
                return t
            if self.count + steps > self.limit:
                room = int(self.limit) - self.count
                self.open = self._fill_gap(previous, room + 1, elapsed / steps, now)
                return t
            if steps > 1 or previous.fallback or sample.fallback is not None:
                self.takeovers.follow(sample, t, self._seen_t, steps)
            if steps > 1:
                previous = self._fill_gap(previous, steps, elapsed / steps, now)
            elif self._held_for and sample.rtt is not None and sample.rtt >= self._held_for:
                sample = sample._replace(rtt=sample.rtt - self._held_for)
            self._held_for = 0.0
            self._finish(previous, sample, t, now)
            for k, rtt in sample.late:
                self._note_late(k, rtt)
            if self._held_back:
                self._publish_settled(now)
        self.open, self._repeated = Round(sample.k, t, x, held), False
        if sample.fallback is not None:
            self.open.fallback = self.takeovers.since is not None
        self.count += 1
        self._seen_at, self._seen_t = now, t
        self._clock_us, self._mode = sample.clock_us, sample.mode
        return t

    def release(self, now: float) -> None:
        """Let the time pass: hand on the rounds that have waited enough, and log a silence."""
        self._now = now
        period = SILENCE_REPORT * max((now - self._seen_at) / _LONG_SILENCE, 1.0)
        is_due = now - max(self._seen_at, self._reported_at) >= period
        if is_due and self.open is not None and self._is_overdue():
            self._reported_at = now
            at = Stamp(self.open.k, self.time_at(now), self.open.t)
            self._on_event(Silent(at, round(self.waited, 6)))
        self._publish_settled(now)

    def _publish_settled(self, now: float) -> None:
        waiting = self._held_back
        while waiting:
            row, since = waiting[0]
            expects_more = row.outcome is not Outcome.ANSWERED and row.late_rtt is None
            if expects_more and now - since < LATE_ANSWER_WAIT:
                return
            self._publish(waiting.popleft()[0])

    def close(self) -> None:
        """Hand on all that is left. A later sample starts afresh, as after a restart."""
        while self._held_back:
            self._publish(self._held_back.popleft()[0])
        if self.open is not None:
            self.open.interval = self.waited if self._is_overdue() else None
            self.recent.append(self.open)
            self._publish(self.open)
            self.takeovers.close(Stamp(self.open.k, self.time_at(self._now), self.open.t))
            self.open = None

    def _is_overdue(self) -> bool:
        return self.waited > max(SHORTEST_SILENCE, STALL * self._last_interval, STALL * self.pace)

    def _elapsed(self, sample: Sample, now: float) -> float:
        ours = now - self._seen_at
        if sample.clock_us is None or self._clock_us is None:
            return ours
        theirs = (sample.clock_us - self._clock_us) % CLOCK_MODULUS_US / 1e6
        if not theirs and sample.mode is None and self.open and sample.k != self.open.k:
            return ours  # a clock that stands still is none
        # Only our clock can tell how often the device's wrapped during a long silence.
        return theirs + max(round((ours - theirs) / _CLOCK_PERIOD), 0) * _CLOCK_PERIOD

    def _fill_gap(self, row: Round, steps: int, spacing: float, now: float) -> Round:
        """Give each sample that never arrived a row, and return the last, still unfinished."""
        for _ in range(steps - 1):
            # If we answered, the report of how that went was in a sample that we missed.
            row.outcome = Outcome.TIMEOUT if row.u is None else Outcome.UNKNOWN
            self._queue(row, now)
            row = Round((row.k + 1) % K_MODULUS, row.t + spacing)
            row.fallback = self.takeovers.covers(row.t + spacing / 2)
            self.count += 1
        return row

    def _finish(self, row: Round, sample: Sample, t: float, now: float) -> None:
        row.interval = t - row.t
        if sample.reports_rtt:
            row.rtt = sample.rtt
        elif row.u is not None:
            row.rtt = row.interval
        if row.rtt is None:
            row.outcome = Outcome.UNKNOWN if self._was_cut_short(sample) else Outcome.TIMEOUT
        else:
            row.outcome = Outcome.ANSWERED
            self._origin, self._last_interval = self._seen_at - self._seen_t, t - row.t
            if sample.mode is None and sample.clock_us is not None:
                # A simulator may be slower than real time, which is no silence of the link's.
                self._last_interval = max(self._last_interval, now - self._seen_at)
            if sample.clock_us is None and sample.reports_rtt and not self._repeated:
                # The gap between arrivals would add the jitter of the way up.
                row.interval = max(row.rtt, self.min_interval)
        self._queue(row, now)

    def _was_cut_short(self, sample: Sample) -> bool:
        """A limit or a stop ends a round at once, which is no loss of the link's."""
        has_let_go = self._mode is Mode.RUNNING and sample.mode is not Mode.RUNNING
        return has_let_go and sample.fault is not Fault.WATCHDOG

    def _queue(self, row: Round, now: float) -> None:
        self.recent.append(row)
        if row.outcome is Outcome.ANSWERED and not self._held_back:
            self._publish(row)
            return
        self.timeouts += row.outcome is Outcome.TIMEOUT
        self._held_back.append((row, now))

    def _publish(self, row: Round) -> None:
        for listener in self.on_round:
            listener(row)

    def _note_late(self, k: int, rtt: float) -> None:
        row = next((row for row in reversed(self.recent) if row.k == k), None)
        if row is None or row.outcome is Outcome.ANSWERED:
            return
        if any(row is waiting for waiting, _ in self._held_back):
            self.timeouts += row.outcome is Outcome.UNKNOWN
            row.outcome = Outcome.TIMEOUT
        else:
            self._on_event(LateAnswer(k, rtt))
        row.late_rtt = rtt
