"""The checks in their order, as one script that takes a step at each sample."""

from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

from farloop_bridge.messages import Status, Vector
from farloop_design.common.arrays import Array
from farloop_design.common.words import time_words
from farloop_design.plant.prediction import Predictor
from farloop_runtime.controller.clocking import timer_words
from farloop_runtime.controller.rounds import Round
from farloop_runtime.diagnosis.doctor.findings import Check, Finding, Result, any_failed
from farloop_runtime.diagnosis.doctor.link_checks import (
    DEVICE,
    LINK,
    WATCHDOG,
    LinkFigures,
    judge_link,
    judge_watchdog,
)
from farloop_runtime.diagnosis.doctor.motor_check import SECOND_PULSE, MotorCheck
from farloop_runtime.diagnosis.doctor.moves import (
    HOLD_TIME,
    Move,
    Pose,
    Reading,
    amount,
    move_distances,
    move_request,
    rest_request,
)
from farloop_runtime.diagnosis.doctor.pulse import ENGAGE_WAIT, Pulse, PulseDriver, plan_pulse
from farloop_runtime.diagnosis.doctor.sensor_checks import judge_sensors, sensor_checks
from farloop_runtime.diagnosis.doctor.zeros import HANG_TIME, hang_request, hanging_angle
from farloop_runtime.rig import Rig

T = TypeVar("T")
Steps = Generator[None, None, T]
"""Yields to wait for the next sample."""

# 30 rounds of 0.4 s take 12 s.
LISTEN_TIME, LONGEST_LISTEN, ENOUGH_ROUNDS = 2.0, 12.0, 30
_MOST_HOLDS = 8  # a hand gets 8 × HOLD_TIME = 3.2 s to come to rest
_MOST_READINGS = 100_000  # 8 minutes at MIN_INTERVAL


@dataclass(frozen=True)
class Request:
    """A pose to hold, a pendulum to let hang, consent to a pulse, or readiness for it."""

    kind: Literal["pose", "hang", "consent", "ready"]
    text: str
    pose: Vector | None = None


