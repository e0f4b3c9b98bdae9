"""The controller of `farloop probe`. It has no I/O."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from farloop_bridge.device import PROBE_LAPSE_ROUNDS
from farloop_bridge.messages import K_MODULUS, MAX_TIME, Command, Sample, Status
from farloop_design.loop.timing import TimingRequest
from farloop_design.plant.hardware.description import Hardware
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective
from farloop_runtime.controller.arming import PROBE_TIMEOUT
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.events import Event, Injecting
from farloop_runtime.controller.prober import Prober
from farloop_runtime.controller.rounds import Outcome, Round, RoundTracker
from farloop_runtime.controller.sample_filter import SampleFilter
from farloop_runtime.rig import Limits, Rig
from farloop_runtime.rig.calibration import Calibration

NO_RIG = Rig(
    name="",
    plant=Plant(np.zeros((0, 0)), np.zeros((0, 0)), (), ()),
    model=None,
    units={},
    operating_x=(),
    operating_u=(),
    safe_input=(),
    objective=Objective("lq", np.zeros((0, 0)), np.zeros((0, 0))),
    timing=TimingRequest(),
    limits=Limits((), (), ()),
    calibration=Calibration((), ()),
    hardware=Hardware(),
    delays=None,
    link=None,
    source="",
)
"""With this, any device will do, and its values are not logged."""
_LEAST_GAP = 0.001  # At a resumption, so that times rise even if the wall clock was set back.


@dataclass(frozen=True)
class ProbeSettings:
    timeout: float = PROBE_TIMEOUT
    every: float = 0.0
    size: int = 0

    @property
    def step(self) -> float:
        """The far end's own pace: `every`, or a whole fraction of it that a message can carry."""
        return self.every and self.every / ceil(self.every / MAX_TIME)


class LastRow(NamedTuple):
    """Of the log that a probe goes on with."""

    t: float
    unix_time: float


class PacedTracker(RoundTracker):
    """Hands on a round for each period, and counts only those.

    A far end samples more often than that if the period is too long for a message, when it has
    lapsed to its idle times in an outage, or if it ignores `min_interval`.
    """

    def __init__(
        self, on_event: Callable[[Event], None], limit: float, settings: ProbeSettings
    ) -> None:
        super().__init__(on_event, limit)
        self.pace, self._every = settings.step, settings.every
        self._due, self._unanswered = -inf, 0
        self._last: Round | None = None

    def close(self) -> None:
        self._last = self.open
        super().close()
        self._due = -inf
        self.pauses.clear()  # A probe has none, and a far end may reboot without end.

    def _publish(self, row: Round) -> None:
        is_answered = row.outcome is Outcome.ANSWERED
        # Where an outage ends, and where the far end's count does, is told whatever the time.
        if (is_answered and self._unanswered > PROBE_LAPSE_ROUNDS) or row is self._last:
            self._due = row.t
        self._unanswered = 0 if is_answered else self._unanswered + 1
        if row.t < self._due - self.pace / 2:
            self.count -= 1
            self.timeouts -= row.outcome is Outcome.TIMEOUT
            return
        self._due = max(self._due, row.t) + self._every if self._every else -inf
        super()._publish(row)


class _AnySize(SampleFilter):
    def fits(self, sample: Sample) -> bool:
        return True


class Collector(Prober):
    def __init__(
        self,
        rig: Rig,
        until: Until,
        settings: ProbeSettings,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        super().__init__(rig, until, settings.timeout)
        self.settings, self._wall_clock = settings, wall_clock
        self.tracker = PacedTracker(self.emit, self.tracker.limit, settings)
        self.on_round = self.tracker.on_round
        self.on_round.append(self._date)
        self.follows: LastRow | None = None
        self.never_gives_up = False
        """Once it has heard the far end."""
        self.injected = self.expects_injection = False
        self.status: Status | None = None
        """Asked for only before padding, since it makes a sample several times as long."""
        self._has_rig = rig is not NO_RIG
        if not self._has_rig:
            self.samples = _AnySize(0, 0)
        self._breaks, self._began, self._to_wall_clock = 0, 0.0, 0.0

    @property
    def handshake_done(self) -> bool:
        return not self.settings.size or self.status is not None

    @property
    def outage_allowed(self) -> float:
        if not self.tracker.count:
            return 0.0
        return inf if self.never_gives_up else self.settings.step

    def receive(self, samples: Iterable[Sample], now: float) -> Command | None:
        samples = list(samples)
        if samples and not self._has_rig and samples[-1].mode is not None:
            # An unarmed device holds its safe output, and a probe moves nothing in any case.
            self.safe_output = samples[-1].u or ()
        if self.settings.size or not self._has_rig:
            devices = [sample for sample in samples if sample.mode is not None]
            if samples and not devices and self.samples.last is None:
                self._defer(lambda _: self._refuse(self._bare_refusal()), now + PROBE_TIMEOUT)
            if strays := len(samples) - len(devices):
                self.dropped["malformed"] += strays
            samples = devices
        return super().receive(samples, now)

    def _bare_refusal(self) -> str:
        if self._has_rig:
            return "a bare plant does not say how long a command it can take, so none is padded"
        return (
            "the far end is a bare plant, which applies whatever input it is sent. Give its rig "
            "file, for the safe input"
        )

    def _follow(self, sample: Sample, now: float) -> None:
        if not self._has_rig:
            self.x = self.held = ()
        if self.refuse_if_owned(sample):
            return
        if sample.injects and not self.injected:
            self.injected = True
            self.emit(Injecting(self.stamp(now), self.expects_injection))
        if not self.handshake_done:
            self.status = sample.status
        elif not (self.settings.every and self.clocking):  # Paced, it would look like a timer.
            self._record_arrival(sample, now)

    def _record_arrival(self, sample: Sample, now: float) -> None:
        tracker, unix_time = self.tracker, self._wall_clock()
        if not tracker.count:
            if self.follows is not None:
                gap = max(unix_time - self.follows.unix_time, self.settings.step, _LEAST_GAP)
                tracker.first_t = self.follows.t + gap
            self._began = now - tracker.first_t
        self.record(sample, now)
        row = tracker.open
        if row is not None and row.k == sample.k and row.arrival is None:
            since = None if sample.clock_us is None else now - self._began
            row.arrival = since, unix_time, self._breaks

    def _date(self, row: Round) -> None:
        """A sample that never came is put on the wall clock by the last one that did."""
        if row.arrival is None:
            row.arrival = None, row.t + self._to_wall_clock, self._breaks
        self._to_wall_clock = row.arrival[1] - row.t

    def _has_restarted(self, sample: Sample) -> bool:
        """Not if it only missed too many rounds to give each a row."""
        last = self.samples.last
        assert last is not None
        is_ahead = (sample.k - last.k) % K_MODULUS < K_MODULUS // 2
        return not (sample.boot and sample.boot == last.boot and is_ahead)

    def _restarted(self, now: float) -> None:
        self._breaks += 1

    def _answer(self, sample: Sample, now: float) -> Command | None:
        self._sent(sample, self.rig.safe_input, now)
        # For a plant that does not time its rounds, a wait would pass for the round trip.
        step = self.settings.step if self.tracker.open and sample.reports_rtt else 0.0
        # The last round ends in time for the usual times to be handed back.
        step = min(step, max(self._end_at - now, 0.0))
        command = self._probe(sample, max(self.timeout, step))
        if not self.handshake_done:
            return command._replace(wants_status=True)
        return command._replace(min_interval=step, size=self.settings.size)
