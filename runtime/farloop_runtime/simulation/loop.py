"""Any controller and an emulated rig, joined in virtual time."""

from math import ceil, inf

from farloop_bridge.messages import Command, Sample
from farloop_runtime.controller.base import Controller
from farloop_runtime.emulator.core import EmulatedRig


class VirtualLoop:
    """The controller hears each sample at once; the rig's delay line holds its answer."""

    def __init__(self, core: EmulatedRig, controller: Controller) -> None:
        self.core = core
        self.controller = controller
        self._now_us = core.now_us
        self._unheard: Sample | None = None

    @property
    def now(self) -> float:
        return self._now_us / 1e6

    def send(self, command: Command | None) -> None:
        """Pass on what a call to the controller returned, such as `controller.stop(loop.now)`."""
        if command is not None:
            self.core.accept(command, self._now_us)

    def next_sample(self, until: float = inf) -> Sample | None:
        """Run to the next sample, which the controller has yet to hear, unless it is lost.

        None if the time `until` comes first, or if nothing more will ever happen.
        """
        core, controller = self.core, self.controller
        self.deliver()
        until_us = until * 1e6 + 0.5
        while True:
            # A hair after its deadline, so that rounding cannot make the controller wait again.
            wake_us = controller.deadline * 1e6 + 1e-3
            device_us = core.deadline_us
            due_us = wake_us if wake_us < device_us else device_us
            if due_us == inf or due_us > until_us:
                if until < inf:
                    self._now_us = max(self._now_us, int(until_us))
                    core.move_to(self._now_us)
                return None
            if device_us < wake_us + 1:
                sample = core.step()
                self._now_us = core.now_us
                if sample is not None:
                    self._unheard = None if core.line.is_cut(core.now_us) else sample
                    return sample
            else:
                self._now_us = max(self._now_us, ceil(wake_us))
                self.send(controller.poll(self.now))

    def run(self, until: float = inf) -> None:
        """Until the controller is done, or the time `until`."""
        while not self.controller.done and self.next_sample(until) is not None:
            self.deliver()

    def deliver(self) -> None:
        """Let the controller hear the newest sample, if it has not yet."""
        sample, self._unheard = self._unheard, None
        if sample is not None:
            self.send(self.controller.receive((sample,), self._now_us / 1e6))