class Examination:
    """It shows a `request` until `reply` is called. Nothing is armed without consent.

    Its controller keeps `now`, `readings`, `rounds`, `status` and `timer_period` current, and runs
    any `driver`.
    """

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.findings: list[Finding] = []
        self.request: Request | None = None
        self.on_finding: list[Callable[[Finding], None]] = []
        self.on_request: list[Callable[[Request], None]] = []
        self.now = 0.0
        self.readings: deque[Reading] = deque(maxlen=_MOST_READINGS)
        self.rounds: deque[Round] = deque(maxlen=_MOST_READINGS)
        self.status: Status | None = None
        self.timer_period: float | None = None
        self.link: LinkFigures | None = None
        self.driver: PulseDriver | None = None
        self._motors = [Check("motor", name) for name in rig.plant.inputs]
        self._to_do = [DEVICE, LINK, WATCHDOG, *sensor_checks(rig), *self._motors]
        self._reply: Literal[True] | str | None = None
        self._script = self._examine()

    @property
    def over(self) -> bool:
        return not self._to_do

    @property
    def result(self) -> Literal["passed", "failed", "incomplete"]:
        if any_failed(self.findings):
            return "failed"
        return "passed" if self.over and self._all_passed() else "incomplete"

    def step(self) -> None:
        next(self._script, None)

    def reply(self, answer: Literal[True] | str) -> None:
        """True for done, or allowed; otherwise a sentence that says why not."""
        if self.request is not None:
            self._reply, self.request = answer, None

    def give_up(self, why: str, *kinds: str) -> None:
        """Report the checks that are left, or those of some kinds, as not made."""
        for check in self._to_do.copy():
            if not kinds or check.kind in kinds:
                self._report(check.not_made(why))

    def device_restarted(self) -> None:
        """Opening a serial port resets many boards. Later, a reset loses the sensors' zeros."""
        self.readings.clear()
        self.rounds.clear()
        if self.findings and not self.over:
            text = "It rebooted during the check. Check its power supply and its cable."
            self.findings = [each for each in self.findings if each.check != DEVICE.kind]
            self._report(DEVICE.failed(text, "reboot"))
            self.give_up("The device rebooted.")

    def _report(self, finding: Finding) -> None:
        self._to_do = [c for c in self._to_do if (c.kind, c.name) != (finding.check, finding.name)]
        self.findings.append(finding)
        if self.over:
            self.request = None
        for listener in self.on_finding:
            listener(finding)

    def _all_passed(self, *kinds: str) -> bool:
        chosen = (finding for finding in self.findings if not kinds or finding.check in kinds)
        return all(finding.result is Result.PASSED for finding in chosen)

    def _examine(self) -> Steps[None]:
        yield from self._check_link()
        if self.link is None:
            return self.give_up("The device hears too few answers.")
        at_rest = Pose.of(self.readings)
        at_rest = (yield from self._check_sensors()) or at_rest
        if self.status is None:
            return self.give_up("A pulse needs a device that bounds it and has a watchdog.")
        if self.timer_period is not None:
            return self.give_up("Mend the firmware first: a pulse is timed by the round trips.")
        for index, check in enumerate(self._motors):
            if any_failed(f for f in self.findings if f.check in ("sensor", "rate")):
                return self.give_up("Put the sensors right first: the pulse relies on them.")
            self._report((yield from self._check_motor(index, check, at_rest)))

    def _check_link(self) -> Steps[None]:
        start = self.now
        while self.now - start < (
            LISTEN_TIME if len(self.rounds) >= ENOUGH_ROUNDS else LONGEST_LISTEN
        ):
            yield
        plant = self.rig.plant
        self._report(DEVICE.passed(f"It speaks our protocol, and sends {plant.n} state(s)."))
        self.link = LinkFigures.of(list(self.rounds))
        if self.timer_period is not None:
            self._report(LINK.failed(timer_words(self.timer_period), "timer_clocked"))
        else:
            self._report(judge_link(self.rig, self.link, Predictor(self.rig.physical).time_scale))
        if self.link is not None:
            self._report(judge_watchdog(self.rig, self.status))

    def _check_sensors(self) -> Steps[Pose | None]:
        rig = self.rig
        to_rest = Request("pose", rest_request(rig), rig.operating_x)
        rest = yield from self._pose(to_rest)
        if isinstance(rest, str):
            self.give_up(rest, "sensor", "rate")
            return None
        moves: dict[int, Move] = {}
        for state, distance in move_distances(rig).items():
            before = (yield from self._pose(to_rest)) if moves else rest
            if isinstance(before, str):
                break
            pose = tuple(x + distance * (i == state) for i, x in enumerate(rig.operating_x))
            there = yield from self._pose(Request("pose", move_request(rig, state, distance), pose))
            if isinstance(there, Pose):
                moves[state] = Move(before, there)
        angle = hanging_angle(rig)
        hanging = (yield from self._hang(angle)) if angle is not None and angle in moves else {}
        for finding in judge_sensors(rig, rest, moves, hanging):
            self._report(finding)
        return rest

    def _hang(self, angle: int) -> Steps[dict[int, Array]]:
        if isinstance((yield from self._pose(Request("hang", hang_request(self.rig, angle)))), str):
            return {}
        self.readings.clear()
        return {angle: (yield from self._hold(HANG_TIME)).x[:, angle]}

    def _pose(self, request: Request) -> Steps[Pose | str]:
        """The readings until the rig has come to rest there, or why it was not done."""
        self.readings.clear()
        answer = yield from self._ask(request)
        if answer is not True:
            return answer
        # A person may press Enter a moment before the hand is still.
        pose = yield from self._hold()
        for _ in range(_MOST_HOLDS):
            earlier, pose = pose, (yield from self._hold())
            if pose.is_still_since(earlier, move_distances(self.rig)):
                break
        return pose

    def _hold(self, time: float = HOLD_TIME) -> Steps[Pose]:
        until = self.now + time
        while self.now < until or len(self.readings) < 3:
            yield
        return Pose.of(self.readings)

    def _check_motor(self, index: int, check: Check, at_rest: Pose) -> Steps[Finding]:
        assert self.link is not None
        assert self.status is not None
        rig = self.rig
        pulse = plan_pulse(rig, index, self.link, self.status)
        if pulse is None:
            return check.not_made("No small pulse would show, on this link and in these limits.")
        motor = MotorCheck(rig, pulse, at_rest.noise, self._all_passed("sensor", "rate"))
        if isinstance(rounds := (yield from self._give(pulse)), str):
            return check.not_made(rounds)
        finding = motor.judge(rounds)
        if motor.wants_second_pulse:
            why = "That read weak. A smaller pulse will tell a weak motor from friction. "
            rounds = yield from self._give(replace(pulse, size=SECOND_PULSE * pulse.size), why)
            if not isinstance(rounds, str):
                return motor.judge_again(rounds) or finding
        return finding

    def _give(self, pulse: Pulse, why: str = "") -> Steps[list[Round] | str]:
        """The rounds of a pulse, each with its own consent; or why there are none."""
        assert self.link is not None
        rig = self.rig
        ready = (
            f"{rest_request(rig)} Hold it loosely, so that it can move a little, and be ready to "
            "catch it. The pulse comes once it is there and still."
        )
        for request in (
            Request("consent", why + _pulse_in_words(rig, pulse, self.link)),
            Request("ready", ready, rig.operating_x),
        ):
            if (answer := (yield from self._ask(request))) is not True:
                return answer
        driver = self.driver = PulseDriver(rig, pulse)
        while not driver.done:
            yield
        self.driver = None
        return _why_unusable(driver) or list(driver.tracker.recent)

    def _ask(self, request: Request) -> Steps[Literal[True] | str]:
        self._reply, self.request = None, request
        for listener in self.on_request:
            listener(request)
        while self._reply is None:
            yield
        return self._reply


def _pulse_in_words(rig: Rig, pulse: Pulse, link: LinkFigures) -> str:
    name = rig.plant.inputs[pulse.input]
    levels = list(rig.operating_u)
    levels[pulse.input] += pulse.size
    driven = [
        f"{each} = {amount(rig, each, level)}"
        for each, level in zip(rig.plant.inputs, levels, strict=True)
        if level or each == name
    ]
    length = time_words(round(pulse.duration + link.usual, 2))
    return (
        f"The motor will move: {', '.join(driven)} for about {length}. The "
        f"device will allow no more than that, and cuts it within {time_words(pulse.watchdog)} "
        "if the link fails. Keep a power switch within reach."
    )


def _why_unusable(driver: PulseDriver) -> str | None:
    if driver.stop_unconfirmed:
        return "The device did not confirm the stop. Its watchdog turns the motor off."
    if driver.refusal:
        return f"No pulse was given: {driver.refusal}."
    if driver.stopped_from_outside:
        return "Someone else stopped the rig."
    if driver.fault not in (None, "limit"):
        return f"The pulse ended in a fault ({driver.fault}). Try again."
    if not driver.tracker.count:
        return f"The rig was not near its operating point and still within {ENGAGE_WAIT:g} s."
    return None
