"""Moves another law's target along a plan."""

from collections.abc import Callable
from math import cos, inf, pi

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.common.arrays import Array
from farloop_design.plant.models import rate_of
from farloop_runtime.laws.contract import Law, SetPoint, Target, WrappingLaw
from farloop_runtime.laws.mean_interval import MeanInterval
from farloop_runtime.laws.reference.plan import Plan, between
from farloop_runtime.rig import Rig

_FADE = 14.0  # In the plant's time scales: under the warning that a plan gives of its end.
_REST_PERIOD = 0.5  # In time scales. Each new resting point lengthens one command.


class ReferenceLaw(WrappingLaw):
    """The plan goes by the log's time. A rig that was away from it rejoins it gradually."""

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
        self._t: float | None = None
        self._interval = MeanInterval(self.timing.min_interval)
        self._gaps: Array | None = None
        self._rest = self._joins_from = np.zeros_like(self._centre)
        """Equilibria, from the operating point: `resting`, and where the rig was while away."""
        self._joins_at, self._joins_in = -inf, self._fade
        self._left_at, self._rest_at = inf, -inf
        self._was_alone = False
        self.reference = self.resting = None

    def note_takeover(self) -> None:
        self._was_alone = True

    def wind_down(self) -> bool:
        self._left_at = min(self._left_at, (self._t or 0.0) + self._fade)
        return False

    def observe(self, t: float, interval: float, x: Vector | None, held: Vector) -> None:
        self.law.observe(t, interval, x, held)
        self._interval.add(interval)
        if self._t is None and t > 0:  # After a catch or a new arming.
            self._joins_at = t
        elif self._t is None and x is not None:
            self._gaps = self.plan.gaps_from(np.array(x + held) - self._centre)
        elif self._t is not None and self._was_alone:
            # A short takeover leaves the rig near its plan, so it gets as long as it was away.
            unfinished = max(self._joins_at + self._joins_in - self._t, 0.0)
            self._joins_in = min(unfinished + t - self._t, self._fade)
            self._joins_at, self._joins_from, self._gaps = t, self._rest, None
        self._t = t
        if x is not None:
            self._was_alone = False
            self._aim(t)

    def command(self, set_point: SetPoint) -> Vector:
        return self.law.track(self._target)

    def _aim(self, t: float) -> None:
        plan, n, h, (motor, sensor) = self.plan, self._n, self._interval.seconds, self._lags
        # The input held acts through this round, and the command through the next.
        times = [t, t - sensor, t + motor + h / 2, t + motor + 1.5 * h, t - sensor - self._rate_lag]
        rows = plan.at(times)
        if plan.failure and not self._has_told and t > plan.checked_for + plan.scale:
            self._has_told = True
            self.on_failure(plan.failure)
        if (left := min(self._left_at, plan.ends_at) - t) < self._fade:
            rows *= _eased(left / self._fade)
        size = len(self._centre)
        z, asked = rows[:, :size], rows[0, :size].copy()
        asked[n:], asked[list(plan.states)] = z[2, n:], rows[0, size:]
        self.reference = tuple((asked + self._centre).tolist())
        if (joined := t - self._joins_at) < self._joins_in:
            z = self._joins_from + _eased(joined / self._joins_in) * (z - self._joins_from)
        if t >= self._rest_at:
            self._rest, self._rest_at = plan.to_rest @ z[0], t + _REST_PERIOD * plan.scale
            rest = (self._rest + self._centre).tolist()
            self.resting = tuple(rest[:n]), tuple(rest[n:])
        if self._gaps is not None and t < plan.step * len(self._gaps):
            z = z + between(self._gaps, np.array(times) / plan.step)
        now, read, held, ahead, filtered = (z + self._centre).tolist()
        for i in self._derived:
            read[i] = filtered[i]
        parts = now[:n], read[:n], now[n:], held[n:], ahead[n:]
        self._target = Target(*map(tuple, parts))


def _eased(share: float) -> float:
    """From 0 to 1, with no slope at either end."""
    return (1 - cos(pi * max(share, 0.0))) / 2
