"""One simulated run of the real controller, from the instant that the device starts running."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from farloop_bridge.messages import MAX_TIME, Mode, Vector
from farloop_design.common.errors import InputError
from farloop_design.loop.gains import AnyGains
from farloop_runtime.controller.driver import Driver
from farloop_runtime.emulator.core import EmulatedRig, loss_seed
from farloop_runtime.emulator.delay_line import RoundTrips
from farloop_runtime.emulator.hand import start_state
from farloop_runtime.emulator.machine import Machine
from farloop_runtime.laws.contract import Law, Stage
from farloop_runtime.laws.linear import law_for
from farloop_runtime.rig import Rig
from farloop_runtime.rig.swing_up import pendulum_of, with_swing_up
from farloop_runtime.simulation.falls import FallBounds
from farloop_runtime.simulation.loop import VirtualLoop

STALLED = "stalled"
"""With no timeout and no watchdog, one lost round stops the loop for good."""
_BOOT = 1
_ARMING_SAMPLES = 40  # A handshake takes four, and one more for each few bounds or fallback gains.


def as_law(rig: Rig, law: AnyGains | Law) -> Law:
    """Gains meet the rig's watchdog, whatever they expected."""
    if isinstance(law, Law):
        return law
    return law_for(rig, replace(law, timing=replace(law.timing, watchdog=None)))


def default_start(rig: Rig, swings: bool) -> Vector:
    return pendulum_of(rig).hanging if swings else start_state(rig)


class SimulatedRun:
    """It stands at sample `k`, which `driver` has yet to answer: swap its law, move its set
    point or listen to its rounds between any two steps.
    """

    def __init__(
        self,
        rig: Rig,
        law: AnyGains | Law,
        delays: RoundTrips,
        x0: Sequence[float] | None = None,
        rng: np.random.Generator | None = None,
    ) -> None:
        swings = isinstance(law, Law) and law.swings
        rig = with_swing_up(rig) if swings else rig
        start = default_start(rig, swings) if x0 is None else x0
        machine = Machine(rig, start, rng, lifts=not swings)
        self._is_linear_law = not isinstance(law, Law) or law.gains is not None
        self.bounds = FallBounds(rig, start, self._is_linear_law)
        self._stage = Stage.HOMING if swings else None
        if swings:
            self.bounds = FallBounds.for_swinging(rig, start)
        self.caught_at: float | None = None
        """When a law that swings first began to balance."""
        # It starts wherever it is put.
        rig = replace(rig, limits=replace(rig.limits, engage=(inf,) * rig.plant.n))
        self.core = EmulatedRig(rig, machine, None, _BOOT, loss_seed(rig, rng))
        self.driver = Driver(rig, as_law(rig, law), run_id=1)
        self.k = 0
        self.fault: str | None = None
        """Why it fell: the device's fault, the controller's, `STALLED`, or one of `falls`."""
        self._loop = VirtualLoop(self.core, self.driver)
        self._arm()
        self._started = self._loop.now
        self.core.line.inject(delays)

    @property
    def t(self) -> float:
        return self._loop.now - self._started

    @property
    def x(self) -> Vector:
        """The true state."""
        return self.core.x

    @property
    def u(self) -> Vector:
        """The input that is held."""
        return self.core.u

    def step(self, until: float = inf) -> bool:
        """Go on to the next sample. False if it has fallen, or the time `until` came first."""
        if self.fault:
            return False
        loop, core = self._loop, self.core
        loop.deliver()
        if core.line.due_us == inf and core.device.deadline_us == inf:
            self.fault = STALLED
            return False
        if self._stage is not None and self._stage is not self.driver.law.stage:
            self._follow_stage()
        sample = loop.next_sample(self._started + until)
        if sample is None:
            return False
        self.k += 1
        if sample.mode not in (Mode.RUNNING, Mode.WAITING):  # It waits anew on the way down.
            loop.deliver()
            # The controller may not have heard of it.
            own = "reboot" if sample.boot != _BOOT else sample.fault and sample.fault.value
            self.fault = self.driver.fault or own or "stopped"
        else:
            self.fault = self.bounds.fall(core.machine)
        return self.fault is None

    def run(self, until: float) -> str | None:
        """Go on to the time `until`, and return `fault`."""
        while self.step(until):
            pass
        return self.fault

    def _follow_stage(self) -> None:
        """A fall is judged by the limits of the stage that the law has reached."""
        rig, law = self.core.rig, self.driver.law
        self._stage = law.stage
        if law.stage is not Stage.BALANCING:
            self.bounds = FallBounds.for_swinging(rig, self.x)
            return
        self.caught_at = self.t if self.caught_at is None else self.caught_at
        self.bounds = FallBounds.once_caught(rig, self.x, law.turns, self._is_linear_law)

    def _arm(self) -> None:
        """The real handshake, over a link with no delay."""
        for _ in range(_ARMING_SAMPLES):
            sample = self._loop.next_sample()
            if sample is not None and sample.mode is Mode.RUNNING:
                return
        timing = self.driver.law.timing
        raise InputError(
            f"found a minimum interval of {timing.min_interval:g} s and a timeout of "
            f"{timing.timeout or inf:g} s, with which no device starts; expected a minimum "
            f"shorter than the rig's watchdog, and no time over {MAX_TIME:g} s"
        )
