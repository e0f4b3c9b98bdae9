"""The stages of a swing-up, around the law that balances.

homing --at rest--> swinging --caught--> balancing --wind_down--> lowering --at rest--> down
"""

from dataclasses import replace
from math import inf, remainder, tau
from operator import add, sub

from farloop_bridge.messages import Vector
from farloop_runtime.laws.contract import Belief, Law, SetPoint, Stage, WrappingLaw
from farloop_runtime.laws.mean_interval import MeanInterval
from farloop_runtime.laws.rescue import RescuedLaw
from farloop_runtime.laws.swing_up.catch import CatchRegion
from farloop_runtime.laws.swing_up.energy import EnergyControl
from farloop_runtime.laws.swing_up.estimator import Estimator
from farloop_runtime.rig import Rig
from farloop_runtime.rig.swing_up import free_angles, pendulum_of, with_swing_up

CENTRING_TIME = 5.0
"""The most seconds that an orderly end spends upright. A set point moves home in half of them."""
LOWERING_TIME = 15.0
"""The most that it then spends on the way down: about twice what the weakest shipped rig needs."""
_HOMING_PATIENCE = 20.0  # In radians of a small swing. A joint not home by then is stuck.
_COASTING = 10.0  # Likewise. With its motor off, a cart rolls on for long.
_FIRST_SHARE = 0.5  # Of the catch region. While there is time, a better swing is worth the wait.
_CHOOSY = 0.25  # The share of `give_up` over which it grows to the whole.
_STALE_REGION = 1.5  # The catch is worked out again once the interval is this many times off.


