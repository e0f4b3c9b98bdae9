"""Arms a rig and runs a law on it. Every law's command is checked and clipped here."""

import secrets
from collections.abc import Iterable
from dataclasses import replace
from itertools import repeat
from math import inf, isfinite
from operator import add, sub

from farloop_bridge.messages import K_MODULUS, Action, Command, Mode, Sample, Vector
from farloop_design.common.errors import InputError
from farloop_design.loop.fallback import Fallback
from farloop_runtime.controller.arming import is_shorter
from farloop_runtime.controller.base import STOP_WAIT, Controller, Until
from farloop_runtime.controller.clocking import ClockingCheck, run_patience
from farloop_runtime.controller.events import Rescued, Retrying, SetPointMoved, StageChanged, Warned
from farloop_runtime.controller.peers import BarePeer, DevicePeer
from farloop_runtime.controller.phases import RUNNING, STOPPING, Trigger
from farloop_runtime.controller.unattended.fallback import fallback_of
from farloop_runtime.controller.unattended.retries import Retries
from farloop_runtime.laws.contract import Belief, Law, SetPoint, Stage, Unanswered, WrappingLaw
from farloop_runtime.laws.excitation import Excitation, ExcitedLaw
from farloop_runtime.laws.reference import ReferenceLaw
from farloop_runtime.laws.rescue import Rescue, RescuedLaw
from farloop_runtime.laws.swing_up import SwingUpLaw
from farloop_runtime.rig import Rig

STOP_REPEAT = 0.1  # a stop may be lost like any command; this gives ten tries in STOP_WAIT
WIND_DOWN_TIME = 30.0  # A swing-up's own way down takes 20 s at most.
_DRIVE = Action.DRIVE  # a global is quicker to read than an enum's member

_READING_SHARE = 0.25
"""What a reading adds to an estimate in a takeover. Whole, one encoder step kicks the motor."""


