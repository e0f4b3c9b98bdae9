"""A second controller that never arms, and answers only when the first has gone silent."""

from collections import deque
from collections.abc import Iterable

from farloop_bridge.messages import K_MODULUS, LATE_WINDOW, Action, Command, Mode, Sample
from farloop_design.common.errors import InputError
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver, new_run_id
from farloop_runtime.controller.events import StandbyChanged
from farloop_runtime.controller.peers import DevicePeer
from farloop_runtime.controller.phases import Trigger
from farloop_runtime.laws.contract import Law
from farloop_runtime.rig import Rig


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

    def _take_over(self, sample: Sample, now: float) -> None:
        self._driving_from = sample.k
        self._peer = DevicePeer(self, sample.owner)
        self._peer.arming.tightened = True
        super()._follow(sample, now)
        self.emit(StandbyChanged(self.stamp(), driving=True))

    def _answer(self, sample: Sample, now: float) -> Command | None:
        return super()._answer(sample, now) if self.driving else None