class SwingUpLaw(WrappingLaw):
    """`law` sees only the rounds from the catch on, with `turns` taken off each state."""

    swings = True

    def __init__(self, rig: Rig, law: Law) -> None:
        rig = self._rig = with_swing_up(rig)
        self._pendulum, self._estimator = pendulum_of(rig), Estimator(rig)
        self._energy = EnergyControl(rig, self._estimator)
        self._angles = free_angles(rig)
        self._home: SetPoint = rig.operating_x, rig.operating_u
        self.around(law)
        self.reset()

    def around(self, law: Law) -> None:
        """Go on from the same stage, with another law to balance."""
        super().around(law)
        self.sees_repeats = law.sees_repeats and self.stage is Stage.BALANCING
        self._region: CatchRegion | None = None

    def reset(self) -> None:
        self._estimator.reset()
        self._energy.reset()
        self._enter(Stage.HOMING)
        self.turns = self._region = None
        self._interval = MeanInterval()
        self._is_ending = self.ran_away = False
        self._set_point = self._home

    def belief(self) -> Belief | None:
        if self.stage is not Stage.BALANCING:
            return self._estimate(self._estimator.x) if self._estimator.knows_rates else None
        if (belief := self.law.belief()) is None or self.turns is None:
            return None
        return replace(belief, x=tuple(map(add, belief.x, self.turns)))

    def inherit(self, belief: Belief) -> None:
        if self.stage is Stage.BALANCING and self.turns is not None:
            self.law.inherit(replace(belief, x=tuple(map(sub, belief.x, self.turns))))

    def wind_down(self) -> bool:
        if self.stage is Stage.BALANCING and not self._is_ending:
            self._is_ending, self._in_stage = True, 0.0
            self._estimator.reset()
            self.law.wind_down()
        elif self.stage in (Stage.HOMING, Stage.SWINGING):
            self._enter(Stage.LOWERING)
        return self.stage in (Stage.BALANCING, Stage.LOWERING)

    def observe(self, t: float, interval: float, x: Vector | None, held: Vector) -> None:
        if self.stage is Stage.BALANCING:
            self.law.observe(t, interval, x and self._unturned(x), held)
            if not self._is_ending:
                return
        self._in_stage += interval
        self._interval.add(interval)
        self._estimator.observe(interval, x, held[0])
        is_known = x is not None and self._estimator.knows_rates
        if self.stage in (Stage.HOMING, Stage.SWINGING):
            self.ran_away = is_known and self._energy.is_running_away(self._estimator.x)
            if x is not None and is_known and self._can_catch(held):
                self._catch(t, x, held)
            elif self.ran_away or self._in_stage >= self._rig.limits.give_up:
                self._enter(Stage.GAVE_UP)
            elif self.stage is Stage.HOMING and is_known and self._has_settled(interval):
                self._enter(Stage.SWINGING)
            elif self.stage is Stage.SWINGING and is_known:
                self._energy.learn()
        elif self.stage is Stage.BALANCING:
            is_home = is_known and self._energy.is_home(self._estimator.x)
            if is_home or self._in_stage >= CENTRING_TIME:
                self._enter(Stage.LOWERING)
        elif self.stage is Stage.LOWERING and (
            self._in_stage >= LOWERING_TIME or (is_known and self._is_lowered(interval))
        ):
            self._enter(Stage.DOWN)

    def command(self, set_point: SetPoint) -> Vector:
        if self.stage is Stage.BALANCING:
            if self._is_ending:
                set_point = self._on_the_way_home()
            else:
                self._set_point = set_point
            u = self.law.command(set_point)
            self.added = self.law.added
            return u
        is_over = self.stage in (Stage.DOWN, Stage.GAVE_UP)
        if is_over or not (self._estimator.knows_rates and self._interval.seconds):
            return self._rig.safe_input
        return (self._energy.command(self._interval.seconds, self.stage is Stage.SWINGING),)

    def _enter(self, stage: Stage) -> None:
        self.stage, self._in_stage, self._rested, self.added = stage, 0.0, 0.0, None
        self.sees_repeats = self.law.sees_repeats and stage is Stage.BALANCING

    def _has_settled(self, interval: float, coasting: float = 1.0) -> bool:
        x = self._estimator.x
        if not self._energy.is_at_rest(x):
            return False
        self._rested += interval * self._pendulum.frequency
        return self._energy.is_home(x, coasting) or self._rested > _HOMING_PATIENCE

    def _is_lowered(self, interval: float) -> bool:
        """Or it is better left alone."""
        is_wild = self._energy.is_running_away(self._estimator.x)
        return is_wild or self._has_settled(interval, _COASTING)

    def _can_catch(self, held: Vector) -> bool:
        if abs(self._energy.tilt(self._estimator.x)) > 1:  # No linear law reaches that far.
            return False
        x, limits = self._from_upright(), self._rig.limits
        if self.stage is Stage.HOMING and limits.engage[self._pendulum.angle] < inf:
            reaches = map(min, limits.engage, limits.state)
            if all(abs(value) <= reach for value, reach in zip(x, reaches, strict=True)):
                return True  # As a run with no swing-up would start.
        region, h = self._region, self._interval.seconds
        if not h:
            return False
        if region is None or not 1 / _STALE_REGION < h / region.interval < _STALE_REGION:
            is_own_law = (own := self.find(RescuedLaw)) is not None and own.rescue is None
            region = self._region = CatchRegion(self._rig, self.gains, h, is_own_law)
        share = 1.0
        if self.stage is Stage.SWINGING:
            waited = min(self._in_stage / (_CHOOSY * limits.give_up), 1.0)
            share = _FIRST_SHARE + (1 - _FIRST_SHARE) * waited
        return region.holds(x, held[0], share)

    def _from_upright(self) -> list[float]:
        x = list(map(sub, self._estimator.x, self._rig.operating_x))
        for i in self._angles:
            x[i] = remainder(x[i], tau)
        return x

    def _catch(self, t: float, x: Vector, held: Vector) -> None:
        centre, turns = self._rig.operating_x, [0.0] * len(x)
        for i in self._angles:
            turns[i] = tau * round((x[i] - centre[i]) / tau)
        self.turns = tuple(turns)
        self._enter(Stage.BALANCING)
        self.law.reset()
        self.law.observe(t, 0.0, self._unturned(x), held)
        self.law.inherit(self._estimate(list(map(add, self._from_upright(), centre))))

    def _estimate(self, x: list[float]) -> Belief:
        """The load in a swing is mostly the friction of a fast joint, so it is not handed on."""
        return Belief(tuple(x), (self._estimator.motor,), (0.0,) * len(x), (0.0,))

    def _unturned(self, x: Vector) -> Vector:
        assert self.turns is not None
        return tuple(map(sub, x, self.turns))

    def _on_the_way_home(self) -> SetPoint:
        """Each set point on the line between two equilibria is nearly one too."""
        left = max(1 - 2 * self._in_stage / CENTRING_TIME, 0.0)
        if not left or self._set_point == self._home:
            return self._home
        x, u = (
            tuple(end + left * (start - end) for start, end in zip(*ends, strict=True))
            for ends in zip(self._set_point, self._home, strict=True)
        )
        return x, u
