"""Measures the link: answers every sample at once, and never arms."""

from farloop_bridge.messages import IDLE_TIMEOUT, Command, Sample
from farloop_runtime.controller.arming import PROBE_TIMEOUT
from farloop_runtime.controller.base import Controller, Until
from farloop_runtime.controller.clocking import ClockingCheck, probe_patience
from farloop_runtime.rig import Rig


class Prober(Controller):
    def __init__(self, rig: Rig, until: Until | None = None, timeout: float = PROBE_TIMEOUT):
        super().__init__(rig, until)
        self.timeout = timeout

    def check_clocking(self) -> None:
        self.clocking = self.clocking or ClockingCheck(probe_patience(self.rig))

    def _follow(self, sample: Sample, now: float) -> None:
        if not self.refuse_if_owned(sample):
            self.record(sample, now)

    def _answer(self, sample: Sample, now: float) -> Command | None:
        self._sent(sample, self.rig.safe_input, now)
        return self._probe(sample, self.timeout)

    def _begin_stop(self, now: float) -> Command | None:
        if self.mode is None:
            self.finish()
        return None

    def _answer_stopping(self, sample: Sample, now: float) -> Command | None:
        # Hand the usual timeout back, or the next controller would wait for ours to run out.
        self.finish()
        return None if sample.owner else self._probe(sample, IDLE_TIMEOUT)
