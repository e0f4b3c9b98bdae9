"""What every controller does: follow the device, keep the rounds, answer only the newest sample."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from math import inf, nan

from farloop_bridge.messages import IDLE_TIMEOUT, K_MODULUS, Action, Command, Mode, Sample, Vector
from farloop_runtime.controller import rtt_unit
from farloop_runtime.controller.arming import PROBE_TIMEOUT
from farloop_runtime.controller.clocking import ClockingCheck, Step
from farloop_runtime.controller.events import (
    Event,
    ModeChanged,
    Restarted,
    Stamp,
    TimerClocked,
    Warned,
)
from farloop_runtime.controller.phases import DONE, LISTENING, STOPPING, TRANSITIONS, Trigger
from farloop_runtime.controller.rounds import RoundTracker
from farloop_runtime.controller.sample_filter import Kind, SampleFilter
from farloop_runtime.rig import Rig
from farloop_runtime.rig.calibration import Channel

STOP_WAIT = IDLE_TIMEOUT  # a device that has stopped sends a sample at least this often
WRONG_SIZE_WAIT = 1.25 * IDLE_TIMEOUT  # time for the right device's next sample, and its delay


@dataclass(frozen=True)
class Until:
    """When to end, counted from the first round logged. The default is never."""

    rounds: int | None = None
    duration: float | None = None


class Controller(ABC):
    """Call `receive` with the samples that have arrived, and `poll` at `deadline`; send what
    either returns. It is over when `done`, and then `refusal` or `fault` says if it went wrong.
    """

    overhears = False
    """Whether to pass the commands on the rig's topic to `overhear`."""
    avoids_others = True
    """Whether it keeps away from a rig that another controller is answering."""

    def __init__(self, rig: Rig, until: Until | None = None) -> None:
        self.rig = rig
        self.until = until or Until()
        self.phase = LISTENING
        self.on_event: list[Callable[[Event], None]] = []
        self.tracker = RoundTracker(self.emit, self.until.rounds or inf)
        self.on_round = self.tracker.on_round
        self.samples = SampleFilter(rig.plant.n, rig.plant.m, len(rig.sensed))
        self.dropped: Counter[str] = Counter()
        self.x: Vector | None = None
        self.unsent: tuple[int, ...] = ()
        """The states that a bare plant leaves out of its samples. They are NaN in `x`."""
        self.held = rig.safe_input
        self.fault: str | None = None
        self.fault_if_stop_unseen: str | None = None
        self.refusal: str | None = None
        """Why this rig cannot be served as it was asked: the user's to put right."""
        self.ends_at: float | None = None
        """When its duration will be up, if it has one and has begun."""
        self.wake_at = self._end_at = self._stop_by = self._deferred_until = inf
        self._deferred: Callable[[float], None] | None = None
        self._calibrated = not rig.calibration.is_identity
        self.safe_output = self._to_board(rig.safe_input)
        self._logged_mode: Mode | None = None
        self._commanded: Vector | None = None
        self.timer_period: float | None = None
        """The far end's period, if it was found to sample on a timer."""
        self.clocking: ClockingCheck | None = None
        """While there is one, it decides which samples the controller sees."""
        self._held_sample: tuple[Sample | None, float] = None, 0.0
        """The sample that ended the check, and how long its answer was held back."""
        self._unit_checked = False
        self._now = 0.0
        self.clock: Callable[[], float] | None = None
        """Times what happens between calls. Without one, the time is that of the last call."""
        self.ended_at = Stamp(None, None, None)
        """When it last began to end, which for a fault is the time of the fault."""

    @property
    def deadline(self) -> float:
        own = min(self._end_at, self._stop_by, self.wake_at, self._deferred_until)
        return own if self.clocking is None else min(own, self.clocking.deadline)

    @property
    def heard_at(self) -> float:
        return max(self.samples.heard_at, self.clocking.heard_at if self.clocking else -inf)

    @property
    def mode(self) -> Mode | None:
        return None if self.samples.last is None else self.samples.last.mode

    @property
    def done(self) -> bool:
        return self.phase is DONE

    @property
    def ending(self) -> bool:
        return self.phase is STOPPING or self.phase is DONE

    @property
    def handshake_done(self) -> bool:
        """False while it is still waiting for the device to act on a command."""
        return True

    @property
    def outage_allowed(self) -> float:
        """How long the link may be out, with the run none the worse."""
        return 0.0

    def check_clocking(self) -> None:  # noqa: B027
        """Before the first round, find out whether the far end waits for its answers.

        A real link needs this. A simulated device is known to wait.
        """

    def receive(self, samples: Iterable[Sample], now: float) -> Command | None:
        self._now = now
        if self.clocking is not None:
            return self._receive_in_check(self.clocking, list(samples), now)
        return self._receive(samples, now)

    def _receive_in_check(
        self, check: ClockingCheck, samples: list[Sample], now: float
    ) -> Command | None:
        fitting = [sample for sample in samples if self.samples.fits(sample)]
        if not fitting:
            return self._receive(samples, now)
        newest = fitting[-1]
        step = check.hear(newest, now)
        if step is Step.PASS:
            if check.over:
                self._end_check(check, now)
            # A backlog from before the first round went unanswered through no fault of the link.
            return self._receive(samples if self.tracker.open else [newest], now)
        self.tracker.forget()
        self._deferred, self._deferred_until = None, inf
        return None if step is Step.HOLD else self._probe(newest)

    def _probe(self, sample: Sample, timeout: float = PROBE_TIMEOUT) -> Command:
        return Command(sample.k, self.safe_output, Action.PROBE, 0.0, timeout, sample.boot)

    def _end_check(self, check: ClockingCheck, now: float) -> None:
        self.clocking, self.timer_period = None, check.period
        if check.period is not None:
            self.emit(TimerClocked(round(check.period, 6)))
        if self.tracker.open is None:
            self._held_sample = check.newest, now - check.heard_at

    def _receive(self, samples: Iterable[Sample], now: float) -> Command | None:
        newest = None
        for sample in samples:
            if self._admit(sample, now):
                newest = sample
        if newest is None or self.phase is DONE:
            return None
        if self.phase is STOPPING:
            return self._answer_stopping(newest, now)
        return self._answer(newest, now)

    def poll(self, now: float) -> Command | None:
        self._now = now
        self.tracker.release(now)
        if self._deferred is not None and now >= self._deferred_until:
            act, self._deferred, self._deferred_until = self._deferred, None, inf
            act(now)
        if (check := self.clocking) is not None and now >= check.deadline:
            waiting = check.expire()
            self._end_check(check, now)
            # A device's rounds begin with its next sample, but a bare plant may be falling.
            if waiting is not None:
                return self._probe(waiting) if waiting.mode else self._receive([waiting], now)
        if now >= self._stop_by:
            self.finish(self.fault_if_stop_unseen)
        elif now >= self._end_at:
            return self._time_is_up(now)
        elif now >= self.wake_at:
            self.wake_at = inf
            return self._wake(now)
        return None

    def stop(self, now: float) -> Command | None:
        """Begin to end. Keep calling `receive` and `poll` until `done`."""
        if self.ending:
            return None
        self._now = now
        self.advance(Trigger.STOP)
        self.tracker.release(now)
        self.tracker.close()
        check, self.clocking = self.clocking, None
        if check is not None and check.newest is not None and self.samples.last is None:
            self._take(check.newest, now, repeated=False)
        self._end_at = self.wake_at = inf
        self._stop_by = now + STOP_WAIT
        return self._begin_stop(now)

    def overhear(self, commands: Iterable[Command]) -> None:  # noqa: B027
        """Commands that anyone was seen to send to the device."""

    def emit(self, event: Event) -> None:
        for listener in self.on_event:
            listener(event)

    def stamp(self, now: float | None = None) -> Stamp:
        if now is None:
            now = self._now if self.clock is None else self.clock()
        row = self.tracker.open or (self.tracker.recent[-1] if self.tracker.recent else None)
        last = self.samples.last
        k = None if last is None else last.k
        return Stamp(k, None, None) if row is None else Stamp(k, self.tracker.time_at(now), row.t)

    def advance(self, trigger: Trigger) -> None:
        """The only way to change the phase. One that the table lacks is a bug, and raises."""
        if trigger in (Trigger.STOP, Trigger.FINISH) and not self.ending:
            self.ended_at = self.stamp(self._now)
        self.phase = TRANSITIONS[trigger][self.phase]

    def finish(self, fault: str | None = None) -> None:
        """End at once. An earlier fault is the one that counts."""
        self.fault, self.clocking = self.fault or fault, None
        self.tracker.close()
        self.advance(Trigger.FINISH)
        self._end_at = self._stop_by = self.wake_at = inf

    def refuse_if_owned(self, sample: Sample) -> bool:
        if sample.owner or sample.mode in (Mode.WAITING, Mode.RUNNING):
            self._refuse(
                f"the rig is {sample.mode} under another controller. "
                "End that one first, or use `farloop stop`"
            )
        return self.refusal is not None

    def record(self, sample: Sample, now: float) -> float:
        """Count the newest sample as a round, and return its time in the log."""
        assert self.x is not None
        if self.tracker.open is None and self.until.duration is not None:
            self._end_at = self.ends_at = self.ends_at or now + self.until.duration
        if sample is self._held_sample[0]:
            self.tracker.discount(self._held_sample[1])
        if not self._unit_checked and self.tracker.count > rtt_unit.ROUNDS:
            self._unit_checked = True
            if text := rtt_unit.milliseconds_warning(list(self.tracker.recent)):
                self.emit(Warned(self.stamp(), text))
        t = self.tracker.observe(sample, self.x, self.held, now)
        if sample.mode is None and sample.clock_us is not None and self.until.duration is not None:
            # A simulator's time need not keep pace with ours. If it goes silent, ours ends the run.
            left = self.until.duration - (t - self.tracker.first_t)
            self._end_at = self.ends_at = now + (max(left, STOP_WAIT) if left > 0 else 0.0)
        return t

    @abstractmethod
    def _follow(self, sample: Sample, now: float) -> None:
        """Take in a fresh sample, which may be one of a backlog, and `record` it if it counts."""

    @abstractmethod
    def _answer(self, sample: Sample, now: float) -> Command | None: ...

    def _time_is_up(self, now: float) -> Command | None:
        """The orderly end, by `until`."""
        return self.stop(now)

    def _begin_stop(self, now: float) -> Command | None:
        self.finish()
        return None

    def _answer_stopping(self, sample: Sample, now: float) -> Command | None:
        return None

    def _wake(self, now: float) -> Command | None:
        """Called at `wake_at`."""
        return None

    def _reboot_wait(self) -> float:
        """How long the known boot must stay silent before another boot's sample is believed."""
        return 0.0

    def _first_heard(self, sample: Sample) -> None:  # noqa: B027
        """The first sample shows what kind of far end this is."""

    def _has_restarted(self, sample: Sample) -> bool:
        """Whether the break in its count that `sample` shows is to be logged as a restart."""
        return True

    def _restarted(self, now: float) -> None:  # noqa: B027
        """The device or the plant has started again."""

    def _admit(self, sample: Sample, now: float) -> bool:
        kind = self.samples.classify(sample, now)
        if (repeated := kind is not Kind.FRESH) and kind is not Kind.REPEAT:
            return self._admit_unexpected(kind, sample, now)
        self._take(sample, now, repeated)
        return True

    def _admit_unexpected(self, kind: Kind, sample: Sample, now: float) -> bool:
        if kind is Kind.OTHER_BOOT and self._reboot_wait():
            self._defer(partial(self._restart, sample), now + self._reboot_wait())
        elif kind is Kind.OTHER_BOOT or kind is Kind.RESTART:
            self._restart(sample, now)
            return True
        else:
            if kind is Kind.WRONG_SIZE and self.samples.last is None:
                why = self.samples.size_mismatch(sample)
                self._defer(lambda _: self._refuse(why), now + WRONG_SIZE_WAIT)
            self.dropped["stale" if kind is Kind.STALE else "malformed"] += 1
        return False

    def _defer(self, act: Callable[[float], None], until: float) -> None:
        """One stray message must not end a run: act on it only if no good sample comes in time."""
        self._deferred, self._deferred_until = act, min(self._deferred_until, until)

    def _restart(self, sample: Sample, now: float) -> None:
        self.tracker.release(now)
        self.tracker.close()
        if self._has_restarted(sample):
            self.emit(Restarted(self.stamp(now)))
        self._commanded, self.held = None, self.rig.safe_input
        self._restarted(now)
        self._take(sample, now, repeated=False)

    def _take(self, sample: Sample, now: float, repeated: bool) -> None:
        self._deferred, self._deferred_until = None, inf
        last = self.samples.last
        x, held = sample.x, sample.u
        if last is None:
            if len(x) < (n := self.rig.plant.n):
                self.unsent = tuple(i for i in range(n) if i not in self.rig.sensed)
            self._first_heard(sample)
        for i in self.unsent:
            x = (*x[:i], nan, *x[i:])
        if self._calibrated:
            states, inputs = self.rig.calibration.states, self.rig.calibration.inputs
            x = tuple(map(Channel.to_model, states, x, self.rig.operating_x))
            held = held and tuple(map(Channel.to_model, inputs, held))
        if held is not None:
            self.held = held
        elif self._commanded is not None and last is not None and not repeated:
            follows = (sample.k - last.k) % K_MODULUS == 1
            if not (follows and sample.reports_rtt and sample.rtt is None):
                self.held = self._commanded
        self.x = x
        self.samples.accept(sample, now)
        if not repeated:
            self._commanded = None
        if self.phase is not DONE and self.phase is not STOPPING:
            self._follow(sample, now)
        if (mode := sample.mode or self.mode) is not self._logged_mode:
            self._logged_mode = mode
            self.emit(ModeChanged(self.stamp(now), mode))

    def _to_board(self, u: Vector) -> Vector:
        if self._calibrated:
            return tuple(map(Channel.to_board, self.rig.calibration.inputs, u))
        return u

    def _sent(self, sample: Sample, u: Vector | None, now: float) -> None:
        """Note the answer to the newest sample, or None if another controller gives it."""
        self._commanded = u
        row = self.tracker.open
        if row is not None and row.k == sample.k:
            row.u = u
        if self.until.rounds is not None and self.tracker.count >= self.until.rounds:
            self._end_at = now

    def _refuse(self, why: str) -> None:
        self.refusal = why
        self.finish()
