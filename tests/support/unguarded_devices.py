"""Devices that each lack one guard, to show that the judge of invariants would notice."""

from math import inf

from farloop_bridge.device import Device
from farloop_bridge.messages import Action, Fault, Mode


class NoWakingForWatchdog(Device):
    @property
    def deadline_us(self):
        watchdog_us, self._watchdog_us = self._watchdog_us, inf
        deadline_us, self._watchdog_us = super().deadline_us, watchdog_us
        return deadline_us


class NoWatchdog(NoWakingForWatchdog):
    def guard(self, now_us):
        pass


class OwnWatchdogOnly(NoWakingForWatchdog):
    """It reports the controller's shorter watchdog, but keeps its own."""

    def guard(self, now_us):
        if now_us - self._fed_us >= 1e6 * self.config.watchdog:
            super().guard(now_us)


class WatchdogFedByDroppedCommands(Device):
    def _take(self, command, now_us):
        if refusal := super()._take(command, now_us):
            self._fed_us = now_us
        return refusal


class NoInputLimit(Device):
    def _drive(self, u, x):
        if self.mode is Mode.RUNNING:
            self.output = u
        else:
            super()._drive(u, x)


class NoStateLimit(Device):
    def _release(self, fault, may_rearm=False):
        if fault is not Fault.LIMIT:
            super()._release(fault, may_rearm)


class TakesInfiniteState(Device):
    def poll(self, now_us, x):
        return super().poll(now_us, tuple(min(value, 1e30) for value in x))


class EngagesAnywhere(Device):
    def _drive(self, u, x):
        super()._drive(u, (0.0,) * len(x))


class DrivesUnarmed(Device):
    def _drive(self, u, x):
        super()._drive(u, x)
        if not self.armed:
            self.output = u


class KeepsOutputAtFault(Device):
    def _release(self, fault, may_rearm=False):
        output = self.output
        super()._release(fault, may_rearm)
        if fault:
            self.output = output


class IgnoresStop(Device):
    def _stop(self, command):
        return None


class TakesOlderAnswers(Device):
    def _take(self, command, now_us):
        k = self.k if command.k in self._unanswered else command.k
        return super()._take(command._replace(k=k), now_us)


class TakesAnswersAfterTimeout(Device):
    def _take(self, command, now_us):
        if self.k in self._unanswered:
            self._unanswered[self.k] = now_us
        return super()._take(command, now_us)


class IgnoresOwner(Device):
    def _take(self, command, now_us):
        return super()._take(command._replace(owner=self._owner or command.owner), now_us)


class IgnoresArmings(Device):
    def _authorise(self, command):
        return super()._authorise(command._replace(armings=self._armings))


class IgnoresBoot(Device):
    def _take(self, command, now_us):
        boot = command.boot if command.action is Action.STOP else self.boot
        return super()._take(command._replace(boot=boot), now_us)


class TakesNonFiniteInput(Device):
    def _is_valid(self, command):
        return super()._is_valid(command._replace(u=(0.0,) * len(command.u)))


class OwnFallbackTimeOnly(Device):
    """It reports the controller's shorter time, but keeps its own."""

    def _take_over(self, now_us, x):
        self._fallback_us = round(1e6 * self.config.fallback)
        super()._take_over(now_us, x)


class FallbackTimeRestarts(Device):
    def _take_over(self, now_us, x):
        self.alone_since_us = None
        super()._take_over(now_us, x)


class NoWatchdogWhileAlone(Device):
    def guard(self, now_us):
        if self.alone_since_us is not None:
            self._fed_us = now_us
        super().guard(now_us)


class NoInputLimitWhileAlone(Device):
    def _put_out(self, u):
        super()._put_out(u)
        if self.alone_since_us is not None:
            self.output = tuple(u)


class NoStateLimitWhileAlone(Device):
    def _release(self, fault, may_rearm=False):
        if fault is not Fault.LIMIT or self.alone_since_us is None:
            super()._release(fault, may_rearm)


class IgnoresStopWhileAlone(Device):
    def _stop(self, command):
        return super()._stop(command) if self.alone_since_us is None else None


class HandsBackAtOnce(Device):
    def _drive(self, u, x):
        self.alone_since_us = None
        super()._drive(u, x)


class KeepsItsBias(Device):
    def _release(self, fault, may_rearm=False):
        bias = self._bias
        super()._release(fault, may_rearm)
        self._bias = bias


class NeverNarrows(Device):
    def _set(self, command):
        is_running = self.mode is Mode.RUNNING
        return super()._set(command._replace(bounds=()) if is_running else command)


class RearmsAfterStop(Device):
    def _stop(self, command):
        may_rearm, refusal = self._may_rearm, super()._stop(command)
        self._may_rearm = may_rearm
        return refusal


class RearmsAfterAnyFault(Device):
    def _release(self, fault, may_rearm=False):
        super()._release(fault, may_rearm or fault is not None)
