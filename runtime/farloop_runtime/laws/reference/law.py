"""Moves another law's target along a plan."""

from collections.abc import Callable
from math import cos, inf, pi

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.common.arrays import Array
from farloop_design.plant.models import rate_of
from farloop_runtime.laws.contract import Law, SetPoint, Target, WrappingLaw
from farloop_runtime.laws.reference.plan import Plan, between
from farloop_runtime.rig import Rig

_FADE = 14.0  # In the plant's time scales: under the warning that a plan gives of its end.
_AVERAGED_ROUNDS = 10  # Of the interval: it follows a link, and one late round hardly moves it.
_REST_PERIOD = 0.5  # In time scales. Each new resting point lengthens one command.


class ReferenceLaw(WrappingLaw):
    """The plan goes by the log's time. After a catch or a new arming it is faded in."""

    def __init__(self, rig: Rig, law: Law, plan: Plan) -> None:
        super().__init__(law)
        self.plan, self._n = plan, rig.plant.n
        self.on_failure: Callable[[str], None] = lambda _: None
        """Told if a function fails in mid-run. The target then returns to the operating point."""
        self._centre = np.array(rig.operating_x + rig.operating_u)
        self._lags = rig.hardware.motor_lag, rig.hardware.sensor_lag
        self._rate_lag = rig.hardware.rate_filter or 0.0
        self._derived = [i for i in rate_of(rig.plant).values() if i not in rig.measured]
        self._fade = _FADE * min(plan.scale, 16 * plan.step)
        self.begin()

    def begin(self) -> None:
        super().begin()
        self.plan.begin()
        self._has_told = False
        self.reset()

    def reset(self) -> None:
        self.law.reset()
        self._joined_at: float | None = None
        self._gaps: Array | None = None
        self._left_at, self._rest_at = inf, -inf
        self._t, self._interval, self._rounds = 0.0, self.timing.min_interval, 0
        self.reference = self.resting = None

    def wind_down(self) -> bool:
        self._left_at = min(self._left_at, self._t + self._fade)
        return False

    def observe(self, t: float, interval: float, x: Vector | None, held: Vector) -> None:
        self.law.observe(t, interval, x, held)
        self._t = t
        if self._joined_at is None:
            self._joined_at = t if t > 0 else -inf
            if t <= 0 and x is not None:
                self._gaps = self.plan.gaps_from(np.array(x + held) - self._centre)
        if interval > 0:
            self._rounds = min(self._rounds + 1, _AVERAGED_ROUNDS)
            usual = min(interval, 2 * self._interval) if self._rounds > 1 else interval
            self._interval += (usual - self._interval) / self._rounds
        if x is not None:
            self._aim(t)

    def command(self, set_point: SetPoint) -> Vector:
        return self.law.track(self._target)

    def _aim(self, t: float) -> None:
        plan, n, h, (motor, sensor) = self.plan, self._n, self._interval, self._lags
        # The input held acts through this round, and the command through the next.
        times = [t, t - sensor, t + motor + h / 2, t + motor + 1.5 * h, t - sensor - self._rate_lag]
        rows = plan.at(times)
        if plan.failure and not self._has_told and t > plan.checked_for + plan.scale:
            self._has_told = True
            self.on_failure(plan.failure)
        assert self._joined_at is not None
        room = min(t - self._joined_at, min(self._left_at, plan.ends_at) - t)
        if room < self._fade:
            rows *= (1 - cos(pi * max(room, 0.0) / self._fade)) / 2
        size = len(self._centre)
        z = rows[:, :size] + self._centre
        asked = [*z[0, :n].tolist(), *z[2, n:].tolist()]
        for i, value in zip(plan.states, rows[0, size:].tolist(), strict=True):
            asked[i] = float(self._centre[i]) + value
        self.reference = tuple(asked)
        if self._gaps is not None and t < plan.step * len(self._gaps):
            z += between(self._gaps, np.array(times) / plan.step)
        now, read, held, ahead, filtered = z.tolist()
        for i in self._derived:
            read[i] = filtered[i]
        parts = now[:n], read[:n], now[n:], held[n:], ahead[n:]
        self._target = Target(*map(tuple, parts))
        if t >= self._rest_at:
            rest = (plan.to_rest @ rows[0, :size] + self._centre).tolist()
            self.resting = tuple(rest[:n]), tuple(rest[n:])
            self._rest_at = t + _REST_PERIOD * plan.scale
