"""Arms a rig and balances it. For a bare plant it also does what it can of the device's job."""

import secrets
from math import inf

from farloop_bridge.messages import IDLE_TIMEOUT, Action, Command, Mode, Sample, Vector
from farloop_design.common.errors import InputError
from farloop_design.loop.gains import Gains
from farloop_runtime.controller.arming import Arming, CannotArm
from farloop_runtime.controller.base import Controller, Until
from farloop_runtime.laws.static import Law
from farloop_runtime.rig import Rig

STOP_REPEAT = 0.1
"""A stop may be lost like any command, so it is repeated this often until it shows."""


class Driver(Controller):
    """`fault` is the device's reason, or `reboot`, `restart`, `disarmed`, `overflow` or `link`."""

    def __init__(
        self, rig: Rig, gains: Gains, until: Until | None = None, run_id: int | None = None
    ) -> None:
        super().__init__(rig, until)
        self.set_point = (rig.operating_x, rig.operating_u)
        self.running = False
        self.stopped_from_outside = False
        self.stop_unconfirmed = False
        """A stop was sent, and no sample has shown it taken."""
        self._arming = Arming(rig.device_config(), run_id or new_run_id())
        self._owned: Sample | None = None
        """The newest sample that showed the device as ours."""
        self._fed_at = -inf
        self._answered_at = -inf
        self._standby_id = 0
        self._stop_k: int | None = None
        """For a bare plant, the first sample whose only answer was a stop."""
        self._was_lost = False
        self.swap(gains)

    @property
    def watchdog(self) -> float | None:
        """The one in force, as far as it is known."""
        status = self._arming.status
        known = (self.rig.timing.watchdog, status.watchdog if status else None)
        return min((time for time in known if time is not None), default=None)

    @property
    def mode(self) -> Mode | None:
        """The device's mode, or for a bare plant the one that this controller keeps for it."""
        last = self.intake.last
        if last is None or last.mode is not None:
            return super().mode
        if self.done or self.parting:
            return Mode.FAULT if self.fault else Mode.DISARMED
        return Mode.RUNNING if self.running else Mode.WAITING

    @property
    def in_touch(self) -> bool:
        last = self.intake.last
        return last is None or last.mode is None or self._arming.tightened

    def swap(self, gains: Gains) -> None:
        """Use these gains and their times from the next answer on."""
        n, m = self.rig.plant.n, self.rig.plant.m
        if (gains.F1.shape, gains.F2.shape) != ((m, n), (m, m)):
            raise InputError(
                f"F1 is {gains.F1.shape} and F2 is {gains.F2.shape}; "
                f"the rig needs {(m, n)} and {(m, m)}"
            )
        judged = gains.timing.watchdog
        if judged is not None and self.watchdog is not None and self.watchdog < judged - 1e-6:
            raise InputError(
                f"the rig's watchdog is {self.watchdog * 1e3:g} ms, shorter than the "
                f"{judged * 1e3:g} ms that the gains were judged with. Design them again"
            )
        self._law = Law(self.rig, gains, *self.set_point)
        self.gains = gains
        self.ledger.min_interval = gains.timing.min_interval

    def move_to(self, x: Vector, u: Vector) -> None:
        """Change the set point. The caller has checked that (x, u) is an equilibrium."""
        self.set_point = (x, u)
        self._law = Law(self.rig, self.gains, x, u)
        self.emit({"event": "set_point", **self.stamp(), "x": x, "u": u})

    def rearm(self) -> None:
        """Start again after the end. Only a person may ask for this."""
        assert self.done
        self._arming = Arming(self.rig.device_config(), new_run_id())
        self.held = self.rig.safe_input
        self._owned = self.fault = self.refusal = self._stop_k = None
        self._end_at = self.ends_at or inf
        self.done = self.running = self.stopped_from_outside = self.stop_unconfirmed = False

    def _follow(self, sample: Sample, now: float) -> None:
        if sample.mode is None:
            self._follow_bare(sample, now)
        elif sample.owner == self._arming.run_id:
            if sample.rtt is not None or self._owned is None:
                self._fed_at = now
            self._owned = sample
            self.running = sample.mode is Mode.RUNNING
            if self.running:
                self._record(sample, now)
        elif self._owned is not None:
            self._released(sample, now)
        elif not self._refuse_if_owned(sample):
            named = self._arming.named
            if named is not None and named != (sample.boot, sample.armings):
                # It was armed, and let go again, while we heard nothing.
                self.fault = "disarmed"
                self._finish()

    def _released(self, sample: Sample, now: float) -> None:
        assert self._owned is not None
        if self.running:
            self._record(sample, now)
        # The watchdog disarms a waiting device just as a stop does; only the silence tells.
        starved = not self.running and now - self._fed_at > (self.watchdog or inf) / 2
        if sample.armings != self._owned.armings or starved:
            self.fault = "disarmed"
        elif sample.fault is not None:
            self.fault = sample.fault.value
        else:
            self.stopped_from_outside = True
        self._finish()

    def _follow_bare(self, sample: Sample, now: float) -> None:
        limits = self.rig.limits
        self._wake_at = inf
        if self.fault:
            return
        self.running = self.running or self._within(limits.engage)
        if self.running:
            self._record(sample, now)
            if not self._within(limits.state):
                self.fault = "limit"

    def _within(self, reaches: Vector) -> bool:
        assert self.x is not None
        values = zip(self.x, self.rig.operating_x, reaches, strict=True)
        return all(abs(value - centre) <= reach for value, centre, reach in values)

    def _answer(self, sample: Sample, now: float) -> Command | None:
        if self.fault:
            return self.stop(now)
        timing = self.gains.timing
        if sample.mode is None:
            if now < self._answered_at + timing.min_interval:
                self._wake_at = self._answered_at + timing.min_interval
                return None
            self._answered_at = now
        elif not self._arming.tightened:
            try:
                step = self._arming.answer(sample, timing)
            except CannotArm as error:
                self.refusal = str(error)
                return self.stop(now)
            if step is not None:
                return step
        assert self.x is not None
        u = self._law(self.x, self.held) if self.running else self.rig.safe_input
        if u is None:
            self.fault = "overflow"
            return self.stop(now)
        self._sent(sample, u, now)
        return Command(
            sample.k,
            self.to_board(u),
            Action.DRIVE,
            timing.min_interval,
            timing.timeout,
            sample.boot,
            sample.armings,
            sample.owner,
            False,
            None,
            (),
            self._standby_id,
        )

    def _wake(self, now: float) -> Command | None:
        assert self.intake.last is not None
        return self._stop_command(now) if self.parting else self._answer(self.intake.last, now)

    def _begin_parting(self, now: float) -> Command | None:
        last = self.intake.last
        self._was_lost = self.running and now - self.intake.heard_at > (self.watchdog or inf)
        if last is not None and (last.mode is None or self._owned is not None):
            return self._stop_command(now)
        # An arm that is still on its way is stopped when it shows.
        if self._arming.named is None:
            self._finish()
        return None

    def _answer_parting(self, sample: Sample, now: float) -> Command | None:
        self._was_lost = False
        if sample.mode is None:
            return self._stop_bare(sample, now)
        owned = self._owned
        if sample.owner == self._arming.run_id:
            self._owned = sample
            return self._stop_command(now)
        if owned and sample.fault and (sample.boot, sample.armings) == (owned.boot, owned.armings):
            self.fault = self.fault or sample.fault.value
        self.stop_unconfirmed = False
        self._finish()
        return None

    def _stop_bare(self, sample: Sample, now: float) -> Command:
        """It may take only the answer to its newest sample, so each gets a stop until one shows."""
        if self._stop_k not in (None, sample.k) and self.held == self.rig.safe_input:
            command = self._stop_command(now)
            self._finish()
            return command
        self._stop_k = sample.k if self._stop_k is None else self._stop_k
        return self._stop_command(now)

    def _part_unheard(self) -> None:
        # It had gone silent before the stop, so whatever it is doing, it is not balancing.
        if self._was_lost and self._owned is not None:
            self.fault = self.fault or "link"
        super()._part_unheard()

    def _stop_command(self, now: float) -> Command:
        sample = self._owned or self.intake.last
        assert sample is not None
        self.running = False
        self.stop_unconfirmed = sample.mode is not None
        self._commanded = self.rig.safe_input
        self._wake_at = now + STOP_REPEAT
        timing = self.gains.timing
        return Command(
            sample.k,
            self._safe_output,
            Action.STOP,
            timing.min_interval,
            timing.timeout,
            sample.boot,
            sample.armings,
            sample.owner,
        )

    def _finish(self) -> None:
        self.running = False
        super()._finish()

    def _reboot_doubt(self) -> float:
        return (self.watchdog or IDLE_TIMEOUT) if self._owned and not self.done else 0.0

    def _restarted(self, now: float) -> None:
        last = self.intake.last
        assert last is not None
        if self.done or self.parting:
            return
        if last.mode is None:
            if self.running:
                self.fault, self.running = "restart", False
        elif self._arming.named is not None or self._owned is not None:
            self.fault = "reboot"
            self._finish()
        else:
            # Opening a serial port resets many boards, before anything was armed.
            self._arming = Arming(self.rig.device_config(), self._arming.run_id)


def new_run_id() -> int:
    return 1 + secrets.randbelow((1 << 32) - 1)
