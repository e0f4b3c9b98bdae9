"""Everything physical behind the device: plant, motor, sensors, and a hand."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from math import hypot, inf, isfinite, nan

import numpy as np

from farloop_bridge.messages import Mode, Vector
from farloop_design.common.errors import InputError
from farloop_design.plant.hardware.contact import AT_REST, CONTACT_STEP, Contact
from farloop_design.plant.hardware.motor import Motor
from farloop_design.plant.hardware.noise import TickNoise
from farloop_design.plant.hardware.sensors import Miswiring, Sensors
from farloop_design.plant.hardware.stepping import (
    LONGEST_STEP,
    OVERFLOW,
    SHORTEST_STEP,
    make_stepper,
)
from farloop_design.plant.models import rate_of
from farloop_design.plant.modes import fastest_pole
from farloop_runtime.emulator.hand import Hand, start_state
from farloop_runtime.rig import Rig
from farloop_runtime.rig.swing_up import pendulum_of

MAX_STEP_ANGLE = 0.4
"""Filters interpolate within a step. That is accurate while the fastest mode turns this little."""
_STEPS_A_RADIAN = 16  # Of a model's fastest mode, as Runge-Kutta takes on the shipped pendulums.
_TICKS_A_STEP = 25  # This many ticks of a filter cost as much as a step.


class Machine:
    """In the model's units, absolute. Time starts at 0.

    Pushes, noise and the disturbance are timed from the start of `running`, and do not depend on
    how the caller cuts time up. So a run in real time can be repeated in virtual time.
    """

    def __init__(
        self,
        rig: Rig,
        x0: Sequence[float] | None = None,
        rng: np.random.Generator | None = None,
        mode: Mode = Mode.DISARMED,
        lifts: bool = True,
    ) -> None:
        """With `x0`, the hand holds the plant there, and the hardware's `rest` is not used.

        Unless it `lifts`, the hand only keeps the plant at rest until the first run.
        """
        hardware, names = rig.hardware, rig.plant.states
        self._rig = rig
        self._rates, default_start, self._longest_step = _shared_setup(rig)
        self._start = list(default_start if x0 is None else _checked_pose(rig, x0, "x0"))
        self._rest = self._start if x0 is not None else _rest_pose(rig, self._start)
        self._lifts = lifts
        self.is_free = False
        """The hand has gone for good."""
        self._braked = _stepper_rate(rig, self._rates)
        random = hardware.noise or hardware.disturbance
        self._seed = int((rng or np.random.default_rng()).integers(1 << 62)) if random else 0

        model = rig.model and rig.model.with_parameters(hardware.parameters)
        self._stepper = make_stepper(rig.physical, model)
        self._motor = Motor(rig.physical, rig.safe_input)
        self._contact = None
        if hardware.friction or hardware.end_stops:
            self._contact = Contact(rig.physical, self._rates, model.equations if model else None)
        self._miswiring = None
        if hardware.sensor_gain or hardware.sensor_offset or hardware.swapped or hardware.stuck:
            self._miswiring = Miswiring(hardware, names, self._rates, self._rest)

        self._frozen: dict[int, float] = {}

        self.time = 0.0
        self._runs = 0
        self._mode = mode
        if mode is Mode.RUNNING:
            self._x = self._start
            self._let_go()
        else:
            self._put_back()
            if mode is Mode.WAITING:
                self._lift()

    @property
    def x(self) -> Vector:
        return tuple(self._x)

    def measure(self) -> Vector:
        reading = self._sensors.read(self._x)
        if self._frozen:
            reading = tuple(self._frozen.get(i, value) for i, value in enumerate(reading))
        return self._miswiring.apply(reading) if self._miswiring else reading

    def stick(self, names: Collection[str]) -> None:
        """These sensors keep the reading that they have, and all others work."""
        rig, reading = self._rig, self._sensors.read(self._x)
        stuck = map(rig.plant.states.index, names)
        frozen = {i: self._frozen.get(i, reading[i]) for i in stuck}
        if rig.hardware.rate_filter is not None:
            frozen |= {rate: 0.0 for i, rate in self._rates.items() if i in frozen}
        self._frozen = frozen

    def push(self, change: Mapping[str, float]) -> None:
        states = zip(self._rig.plant.states, self._x, strict=True)
        self._x = [value + change.get(name, 0.0) for name, value in states]

    def advance(self, to_time: float, u: Vector, mode: Mode) -> None:
        """Move on to `to_time`, under the output and the mode that have held since `time`."""
        if mode is not self._mode:
            self._change_mode(mode)
        self._motor.command(u)
        if mode is not Mode.RUNNING and not self.is_free:
            self._hold(to_time)
            return
        while self._next_event <= to_time:
            self._run(self._next_event)
            self._take_events()
        self._run(to_time)

    def withdraw_hand(self) -> None:
        """From the next run on, the plant is left to itself: it falls, coasts and hangs."""
        self._lifts = False

    def move(self, pose: Sequence[float], duration: float = 1.0) -> None:
        """Have the hand carry the plant to a pose, and put it back there after every run."""
        self._rest = self._start = _checked_pose(self._rig, pose, "pose")
        if self._mode is not Mode.RUNNING:
            self._hand.carry(self._x, self._start, self.time, duration)

    def _change_mode(self, mode: Mode) -> None:
        was, self._mode = self._mode, mode
        if self.is_free:
            return
        if mode is Mode.RUNNING:
            self._let_go()
            return
        if was in (Mode.RUNNING, Mode.WAITING):
            self._put_back()
        if mode is Mode.WAITING:
            self._lift()

    def _put_back(self) -> None:
        self._x = self._rest
        self._hand = Hand(self._rest, self._rates)
        self._restart_sensors()

    def _lift(self) -> None:
        if self._lifts and self._rest != self._start:
            self._hand.carry(self._x, self._start, self.time, self._rig.hardware.lift_time)

    def _let_go(self) -> None:
        hardware = self._rig.hardware
        self._runs += 1
        self.is_free = not self._lifts
        self._restart_sensors()
        self._released = self.time
        self._pushes = sorted(hardware.pushes, key=lambda push: -push.at)
        self._load: list[float] = []
        self._load_tapes = [
            TickNoise(hardware.disturbance.get(name, 0.0), (self._seed, self._runs, 1, i))
            for i, name in enumerate(self._rig.plant.inputs if hardware.disturbance else ())
        ]
        self._loads_drawn = 0
        self._next_load = self.time if self._load_tapes else inf
        self._take_events()

    def _restart_sensors(self) -> None:
        rig, seed = self._rig, (self._seed, self._runs, 0)
        self._sensors = Sensors(
            rig.hardware, rig.plant.states, self._rates, self._x, self.time, seed
        )

    def _take_events(self) -> None:
        pushes = self._pushes
        while pushes and self._released + pushes[-1].at <= self.time:
            self.push(pushes.pop().change)
        if self._next_load <= self.time:
            self._load = [tape.read(self._loads_drawn, 1)[0] for tape in self._load_tapes]
            self._loads_drawn += 1
            period = self._rig.hardware.disturbance_period
            self._next_load = self._released + self._loads_drawn * period
        self._next_event = min(self._next_load, self._released + pushes[-1].at if pushes else inf)

    def _run(self, until: float) -> None:
        motor, contact, step, x = self._motor, self._contact, self._stepper.step, self._x
        target = motor.target
        if self._load:
            target = [value + load for value, load in zip(target, self._load, strict=True)]
        braked = None if self._mode is Mode.RUNNING else self._braked
        while self.time < until:
            left = until - self.time
            if not hypot(*x) < OVERFLOW:
                x, self.time = [nan] * len(x), until
                self._sensors.follow(x, x, left, until)
                break
            longest = self._longest_step
            if braked is not None:
                motor.gap, target = [0.0], [self._braking(x[braked])]
                longest = CONTACT_STEP if abs(x[braked]) > AT_REST else longest
            after, h = step(x, target, motor.gap, left if left < longest else longest)
            if contact and contact.acts_on(after):
                if h > CONTACT_STEP:
                    after, h = step(x, target, motor.gap, CONTACT_STEP)
                if hypot(*after) < OVERFLOW:
                    contact.apply(x, after, h)
            self.time = until if h == left else self.time + h
            self._sensors.follow(x, after, h, self.time)
            motor.wait(h)
            x = after
        self._x = x

    def _braking(self, speed: float) -> float:
        """An acceleration of zero stops no stepper, so its firmware brakes at the safe output."""
        most = self._rig.reaches.input[0]
        return min(max(-speed / CONTACT_STEP, -most), most) if abs(speed) > AT_REST else 0.0

    def _hold(self, until: float) -> None:
        hand = self._hand
        while self.time < until:
            start = self.time
            moving = start < hand.arrival
            self.time = min(until, hand.arrival, start + LONGEST_STEP) if moving else until
            after = hand.state(self.time)
            self._sensors.follow(hand.state(start), after, self.time - start, self.time)
            self._motor.wait(self.time - start)
            self._x = after if self.time < hand.arrival else hand.pose


def steps_per_second(rig: Rig) -> float:
    """About how many steps' worth of work a machine does, beside one step for each round."""
    hardware, fastest = rig.hardware, fastest_pole(rig.plant)
    of_model = max(_STEPS_A_RADIAN * fastest, 1 / LONGEST_STEP) if rig.model else 0.0
    of_load = 1 / hardware.disturbance_period if hardware.disturbance else 0.0
    rates, _, longest = _shared_setup(rig)
    filters = rig.plant.n * bool(hardware.sensor_lag) + len(rates) * bool(hardware.rate_filter)
    return max(1 / longest, of_model, of_load) + filters / hardware.sensor_period / _TICKS_A_STEP


