"""Gives the pendulum the energy of standing upright, or takes it away, with the joint in bounds.

    E = θ'² / 2 + w² (cos θ - 1),    E' = k(θ) θ' a + what damping and the joint's speed add

a is the joint's acceleration, which the model turns into an input. Every constant here is a pure
number: times are in 1 / w, energies in w², and accelerations in w² / k(0). They are the same for
every rig, and benchmarks/swing_up.py measures them on drawn ones.
"""

from math import copysign, cos, expm1, inf, remainder, sin, sqrt, tau

from farloop_runtime.laws.swing_up.estimator import Estimator
from farloop_runtime.rig import Rig
from farloop_runtime.rig.swing_up import free_angles, pendulum_of, travel

_PUMP = 0.8  # The most that pumping asks for. It reaches the top in two or three swings.
_PUMP_TRAVEL = 0.5  # A square wave of a moves the joint by about ±2 a / w²: this fills its room.
_PUMP_SPEED = 2.2  # Takes a slow joint from full speed one way to the other, across the bottom.
_ENERGY_RATE = 5.5  # An error in E is gone well before the pendulum has neared the top e-fold.
_SLOW = 0.22  # Below this rate, a does little to E, so the law stops asking for more of it.
_STALLED = 0.05  # A swing that gains less than this on the last is not merely short of power.
_AIM_RATE = 0.8  # This share of a miss is made up in each swing, so that the aim does not ring.
_OVERSHOOT = 0.01  # Swings that aim at the top itself close in on it for ever, from below.
_MOST_AIM = 1.0  # Four times what the damping of a small rotary rig takes from a swing.
_AIM_AT_TOP = 0.3  # The share of the aim that is kept at the top, where less is left to lose.
_SPRING = 0.06  # Centres the joint at w / 4, well below the swing, which it would otherwise fight.
_DAMPER = 0.35  # A damping ratio of 0.7 with that spring.
_SPIN_DAMPER = 0.18  # A wheel has no spring, and needs less.
_PULL_LEFT = 0.65  # The pull dies away during a rise, so it acts for only about this share of it.
_NEAR_TOP = 0.4  # Radians. Within this, a linear law knows better than E where the joint must go.
_HARDEST_PULL = 2.2  # The tilt at which a full swing pulls hardest on its joint: cos θ is -0.58.
_FIRM = 0.5  # A motor that holds that pull with this share of its input has enough left to pump.
_SWING_DAMPER = 1.0  # Half of critical. More would hold a pendulum still against its joint.
_CALM_TRAVEL = 0.22  # As _PUMP_TRAVEL. A joint that must brake at its limit feeds the swing.
_CALM_GROWTH = 1.5  # By height. In a high swing a turns round more often, so it takes less room.
_CALM_PULL = 1.6  # It is centred this many times sooner while no energy is to be gained.
_MOST_ENERGY = 6.0  # Twice the speed that it needs at the bottom: the motor is turned round.
_NUDGE = 0.1  # Tips a pendulum that friction holds upright.
_ROOM = 0.85  # The share of a limit that is used. The rest is for the model and for late rounds.
_BRAKE = 0.5  # The share of the motor that braking counts on.
_REST = 0.15  # Radians of swing, and the share of its room, within which a rig is at rest at home.


