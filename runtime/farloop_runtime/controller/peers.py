"""The two kinds of far end: a device guards itself, and for a bare plant the driver must."""

from dataclasses import replace
from itertools import repeat
from math import inf
from operator import add
from typing import TYPE_CHECKING

from farloop_bridge.messages import IDLE_TIMEOUT, Action, Capability, Command, Mode, Sample, Vector
from farloop_design.loop.fallback import Fallback
from farloop_runtime.controller.arming import Arming, CannotArm
from farloop_runtime.controller.events import Warned
from farloop_runtime.controller.phases import LISTENING, RUNNING, Trigger
from farloop_runtime.controller.unattended.fallback import board_gains, fallback_of
from farloop_runtime.controller.unattended.running_guards import RunningGuards
from farloop_runtime.laws.contract import Stage
from farloop_runtime.rig.swing_up import past_swing_up_limit

if TYPE_CHECKING:
    from farloop_runtime.controller.driver import Driver

_CLOCK_TICK = 1.5e-6  # Two readings of a clock in microseconds may each be rounded.


class DevicePeer:
    """It reports its mode and its owner, and is armed by a handshake."""

    def __init__(self, driver: "Driver", run_id: int) -> None:
        self._driver = driver
        self._faulted_arming: int | None = None
        self.reset(run_id)

    def reset(self, run_id: int, action: Action = Action.ARM) -> None:
        driver = self._driver
        rig, swings = driver.rig, driver.law.swings
        self.fallback = fallback = fallback_of(rig, driver.law.gains)
        """The one that this arming gives the board."""
        needed = (
            Capability.FALLBACK * bool(fallback)
            | Capability.RUNNING_BOUNDS * swings
            | Capability.REARM * bool(driver.retries.allowed)
        )
        longest, gains = (fallback.duration, board_gains(rig, fallback)) if fallback else (0.0, ())
        self._wanted = replace(rig.device_config(swings), fallback=longest, capabilities=needed)
        self.arming = Arming(self._wanted, run_id, gains, action)
        self.guards = RunningGuards(driver, gains) if gains or swings else None
        driver.tracker.takeovers.are_possible = False
        driver.tracker.takeovers.longest = longest or inf
        self._is_widened = False
        """It was armed anew for the way down, and is one run through its wait."""
        self._owned: Sample | None = None
        """The newest sample that showed the device as ours."""
        self._fed_at = -inf
        self._has_told_of_wait = False
        self._driver.fault_if_stop_unseen = None

    @property
    def mode(self) -> Mode | None:
        last = self._driver.samples.last
        return None if last is None else last.mode

    @property
    def watchdog(self) -> float | None:
        return self.arming.status.watchdog if self.arming.status else None

    @property
    def handshake_done(self) -> bool:
        return self.arming.tightened

    @property
    def reboot_wait(self) -> float:
        driver = self._driver
        return (driver.watchdog or IDLE_TIMEOUT) if self._owned and not driver.done else 0.0

    def follow(self, sample: Sample, now: float) -> None:
        driver = self._driver
        if sample.owner == self.arming.run_id:
            if sample.rtt is not None or self._owned is None:
                self._fed_at = now
            self._owned = sample
            if sample.mode is not Mode.RUNNING and not self._is_widened:
                if driver.law.swings and not self._has_told_of_wait:
                    self._tell_of_wait()
                return driver.advance(Trigger.DISENGAGE)
            if driver.phase is not RUNNING:
                driver.advance(Trigger.ENGAGE)
                driver.retries.pending = None
            driver.observe(sample, now)
        elif self._owned is not None:
            self._released(self._owned, sample, now)
        elif driver.refuse_if_owned(sample):
            return
        elif driver.retries.pending and sample.armings != self._faulted_arming:
            driver.finish("disarmed")
        elif self.arming.named not in (None, (sample.boot, sample.armings)):
            driver.finish("disarmed")  # it was armed, and let go again, while we heard nothing
        elif driver.retries.pending and not sample.may_rearm:
            driver.stopped_from_outside = True
            driver.finish()

    def _tell_of_wait(self) -> None:
        """Nobody is at a swing-up to lift the rig, and after a fault it may lie beyond a limit."""
        driver, rig = self._driver, self._driver.rig
        assert driver.x is not None
        if past := past_swing_up_limit(rig, driver.x):
            self._has_told_of_wait = True
            name, reach = past
            text = (
                f"the swing-up cannot start while {name} is past its limit of ±{reach:g}. If it "
                "has come to rest there, stop the run and move it back by hand."
            )
            driver.emit(Warned(driver.stamp(), text))

    def _released(self, owned: Sample, sample: Sample, now: float) -> None:
        driver, was_running = self._driver, self._driver.phase is RUNNING
        if was_running:
            driver.record(sample, now)
        if sample.may_rearm and sample.armings == owned.armings and driver.may_retry:
            driver.retry(sample.fault.value if sample.fault else "disarmed", now)
            self._faulted_arming = sample.armings
            return self.reset(self.arming.run_id, Action.REARM)
        # The watchdog disarms a waiting device just as a stop does; only the silence tells.
        timed_out = not was_running and now - self._fed_at > (driver.watchdog or inf) / 2
        timed_out |= sample.may_rearm and sample.fault is None
        is_ours = sample.armings == owned.armings or (self._is_widened and not self.handshake_done)
        if not is_ours or timed_out:
            return driver.finish("disarmed")
        driver.stopped_from_outside = sample.fault is None
        driver.finish(sample.fault.value if sample.fault else None)

    def answer(self, sample: Sample, now: float) -> Command | None:
        driver = self._driver
        if self.arming.tightened and self.guards is None:
            return driver.drive(sample, now)
        try:
            return self._answer_with_guards(sample, now)
        except CannotArm as error:
            driver.refusal = str(error)
            return driver.stop(now)

    def _answer_with_guards(self, sample: Sample, now: float) -> Command | None:
        driver = self._driver
        if driver.law.stage is Stage.LOWERING and self.guards and self.guards.has_narrowed:
            if (own := self.arming.own) is None or own.lacking(Capability.REARM):
                return driver.stop(now)
            self.arming = Arming(self._wanted, self.arming.run_id, (), Action.REARM, own)
            self.guards, self._is_widened = None, True
        if not self.arming.tightened:
            step = self.arming.answer(sample, driver.law.timing)
            if self.arming.named is not None and driver.phase is LISTENING:
                driver.advance(Trigger.ARM)
            if step is not None:
                return step
            driver.tracker.takeovers.are_possible = False  # an arming takes the bias away
        command = driver.drive(sample, now)
        if command is None or self.guards is None or driver.ending:
            return command
        return self.guards.amend(command, sample, now)

    def send_stop(self, now: float) -> Command | None:
        driver, owned = self._driver, self._owned
        if owned is None:
            # An arm that is still on its way is stopped when it shows.
            if self.arming.named is None:
                driver.finish()
            if driver.retries.pending and (last := driver.samples.last) and not last.owner:
                return Command(last.k, (), Action.STOP, boot=last.boot, armings=last.armings)
            return None
        # If it went silent before the stop, then whatever it is doing, it is not balancing.
        silence = now - driver.samples.heard_at
        if not driver.stop_unconfirmed and owned.mode is Mode.RUNNING:
            longest = driver.longest_alone + (driver.watchdog or inf)
            driver.fault_if_stop_unseen = "link" if silence > longest else None
        driver.stop_unconfirmed = True
        return driver.stop_command(owned, now)

    def answer_stopping(self, sample: Sample, now: float) -> Command | None:
        driver, owned = self._driver, self._owned
        driver.fault_if_stop_unseen = None
        if sample.owner == self.arming.run_id:
            self._owned = sample
            return self.send_stop(now)
        driver.stop_unconfirmed = False
        is_ours = owned and (sample.boot, sample.armings) == (owned.boot, owned.armings)
        driver.finish(sample.fault.value if is_ours and sample.fault else None)
        return None

    def restarted(self) -> None:
        if self._driver.phase is LISTENING:  # opening a serial port resets many boards
            self.reset(self.arming.run_id)
        else:
            self._driver.finish("reboot")