@lru_cache(maxsize=8)
def _shared_setup(rig: Rig) -> tuple[dict[int, int], Vector, float]:
    """What every path of a simulation shares: the rates, the start state and the longest step."""
    hardware = rig.hardware
    hardware.check(rig.plant, rig.model)
    rest = zip(rig.plant.states, rig.operating_x, strict=True)
    _checked_pose(rig, [hardware.rest.get(name, value) for name, value in rest], "rest")
    fastest = fastest_pole(rig.plant)
    if rig.model and fastest * SHORTEST_STEP > 1:
        raise InputError(
            f"{rig.model.name} has a mode of {fastest:.3g} rad/s, expected at most "
            f"{1 / SHORTEST_STEP:g}; to emulate it, leave that mode out, or give A and B"
        )
    longest = inf
    if hardware.rate_filter is not None or hardware.sensor_lag or hardware.end_stops:
        longest = max(MAX_STEP_ANGLE / max(fastest, MAX_STEP_ANGLE / LONGEST_STEP), CONTACT_STEP)
    if hardware.sensor_lag:  # A state that has no rate is interpolated by a straight line.
        longest = min(longest, 2 * CONTACT_STEP)
    if any(hardware.friction.values()):
        longest = CONTACT_STEP
    return rate_of(rig.plant), start_state(rig), longest


