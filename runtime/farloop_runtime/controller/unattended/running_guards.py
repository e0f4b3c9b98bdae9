"""What a device is told beside its input: the balancing limits at a catch, and the bias."""

from math import inf
from typing import TYPE_CHECKING

from farloop_bridge.messages import MAX_BOUNDS_PER_COMMAND, BoundKind, Command, Sample, Vector
from farloop_runtime.controller.arming import is_confirmed, missing_bounds
from farloop_runtime.controller.phases import RUNNING
from farloop_runtime.controller.unattended.fallback import board_bias
from farloop_runtime.laws.contract import Belief, SetPoint, Stage
from farloop_runtime.rig.calibration import Channel

if TYPE_CHECKING:
    from farloop_runtime.controller.driver import Driver

BIAS_PERIOD = 1.0  # An observer's offsets and loads take several seconds to move.


class RunningGuards:
    """For one arming. A command carries bounds or the bias, never both, so that it stays short."""

    def __init__(self, driver: "Driver", gains: Vector) -> None:
        """`gains` are the fallback's as the board has them, or empty."""
        self._driver, self._gains = driver, gains
        channels = enumerate(driver.rig.calibration.states)
        self._wrapping = [(i, channel, channel.wrap) for i, channel in channels if channel.wrap]
        self._zeros = (0.0,) * driver.rig.plant.n
        self._is_narrow = not driver.law.swings
        self._narrow: tuple[tuple[float, float], ...] | None = None
        self._in_force: tuple[tuple[float, float], ...] = ((-inf, inf),) * driver.rig.plant.n
        self._bias: Vector | None = None
        self._confirmed_bias: Vector | None = None
        self._sent_k: int | None = None
        self._made_for: tuple[SetPoint, Vector, object] | None = None
        self._refresh_at = inf

    @property
    def has_narrowed(self) -> bool:
        """Whether the device may have less than its swing-up limits."""
        return self._narrow is not None

    def amend(self, command: Command, sample: Sample, now: float) -> Command:
        if not self._is_narrow and (narrowing := self._narrowing(command, sample)):
            return narrowing
        if not self._gains:
            return command
        if is_confirmed(self._sent_k, sample):
            self._confirmed_bias = self._bias
        elif self._sent_k is not None:
            self._confirmed_bias = None  # it may have been taken, or not
        self._sent_k = None
        self._refresh_bias(sample, now)
        if self._bias == self._confirmed_bias:
            return command
        self._sent_k = sample.k
        self._driver.tracker.takeovers.are_possible = True
        return command._replace(fallback_bias=self._bias)

    def _narrowing(self, command: Command, sample: Sample) -> Command | None:
        """None once a status has shown the balancing limits in force."""
        driver, rig = self._driver, self._driver.rig
        if self._narrow is None:
            if driver.phase is not RUNNING or driver.law.stage is not Stage.BALANCING:
                return command
            centres = map(sum, zip(rig.operating_x, self._turns(sample), strict=True))
            self._narrow = tuple(
                map(Channel.interval, rig.calibration.states, centres, rig.limits.state)
            )
        if sample.status is not None:
            self._in_force = sample.status.state
        if missing := missing_bounds(BoundKind.STATE, self._narrow, self._in_force):
            bounds = tuple(missing[:MAX_BOUNDS_PER_COMMAND])
            return command._replace(bounds=bounds, wants_status=True)
        self._is_narrow = True
        return None

    def _refresh_bias(self, sample: Sample, now: float) -> None:
        driver = self._driver
        made_for = driver.resting_point, self._turns(sample), driver.law.gains
        if made_for == self._made_for and now < self._refresh_at:
            return
        belief: Belief | None = driver.law.belief() if driver.phase is RUNNING else None
        self._made_for, self._refresh_at = made_for, now + BIAS_PERIOD
        self._bias = board_bias(driver.rig, self._gains, made_for[0], made_for[1], belief)

    def _turns(self, sample: Sample) -> Vector:
        """As the board reads them: the law's, and those that the calibration's `wrap` hides."""
        turns, x = self._driver.law.turns or self._zeros, self._driver.x
        assert x is not None
        for i, channel, period in self._wrapping:
            hidden = channel.sign * channel.scale * (sample.x[i] - channel.offset) - x[i]
            if period / 2 < abs(hidden) < inf:
                turns = (*turns[:i], turns[i] + period * round(hidden / period), *turns[i + 1 :])
        return turns
