"""A person's stop, for a rig that some other controller may be driving."""

from farloop_bridge.messages import Action, Command, Mode, Sample
from farloop_runtime.controller.base import Controller


class Stopper(Controller):
    """Answers with a stop until a sample shows the device unarmed."""

    gives_way = False
    confirmed = False

    @property
    def in_touch(self) -> bool:
        return False

    def _follow(self, sample: Sample, now: float) -> None:
        if sample.mode in (Mode.DISARMED, Mode.FAULT):
            self.confirmed = True
            self._finish()

    def _answer(self, sample: Sample, now: float) -> Command:
        if sample.mode is None:
            self._finish()
        return Command(sample.k, self._safe_output, Action.STOP)

    def _begin_parting(self, now: float) -> None:
        self._finish()

    def _answer_parting(self, sample: Sample, now: float) -> None:
        return None
