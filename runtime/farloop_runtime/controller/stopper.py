"""A person's stop, for a rig that some other controller may be driving."""

from farloop_bridge.messages import Action, Command, Mode, Sample
from farloop_runtime.controller.base import Controller


class Stopper(Controller):
    """Answers with a stop until a sample shows the device unarmed."""

    avoids_others = False
    handshake_done = False
    confirmed = False

    def _follow(self, sample: Sample, now: float) -> None:
        if sample.mode in (Mode.DISARMED, Mode.FAULT):
            self.confirmed = True
            self.finish()

    def _answer(self, sample: Sample, now: float) -> Command:
        if sample.mode is None:
            self.finish()
        return Command(sample.k, self.safe_output, Action.STOP)
