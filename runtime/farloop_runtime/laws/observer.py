"""LQ on a Kalman estimate, less the load, with the dead zone and the friction undone."""

from math import ceil, inf

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.common.arrays import Array
from farloop_design.loop.observer import Observer
from farloop_runtime.laws.contract import Law, SetPoint
from farloop_runtime.rig import Rig

# The filter's matrices are tabulated by the interval. Between entries this many times closer than
# the fastest mode's time, a straight line is right to (1/20)² / 8 = 0.03%.
_ENTRIES_PER_TIME_SCALE = 20
_BREAKAWAY = 3.0  # A joint at rest gets all of its friction once a third of that is asked for.
_TABLE_NUMBERS = 1 << 19  # 4 MB. An interval past the table's end is computed when it comes.


class ObserverLaw(Law):
    def __init__(self, rig: Rig, observer: Observer) -> None:
        self.observer, self.timing = observer, observer.timing
        estimator = self._estimator = observer.estimator
        self._x0, self._u0 = rig.operating_x, rig.operating_u
        self._sensors = [(i, rig.operating_x[i]) for i in estimator.lags.measured]
        self._size, self._K = estimator.model.n, observer.K
        self._tabulate()
        plant, ahead = estimator.plant, estimator.predictions([observer.usual_interval])[0]
        self._friction = [
            (
                each.rate,
                each.input,
                abs(each.size),
                plant.B[each.rate, each.input],
                ahead[each.rate],
            )
            for each in observer.friction
        ]
        self._set_point: SetPoint | None = None
        self.reset()

    def _tabulate(self) -> None:
        estimator, size = self._estimator, self._size
        usual = self.observer.usual_interval
        self._spacing = min(1 / max(estimator.model.fastest_rate, 1e-9), usual)
        self._spacing /= _ENTRIES_PER_TIME_SCALE
        longest = self.timing.timeout or self.timing.watchdog or 10 * usual
        count = min(ceil(longest / self._spacing) + 2, _TABLE_NUMBERS // (3 * size * size) + 2)
        table = estimator.updates(self._spacing * np.arange(count))
        self._table = list(np.concatenate([table[:-1], np.diff(table, axis=0)], axis=1))

    def reset(self) -> None:
        self.estimate: Array | None = None
        """ξ, from the operating point."""

    def observe(self, t: float, interval: float, x: Vector | None, held: Vector) -> None:
        if self.estimate is None:
            if x is not None:
                self._held = self._delivered(held)
                given = [*np.subtract(x, self._x0), *self._held]
                self.estimate = self._estimator.first_estimate() @ given
            return
        known = self._state_and_input(interval)
        if x is None:
            self.estimate = self._estimator.predictions([interval])[0] @ known
        else:
            known += [x[i] - centre for i, centre in self._sensors]
            index, share = divmod(interval / self._spacing, 1.0)
            if 0 <= index < len(self._table):
                both = self._table[int(index)].dot(known)
                self.estimate = both[: self._size] + share * both[self._size :]
            else:
                self.estimate = self._estimator.updates([max(interval, 0.0)])[0] @ known
        self._held = self._delivered(held)

    def command(self, set_point: SetPoint) -> Vector:
        if set_point is not self._set_point:
            self._set_point, self._bias = set_point, self._bias_for(set_point[0])
        usual = self.observer.usual_interval
        z = np.array(self._state_and_input(usual))
        u = (self._K.dot(z) + self._bias).tolist()
        for _, j, size, response, ahead in self._friction:
            # By the speed in the middle of the round in which the command will act.
            moving = (u[j] - self._u0[j]) + float(ahead.dot(z)) / (response * usual / 2)
            u[j] += min(max(_BREAKAWAY * moving, -size), size)
        return tuple(
            [
                value + dead if value > 0 else value - dead if value < 0 else 0.0
                for value, dead in zip(u, self.observer.dead_zone, strict=True)
            ]
        )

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
        return [
            (value - dead if value > dead else value + dead if value < -dead else 0.0) - centre
            for value, dead, centre in zip(held, self.observer.dead_zone, self._u0, strict=True)
        ]

    def _bias_for(self, x: Vector) -> Array:
        """The set point's input is the linear model's own. The load takes up the difference."""
        plant, wanted = self._estimator.plant, np.subtract(x, self._x0)
        u = np.linalg.lstsq(plant.B, -plant.A @ wanted)[0]
        at_rest = np.append(self._estimator.first_estimate() @ np.append(wanted, u), u)
        return np.asarray(self._u0 + u - self._K @ at_rest)