def _rest_pose(rig: Rig, start: Sequence[float]) -> list[float]:
    """What `rest` leaves out is as at the start, but a pendulum that may be swung up hangs."""
    pose = list(start)
    if rig.limits.swing_up is not None:
        pendulum = pendulum_of(rig)
        pose[pendulum.angle] = pendulum.hanging[pendulum.angle]
    return [rig.hardware.rest.get(name, x) for name, x in zip(rig.plant.states, pose, strict=True)]


def _stepper_rate(rig: Rig, rates: dict[int, int]) -> int | None:
    if rig.model is None or rig.model.drive != "acceleration":
        return None
    return next(rate for rate in rates.values() if not rig.plant.A[rate].any())


def _checked_pose(rig: Rig, x: Sequence[float], what: str) -> list[float]:
    names = rig.plant.states
    if len(x) != len(names) or not all(map(isfinite, x)):
        raise InputError(
            f"{what}: found {list(x)}, expected a finite value for each of {', '.join(names)}"
        )
    for name, value, centre in zip(names, x, rig.operating_x, strict=True):
        room = rig.hardware.end_stops.get(name, inf)
        if abs(value - centre) > room:
            raise InputError(
                f"{what}: found {name} = {value:g}, "
                f"expected it within its end stops, {centre:g} ± {room:g}"
            )
    return [float(value) for value in x]