class Driver(Controller):
    """`fault` is the device's reason, or one of `reboot`, `restart`, `disarmed`, `overflow`,
    `swing_up` and `link`.
    """

    law: Law
    """With all that wraps the gains."""
    _standby_id = 0

    def __init__(
        self,
        rig: Rig,
        law: Law,
        until: Until | None = None,
        run_id: int | None = None,
        retries: int = 0,
    ) -> None:
        super().__init__(rig, until)
        self.law, self.retries = law, Retries(retries)
        self.stage: Stage | None = None
        """Of a law that swings, while it runs."""
        self.stage_since = 0.0
        self._down_by: float | None = None
        """When an orderly end that has begun is cut short."""
        self._before_takeover: Belief | None = None
        if law.swings:  # the way down takes rounds beyond the last
            self.tracker.limit = inf
        self.set_point: SetPoint = (rig.operating_x, rig.operating_u)
        self.stopped_from_outside = self._heard_stop = False
        self.has_caught = False
        self.stop_unconfirmed = False
        """A stop was sent, and no sample has shown it taken."""
        self._peer: DevicePeer | BarePeer = DevicePeer(self, run_id or new_run_id())
        inputs = enumerate(zip(rig.operating_u, rig.limits.input, strict=True))
        self._input_bounds = [(i, centre - reach, centre + reach) for i, (centre, reach) in inputs]
        self._observed_k, self._observed_t = 0, 0.0
        self.own_law, self.following = law.find(RescuedLaw), law.find(ReferenceLaw)
        if self.own_law is not None:
            self.own_law.on_rescue = self._note_rescue
        if self.following is not None:
            self.following.on_failure = self._note_reference_failure
        law.begin()
        self._require_fit(law)
        self._use(law)

    @property
    def runs_own_law(self) -> bool:
        """While it does, no verdict on the gains says anything of the run."""
        return self.own_law is not None and self.own_law.rescue is None

    @property
    def resting_point(self) -> SetPoint:
        """Where a board that is left alone should hold the rig."""
        return (self.following and self.following.resting) or self.set_point

    @property
    def watchdog(self) -> float | None:
        """The one in force, as far as it is known."""
        known = (self.rig.timing.watchdog, self._peer.watchdog)
        return min((time for time in known if time is not None), default=None)

    @property
    def fallback(self) -> Fallback | None:
        """The one that the board is armed with."""
        return self._peer.fallback

    @property
    def longest_alone(self) -> float:
        """How long the board may go on balancing if it hears no more."""
        takeovers = self.tracker.takeovers
        return takeovers.longest if takeovers.are_possible else 0.0

    @property
    def may_retry(self) -> bool:
        return self.retries.are_left and self._down_by is None and not self._heard_stop

    @property
    def outage_allowed(self) -> float:
        is_recoverable = self.retries.pending or (self.may_retry and self.tracker.count)
        return inf if is_recoverable else self.longest_alone

    @property
    def mode(self) -> Mode | None:
        return self._peer.mode

    @property
    def handshake_done(self) -> bool:
        return self.samples.last is None or self._peer.handshake_done

    def check_clocking(self) -> None:
        self.clocking = ClockingCheck(run_patience(self.rig))

    def swap(self, law: Law) -> None:
        """Use this law and its times from the next answer on. What wraps the gains goes on."""
        self._require_fit(law)
        belief = None
        # The newest sample may still be waiting for its answer.
        if self.tracker.open is not None and self.x and self.law.stage is Stage.BALANCING:
            belief, turns = self.law.belief(), self.law.turns or repeat(0.0)
            law.reset()
            law.observe(self._observed_t, 0.0, tuple(map(sub, self.x, turns)), self.held)
        self._use(self.law.swapped(law))
        if belief is not None:
            self.law.inherit(belief)

    def _use(self, law: Law) -> None:
        self.law, self._is_wrapped = law, law.swings or isinstance(law, WrappingLaw)
        self.tracker.min_interval = law.timing.min_interval
        self.tracker.takeovers.timeout = law.timing.timeout or inf

    def _require_fit(self, law: Law) -> None:
        watchdog, judged = self.watchdog, law.timing.watchdog
        if watchdog is not None and judged is not None and is_shorter(watchdog, judged):
            raise InputError(
                f"the rig's watchdog is {watchdog * 1e3:g} ms, shorter than the "
                f"{judged * 1e3:g} ms that the gains were judged with. Design them again"
            )
        if why := self._lacks_states(law) or self._lacks_fallback(law):
            raise InputError(why)

    def _note_rescue(self, rescue: Rescue) -> None:
        at = self.stamp(self._now)
        self.emit(Rescued(at, rescue.cause, rescue.reason, rescue.traceback))

    def _note_reference_failure(self, why: str) -> None:
        text = f"the target returns to the operating point. The fault is in {why}"
        self.emit(Warned(self.stamp(), text))

    def _lacks_fallback(self, law: Law) -> str | None:
        needed, armed = fallback_of(self.rig, law.gains), self.fallback
        if self.done or needed is None or (armed and armed.duration >= needed.duration):
            return None
        return (
            f"the gains count on a fallback of {needed.duration:g} s, which a board takes only as "
            "it is armed. Start a new run with them"
        )

    def _lacks_states(self, law: Law) -> str | None:
        if not (self.unsent and law.needs_every_state):
            return None
        names = ", ".join(self.rig.plant.states[i] for i in self.unsent)
        return (
            f"the plant sends only its measured states, and static gains also need {names}. Send "
            'every state, or design with law = "observer"'
        )

    def excite(self, excitation: Excitation, seed: int | None = None) -> None:
        """Add this to the command of `law`, and of every law that takes its place."""
        if swing_up := self.law.find(SwingUpLaw):  # A swing needs none.
            swing_up.around(ExcitedLaw(self.rig, swing_up.law, excitation, seed))
        else:
            self._use(ExcitedLaw(self.rig, self.law, excitation, seed))

    def move_to(self, x: Vector, u: Vector) -> None:
        """Change the set point. The caller has checked that (x, u) is an equilibrium."""
        self.set_point = (x, u)
        self.emit(SetPointMoved(self.stamp(), x, u))

    def rearm(self) -> None:
        """Start again after the end. Only a person may ask for this."""
        self.advance(Trigger.REARM)
        self._peer.reset(new_run_id())
        self.held = self.rig.safe_input
        self.fault = self.refusal = self.retries.pending = self.stage = self._down_by = None
        self._end_at = self.ends_at or inf
        self.stopped_from_outside = self.stop_unconfirmed = self._heard_stop = False

    def overhear(self, commands: Iterable[Command]) -> None:
        """A stop that an outage kept from the device is sent again when the device is heard."""
        self._heard_stop |= any(command.action is Action.STOP for command in commands)

    def retry(self, reason: str, now: float) -> None:
        """The device has let go, and is to be armed again."""
        at, retries = self.stamp(now), self.retries
        self.tracker.close()
        self.advance(Trigger.DISENGAGE)
        retries.pending, retries.used = reason, retries.used + 1
        self.emit(Retrying(at, reason, retries.used, retries.allowed))
        self.stage = None

    def observe(self, sample: Sample, now: float) -> None:
        """Record a round of a running plant, and show it to the law."""
        before = self.tracker.open
        is_repeat = before is not None and before.k == sample.k and before.x == self.x
        if is_repeat and not self.law.sees_repeats:
            self.record(sample, now)
            return
        t, interval, steps = self.record(sample, now), None, 0
        # A takeover that begins at this sample has not yet acted.
        was_alone = before is not None and (before.fallback or sample.fallback)
        if was_alone:
            self._before_takeover = self._before_takeover or self.law.belief()
            self.law.note_takeover()
        if before is None:
            self.law.reset()
            self._observed_t, self._before_takeover = t, None
        elif (steps := (sample.k - self._observed_k) % K_MODULUS) > 1:
            self._observe_lost(steps - 1, t)
        elif steps == 1 and before.t == self._observed_t:
            interval = before.interval  # A bare plant's own round trip, where it reports one.
        self.law.observe(t, interval or t - self._observed_t, self.x, self.held)
        self._observed_k, self._observed_t = sample.k, t
        if was_alone:
            self._restart_estimate(sample, after_gap=steps > 1)
        if self._is_wrapped:
            self._note_round(t, now)

    def _note_round(self, t: float, now: float) -> None:
        if self.law.swings and self.law.stage is not self.stage:
            self.stage, self.stage_since = self.law.stage, t
            self.has_caught |= self.stage is Stage.BALANCING
            self.emit(StageChanged(self.stamp(now), self.stage))
        row = self.tracker.open
        if self.following and row and row.t == t and self.law.stage is Stage.BALANCING:
            row.reference = self.following.reference

    def _note_command(self, sample: Sample) -> None:
        if (row := self.tracker.open) and row.k == sample.k:
            row.excitation = self.law.added
            if self.own_law and self.law.stage is Stage.BALANCING:
                row.signals = self.own_law.signals

    def _stop_unanswered(self, fault: str | None, now: float) -> Command | None:
        """The log ends at `now`, since the wait for the law was no silence of the link's."""
        self.fault = fault
        command = self.stop(now)
        if self.clock is not None and not self.done:
            self._stop_by = self.clock() + STOP_WAIT
        return command

    def _restart_estimate(self, sample: Sample, after_gap: bool) -> None:
        """The input was not held, so the round has taught the law nothing but the state."""
        if (known := self._before_takeover) is None:
            return
        assert self.x is not None
        x, motors = map(sub, self.x, known.offsets), map(add, self.held, known.loads)
        if not after_gap and (own := self.law.belief()):
            x = map(lambda read, kept: kept + _READING_SHARE * (read - kept), x, own.x)
        self.law.inherit(replace(known, x=tuple(x), motors=tuple(motors)))
        if sample.fallback is None:
            self._before_takeover = None

    def _observe_lost(self, count: int, until: float) -> None:
        """Nothing answered a lost sample, so its round took the timeout and changed no input."""
        gap, length = until - self._observed_t, self.law.timing.timeout or inf
        if count * length >= gap:  # the far end keeps times of its own
            length = gap / (count + 1)
        for left in range(count, 0, -1):
            t = until - left * length
            self.law.observe(t, t - self._observed_t, None, self.held)
            self._observed_t = t

    def drive(self, sample: Sample, now: float) -> Command | None:
        """Answer with the law's command while running, and with the safe input until then."""
        u = self.rig.safe_input
        if self.phase is RUNNING:
            try:
                u = self.law.command(self.set_point)
            except Unanswered as error:
                return self._stop_unanswered(error.fault, now)
            if self._is_wrapped:
                self._note_command(sample)
            for i, low, high in self._input_bounds:
                if not low < u[i] < high:
                    if not isfinite(u[i]):  # clipping would turn it into full power
                        self.fault = "overflow"
                        return self.stop(now)
                    u = (*u[:i], low if u[i] <= low else high, *u[i + 1 :])
        self._sent(sample, u, now)
        return self._command(sample, self._to_board(u), _DRIVE, self._standby_id)

    def stop_command(self, sample: Sample, now: float) -> Command:
        self._commanded = self.rig.safe_input
        self.wake_at = now + STOP_REPEAT
        return self._command(sample, self.safe_output, Action.STOP, 0)

    def _command(self, sample: Sample, u: Vector, action: Action, standby: int) -> Command:
        timing = self.law.timing
        return Command(
            sample.k,
            u,
            action,
            timing.min_interval,
            timing.timeout,
            sample.boot,
            sample.armings,
            sample.owner,
            standby=standby,
        )

    def _first_heard(self, sample: Sample) -> None:
        if sample.mode is None:
            if self.fallback or self.retries.allowed:
                what = "a fallback" if self.fallback else "--retries"
                self._refuse(f"{what} needs a device of Farloop's, and this plant reports no mode")
            self._peer = BarePeer(self)
        if why := self._lacks_states(self.law):
            self._refuse(why)

    def _follow(self, sample: Sample, now: float) -> None:
        self._peer.follow(sample, now)

    def _answer(self, sample: Sample, now: float) -> Command | None:
        if self._heard_stop:
            self.stopped_from_outside = True
            return self.stop(now)
        if self.stage is not None and self.stage in (Stage.DOWN, Stage.GAVE_UP):
            self.fault = self.fault or ("swing_up" if self.stage is Stage.GAVE_UP else None)
            return self.stop(now)
        return self.stop(now) if self.fault else self._peer.answer(sample, now)

    def _time_is_up(self, now: float) -> Command | None:
        is_up = now - self.heard_at <= self.longest_alone + (self.watchdog or inf)
        if self._down_by is None and self.phase is RUNNING and is_up and self.law.wind_down():
            self._down_by = now + WIND_DOWN_TIME
        if self._down_by is None or now >= self._down_by:
            return self.stop(now)
        self._end_at = self._down_by
        return None

    def _wake(self, now: float) -> Command | None:
        assert self.samples.last is not None
        if self.phase is STOPPING:
            return self._peer.send_stop(now)
        return self._answer(self.samples.last, now)

    def _begin_stop(self, now: float) -> Command | None:
        return self._peer.send_stop(now)

    def _answer_stopping(self, sample: Sample, now: float) -> Command | None:
        return self._peer.answer_stopping(sample, now)

    def _reboot_wait(self) -> float:
        return self._peer.reboot_wait

    def _restarted(self, now: float) -> None:
        if not self.ending:
            self._peer.restarted()


def new_run_id() -> int:
    return 1 + secrets.randbelow((1 << 32) - 1)
