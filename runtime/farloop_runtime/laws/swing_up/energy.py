"""Gives the pendulum the energy of standing upright, or takes it away, with the joint in bounds.

    E = θ'² / 2 + w² (cos θ - 1),    E' = k(θ) θ' a + what damping and the joint's speed add

a is the joint's acceleration, which the model turns into an input. Every constant here is a pure
number: times are in 1 / w, and accelerations in w² / k(0), which would hold the pendulum level.
"""

from math import copysign, cos, expm1, inf, remainder, sin, sqrt, tau

from farloop_runtime.laws.swing_up.estimator import Estimator
from farloop_runtime.rig import Rig
from farloop_runtime.rig.swing_up import pendulum_of, repeats_each_turn

_PUMP = 0.5  # The most that pumping asks for. It reaches the top in about three swings.
_PUMP_TRAVEL = 0.3  # A square wave of a moves the joint by about ±2 a / w²: this fills 60%.
_ENERGY_RATE = 3.0  # An error in E shrinks twenty times while the pendulum nears the top e-fold.
_SLOW = 0.2  # Below this rate, a does little to E, so the law stops asking for more of it.
_SPRING = 0.15  # Centres the joint at 0.4 w, well below the swing, which it would otherwise fight.
_DAMPER = 0.6  # A damping ratio of 0.8 with that spring.
_SWING_DAMPER = 1.0  # Half of critical. More would hold a pendulum still against its joint.
_NUDGE = 0.1  # Tips a pendulum that friction holds upright.
_ROOM = 0.85  # The share of a limit that is used. The rest is for the model and for late rounds.
_BRAKE = 0.5  # The share of the motor that braking counts on.
_REST = (
    0.15  # Radians of swing, and the share of its room, within which the rig is at rest at home.
)


class EnergyControl:
    def __init__(self, rig: Rig, estimator: Estimator) -> None:
        assert rig.model is not None
        assert rig.limits.swing_up is not None
        pendulum = self._pendulum = pendulum_of(rig)
        hardware, names, w = rig.hardware, rig.plant.states, pendulum.frequency
        self._estimator, self._derivative = estimator, rig.model.equations.derivative
        self._centre, self._motor_lag = rig.operating_x, hardware.motor_lag
        self._dead_zone = hardware.dead_zone.get(rig.plant.inputs[0], 0.0)
        self.most_input = min(
            rig.limits.input[0], hardware.saturation.get(rig.plant.inputs[0], inf)
        )
        self._level = w * w / abs(pendulum.coupling)
        self._travel = self._top_speed = self._brake = inf
        self.turns_freely = False
        """The joint is an angle with no limit, so that only its speed matters."""
        if pendulum.joint:
            position, speed = pendulum.joint
            stop = hardware.end_stops.get(names[position], inf)
            self._travel = min(rig.limits.swing_up[position], stop)
            self._top_speed = rig.limits.swing_up[speed]
            self._brake = min(_BRAKE * self.most_input * abs(rig.plant.B[speed, 0]), self._level)
            is_unbounded = self._travel == inf
            self.turns_freely = is_unbounded and repeats_each_turn(rig, position)
        self._pump = min(_PUMP * self._level, _PUMP_TRAVEL * self._travel * w * w)

    def tilt(self, x: list[float]) -> float:
        """From upright, within half a turn."""
        return remainder(x[self._pendulum.angle] - self._centre[self._pendulum.angle], tau)

    def is_at_rest(self, x: list[float]) -> bool:
        return self._energy(x) / self._pendulum.frequency**2 + 2 < _REST**2 / 2

    def is_home(self, x: list[float]) -> bool:
        if self._pendulum.joint is None:
            return True
        (position, speed), w = self._pendulum.joint, self._pendulum.frequency
        away = 0.0 if self.turns_freely else x[position] - self._centre[position]
        return abs(away) + abs(x[speed]) / w < _REST * min(self._travel, self._level / w**2)

    def command(self, h: float, is_raising: bool) -> float:
        """The input for a round of length `h`, which begins `h` after the last sample."""
        pendulum, w = self._pendulum, self._pendulum.frequency
        start, _ = self._estimator.after(h)
        x, lead = list(start), h / 2 + self._motor_lag
        x[pendulum.rate] += lead * w * w * sin(self.tilt(start))
        x[pendulum.angle] += lead * (start[pendulum.rate] + x[pendulum.rate]) / 2
        idle, driven = self._derivative(x, (0.0,)), self._derivative(x, (1.0,))
        free, drive = 0.0, 1.0  # a = free + drive u
        if pendulum.joint:
            free = idle[pendulum.joint[1]]
            drive = driven[pendulum.joint[1]] - free
        coupling = (driven[pendulum.rate] - idle[pendulum.rate]) / drive
        omega, tilt, quickest = x[pendulum.rate], self.tilt(x), 1 / (2 * lead + h)
        if is_raising:
            drift = omega * (idle[pendulum.rate] - coupling * free - w * w * sin(tilt))
            wanted = -min(_ENERGY_RATE * w, 2 * quickest) * self._energy(start) - drift
            effect, slow = coupling * omega, _SLOW * w * pendulum.coupling
            a = wanted * effect / (effect * effect + slow * slow)
            if self.is_at_rest(x):
                a = copysign(inf, effect)
        elif abs(tilt) + abs(omega) / w < _NUDGE:
            a = copysign(_NUDGE * self._level, coupling * (tilt + omega / w))
        else:
            a = -min(_SWING_DAMPER * w, quickest) * omega * coupling / pendulum.coupling**2
        most = self._pump if is_raising or pendulum.joint else inf
        a = min(max(a, -most), most)
        if pendulum.joint:
            a = self._centred(a, start, quickest)
            # The drag grows with the speed that the round adds.
            slowing = self._estimator.drag * h
            a *= slowing / -expm1(-slowing)
        u = (a - free) / drive - self._estimator.load
        u += copysign(min(abs(u), self._dead_zone), u)
        return min(max(u, -self.most_input), self.most_input)

    def _energy(self, x: list[float]) -> float:
        pendulum = self._pendulum
        return x[pendulum.rate] ** 2 / 2 + pendulum.frequency**2 * (cos(self.tilt(x)) - 1)

    def _centred(self, a: float, x: list[float], quickest: float) -> float:
        """With a pull to the middle, and never so fast that the joint could not stop in time."""
        assert self._pendulum.joint is not None
        (position, speed), w = self._pendulum.joint, self._pendulum.frequency
        away, v = 0.0 if self.turns_freely else x[position] - self._centre[position], x[speed]
        a -= (_SPRING * w * away + _DAMPER * v) * w
        soon = away + v / quickest
        low, high = -self._fastest(-soon, quickest), self._fastest(soon, quickest)
        return min(max(a, (low - v) * quickest), (high - v) * quickest)

    def _fastest(self, away: float, quickest: float) -> float:
        """The most speed outwards from there. Beyond its room, it is a speed back."""
        left = _ROOM * self._travel - away
        stoppable = min(sqrt(2 * self._brake * abs(left)), abs(left) * quickest / 2)
        return copysign(min(stoppable, _ROOM * self._top_speed), left)
