"""The simulation that a verdict uses: the real device and controller, on the emulated machine."""

from array import array
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Any, Self

import numpy as np

from farloop_bridge.messages import MAX_FALLBACK, Fault
from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.loop.gains import AnyGains
from farloop_design.loop.linear_loop import LinearLaw
from farloop_design.plant.hardware.description import Push
from farloop_design.plant.numbers import with_numbers
from farloop_design.plant.physical import PhysicalPlant
from farloop_runtime.emulator.hand import start_state
from farloop_runtime.emulator.machine import steps_per_second
from farloop_runtime.laws.contract import Law
from farloop_runtime.laws.linear import law_for
from farloop_runtime.rig import Rig
from farloop_runtime.simulation.falls import TOPPLED, UNSEEN
from farloop_runtime.simulation.path import SimulatedRun

MakeLaw = Callable[[Rig, Any], Law]
"""From a law as analysis knows it to the `Law` that runs. For the monitor, it must pickle."""

_STEPS = 36_000  # For a verdict: somewhat less than the rest of `farloop design` takes.
_STEPS_A_ROUND = 2.5  # What a round costs the device, the controller and the machine.
_PUSH_LASTS = 2.0  # Seconds, by convention. Pushes that were brought any closer would add up.


@dataclass(frozen=True, eq=False)
class RigSimulator:
    rig: Rig
    make_law: MakeLaw = law_for
    effort: float = 1.0

    @property
    def physical(self) -> PhysicalPlant:
        return self.rig.physical

    @property
    def uncertainty(self) -> Mapping[str, float]:
        return self.rig.uncertainty

    def with_truth(self, numbers: Mapping[str, float]) -> Self:
        if self.rig.model is None:
            plant = with_numbers(self.physical, numbers).plant
            hardware = replace(self.rig.hardware, A=plant.A, B=plant.B)
        else:
            hardware = replace(self.rig.hardware, parameters=numbers)
        return replace(self, rig=replace(self.rig, hardware=hardware))

    @property
    def can_run(self) -> bool:
        try:
            steps_per_second(self.rig)
        except InputError:
            return False
        return True

    @property
    def is_bounded(self) -> bool:
        rig, hardware = self.rig, self.rig.hardware
        topples = rig.model is not None and "rad" in rig.model.units.values()
        return topples or _has_limits(rig) or bool(hardware.saturation or hardware.end_stops)

    @property
    def last_push(self) -> float:
        return max((push.at for push in self.rig.hardware.pushes), default=0.0)

    def seconds_afforded(self, mean_interval: float) -> float:
        return self.effort * _STEPS / (steps_per_second(self.rig) + _STEPS_A_ROUND / mean_interval)

    def release(
        self, law: LinearLaw, seed: int, tilt: float = 1.0, pushes_within: float = 0.0
    ) -> "DrivenRig":
        hardware = replace(self.rig.hardware, pushes=self._pushes(pushes_within), faults=())
        timing = replace(self.rig.timing, watchdog=None, fallback=None)
        if isinstance(law, AnyGains) and law.fallback:  # Its time, too, is judged apart from falls.
            law = replace(law, fallback=replace(law.fallback, duration=MAX_FALLBACK))
            timing = replace(timing, fallback=MAX_FALLBACK)
        rig = replace(self.rig, hardware=hardware, timing=timing)
        x0 = (rig.operating_x + tilt * np.subtract(start_state(rig), rig.operating_x)).tolist()
        return DrivenRig(rig, self.make_law(rig, law), x0, np.random.default_rng(seed))

    def _pushes(self, within: float) -> tuple[Push, ...]:
        """At their own times if those fit. Otherwise the waits between them are cut short."""
        pushes = sorted(self.rig.hardware.pushes, key=lambda push: push.at)
        if within and self.last_push > within:
            waits = np.diff([push.at for push in pushes], prepend=0.0)
            longest = max(within / len(pushes), min(_PUSH_LASTS, within))
            times = waits.clip(max=longest).cumsum().tolist()
            pushes = [Push(at, push.change) for at, push in zip(times, pushes, strict=True)]
        return tuple(push for push in pushes if within and push.at <= within * (1 + 1e-9))


def simulator_for(
    rig: Rig, make_law: MakeLaw = law_for, effort: float = 1.0
) -> RigSimulator | None:
    """None if it would add nothing to what the linear plant tells."""
    if not _has_limits(rig) and rig.model is None and rig.hardware.ideal and not rig.uncertainty:
        return None
    simulator = RigSimulator(rig, make_law, effort)
    return simulator if simulator.can_run or rig.uncertainty else None


def _has_limits(rig: Rig) -> bool:
    return any(map(isfinite, rig.limits.state + rig.limits.input))


class _GivenRoundTrip:
    seconds = inf

    def round_trip(self, now: float) -> float:
        return self.seconds


class DrivenRig:
    """A simulated run that is told each round trip as it comes."""

    def __init__(self, rig: Rig, law: Law, x0: list[float], rng: np.random.Generator) -> None:
        self._link = _GivenRoundTrip()
        self._run = SimulatedRun(rig, law, self._link, x0, rng)
        self._shared = (rig, self._run.core.rig, self._run.bounds)

    @property
    def t(self) -> float:
        return self._run.t

    @property
    def fall(self) -> str | None:
        run = self._run
        if run.fault is None:
            return None
        rig = run.core.rig
        name = rig.plant.states[run.bounds.furthest(run.x)]
        words = {
            Fault.LIMIT.value: f"{name} passed its limit",
            Fault.WATCHDOG.value: "the board was alone for longer than any may be",
            UNSEEN: f"{name} passed its limit while its sensor read otherwise",
            TOPPLED: f"{name} passed a quarter of a turn",
        }.get(run.fault, "the state ran away")
        is_pushed = any(0 <= run.t - push.at < _PUSH_LASTS for push in rig.hardware.pushes)
        return f"{words} soon after a push" if is_pushed else words

    def play(self, round_trips: Array) -> tuple[Array, Array]:
        run, link = self._run, self._link
        numbers = array("d", [run.t, *run.x])
        for link.seconds in round_trips.tolist():
            if run.fault:
                break
            run.step()
            numbers.fromlist([run.t, *run.x])
        rows = np.frombuffer(numbers).reshape(-1, 1 + len(run.x))
        return rows[:, 0], rows[:, 1:]

    def stall(self, seconds: float) -> None:
        run = self._run
        end = run.t + seconds
        while not run.fault and (left := end - run.t) > 1e-6:
            self._link.seconds = left
            run.step()

    def fork(self) -> Self:
        self._run.driver.tracker.recent.clear()  # Kept for a post-mortem, and slow to copy.
        return deepcopy(self, {id(each): each for each in self._shared})
