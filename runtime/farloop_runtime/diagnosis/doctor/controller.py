"""The doctor as a controller: it probes the link throughout, and lends it to each pulse."""

from dataclasses import replace
from math import isfinite

from farloop_bridge.messages import Command, Sample, Vector
from farloop_runtime.controller.arming import PROBE_TIMEOUT
from farloop_runtime.controller.clocking import ClockingCheck, probe_patience
from farloop_runtime.controller.prober import Prober
from farloop_runtime.diagnosis.doctor.examination import Examination
from farloop_runtime.diagnosis.doctor.pulse import MIN_INTERVAL
from farloop_runtime.rig import Rig
from farloop_runtime.rig.calibration import Calibration

_SHORTEST_TIMEOUT = 0.1  # a quarter of HOLD_TIME, so a pose still gets its three readings
_PATIENCE = 1.25  # long enough to hear a timer of 1 Hz, as a sketch that only reports may have


class Doctor(Prober):
    """One controller for the whole check, since opening a port again would reset the board."""

    def __init__(self, rig: Rig) -> None:
        # A wrong unit would come out of a wrap as nonsense, so `_unwrapped` undoes wraps instead.
        states = tuple(replace(channel, wrap=None) for channel in rig.calibration.states)
        super().__init__(replace(rig, calibration=Calibration(states, rig.calibration.inputs)))
        self.examination = Examination(rig)
        self.clocking = ClockingCheck(max(probe_patience(rig), _PATIENCE), trusts_devices=False)
        self._periods = [channel.wrap for channel in rig.calibration.states]
        self._last_reading: Vector | None = None
        self._turns = [0] * rig.plant.n
        self._for_driver: list[Sample] = []

    def _follow(self, sample: Sample, now: float) -> None:
        examination = self.examination
        if examination.driver is not None:
            self._for_driver.append(sample)
            return
        super()._follow(sample, now)
        row = self.tracker.open
        if row is None or row.x is None:
            return
        examination.readings.append((row.t, self._unwrapped(row.x)))
        if examination.link is None:
            examination.rounds.append(row)
        examination.status = sample.status or examination.status

    def _unwrapped(self, x: Vector) -> Vector:
        for i, period in enumerate(self._periods):
            if period and self._last_reading and isfinite(jump := x[i] - self._last_reading[i]):
                # A wrap is a jump of one period, give or take the motion within a round.
                self._turns[i] -= round(jump / period) * (0.85 < abs(jump / period) < 1.15)
        self._last_reading = x
        turned = zip(x, self._turns, self._periods, strict=True)
        return tuple(value + turns * (period or 0.0) for value, turns, period in turned)

    def _answer(self, sample: Sample, now: float) -> Command | None:
        examination = self.examination
        if examination.driver is not None and not examination.driver.done:
            samples, self._for_driver = self._for_driver, []
            command = self._from_driver(examination.driver.receive(samples, now))
            if not examination.driver.done:
                return command
        self._for_driver.clear()
        examination.now, examination.timer_period = now, self.timer_period
        if not examination.over:
            examination.step()
        if examination.over:
            self.stop(now)
        link = examination.link
        # Once the link is known, a lost round need not leave a long hole in a move.
        if link is not None:
            self.timeout = min(max(2 * link.slowest, _SHORTEST_TIMEOUT), PROBE_TIMEOUT)
        probe = super()._answer(sample, now)
        wants_status = examination.status is None
        return probe and probe._replace(min_interval=MIN_INTERVAL, wants_status=wants_status)

    def _from_driver(self, command: Command | None) -> Command | None:
        assert self.examination.driver is not None
        self.wake_at = self.examination.driver.deadline
        return command

    def _wake(self, now: float) -> Command | None:
        driver = self.examination.driver
        return None if driver is None else self._from_driver(driver.poll(now))

    def _begin_stop(self, now: float) -> Command | None:
        driver = self.examination.driver
        if driver is not None:
            return self._from_driver(driver.stop(now))
        return super()._begin_stop(now)

    def _answer_stopping(self, sample: Sample, now: float) -> Command | None:
        driver = self.examination.driver
        if driver is None or driver.done:
            return super()._answer_stopping(sample, now)
        return self._from_driver(driver.receive([sample], now))

    def _restarted(self, now: float) -> None:
        self._last_reading = None
        self.examination.device_restarted()
        if self.examination.over and self.examination.driver is not None:
            self._end_at = now

    def finish(self, fault: str | None = None) -> None:
        super().finish(fault)
        if self.refusal is None and self.samples.last is not None:
            self.examination.give_up("The check ended before this.")
