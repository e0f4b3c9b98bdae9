"""The state of a swinging rig, from its positions and its non-linear model."""

from math import ceil, exp, expm1, isfinite, remainder, sin, tau

from farloop_bridge.messages import Vector
from farloop_design.plant.modes import fastest_pole
from farloop_runtime.laws.dead_zone import delivered
from farloop_runtime.rig import Rig
from farloop_runtime.rig.swing_up import pendulum_of

_BANDWIDTH = 10.0  # In the pendulum's frequencies: quick enough that a wrong model hardly shows.
_LEAST_POLE = 0.3  # An error keeps this share each round, or an encoder's steps reach the motor.
_LEARNING = 0.5  # The weight is learnt e-fold in about one swing from side to side.
_MOST_WEIGHT = 0.6  # Learnt as a share of the model's. More is a knock, not a wrong model.
_STEP_ANGLE = 0.5  # Of the fastest mode in a step. The midpoint rule is then within 2%.
_LONGEST_GAP = 1.5  # In radians of a small swing. After more, a prediction is worthless.


class Estimator:
    """A board's own rates lag, and jump where an angle wraps, so they only give the start."""

    def __init__(self, rig: Rig) -> None:
        assert rig.model is not None
        pendulum = self._pendulum = pendulum_of(rig)
        hardware, plant = rig.hardware, rig.plant
        self._model, self._sensed = rig.model.equations.derivative, rig.sensed
        self._upright = rig.operating_x[pendulum.angle]
        self._positions = [(pendulum.angle, pendulum.rate), *filter(None, [pendulum.joint])]
        self._periods = [channel.wrap for channel in rig.calibration.states]
        self._periods[pendulum.angle] = tau
        self._motor_lag, self._sensor_lag = hardware.motor_lag, hardware.sensor_lag
        self._dead_zone = hardware.dead_zone.get(plant.inputs[0], 0.0)
        fastest = max(fastest_pole(plant), 2 * pendulum.frequency)
        self._longest_step = _STEP_ANGLE / fastest
        speed = self._positions[-1][1]
        self.drag = max(-float(plant.A[speed, speed]), 1e-3)
        """The rate at which the joint slows by itself, in 1/s: mostly a motor's back EMF."""
        self._drive = float(plant.B[speed, 0])
        self.reset()

    def reset(self) -> None:
        self.x: list[float] = []
        """Empty until there is a reading. Its angles count on through whole turns."""
        self.knows_rates = False
        self.motor = 0.0
        """What the motor gives, behind its lag."""
        self.load = 0.0
        """The input that explains how the joint departs from its model, as by friction."""
        self.weight = self._pendulum.frequency**2
        """w² of θ'' = w² sin θ, as the swings have shown it. The energy at the top hangs on it."""
        self._target = self._unseen = 0.0

    def observe(self, interval: float, x: Vector | None, held: float) -> None:
        self._unseen += interval
        if self._unseen * self._pendulum.frequency > _LONGEST_GAP:
            self.reset()
        if self.x:
            self.x, self.motor = self.after(interval)
        self._target = delivered(held, self._dead_zone)
        if x is None or not all(isfinite(x[i]) for i, _ in self._positions):
            return
        if not self.x:
            known = [i in self._sensed and isfinite(value) for i, value in enumerate(x)]
            self.x = [value if is_known else 0.0 for value, is_known in zip(x, known, strict=True)]
            self.knows_rates, self.motor = all(known), self._target
        elif self._unseen > 0:
            self._correct(x, self._unseen)
        self._unseen = 0.0

    def after(self, h: float) -> tuple[list[float], float]:
        """The state and the motor, once the input has been held for this much longer."""
        x, derivative, gap = self.x, self.derivative, self.motor - self._target
        if h <= 0:
            return x, self.motor
        steps = ceil(h / self._longest_step)
        step, lag = h / steps, self._motor_lag
        left = exp(-step / lag) if lag else 0.0
        for _ in range(steps):
            u = (self._target + self.load + gap * (1 - left) * lag / step,)
            middle = [a + step / 2 * b for a, b in zip(x, derivative(x, u), strict=True)]
            x = [a + step * b for a, b in zip(x, derivative(middle, u), strict=True)]
            gap *= left
        return x, self._target + gap

    def derivative(self, x: list[float], u: Vector) -> list[float]:
        pendulum, change = self._pendulum, list(self._model(x, u))
        learnt = self.weight - pendulum.frequency**2
        change[pendulum.rate] += learnt * sin(x[pendulum.angle] - self._upright)
        return change

    def _learn_weight(self, change: float, h: float) -> None:
        """From a correction to the rate, which is what the model's acceleration missed."""
        pendulum, w = self._pendulum, self._pendulum.frequency
        # The miss built up over the round, and the filter shows it late.
        then = self.x[pendulum.angle] - self.x[pendulum.rate] * max(h, 2 / (_BANDWIDTH * w))
        weight = self.weight + _LEARNING * w * change * sin(then - self._upright)
        self.weight = min(max(weight, w * w / (1 + _MOST_WEIGHT)), w * w * (1 + _MOST_WEIGHT))

    def _correct(self, reading: Vector, h: float) -> None:
        x = self.x
        pole = max(exp(-_BANDWIDTH * self._pendulum.frequency * h), _LEAST_POLE)
        for position, rate in self._positions:
            error = reading[position] + self._sensor_lag * x[rate] - x[position]
            if period := self._periods[position]:
                error = remainder(error, period)
            if not self.knows_rates:
                gains = 1.0, 1 / h, 0.0
            elif position == self._pendulum.angle:
                gains = 1 - pole * pole, (1 - pole) ** 2 / h, 0.0
                self._learn_weight(gains[1] * error, h)
            else:
                gains = _joint_gains(pole, self.drag, h)
            x[position] += gains[0] * error
            x[rate] += gains[1] * error
            self.load += gains[2] * error / self._drive
        self.knows_rates = True


def _joint_gains(pole: float, drag: float, h: float) -> tuple[float, float, float]:
    """For q, v and d of v' = d - drag v. The poles are `pole`, twice, and `pole` e^(-drag h)."""
    slowed = -expm1(-drag * h)
    by_speed = slowed / drag
    by_load = (h - by_speed) / drag
    first, third = 1 - pole, 1 - pole * (1 - slowed)
    position, load = 1 - pole**3, first * first * third / (by_speed * h)
    return position, (2 * first + third - slowed - position - by_load * load) / by_speed, load
