"""LQ on a Kalman estimate, less the load, with the dead zone and the friction undone."""

from math import inf, isfinite, nan
from operator import sub

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.common.arrays import Array
from farloop_design.loop.observer import Observer
from farloop_design.plant.modes import growth
from farloop_runtime.laws.contract import Belief, Law, SetPoint, Target
from farloop_runtime.laws.dead_zone import compensated, delivered
from farloop_runtime.laws.filter_table import tables
from farloop_runtime.rig import Rig

_BREAKAWAY = 3.0  # A joint at rest gets all of its friction once a third of that is asked for.
_MOST_E_FOLDS = 5.0  # An error that has grown 150 times leaves a prediction worthless.
_MOST_ROUNDS_UNSEEN = 100  # A convention, for a plant that is slow to run away.
_LATE_TIMEOUT = 1.1  # A device notices its timeout on its next tick.


class ObserverLaw(Law):
    gains: Observer
    sees_repeats = False  # It would take the plant to have stood still.

    def __init__(self, rig: Rig, observer: Observer) -> None:
        self.gains, self.timing = observer, observer.timing
        estimator = self._estimator = observer.estimator
        self._x0, self._u0 = rig.operating_x, rig.operating_u
        self._sensors = [(i, rig.operating_x[i]) for i in estimator.lags.measured]
        self._size, self._K = estimator.model.n, observer.K
        self._first = estimator.first_estimate()
        self._constants = slice(self._size - len(estimator.offsets + estimator.loads), None)
        usual = observer.usual_interval
        longest = _LATE_TIMEOUT * (self.timing.timeout or 10 * usual)
        runaway = _MOST_E_FOLDS / (growth(estimator.plant) or 1e-300)
        self._horizon = max(min(runaway, _MOST_ROUNDS_UNSEEN * usual), longest)
        """How long the state may be predicted with no reading."""
        self._predictions, self._updates = tables(estimator, usual, longest)
        self._bias_per_state = _bias_per_state(observer)
        plant, ahead = estimator.plant, estimator.predictions([observer.usual_interval])[0]
        self._friction = [
            (
                each.rate,
                each.input,
                abs(each.size),
                float(plant.B[each.rate, each.input]),
                ahead[each.rate],
            )
            for each in observer.friction
        ]
        self._set_point: SetPoint | None = None
        self.reset()

    def reset(self) -> None:
        self.estimate: Array | None = None
        """ξ, from the operating point."""
        self._unseen = inf
        """The time since the last reading."""

    def observe(self, t: float, interval: float, x: Vector | None, held: Vector) -> None:
        readings = [nan] if x is None else [x[i] - centre for i, centre in self._sensors]
        is_read, interval = isfinite(sum(readings)), max(interval, 0.0)
        unseen = self._unseen + interval
        if unseen > self._horizon:
            if x is not None and is_read:
                self._start(x, held)
        elif not is_read:
            self.estimate = self._predictions.times(interval, self._state_and_input(interval))
        elif not self._unseen:
            known = self._state_and_input(interval) + readings
            self.estimate = self._updates.times(interval, known)
        else:
            # The reading counts for as much as after one round of the whole gap's length.
            ahead = self._predictions.times(interval, self._state_and_input(interval))
            surprise = [0.0] * (self._size + len(held)) + list(readings - self._estimator.C @ ahead)
            self.estimate = ahead + self._updates.times(unseen, surprise)
        self._unseen, self._held = 0.0 if is_read else unseen, self._delivered(held)

    def _start(self, x: Vector, held: Vector) -> None:
        """From a sample alone. Offsets and loads outlast a gap, so they are kept."""
        _, _, offsets, loads = self._parts()
        states = np.nan_to_num(np.subtract(x, self._x0), nan=0.0, posinf=0.0, neginf=0.0) - offsets
        self._place(self._first @ np.append(states, self._delivered(held) + loads), offsets, loads)

    def belief(self) -> Belief | None:
        if self._unseen > self._horizon:
            return None
        x, motors, offsets, loads = self._parts()
        return Belief.of(x + self._x0, motors + self._u0, offsets, loads)

    def inherit(self, belief: Belief) -> None:
        given = np.subtract(belief.x + belief.motors, self._x0 + self._u0)
        settled = self._estimator.lags.settled(self._estimator.plant) @ given
        self._place(
            np.resize(settled, self._size), np.array(belief.offsets), np.array(belief.loads)
        )
        self._unseen = 0.0

    def _parts(self) -> tuple[Array, Array, Array, Array]:
        """The estimate as a `Belief` holds it, but from the operating point."""
        estimator, n, m = self._estimator, len(self._x0), len(self._u0)
        if self.estimate is None:
            return np.zeros(n), np.zeros(m), np.zeros(n), np.zeros(m)
        offsets, loads = np.zeros(n), estimator.load @ self.estimate
        offsets[list(estimator.offsets)] = self.estimate[self._constants][: len(estimator.offsets)]
        motors = self.estimate[n : n + m] if estimator.lags.motor else loads + self._held
        return self.estimate[:n], motors, offsets, loads

    def _place(self, estimate: Array, offsets: Array, loads: Array) -> None:
        own = self._estimator
        estimate[self._constants] = [*offsets[list(own.offsets)], *loads[list(own.loads)]]
        self.estimate = estimate

    def command(self, set_point: SetPoint) -> Vector:
        if self._unseen > self._horizon:
            return (nan,) * len(self._u0)  # The driver stops a rig that cannot be seen.
        if set_point is not self._set_point:
            self._bias = self._u0 + self._bias_per_state @ np.subtract(set_point[0], self._x0)
            self._set_point = set_point
        usual = self.gains.usual_interval
        z = np.array(self._state_and_input(usual))
        u = (self._K.dot(z) + self._bias).tolist()
        for _, j, size, response, ahead in self._friction:
            # By the speed in the middle of the round in which the command will act.
            moving = (u[j] - self._u0[j]) + float(ahead.dot(z)) / (response * usual / 2)
            u[j] += min(max(_BREAKAWAY * moving, -size), size)
        return tuple(map(compensated, u, self.gains.dead_zone))

    def track(self, target: Target) -> Vector:
        lags, x0, u0 = self._estimator.lags, self._x0, self._u0
        planned = [*np.subtract(target.x, x0)]
        planned += [*np.subtract(target.motors, u0)] if lags.motor else []
        planned += [target.read[i] - x0[i] for i in lags.measured] if lags.sensor else []
        planned += [0.0] * (self._size - len(planned)) + [*np.subtract(target.held, u0)]
        self._set_point, self._bias = (target.x, target.held), target.u - self._K @ planned
        return self.command(self._set_point)

    def _state_and_input(self, interval: float) -> list[float]:
        """ξ, and what the friction leaves of the input held over this long."""
        assert self.estimate is not None
        known: list[float] = self.estimate.tolist() + self._held
        for rate, j, size, response, _ in self._friction:
            # What would stop the joint by mid-interval, as far as the friction reaches.
            stopping = self._held[j] + known[rate] / (response * (interval / 2 or inf))
            known[self._size + j] -= min(max(stopping, -size), size)
        return known

    def _delivered(self, held: Vector) -> list[float]:
        """What is left of the input after the dead zone, from the operating point."""
        return list(map(sub, map(delivered, held, self.gains.dead_zone), self._u0))


def _bias_per_state(observer: Observer) -> Array:
    """What a set point adds to the command.

    Its input is the linear model's own. The load takes up the difference.
    """
    estimator, plant = observer.estimator, observer.estimator.plant
    u = np.linalg.lstsq(plant.B, -plant.A)[0]
    settled = estimator.lags.settled(plant) @ np.vstack([np.eye(plant.n), u])
    at_rest = np.vstack([np.pad(settled, [(0, estimator.model.n - len(settled)), (0, 0)]), u])
    return np.asarray(u - observer.K @ at_rest)
