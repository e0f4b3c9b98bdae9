"""When the board balanced alone, pieced together from the samples that arrived."""

from collections.abc import Callable
from math import inf

from farloop_bridge.messages import IDLE_TIMEOUT, Mode, Sample
from farloop_runtime.controller.events import Event, Stamp, TakenOver, TakeoverEnded


class Takeovers:
    """Times are the log's. A takeover begins at a sample, and ends at one or at a release."""

    def __init__(self, on_event: Callable[[Event], None]) -> None:
        self.count = 0
        self.since: float | None = None
        """When the one that is going on began."""
        self.last: TakeoverEnded | None = None
        self.are_possible = False
        """The board has been given its bias."""
        self.longest = self.timeout = inf
        self._on_event = on_event
        self._ended_seconds = self._seen_t = 0.0

    @property
    def seconds(self) -> float:
        since = self.since
        return self._ended_seconds + (0.0 if since is None else self._seen_t - since)

    def covers(self, t: float) -> bool:
        """For a time since the sample before the newest."""
        last = self.last
        is_in_last = last is not None and 0 <= t - last.start_s < last.seconds
        return is_in_last or (self.since is not None and t >= self.since)

    def follow(self, sample: Sample, t: float, before: float, steps: int) -> None:
        """The last sample that arrived was taken at `before`, `steps` rounds earlier."""
        at, is_running = Stamp(sample.k, t, t), sample.mode is Mode.RUNNING
        if sample.fallback is not None:
            start = t - sample.fallback
            if self.since is not None and start > before + 1e-5:  # both are in microseconds
                # The sample of the hand-back was lost, so its round timed out.
                self._end(at, max(start - self.timeout, before), "link", is_exact=False)
            self._begin(at, max(start, 0.0))
            self._seen_t = t
            if not is_running:
                self._end(at, t, sample.fault or "stop", is_exact=True)
        elif is_running or steps == 1:
            if self.since is not None:
                self._end(at, before + (t - before) / steps, "link", is_exact=steps == 1)
        elif self.since is not None or self.are_possible:
            released = before + self._time_running(t - before, steps)
            if self.since is None and released < before + 2 * self.timeout:
                return
            self._begin(at, before + self.timeout)
            self._end(at, released, sample.fault or "stop", is_exact=False)

    def close(self, at: Stamp) -> None:
        """No more is heard of this arming."""
        if self.since is not None:
            self._end(at, self._seen_t, "end", is_exact=False)

    def _time_running(self, gap: float, steps: int) -> float:
        """Unanswered rounds last the timeout until a release, and the idle time after it.

        The first may have been answered and the last cut short, so this is good to two timeouts.
        """
        if self.timeout > IDLE_TIMEOUT / 2:  # too alike to tell apart
            return gap
        rounds = (steps * IDLE_TIMEOUT - gap) / (IDLE_TIMEOUT - self.timeout)
        return min(max((rounds - 1) * self.timeout, 0.0), gap)

    def _begin(self, at: Stamp, start: float) -> None:
        if self.since is None:
            self.since, self.count = start, self.count + 1
            self._on_event(TakenOver(at, round(start, 6)))

    def _end(self, at: Stamp, end: float, ended_by: str, is_exact: bool) -> None:
        assert self.since is not None
        seconds = min(end - self.since, self.longest)  # a board that hung tells of it late
        self.last = TakeoverEnded(at, round(self.since, 6), round(seconds, 6), ended_by, is_exact)
        self.since = None
        self._ended_seconds += seconds
        self._on_event(self.last)
