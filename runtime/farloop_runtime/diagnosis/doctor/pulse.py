"""One small, short step on an input, which the device itself keeps within bounds."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from farloop_bridge.messages import Command, Sample, Status
from farloop_design.common.arrays import Array
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.models import rate_of
from farloop_design.plant.prediction import Predictor
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.phases import RUNNING
from farloop_runtime.diagnosis.doctor.link_checks import LinkFigures
from farloop_runtime.diagnosis.doctor.moves import move_distances
from farloop_runtime.laws.constant import ConstantLaw
from farloop_runtime.rig import Limits, Rig

LARGEST_SHARE = 0.25
"""Of the input's limit: the rig's or the device's, whichever is tighter."""
TRAVEL = 0.3
"""How far the model expects a position to go, as a share of the move that was made by hand."""
SHORTEST, LONGEST = 0.08, 0.5  # from four rounds of 20 ms to a person's time to react
SHORTEST_WATCHDOG = 0.15  # half the usual one; its timeout is half of that again
# 16 readings in the shortest pulse, 100 in the longest: RECENT_ROUNDS holds all.
MIN_INTERVAL = 0.005
ENGAGE_WAIT = 15.0  # time to go from the keyboard to the rig, and steady it


@dataclass(frozen=True)
class Pulse:
    input: int
    size: float
    """Above the operating point's input."""
    duration: float
    watchdog: float


def plan_pulse(rig: Rig, index: int, link: LinkFigures, status: Status) -> Pulse | None:
    """The shortest pulse that should show. None if no pulse is both informative and small."""
    predictor, distances = Predictor(replace(rig.physical, model=None)), move_distances(rig)
    ends = [rig.calibration.inputs[index].to_model(end) for end in status.input[index]]
    largest = LARGEST_SHARE * min(rig.limits.input[index], max(ends) - rig.operating_u[index])
    duration = max(SHORTEST, 2 * link.usual)
    if largest <= 0 or duration > min(LONGEST, 2 * predictor.time_scale):
        return None
    unit_step = np.array(rig.operating_u) + np.eye(rig.plant.m)[index]
    while True:
        # The stop takes about one more round to arrive.
        x = predictor.after(rig.operating_x, unit_step, duration + link.usual) - rig.operating_x
        travel = max((abs(x[state]) / far for state, far in distances.items()), default=0.0)
        if not travel > 0:
            return None
        if TRAVEL / travel <= largest or 1.25 * duration > min(LONGEST, predictor.time_scale):
            break
        duration *= 1.25
    watchdogs = (rig.timing.watchdog, status.watchdog, max(SHORTEST_WATCHDOG, 3 * link.slowest))
    watchdog = min(time for time in watchdogs if time is not None)
    return Pulse(index, float(min(TRAVEL / travel, largest)), duration, watchdog)


class PulseDriver(Driver):
    """An ordinary run with no feedback, so it arms, is guarded and stops as every run does."""

    def __init__(self, rig: Rig, pulse: Pulse) -> None:
        u = np.array(rig.operating_u) + pulse.size * np.eye(rig.plant.m)[pulse.input]
        self._level = float(u[pulse.input])
        timing = Timing(min(MIN_INTERVAL, pulse.watchdog / 2), pulse.watchdog / 2)
        super().__init__(
            replace(rig, limits=_limits(rig, pulse), timing=TimingRequest(watchdog=pulse.watchdog)),
            ConstantLaw(tuple(u.tolist()), timing),
            Until(duration=pulse.duration + pulse.watchdog),
        )
        self.pulse = pulse
        self._distances = move_distances(rig)
        self._give_up_at = inf
        self._onset: tuple[float, Array] | None = None

    def _answer(self, sample: Sample, now: float) -> Command | None:
        self._give_up_at = min(self._give_up_at, now + ENGAGE_WAIT)
        if self._has_shown_enough() if self.phase is RUNNING else now >= self._give_up_at:
            return self.stop(now)
        return super()._answer(sample, now)

    def _has_shown_enough(self) -> bool:
        row, index = self.tracker.open, self.pulse.input
        assert row is not None
        if self._onset is None:
            if abs(self.held[index] - self._level) < self.pulse.size / 2:
                self._onset = row.t, np.array(row.x)
            return False
        gone = np.abs(np.array(row.x) - self._onset[1])
        too_far = any(gone[state] > 2 * TRAVEL * far for state, far in self._distances.items())
        return too_far or row.t - self._onset[0] >= self.pulse.duration


def _limits(rig: Rig, pulse: Pulse) -> Limits:
    """The device starts only once the plant is near and still, and lets go if it strays."""
    engage, state = list(rig.limits.engage), list(rig.limits.state)
    distances, time_scale = move_distances(rig), Predictor(rig.physical).time_scale
    for position, distance in distances.items():
        if engage[position] == inf:
            engage[position] = distance / 2
        state[position] = min(state[position], engage[position] + 1.5 * distance)
    for position, rate in rate_of(rig.plant).items():
        if position in distances:
            engage[rate] = min(engage[rate], 0.1 * distances[position] / time_scale)
    # The other inputs get just the room that a board's 32-bit numbers need.
    others = zip(rig.operating_u, rig.calibration.inputs, strict=True)
    inputs = [1e-5 * channel.scale * abs(channel.to_board(u)) for u, channel in others]
    inputs[pulse.input] = pulse.size
    return Limits(tuple(inputs), tuple(state), tuple(engage))
