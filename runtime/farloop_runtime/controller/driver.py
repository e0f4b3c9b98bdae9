"""Arms a rig and runs a law on it. Every law's command is checked and clipped here."""

import secrets
from math import inf, isfinite

from farloop_bridge.messages import K_MODULUS, Action, Command, Mode, Sample, Vector
from farloop_design.common.errors import InputError
from farloop_runtime.controller.arming import is_shorter
from farloop_runtime.controller.base import Controller, Until
from farloop_runtime.controller.clocking import ClockingCheck, run_patience
from farloop_runtime.controller.events import SetPointMoved
from farloop_runtime.controller.peers import BarePeer, DevicePeer
from farloop_runtime.controller.phases import RUNNING, STOPPING, Trigger
from farloop_runtime.laws.contract import Law, SetPoint
from farloop_runtime.laws.excitation import Excitation, ExcitedLaw
from farloop_runtime.rig import Rig

STOP_REPEAT = 0.1  # a stop may be lost like any command; this gives ten tries in STOP_WAIT
_DRIVE = Action.DRIVE  # a global is quicker to read than an enum's member


class Driver(Controller):
    """`fault` is the device's reason, or `reboot`, `restart`, `disarmed`, `overflow` or `link`."""

    law: Law
    _standby_id = 0

    def __init__(
        self, rig: Rig, law: Law, until: Until | None = None, run_id: int | None = None
    ) -> None:
        super().__init__(rig, until)
        self.set_point: SetPoint = (rig.operating_x, rig.operating_u)
        self.stopped_from_outside = False
        self.stop_unconfirmed = False
        """A stop was sent, and no sample has shown it taken."""
        self._peer: DevicePeer | BarePeer = DevicePeer(self, run_id or new_run_id())
        inputs = enumerate(zip(rig.operating_u, rig.limits.input, strict=True))
        self._input_bounds = [(i, centre - reach, centre + reach) for i, (centre, reach) in inputs]
        self._observed_k, self._observed_t = 0, 0.0
        self._excited: ExcitedLaw | None = None
        self.swap(law)

    @property
    def watchdog(self) -> float | None:
        """The one in force, as far as it is known."""
        known = (self.rig.timing.watchdog, self._peer.watchdog)
        return min((time for time in known if time is not None), default=None)

    @property
    def mode(self) -> Mode | None:
        return self._peer.mode

    @property
    def handshake_done(self) -> bool:
        return self.samples.last is None or self._peer.handshake_done

    def check_clocking(self) -> None:
        self.clocking = ClockingCheck(run_patience(self.rig))

    def swap(self, law: Law) -> None:
        """Use this law and its times from the next answer on."""
        watchdog, judged = self.watchdog, law.timing.watchdog
        if watchdog is not None and judged is not None and is_shorter(watchdog, judged):
            raise InputError(
                f"the rig's watchdog is {watchdog * 1e3:g} ms, shorter than the "
                f"{judged * 1e3:g} ms that the gains were judged with. Design them again"
            )
        if why := self._lacks_states(law):
            raise InputError(why)
        if self.tracker.open is not None:  # the newest sample may still be waiting for its answer
            belief = self.law.belief()
            law.reset()
            law.observe(self._observed_t, 0.0, self.x, self.held)
            if belief is not None:
                law.inherit(belief)
        self.law = law
        if self._excited is not None:
            self._excited.around(law)
        self._acting = self._excited or law
        self.tracker.min_interval = law.timing.min_interval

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
        self._acting = self._excited = ExcitedLaw(self.rig, self.law, excitation, seed)

    def move_to(self, x: Vector, u: Vector) -> None:
        """Change the set point. The caller has checked that (x, u) is an equilibrium."""
        self.set_point = (x, u)
        self.emit(SetPointMoved(self.stamp(), x, u))

    def rearm(self) -> None:
        """Start again after the end. Only a person may ask for this."""
        self.advance(Trigger.REARM)
        self._peer.reset(new_run_id())
        self.held = self.rig.safe_input
        self.fault = self.refusal = None
        self._end_at = self.ends_at or inf
        self.stopped_from_outside = self.stop_unconfirmed = False

    def observe(self, sample: Sample, now: float) -> None:
        """Record a round of a running plant, and show it to the law."""
        before = self.tracker.open
        is_repeat = before is not None and before.k == sample.k and before.x == self.x
        if is_repeat and not self.law.sees_repeats:
            self.record(sample, now)
            return
        t, interval = self.record(sample, now), None
        if before is None:
            self._acting.reset()
            self._observed_t = t
        elif (steps := (sample.k - self._observed_k) % K_MODULUS) > 1:
            self._observe_lost(steps - 1, t)
        elif steps == 1 and before.t == self._observed_t:
            interval = before.interval  # A bare plant's own round trip, where it reports one.
        self._acting.observe(t, interval or t - self._observed_t, self.x, self.held)
        self._observed_k, self._observed_t = sample.k, t

    def _observe_lost(self, count: int, until: float) -> None:
        """Nothing answered a lost sample, so its round took the timeout and changed no input."""
        gap, length = until - self._observed_t, self.law.timing.timeout or inf
        if count * length >= gap:  # the far end keeps times of its own
            length = gap / (count + 1)
        for left in range(count, 0, -1):
            t = until - left * length
            self._acting.observe(t, t - self._observed_t, None, self.held)
            self._observed_t = t

    def drive(self, sample: Sample, now: float) -> Command | None:
        """Answer with the law's command while running, and with the safe input until then."""
        u = self.rig.safe_input
        if self.phase is RUNNING:
            u = self._acting.command(self.set_point)
            if (added := self._acting.added) and (row := self.tracker.open) and row.k == sample.k:
                row.excitation = added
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
            self._peer = BarePeer(self)
        if why := self._lacks_states(self.law):
            self._refuse(why)

    def _follow(self, sample: Sample, now: float) -> None:
        self._peer.follow(sample, now)

    def _answer(self, sample: Sample, now: float) -> Command | None:
        return self.stop(now) if self.fault else self._peer.answer(sample, now)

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
