"""A whole rig without I/O: the real device logic on an emulated machine, behind a delay line.

The emulator drives it from the wall clock and the simulation from virtual time, so the same
delays give the same trajectory in both.
"""

from math import inf, isfinite, pi, remainder

import numpy as np

from farloop_bridge.device import Device
from farloop_bridge.messages import BOOT_MODULUS, Command, Mode, Sample, Status, Vector
from farloop_runtime.emulator.delay_line import DelayLine, RoundTrips
from farloop_runtime.emulator.machine import Machine
from farloop_runtime.emulator.script import Script
from farloop_runtime.rig import Rig
from farloop_runtime.rig.calibration import Channel
from farloop_runtime.rig.swing_up import pendulum_of

LIMIT_CHECK_US = 20_000
"""A running device checks its limits as it samples, and this often in between."""


class EmulatedRig:
    """Give it each command with `accept`, and call `step` when `deadline_us` has come."""

    def __init__(
        self, rig: Rig, machine: Machine, delays: RoundTrips | None, boot: int = 1, seed: int = 0
    ) -> None:
        """`seed` is for a scripted burst of loss."""
        self.rig = rig
        self.machine = machine
        self.device = Device(rig.board_config(), boot)
        self.script = Script(rig.hardware.faults)
        self.line = DelayLine(delays, self.script, seed)
        self._script_due_us = inf
        self._scripted_until_us = -1
        self.now_us = 0
        self.deadline_us: float = 0
        self.alone_us = 0
        """For how long the device's fallback has driven, in all."""
        self.u = rig.safe_input
        """The input that the device applies, in the model's units."""
        self._calibrated = not rig.calibration.is_identity
        self._check_period_us = LIMIT_CHECK_US if any(map(isfinite, rig.limits.state)) else inf
        self._check_at_us = inf
        self._tick_us = round(rig.hardware.sensor_period * 1e6)
        self._wraps = any(channel.wrap for channel in rig.calibration.states)
        self._is_armed_to_swing = False

    @property
    def x(self) -> Vector:
        """The true state."""
        return self.machine.x

    def accept(self, command: Command, now_us: int) -> None:
        self.line.put(command, max(now_us, self.now_us))
        if self.line.due_us < self.deadline_us:
            self.deadline_us = self.line.due_us

    def step(self) -> Sample | None:
        """Move on to the deadline, and do what is due then. If `line.is_cut`, a sample is lost."""
        now_us = int(self.deadline_us)
        self.move_to(now_us)
        if now_us >= self._script_due_us:
            self._play_script()
        device, line = self.device, self.line
        while line.due_us <= now_us:
            device.receive(line.take(), now_us)
        sample = None
        if now_us >= self._check_at_us or now_us >= device.deadline_us:
            sample = self._poll(now_us)
        due_us = device.deadline_us  # Comparisons are quicker than a call to min.
        due_us = line.due_us if line.due_us < due_us else due_us
        due_us = self._check_at_us if self._check_at_us < due_us else due_us
        self.deadline_us = self._script_due_us if self._script_due_us < due_us else due_us
        return sample

    def reboot(self) -> None:
        """At this instant. The next step announces it, with the output safe."""
        old = self.device
        self.device = Device(old.config, old.boot % (BOOT_MODULUS - 1) + 1)
        self.device.dropped = old.dropped
        self.line.forget_samples()
        self.deadline_us = self.now_us

    def cut(self, seconds: float) -> None:
        """Lose every message from this instant, for so long. It replaces an earlier cut."""
        self.script.set_outage(self.now_us, seconds)
        self.line.drop_cut()

    def _play_script(self) -> None:
        script, now_us = self.script, self.now_us
        self.machine.stick(
            {name for each in script.acting("stuck", now_us) for name in each.states}
        )
        if script.reboots(self._scripted_until_us, now_us):
            self.reboot()
        self._scripted_until_us, self._script_due_us = now_us, script.next_change_us(now_us)

    def _follow_script(self, sample: Sample) -> None:
        before = self.script.spells
        self.script.follow(sample, self.now_us)
        if self.script.spells != before:
            self._scripted_until_us, self._script_due_us = self.now_us - 1, self.now_us

    def move_to(self, now_us: int) -> None:
        """Let the machine move on, to no later than the deadline."""
        mode = self.device.mode
        if self._is_armed_to_swing and mode is Mode.WAITING:
            mode = Mode.DISARMED  # Nobody lifts it.
        self.machine.advance(now_us / 1e6, self.u, mode)
        if self.device.alone_since_us is not None:
            self.alone_us += now_us - self.now_us
        self.now_us = now_us

    def _poll(self, now_us: int) -> Sample | None:
        device, calibration = self.device, self.rig.calibration
        x = self.machine.measure()
        if self._wraps:
            x = tuple(map(_wrapped, calibration.states, x, self.rig.operating_x))
        if self._calibrated:
            x = tuple(map(Channel.to_board, calibration.states, x))
        sample = device.poll(now_us, x)
        self._check_at_us = now_us + self._check_period_us if device.mode is Mode.RUNNING else inf
        if is_alone := device.alone_since_us is not None:
            self._check_at_us = now_us + self._tick_us
        if sample is not None:
            self.line.sent(sample.k, now_us)
            if sample.status is not None and self.script.faults:  # Each change of mode has one.
                self._follow_script(sample)
            if sample.status is not None and self.rig.limits.swing_up is not None:
                self._is_armed_to_swing = self._leaves_room_to_swing(sample.status)
                if self._is_armed_to_swing and sample.mode is Mode.RUNNING:
                    self.machine.withdraw_hand()
        if sample is not None or is_alone:  # the output changes at no other instant
            self.u = device.output
            if self._calibrated:
                self.u = tuple(map(Channel.to_model, calibration.inputs, self.u))
        return sample

    def _leaves_room_to_swing(self, status: Status) -> bool:
        """Whether the guards in force let the pendulum hang, where those for balancing do not."""
        angle, limits = pendulum_of(self.rig).angle, self.rig.limits
        half_turn = pi / self.rig.calibration.states[angle].scale
        in_force = min(
            (high - low) / 2 for low, high in (status.state[angle], status.engage[angle])
        )
        return in_force > half_turn and min(limits.state[angle], limits.engage[angle]) < pi


def loss_seed(rig: Rig, rng: np.random.Generator | None) -> int:
    """It leaves `rng` where it was, so that a fault changes nothing before its time."""
    return int(rng.spawn(1)[0].integers(1 << 62)) if rng and rig.hardware.faults else 0


def _wrapped(channel: Channel, value: float, centre: float) -> float:
    """A board's angle must not jump within its limits, so it jumps half a period from there."""
    if channel.wrap is None or not isfinite(value):
        return value
    return centre + remainder(value - centre, channel.wrap)
