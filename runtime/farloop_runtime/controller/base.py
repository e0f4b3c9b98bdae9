"""What every controller does: follow the device, keep the rounds, answer only the newest sample."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from math import inf

from farloop_bridge.messages import IDLE_TIMEOUT, K_MODULUS, Command, Mode, Sample, Vector
from farloop_runtime.controller.intake import Intake, Kind
from farloop_runtime.controller.rounds import Event, Ledger, Round
from farloop_runtime.rig import Rig
from farloop_runtime.rig.calibration import Channel

PARTING_TIME = 1.0
"""How long a controller that is ending waits for the device's last word."""
SIZE_DOUBT = 1.25 * IDLE_TIMEOUT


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
    gives_way = True
    """Whether it keeps away from a rig that another controller is answering."""

    def __init__(self, rig: Rig, until: Until | None = None) -> None:
        self.rig = rig
        self.until = until or Until()
        self.on_round: list[Callable[[Round], None]] = []
        self.on_event: list[Callable[[Event], None]] = []
        self.ledger = Ledger(self._hand_on, self.emit, self.until.rounds or inf)
        self.intake = Intake(rig.plant.n, rig.plant.m)
        self.dropped: Counter[str] = Counter()
        self.x: Vector | None = None
        self.held = rig.safe_input
        self.done = False
        self.fault: str | None = None
        self.refusal: str | None = None
        """Why this rig cannot be served as it was asked: the user's to put right."""
        self.started_at: float | None = None
        self._calibrated = not rig.calibration.is_identity
        self._safe_output = self.to_board(rig.safe_input)
        self._recording = False
        self._logged_mode: Mode | None = None
        self._commanded: Vector | None = None
        self._end_at = inf
        self._part_by = inf
        self._wake_at = inf
        self._doubt: Callable[[float], None] | None = None
        self._doubt_by = inf

    @property
    def deadline(self) -> float:
        return min(self._end_at, self._part_by, self._wake_at, self._doubt_by)

    @property
    def ends_at(self) -> float | None:
        """When its duration will be up, if it has one and has begun."""
        if self.started_at is None or self.until.duration is None:
            return None
        return self.started_at + self.until.duration

    @property
    def mode(self) -> Mode | None:
        return None if self.intake.last is None else self.intake.last.mode

    @property
    def parting(self) -> bool:
        return self._part_by < inf

    @property
    def in_touch(self) -> bool:
        """False while it is still waiting for the device to act on a command."""
        return True

    def receive(self, samples: Iterable[Sample], now: float) -> Command | None:
        newest = None
        for sample in samples:
            if self._admit(sample, now):
                newest = sample
        if newest is None or self.done:
            return None
        if self._part_by < inf:
            return self._answer_parting(newest, now)
        return self._answer(newest, now)

    def poll(self, now: float) -> Command | None:
        self.ledger.release(now)
        if self._doubt is not None and now >= self._doubt_by:
            believe, self._doubt, self._doubt_by = self._doubt, None, inf
            believe(now)
        if now >= self._part_by:
            self._part_unheard()
        elif now >= self._end_at:
            return self.stop(now)
        elif now >= self._wake_at:
            self._wake_at = inf
            return self._wake(now)
        return None

    def stop(self, now: float) -> Command | None:
        """Begin to end. Keep calling `receive` and `poll` until `done`."""
        if self.done or self.parting:
            return None
        self._stop_recording()
        self._end_at = self._wake_at = inf
        self._part_by = now + PARTING_TIME
        return self._begin_parting(now)

    def overhear(self, commands: Iterable[Command]) -> None:  # noqa: B027
        """Commands seen on the rig's topic. Only a standby listens."""

    def emit(self, event: Event) -> None:
        for listener in self.on_event:
            listener(event)

    def stamp(self) -> Event:
        """Where in the log an event belongs."""
        row = self.ledger.open or (self.ledger.recent[-1] if self.ledger.recent else None)
        last = self.intake.last
        return {"k": None if last is None else last.k, "t_s": None if row is None else row.t}

    def to_board(self, u: Vector) -> Vector:
        if self._calibrated:
            return tuple(map(Channel.to_board, self.rig.calibration.inputs, u))
        return u

    @abstractmethod
    def _follow(self, sample: Sample, now: float) -> None:
        """Take in a fresh sample, which may be one of a backlog, and `_record` it if it counts."""

    @abstractmethod
    def _answer(self, sample: Sample, now: float) -> Command | None: ...

    @abstractmethod
    def _begin_parting(self, now: float) -> Command | None: ...

    @abstractmethod
    def _answer_parting(self, sample: Sample, now: float) -> Command | None: ...

    def _wake(self, now: float) -> Command | None:
        """Called at `_wake_at`."""
        return None

    def _part_unheard(self) -> None:
        """The time for parting is up."""
        self._finish()

    def _reboot_doubt(self) -> float:
        """How long the known boot must stay silent before another boot's sample is believed."""
        return 0.0

    def _restarted(self, now: float) -> None:  # noqa: B027
        """The device or the plant has started again."""

    def _admit(self, sample: Sample, now: float) -> bool:
        kind = self.intake.classify(sample, now)
        if kind is Kind.FRESH or kind is Kind.REPEAT:
            self._doubt, self._doubt_by = None, inf
            self._take(sample, now, repeated=kind is Kind.REPEAT)
            return True
        if kind is Kind.OTHER_BOOT and self._reboot_doubt():
            self._unless_belied(partial(self._restart, sample), now + self._reboot_doubt())
        elif kind is Kind.OTHER_BOOT or kind is Kind.RESTART:
            self._restart(sample, now)
            return True
        else:
            if kind is Kind.WRONG_SIZE and self.intake.last is None:
                why = self._size_mismatch(sample)
                self._unless_belied(lambda _: self._refuse(why), now + SIZE_DOUBT)
            self.dropped["stale" if kind is Kind.STALE else "malformed"] += 1
        return False

    def _unless_belied(self, believe: Callable[[float], None], by: float) -> None:
        """One stray message must not end a run: act on it only if no good sample comes in time."""
        self._doubt, self._doubt_by = believe, min(self._doubt_by, by)

    def _restart(self, sample: Sample, now: float) -> None:
        self._doubt, self._doubt_by = None, inf
        self.ledger.close()
        self.emit({"event": "restart", **self.stamp()})
        self._commanded, self.held = None, self.rig.safe_input
        self._restarted(now)
        self._take(sample, now, repeated=False)

    def _take(self, sample: Sample, now: float, repeated: bool) -> None:
        last = self.intake.last
        x, held = sample.x, sample.u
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
        self.intake.accept(sample, now)
        if not repeated:
            self._commanded = None
        if not self.done and self._part_by == inf:
            self._follow(sample, now)
        if (mode := self.mode) is not self._logged_mode:
            self._logged_mode = mode
            self.emit({"event": "mode", **self.stamp(), "mode": mode})

    def _record(self, sample: Sample, now: float) -> None:
        assert self.x is not None
        row = self.ledger.open
        if row is not None and row.k == sample.k:
            row.x = self.x
            self.ledger.repeated = True
            return
        if not self._recording:
            self._recording = True
            if self.started_at is None:
                self.started_at = now
            self._end_at = self.ends_at or inf
        self.ledger.observe(sample, self.x, self.held, now)

    def _sent(self, sample: Sample, u: Vector, now: float) -> None:
        """Note the answer to the newest sample."""
        self._commanded = u
        row = self.ledger.open
        if row is not None and row.k == sample.k:
            row.u = u
        self._end_if_enough_rounds(now)

    def _end_if_enough_rounds(self, now: float) -> None:
        if self.until.rounds is not None and self.ledger.count >= self.until.rounds:
            self._end_at = now

    def _stop_recording(self) -> None:
        self._recording = False
        self.ledger.close()

    def _finish(self) -> None:
        self._stop_recording()
        self.done = True
        self._end_at = self._part_by = self._wake_at = inf

    def _refuse(self, why: str) -> None:
        self.refusal = why
        self._finish()

    def _refuse_if_owned(self, sample: Sample) -> bool:
        if sample.owner or sample.mode in (Mode.WAITING, Mode.RUNNING):
            self._refuse(
                f"the rig is {sample.mode} under another controller. "
                "End that one first, or use `farloop stop`"
            )
        return self.refusal is not None

    def _hand_on(self, row: Round) -> None:
        for listener in self.on_round:
            listener(row)

    def _size_mismatch(self, sample: Sample) -> str:
        plant = self.rig.plant
        inputs = "" if sample.u is None else f" and {len(sample.u)} input(s)"
        return (
            f"the device sends {len(sample.x)} state(s){inputs}, but the rig has "
            f"{plant.n} state(s) and {plant.m} input(s)"
        )