class EnergyControl:
    def __init__(self, rig: Rig, estimator: Estimator) -> None:
        pendulum = self._pendulum = pendulum_of(rig)
        hardware, name, w = rig.hardware, rig.plant.inputs[0], pendulum.frequency
        self._estimator, self._centre = estimator, rig.operating_x
        self._motor_lag, self._dead_zone = hardware.motor_lag, hardware.dead_zone.get(name, 0.0)
        self._most_input = rig.reaches.input[0]
        self._level = w * w / abs(pendulum.coupling)
        self._travel = self._top_speed = self._brake = self._by_speed = inf
        self._spins = len(free_angles(rig)) > 1
        self._spring = self._damper = self._yielding = 0.0
        damping = -float(rig.plant.A[pendulum.rate, pendulum.rate])
        if pendulum.joint:
            position, speed = pendulum.joint
            strongest = self._most_input * abs(float(rig.plant.B[speed, 0]))
            self._travel, self._top_speed = travel(rig, position), _ROOM * travel(rig, speed)
            self._brake = min(_BRAKE * strongest, self._level)
            self._by_speed = _PUMP_SPEED * w * min(self._top_speed, strongest / estimator.drag)
            self._spring, self._damper = (0.0, _SPIN_DAMPER) if self._spins else (_SPRING, _DAMPER)
            self._yielding = min(max(self._holding_share(speed) / _FIRM - 1, 0.0), 1.0)
            damping += pendulum.coupling * float(rig.plant.A[speed, pendulum.rate])
        self._rise_loss = min(4 * damping * w, _MOST_AIM * w * w)
        """What the pendulum's damping takes on the way from the bottom to the top."""
        self._pump = min(_PUMP * self._level, _PUMP_TRAVEL * self._travel * w * w)
        self.reset()

    def reset(self) -> None:
        self._aim = 0.0
        """The E that it pumps to: 0, and what the swings so far have lost on their way up."""
        self._was_rising, self._peak = False, -inf

    def learn(self) -> None:
        """Each round of a swing-up. When the swings stop gaining, the aim takes up their miss."""
        x, weight = self._estimator.x, self._estimator.weight
        is_rising = self.tilt(x) * x[self._pendulum.rate] < 0
        if self._was_rising and not is_rising:
            most, before, self._peak = _MOST_AIM * weight, self._peak, self._energy(x)
            if self._peak > -weight and self._peak - before < _STALLED * weight:
                miss = _clip(_OVERSHOOT * weight - self._peak, most / 4)
                self._aim = _clip(self._aim + _AIM_RATE * miss, most)
        self._was_rising = is_rising

    def tilt(self, x: list[float]) -> float:
        """From upright, within half a turn."""
        return remainder(x[self._pendulum.angle] - self._centre[self._pendulum.angle], tau)

    def is_at_rest(self, x: list[float]) -> bool:
        return self._energy(x) / self._estimator.weight + 2 < _REST**2 / 2

    def is_running_away(self, x: list[float]) -> bool:
        return self._energy(x) > _MOST_ENERGY * self._estimator.weight

    def is_home(self, x: list[float], coasting: float = 1.0) -> bool:
        """Even if the joint keeps its speed for this many radians of a small swing."""
        (away, v), w = self._joint(x), self._pendulum.frequency
        return abs(away) + coasting * abs(v) / w < _REST * min(self._travel, self._level / w**2)

    def command(self, h: float, is_raising: bool) -> float:
        """The input for a round of length `h`, which begins `h` after the last sample."""
        pendulum, estimator, w = self._pendulum, self._estimator, self._pendulum.frequency
        start, _ = estimator.after(h)
        # The pendulum is taken where it will be in the middle of the input's effect.
        x, lead = list(start), h / 2 + self._motor_lag
        x[pendulum.rate] += lead * estimator.weight * sin(self.tilt(start))
        x[pendulum.angle] += lead * (start[pendulum.rate] + x[pendulum.rate]) / 2
        idle, driven = estimator.derivative(x, (0.0,)), estimator.derivative(x, (1.0,))
        free, drive = 0.0, 1.0  # a = free + drive u
        if pendulum.joint:
            free = idle[pendulum.joint[1]]
            drive = driven[pendulum.joint[1]] - free
        coupling = (driven[pendulum.rate] - idle[pendulum.rate]) / drive
        quickest = 1 / (2 * lead + h)  # The rate of a loop that this delay leaves well damped.
        away, v = self._joint(start)
        rate = w if is_raising else _CALM_PULL * w
        pull = -rate * (self._spring * rate * away + self._damper * v)
        holding = self._holding(x, coupling, away, v) if is_raising else inf
        if abs(holding) < min(self._level, abs(drive) * self._most_input):
            a, pull = holding, 0.0
        elif is_raising:
            loss = estimator.weight * sin(self.tilt(x)) + coupling * free - idle[pendulum.rate]
            a = self._raising(x, self._energy(start), coupling, free, loss, pull, quickest)
        else:
            a = self._lowering(x, coupling, quickest)
        if pendulum.joint:
            soon = away + v / quickest
            low, high = -self._fastest(-soon, quickest), self._fastest(soon, quickest)
            a = min(max(a + pull, (low - v) * quickest), (high - v) * quickest)
            slowing = estimator.drag * h  # The drag grows with the speed that the round adds.
            a *= slowing / -expm1(-slowing)
        u = (a - free) / drive - estimator.load
        return _clip(u + _clip(u, self._dead_zone), self._most_input)

    def _holding(self, x: list[float], coupling: float, away: float, v: float) -> float:
        """Keeps it up until the gains can take it. The poles are -w, twice, and the spring's."""
        w, spring, damper = self._pendulum.frequency, self._spring, self._damper
        if abs(tilt := self.tilt(x)) > _NEAR_TOP:
            return inf
        falling = w * (x[self._pendulum.rate] + w * tilt) / coupling
        centring = w * (spring * w * away + (damper + 2 * spring) * v)
        return centring - 2 * (1 + damper + spring) * falling

    def _raising(
        self,
        x: list[float],
        E: float,
        coupling: float,
        free: float,
        loss: float,
        pull: float,
        quickest: float,
    ) -> float:
        """`free` is a with no input. `loss` slows the pendulum, and `pull` centres the joint."""
        pendulum, w = self._pendulum, self._pendulum.frequency
        tilt, omega = self.tilt(x), x[pendulum.rate]
        effect = coupling * omega
        if self.is_at_rest(x):
            return copysign(self._pump, effect)
        aim = self._aim * (1 - (1 - _AIM_AT_TOP) * (1 + cos(tilt)) / 2)
        if tilt * omega < 0:  # Rising, it carries what the pull will take before the top.
            aim += _PULL_LEFT * pull * pendulum.coupling * sin(tilt)
        aim += self._rise_loss * (1 - cos(tilt / 2))
        loss += self._rise_loss * sin(tilt / 2) / 2  # And it keeps up as that aim moves.
        if cos(tilt) < 0:  # A joint that yields lends E, and takes it back after the bottom.
            E -= self._yielding * max(effect * self._joint(x)[1], 0.0)
        wanted = min(_ENERGY_RATE * w, 2 * quickest) * (aim - E) + loss * omega
        a = wanted * effect / (effect**2 + (_SLOW * w * pendulum.coupling) ** 2)
        most = self._pump + self._yielding * max(copysign(1.0, a) * free, 0.0)
        if self._yielding and tilt * omega > 0 and a * effect > 0:
            # Speed that it gains early in the fall is lost again before it has done any work.
            return _clip(a, most * abs(cos(tilt)) ** (2 * self._yielding))
        # A joint that is short of speed saves it for the bottom, where a change of it does most.
        at_bottom = 2 * (self._energy(x) + 2 * self._estimator.weight) * pendulum.coupling**2
        return _clip(a, min(most, self._by_speed * effect**2 / at_bottom) if effect else 0.0)

    def _lowering(self, x: list[float], coupling: float, quickest: float) -> float:
        pendulum, w = self._pendulum, self._pendulum.frequency
        tilt, omega = self.tilt(x), x[pendulum.rate]
        height = min(self._energy(x) / self._estimator.weight + 2, 2.0)
        by_room = _CALM_TRAVEL * self._travel * w * w * (1 + _CALM_GROWTH * height)
        calm = min(self._by_speed / _PUMP_SPEED, by_room)
        if abs(tilt) + abs(omega) / w < _NUDGE:
            return copysign(min(_NUDGE * self._level, calm), coupling * (tilt + omega / w))
        a = -min(_SWING_DAMPER * w, quickest) * omega * coupling / pendulum.coupling**2
        return _clip(a, calm)

    def _holding_share(self, speed: int) -> float:
        """Of the motor, to hold the joint still in a full swing. Past 1, the joint yields."""
        pendulum, x = self._pendulum, list(self._centre)
        x[pendulum.angle] += _HARDEST_PULL
        x[pendulum.rate] = 2 * pendulum.frequency * sin(_HARDEST_PULL / 2)
        idle, driven = (self._estimator.derivative(x, (u,))[speed] for u in (0.0, self._most_input))
        return abs(idle / (driven - idle))

    def _energy(self, x: list[float]) -> float:
        return x[self._pendulum.rate] ** 2 / 2 + self._estimator.weight * (cos(self.tilt(x)) - 1)

    def _joint(self, x: list[float]) -> tuple[float, float]:
        """How far it is from home, and its speed."""
        if self._pendulum.joint is None:
            return 0.0, 0.0
        position, speed = self._pendulum.joint
        return 0.0 if self._spins else x[position] - self._centre[position], x[speed]

    def _fastest(self, away: float, quickest: float) -> float:
        """The most speed outwards that the joint can stop from. Past its room, a speed back."""
        left = _ROOM * self._travel - away
        stoppable = min(sqrt(2 * self._brake * abs(left)), abs(left) * quickest / 2)
        return copysign(min(stoppable, self._top_speed), left)


def _clip(value: float, most: float) -> float:
    return min(max(value, -most), most)
