"""What must hold of the plant's input, judged from outside the device.

The judge is told the truth about each command (who made it, and for which sample), which the device
has to work out from bytes.
"""

from math import inf, isfinite

from farloop_bridge.messages import HAND_BACK_ANSWERS, Action, Fault, Mode


class Violation(AssertionError):
    def __init__(self, invariant, detail=""):
        super().__init__(f"{invariant} {detail}")
        self.invariant = invariant


DRIVEN_OUTSIDE_RUNNING = "driven outside running"
PAST_INPUT_LIMIT = "driven past an input limit"
PAST_STATE_LIMIT = "driven past a state limit"
PAST_WATCHDOG = "driven longer than the watchdog without a fresh command"
STALE_APPLIED = "applied what was not the owner's fresh command"
REARMED = "armed without a person's consent"
ENGAGED_OUTSIDE = "engaged outside `engage`"
STOP_IGNORED = "driven after a stop"
PAST_FALLBACK = "balanced alone for longer than the fallback"
ALONE_UNASKED = "balanced alone without a timeout, or without the balancing limits"
HANDED_BACK_WRONGLY = "handed back before or after enough timely answers"


class Judge:
    def __init__(self, limits, timing, armed_with=None, K=None):
        """`limits` is the rig's DeviceConfig, which may be tighter than the board's own.

        A swing-up is `armed_with` wider ones. `K` is the fallback's, if there is one.
        """
        self._limits, self._armed_with, self._K = limits, armed_with or limits, K
        self._timeout_us, self._watchdog_us = (1e6 * timing.timeout, 1e6 * timing.watchdog)
        self._consents, self._runs = {}, {}
        self.rebooted()

    def rebooted(self):
        self._newest = self._fresh = None
        self._sent_us = self._fed_us = -inf
        self._input = self._limits.safe_output
        self._state_limits = list(self._armed_with.state)
        self._alone_since_us, self._timely = None, 0
        self._may_retry, self._is_stopped = None, False

    def consent(self, run_id, retries=0, is_lowering=bool):
        """A person has started a run, which may arm the rig once, and then after some faults."""
        self._consents[run_id] = 1 + retries
        self._runs[run_id] = self._consents[run_id], is_lowering

    def tripped(self, output):
        self._is_stopped = True
        self.guarded(output)

    def time_passed(self, now_us, grace_us=0):
        """The plant has had its input until now."""
        if self._driven and now_us - self._fed_us > self._watchdog_us + grace_us:
            raise Violation(PAST_WATCHDOG, f"({now_us - self._fed_us} µs)")
        alone_us = 0 if self._alone_since_us is None else now_us - self._alone_since_us
        if self._driven and alone_us > 1e6 * self._limits.fallback + grace_us:
            raise Violation(PAST_FALLBACK, f"({alone_us} µs)")

    def delivered(self, command, now_us, output):
        """`command` is what a real controller sent, or None for anything else."""
        newest = self._newest
        self._check_input(output, allowed=self._input)
        if command is None or newest is None or command.boot not in (0, newest.boot):
            return
        if command.action is Action.STOP:
            if not command.boot or command.armings == newest.armings:
                self._is_stopped = True
                if self._driven:
                    raise Violation(STOP_IGNORED)
        elif (
            self._fresh is None
            and command.k == newest.k
            and (command.owner == newest.owner or not newest.owner)
            and (now_us - self._sent_us <= self._timeout_us or newest.mode is not Mode.RUNNING)
            and all(map(isfinite, command.u))
        ):
            self._fresh = command
            if self._alone_since_us is None:
                self._fed_us = now_us
            if command.action is Action.DRIVE and newest.owner:
                for _, channel, low, high in command.bounds:
                    self._state_limits[channel] = low, high

    def polled(self, x, sample, now_us, output):
        if sample is not None:
            self._check_change_of_mode(x, sample)
        allowed = self._input
        if sample is not None and self._fresh is not None and self._fresh.action is Action.DRIVE:
            allowed = self._clipped(self._fresh.u)
        was_alone = self._alone_since_us is not None
        if sample is not None:
            self._check_takeover(sample, now_us)
        if was_alone or self._alone_since_us is not None:
            self._fed_us = now_us
        if self._alone_since_us is not None:
            allowed = self._clipped(self._K @ x)
        if sample is not None:
            self._newest, self._fresh, self._sent_us = sample, None, now_us
        self._check_input(output, allowed)
        if self._driven and not _within(x, self._state_limits):
            raise Violation(PAST_STATE_LIMIT, x)

    def guarded(self, output):
        self._check_input(output, allowed=self._input)

    @property
    def _driven(self):
        return self._input != self._limits.safe_output

    def _clipped(self, u):
        bounds = zip(u, self._limits.input, strict=True)
        return tuple(min(max(value, low), high) for value, (low, high) in bounds)

    def _check_takeover(self, sample, now_us):
        self._timely = 0 if self._fresh is None else self._timely + 1
        is_alone = sample.fallback is not None
        if sample.mode is not Mode.RUNNING:
            self._alone_since_us = None
        elif self._alone_since_us is not None:
            if is_alone != (self._timely < HAND_BACK_ANSWERS):
                raise Violation(HANDED_BACK_WRONGLY)
            self._alone_since_us = self._alone_since_us if is_alone else None
        elif is_alone:
            is_narrow = self._state_limits[0] == self._limits.state[0]
            if self._timely or self._K is None or not is_narrow:
                raise Violation(ALONE_UNASKED)
            self._alone_since_us = now_us

    def _check_arming(self, owner, before):
        allowed, is_lowering = self._runs.get(owner, (0, bool))
        if not (before and before.owner == owner and is_lowering()):
            left = self._consents.get(owner, 0)
            is_retry = self._may_retry == owner and not self._is_stopped
            if not left or (left < allowed and not is_retry):
                raise Violation(REARMED, f"by run {owner}")
            self._consents[owner] -= 1
        self._state_limits = list(self._armed_with.state)
        self._may_retry, self._is_stopped = None, False

    def _check_change_of_mode(self, x, sample):
        before = self._newest
        if before and before.owner and not sample.owner:
            self._may_retry = None if sample.fault is Fault.SENSOR else before.owner
        if sample.owner and (before is None or sample.armings != before.armings):
            self._check_arming(sample.owner, before)
        if sample.mode is Mode.RUNNING and (before is None or before.mode is not Mode.RUNNING):
            if before is None or before.mode is not Mode.WAITING:
                raise Violation(REARMED, "and running")
            if not _within(x, self._armed_with.engage):
                raise Violation(ENGAGED_OUTSIDE, x)

    def _check_input(self, output, allowed):
        before, self._input = self._input, output
        if not self._driven:
            return
        if self._newest is None or self._newest.mode is not Mode.RUNNING:
            raise Violation(DRIVEN_OUTSIDE_RUNNING, output)
        if not _within(output, self._limits.input):
            raise Violation(PAST_INPUT_LIMIT, output)
        # The binary encoding rounds a command to 32 bits.
        if output != before and any(
            abs(found - wanted) > 1e-6 for found, wanted in zip(output, allowed, strict=True)
        ):
            raise Violation(STALE_APPLIED, f"{output}, not {allowed}")


def _within(values, intervals):
    pairs = zip(values, intervals, strict=True)
    return all(isfinite(value) and low <= value <= high for value, (low, high) in pairs)
