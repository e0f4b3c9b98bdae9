"""A second controller that never arms, and answers only when the first has gone silent."""

from collections import deque
from collections.abc import Iterable
from math import isclose

from farloop_bridge.messages import K_MODULUS, LATE_WINDOW, Action, Command, Mode, Sample, Vector
from farloop_design.common.errors import InputError
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver, new_run_id
from farloop_runtime.controller.events import StandbyChanged, Warned
from farloop_runtime.controller.peers import DevicePeer
from farloop_runtime.controller.phases import Trigger
from farloop_runtime.laws.contract import Law
from farloop_runtime.laws.static import StaticLaw
from farloop_runtime.rig import Rig

_TOLERANCE = 1e-4  # of a command; the binary encoding rounds one to 6e-8 of it
_DIFFERING_ROUNDS = 5  # in a row, so that two controllers changed together raise no warning
_SETTLING_ROUNDS = 500  # a law with memory agrees only once it has forgotten how it began


class Standby(Driver):
    overhears = True
    avoids_others = False
    handshake_done = True

    def __init__(
        self, rig: Rig, law: Law, until: Until | None = None, run_id: int | None = None
    ) -> None:
        super().__init__(rig, law, until)
        self._standby_id = run_id or new_run_id()
        self._overheard: deque[int] = deque(maxlen=2 * LATE_WINDOW)
        self._driving_from: int | None = None
        self._own: Command | None = None
        """What it would have answered to the newest sample."""
        self._theirs: Command | None = None
        self._differing = self._agreeing = 0
        self._has_warned = False

    @property
    def driving(self) -> bool:
        return self._driving_from is not None

    def check_clocking(self) -> None:
        """It has no answer to hold back, and the motor may be on."""

    def rearm(self) -> None:
        raise InputError("a standby never arms")

    def overhear(self, commands: Iterable[Command]) -> None:
        last = self.samples.last
        for command in commands:
            if last is None or command.standby == self._standby_id:
                continue
            if (command.boot, command.owner) != (last.boot, last.owner):
                continue
            if command.action is Action.DRIVE:
                self._overheard.append(command.k)
                self._theirs = command
                self._compare()
                # The first controller's id here is 0, so of any two exactly one yields.
                if command.standby < self._standby_id and self._is_ours_to_answer(command.k):
                    self._yield()

    def _is_ours_to_answer(self, k: int) -> bool:
        if self._driving_from is None or self.ending:
            return False
        return (k - self._driving_from) % K_MODULUS < K_MODULUS // 2

    def _yield(self) -> None:
        self._driving_from = None
        self._peer.reset(new_run_id())
        self.advance(Trigger.YIELD)
        self.emit(StandbyChanged(self.stamp(), driving=False))

    def _follow(self, sample: Sample, now: float) -> None:
        if sample.mode is None:
            self._refuse("a standby needs a device that reports its mode and its owner")
        elif self.driving:
            super()._follow(sample, now)
        elif sample.mode is not Mode.RUNNING:
            self.tracker.close()
        elif sample.rtt is None and (sample.k - 1) % K_MODULUS not in self._overheard:
            self._take_over(sample, now)
        else:
            self.observe(sample, now)
            self._sent(sample, None, now)
            self._own = self._command(sample, self._unsent_input(), Action.DRIVE, 0)
            self._compare()

    def _unsent_input(self) -> Vector:
        u = self.law.command(self.set_point)
        return self._to_board(tuple(min(max(u[i], lo), hi) for i, lo, hi in self._input_bounds))

    def _compare(self) -> None:
        """A sample and its command come on two topics, so either may be first."""
        own, theirs = self._own, self._theirs
        if own is None or theirs is None or own.k != theirs.k or len(own.u) != len(theirs.u):
            return
        self._own = self._theirs = None
        difference = _difference(own, theirs, self.safe_output)
        self._differing = self._differing + 1 if difference else 0
        self._agreeing = 0 if difference else self._agreeing + 1
        # Two laws also agree for as long as both are at the input's limit.
        self._has_warned &= self._agreeing < _SETTLING_ROUNDS
        enough = _DIFFERING_ROUNDS if self.law.find(StaticLaw) else _SETTLING_ROUNDS
        if self._differing >= enough and not self._has_warned:
            self._has_warned = True
            text = (
                f"this standby's commands differ from the running controller's: {difference}."
                " Either the set point or gains differ, or that controller runs with --excite."
                " A takeover would change to the standby's own. Give both the same gains file and"
                " --set-point."
            )
            self.emit(Warned(self.stamp(), text))

    def _take_over(self, sample: Sample, now: float) -> None:
        self._driving_from = sample.k
        self._peer = DevicePeer(self, sample.owner)
        # It cannot know the K that the board was given, so it leaves the bias as it is.
        self._peer.arming.tightened, self._peer.guards = True, None
        self.tracker.takeovers.are_possible = self._peer.fallback is not None
        super()._follow(sample, now)
        self.emit(StandbyChanged(self.stamp(), driving=True))

    def _answer(self, sample: Sample, now: float) -> Command | None:
        return super()._answer(sample, now) if self.driving else None


def _difference(own: Command, theirs: Command, safe: Vector) -> str | None:
    for ours, running, zero in zip(own.u, theirs.u, safe, strict=True):
        # A board's zero may be far from 0, as a PWM's is, and is rounded with the command.
        rounding = 1e-6 * abs(zero) + 1e-12
        if not isclose(ours - zero, running - zero, rel_tol=_TOLERANCE, abs_tol=rounding):
            return f"it would have sent {ours:.6g} where {running:.6g} was sent"
    for name, ours, running in (
        ("minimum interval", own.min_interval, theirs.min_interval),
        ("timeout", own.timeout or 0.0, theirs.timeout or 0.0),
    ):
        if not isclose(ours, running, abs_tol=1e-6):
            return f"its {name} is {ours * 1e3:g} ms, against {running * 1e3:g} ms"
    return None
