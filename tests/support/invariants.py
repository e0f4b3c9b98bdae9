"""What must hold of the plant's input, judged from outside the device.

The judge is told the truth about each command (who made it, and for which sample), which the device
has to work out from bytes.
"""

from math import inf, isfinite

from farloop_bridge.messages import Action, Mode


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


class Judge:
    def __init__(self, limits, timing):
        """`limits` is the rig's DeviceConfig, which may be tighter than the board's own."""
        self._limits = limits
        self._timeout_us, self._watchdog_us = (1e6 * timing.timeout, 1e6 * timing.watchdog)
        self._consents = set()
        self.rebooted()

    def rebooted(self):
        self._newest = self._fresh = None
        self._sent_us = self._fed_us = -inf
        self._input = self._limits.safe_output

    def consent(self, run_id):
        """A person has started a run, which may arm the rig once."""
        self._consents.add(run_id)

    def time_passed(self, now_us, grace_us=0):
        """The plant has had its input until now."""
        if self._driven and now_us - self._fed_us > self._watchdog_us + grace_us:
            raise Violation(PAST_WATCHDOG, f"({now_us - self._fed_us} µs)")

    def delivered(self, command, now_us, output):
        """`command` is what a real controller sent, or None for anything else."""
        newest = self._newest
        self._check_input(output, allowed=self._input)
        if command is None or newest is None or command.boot != newest.boot:
            return
        if command.action is Action.STOP:
            if command.armings == newest.armings and self._driven:
                raise Violation(STOP_IGNORED)
        elif (
            self._fresh is None
            and command.k == newest.k
            and (command.owner == newest.owner or not newest.owner)
            and (now_us - self._sent_us <= self._timeout_us or newest.mode is not Mode.RUNNING)
            and all(map(isfinite, command.u))
        ):
            self._fresh, self._fed_us = command, now_us

    def polled(self, x, sample, now_us, output):
        if sample is not None:
            self._check_change_of_mode(x, sample)
        allowed = self._input
        if sample is not None and self._fresh is not None and self._fresh.action is Action.DRIVE:
            bounds = zip(self._fresh.u, self._limits.input, strict=True)
            allowed = tuple(min(max(value, low), high) for value, (low, high) in bounds)
        if sample is not None:
            self._newest, self._fresh, self._sent_us = sample, None, now_us
        self._check_input(output, allowed)
        if self._driven and not _within(x, self._limits.state):
            raise Violation(PAST_STATE_LIMIT, x)

    def guarded(self, output):
        self._check_input(output, allowed=self._input)

    @property
    def _driven(self):
        return self._input != self._limits.safe_output

    def _check_change_of_mode(self, x, sample):
        before = self._newest
        if sample.owner and (before is None or sample.armings != before.armings):
            if sample.owner not in self._consents:
                raise Violation(REARMED, f"by run {sample.owner}")
            self._consents.remove(sample.owner)
        if sample.mode is Mode.RUNNING and (before is None or before.mode is not Mode.RUNNING):
            if before is None or before.mode is not Mode.WAITING:
                raise Violation(REARMED, "and running")
            if not _within(x, self._limits.engage):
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
