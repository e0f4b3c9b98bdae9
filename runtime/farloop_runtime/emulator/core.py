"""A whole rig without I/O: the real device logic on an emulated machine, behind a delay line.

The emulator drives it from the wall clock and the simulation from virtual time, so the same
delays give the same trajectory in both.
"""

from math import inf, isfinite

from farloop_bridge.device import Device
from farloop_bridge.messages import Command, Mode, Sample, Vector
from farloop_runtime.emulator.delay_line import DelayLine, RoundTrips
from farloop_runtime.emulator.machine import Machine
from farloop_runtime.rig import Rig
from farloop_runtime.rig.calibration import Channel

LIMIT_CHECK_US = 20_000
"""A running device checks its limits as it samples, and this often in between."""


class EmulatedRig:
    """Give it each command with `accept`, and call `step` when `deadline_us` has come."""

    def __init__(
        self, rig: Rig, machine: Machine, delays: RoundTrips | None, boot: int = 1
    ) -> None:
        self.rig = rig
        self.machine = machine
        self.device = Device(rig.board_config(), boot)
        self.line = DelayLine(delays)
        self.now_us = 0
        self.deadline_us: float = 0
        self.u = rig.safe_input
        """The input that the device applies, in the model's units."""
        self._calibrated = not rig.calibration.is_identity
        self._check_period_us = LIMIT_CHECK_US if any(map(isfinite, rig.limits.state)) else inf
        self._check_at_us = inf
        self._tick_us = round(rig.hardware.sensor_period * 1e6)

    @property
    def x(self) -> Vector:
        """The true state."""
        return self.machine.x

    def accept(self, command: Command, now_us: int) -> None:
        self.line.put(command, max(now_us, self.now_us))
        if self.line.due_us < self.deadline_us:
            self.deadline_us = self.line.due_us

    def step(self) -> Sample | None:
        """Move on to the deadline, and do what is due then."""
        device, line = self.device, self.line
        now_us = int(self.deadline_us)
        self.move_to(now_us)
        while line.due_us <= now_us:
            device.receive(line.take(), now_us)
        sample = None
        if now_us >= self._check_at_us or now_us >= device.deadline_us:
            sample = self._poll(now_us)
        self.deadline_us = min(device.deadline_us, line.due_us, self._check_at_us)
        return sample

    def move_to(self, now_us: int) -> None:
        """Let the machine move on, to no later than the deadline."""
        self.machine.advance(now_us / 1e6, self.u, self.device.mode)
        self.now_us = now_us

    def _poll(self, now_us: int) -> Sample | None:
        device, calibration = self.device, self.rig.calibration
        x = self.machine.measure()
        if self._calibrated:
            x = tuple(map(Channel.to_board, calibration.states, x))
        sample = device.poll(now_us, x)
        self._check_at_us = now_us + self._check_period_us if device.mode is Mode.RUNNING else inf
        if is_alone := device.alone_since_us is not None:
            self._check_at_us = now_us + self._tick_us
        if sample is not None:
            self.line.sent(sample.k, now_us)
        if sample is not None or is_alone:  # the output changes at no other instant
            self.u = device.output
            if self._calibrated:
                self.u = tuple(map(Channel.to_model, calibration.inputs, self.u))
        return sample