class BarePeer:
    """It sends little more than k and x, so its mode, limits and pace are kept here."""

    watchdog = None
    fallback: Fallback | None = None
    handshake_done, reboot_wait = True, 0.0

    def __init__(self, driver: "Driver") -> None:
        self._driver = driver
        self._answered_at = -inf
        self._keeps_minimum = True
        """It has a clock, by which no round so far was shorter than the minimum interval."""
        self._stop_k: int | None = None
        """The first sample whose only answer was a stop."""
        rig = driver.rig
        self._centre = rig.operating_x
        self._has_caught = False
        self._estimated = [i for i in driver.unsent if rig.limits.state[i] < inf]
        if self._estimated:
            names = ", ".join(rig.plant.states[i] for i in self._estimated)
            text = f"the plant does not send {names}, so only an observer's estimate is limited."
            driver.emit(Warned(driver.stamp(), text))

    def reset(self, run_id: int) -> None:
        self._stop_k, self._has_caught = None, False
        self._centre = self._driver.rig.operating_x

    @property
    def mode(self) -> Mode:
        if self._driver.fault:
            return Mode.FAULT
        if self._driver.ending:
            return Mode.DISARMED
        return Mode.RUNNING if self._driver.phase is RUNNING else Mode.WAITING

    def follow(self, sample: Sample, now: float) -> None:
        driver, limits = self._driver, self._driver.rig.limits
        driver.wake_at = inf
        if driver.fault:
            return
        wide = limits.swing_up if driver.law.swings else None
        if driver.phase is not RUNNING and self._is_within(wide or limits.engage):
            driver.advance(Trigger.ENGAGE)
        if driver.phase is RUNNING:
            driver.observe(sample, now)
            reaches = limits.state if wide is None else self._swing_limits(wide)
            if not self._is_within(reaches) or (self._estimated and self._seems_beyond(reaches)):
                driver.fault = "limit"

    def _swing_limits(self, wide: Vector) -> Vector:
        """As on a device, the balancing limits hold from the catch until the way down."""
        law, rig = self._driver.law, self._driver.rig
        if law.stage is Stage.BALANCING and not self._has_caught:
            self._has_caught = True
            self._centre = tuple(map(add, rig.operating_x, law.turns or repeat(0.0)))
        elif law.stage in (Stage.LOWERING, Stage.DOWN):
            self._has_caught, self._centre = False, rig.operating_x
        return rig.limits.state if self._has_caught else wide

    def _is_within(self, reaches: Vector) -> bool:
        assert self._driver.x is not None
        values = zip(self._driver.x, self._centre, reaches, strict=True)
        return all(
            abs(value - centre) <= reach or i in self._driver.unsent
            for i, (value, centre, reach) in enumerate(values)
        )

    def _seems_beyond(self, reaches: Vector) -> bool:
        belief = self._driver.law.belief()
        return belief is not None and any(
            abs(belief.x[i] - self._centre[i]) > reaches[i] for i in self._estimated
        )

    def answer(self, sample: Sample, now: float) -> Command | None:
        least, rounds = self._driver.law.timing.min_interval, self._driver.tracker.recent
        # Such a plant is not held to our clock, so that a simulator may outrun real time.
        is_short = bool(rounds) and (rounds[-1].interval or 0.0) < least - _CLOCK_TICK
        self._keeps_minimum &= sample.clock_us is not None and not is_short
        due = self._answered_at + least
        if now < due and not self._keeps_minimum:
            self._driver.wake_at = due
            return None
        self._answered_at = now
        return self._driver.drive(sample, now)

    def send_stop(self, now: float) -> Command:
        assert self._driver.samples.last is not None
        return self._driver.stop_command(self._driver.samples.last, now)

    def answer_stopping(self, sample: Sample, now: float) -> Command:
        """It may take only the answer to its newest sample, so each gets a stop until one shows."""
        driver, command = self._driver, self.send_stop(now)
        if self._stop_k is None:
            self._stop_k = sample.k
        elif self._stop_k != sample.k and driver.held == driver.rig.safe_input:
            driver.finish()
        return command

    def restarted(self) -> None:
        if self._driver.phase is RUNNING:
            self._driver.fault = "restart"
            self._driver.advance(Trigger.DISENGAGE)
