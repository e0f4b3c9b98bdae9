"""Does the far end wait for each answer, or sample on a timer? Asked before any motor moves.

A far end that waits goes silent when its answer is held back, or slows to the pace of its timeout.
One on a timer keeps its pace. Only the paces are compared, so the link's delay does not enter.
"""

from dataclasses import dataclass
from enum import Enum
from math import inf

from farloop_bridge.messages import CLOCK_MODULUS_US, IDLE_TIMEOUT, K_MODULUS, Sample
from farloop_design.common.words import time_words
from farloop_design.plant.modes import growth
from farloop_runtime.rig import Rig

PATIENCE = 0.6 * IDLE_TIMEOUT
"""Silence for this long shows a device that waits, with time to spare before it samples again."""
_WINDOWS = (0.15, 0.15, 0.5, 1.0, 2.0)
"""In each cycle, both paces are timed for this long or longer. Only a jittery link needs all."""
_ANSWERS = 4  # In each window. With 30% loss, two windows lose all of theirs once in 15,000.
# The pace with answers held, over the pace with answers. A timeout of twice the round trip shows in
# one cycle; one nearer to it is left until the jitter has averaged out.
_CLEARLY_SLOWER, _SLOWER, _THE_SAME = 2.0, 1.15, 1.05
_BUNCHED = 0.2  # Of the pace. Samples that come closer together were held up on their way.
_IDLE_PACE = 0.075
"""A far end that reports every round as timed out, this slowly, is deaf and not on a timer."""
_LONGEST_ANSWER = 2.5 * IDLE_TIMEOUT  # Two idle samples missed, and the delay of the third.
_LONG_TURNAROUND = 0.1  # Of an interval. A device that waits for a timer's tick takes more.
_OF_THE_WATCHDOG = 0.9
"""Held for this share of it, an answer trips no watchdog. A slower timer would trip it anyway."""
_E_FOLDS = 2.0  # An unheld plant may run away by this much while its first answer is held back.
_LONGEST_HOLD = 5.0  # Well within the wait for a device.

Step = Enum("Step", "PASS HOLD ANSWER")
"""For the newest sample: give it to the controller, keep it back, or answer with the safe input."""


@dataclass
class _Pace:
    seconds: float = 0.0
    samples: int = 0

    @property
    def period(self) -> float:
        return self.seconds / self.samples if self.samples else 0.0


class ClockingCheck:
    """Show it the newest sample of each batch, and call `expire` at `deadline`, until `over`.

    A device times its own rounds, and so gives a timer away. If it `trusts_devices`, it holds back
    none of their answers unless their first round gives cause.
    """

    def __init__(self, patience: float, trusts_devices: bool = True) -> None:
        self.over = False
        self.period: float | None = None
        """The timer's, if there is one."""
        self.newest: Sample | None = None
        self.heard_at = -inf
        """When the newest sample first came."""
        self.deadline = inf
        self._patience, self._trusts_devices = patience, trusts_devices
        self._step = Step.PASS
        self._held, self._answered = _Pace(), _Pace()
        self._since, self._samples, self._cycles = 0.0, 0, 0
        self._only_timeouts, self._shortest_gap = True, inf

    @property
    def is_holding(self) -> bool:
        return self._step is Step.HOLD

    def hear(self, sample: Sample, now: float) -> Step:
        last = self.newest
        ahead = 0 if last is None else (sample.k - last.k) % K_MODULUS
        is_same_end = last is not None and sample.boot == last.boot and ahead < K_MODULUS // 2
        self.newest = sample
        if is_same_end and not ahead:
            if sample.mode is not None or self._step is Step.ANSWER:
                return self._step
            return self._end()  # it asks again for the answer that it is waiting for
        gap, self.heard_at = now - self.heard_at, now
        if sample.owner:
            return self._end()
        if last is None or not is_same_end:
            self._held, self._answered, self._cycles = _Pace(), _Pace(), 0
            is_trusted = self._trusts_devices and sample.mode is not None
            return self._begin(Step.PASS if is_trusted else Step.HOLD, now)
        if self._step is Step.PASS:
            return self._begin(Step.HOLD, now) if _gives_cause(last, sample) else self._end()
        if self._step is Step.HOLD and _had_an_answer(last, sample):
            return self._end()  # another controller answers it, so its pace proves nothing
        self._samples += ahead
        self._shortest_gap = min(self._shortest_gap, gap / ahead)
        self._only_timeouts &= sample.reports_rtt and sample.rtt is None
        needed = _ANSWERS if self._step is Step.ANSWER else 1
        if now - self._since < _WINDOWS[self._cycles] or self._samples < needed:
            return self._wait(now)
        pace = self._held if self._step is Step.HOLD else self._answered
        pace.seconds += now - self._since
        pace.samples += self._samples
        return self._begin(Step.ANSWER, now) if self._step is Step.HOLD else self._judge(now)

    def expire(self) -> Sample | None:
        """It went silent, so it has no timer. Returns the sample that still needs its answer."""
        waiting = self.newest if self._step is Step.HOLD else None
        self._end()
        return waiting

    def _judge(self, now: float) -> Step:
        self._cycles += 1
        held, answered = self._held.period, self._answered.period
        # A timer's samples that were held up, and then came together, look like two paces.
        is_telling = self._cycles > 2 or self._shortest_gap > _BUNCHED * answered
        is_deaf = self._only_timeouts and answered > _IDLE_PACE
        if is_deaf or (is_telling and held > _CLEARLY_SLOWER * answered):
            return self._end()
        is_last = self._cycles == len(_WINDOWS)
        if self._cycles > 1 and held < (_SLOWER if is_last else _THE_SAME) * answered:
            both = self._held.seconds + self._answered.seconds
            self.period = both / (self._held.samples + self._answered.samples)
            return self._end()
        return self._end() if is_last else self._begin(Step.HOLD, now)

    def _begin(self, step: Step, now: float) -> Step:
        self._step, self._since, self._samples = step, now, 0
        return self._wait(now)

    def _wait(self, now: float) -> Step:
        assert self.newest is not None
        # Once samples have come unasked, one that is late or lost must not pass for a silence.
        patience = max(self._patience, 3 * self._answered.period)
        if self.newest.mode is not None and not self._cycles:
            patience = PATIENCE
        waits = {Step.PASS: inf, Step.HOLD: patience, Step.ANSWER: max(patience, _LONGEST_ANSWER)}
        self.deadline = now + waits[self._step]
        return self._step

    def _end(self) -> Step:
        self.over, self.deadline, self._step = True, inf, Step.PASS
        return Step.PASS


def timer_words(period: float) -> str:
    """A paragraph, and then lines of code, which must not be wrapped."""
    return (
        f"The far end samples on a timer, every {time_words(period)}, without waiting for "
        "answers. Its period then passes for the round trip, however slow the link, so no gains "
        "can be vouched for. Take the publishing out of the timer, and sample on the answer:\n"
        "    on a command:   if command.k == k: apply(command.u); next_sample()\n"
        "    on a timeout:   next_sample()\n"
        "    next_sample():  k += 1; publish(k, read_state()); restart the timeout"
    )


def probe_patience(rig: Rig) -> float:
    """How long to hold back a bare plant's first answer, if nothing is to be balanced."""
    return max(PATIENCE, min(_OF_THE_WATCHDOG * (rig.timing.watchdog or 0.0), _LONGEST_HOLD))


def run_patience(rig: Rig) -> float:
    """The same before a run, when the plant may be falling."""
    longest = min(_OF_THE_WATCHDOG * (rig.timing.watchdog or inf), _LONGEST_HOLD)
    pace = growth(rig.plant)
    return min(longest, max(_E_FOLDS / pace, _WINDOWS[0])) if pace > 0 else longest


def _interval(last: Sample, sample: Sample) -> float | None:
    """Of the round before `sample`, by the device's clock."""
    if sample.clock_us is None or last.clock_us is None:
        return None
    rounds = (sample.k - last.k) % K_MODULUS
    return (sample.clock_us - last.clock_us) % CLOCK_MODULUS_US / 1e6 / rounds


def _gives_cause(last: Sample, sample: Sample) -> bool:
    """A device that waits ends a probed round on its answer, or after its idle time."""
    if (interval := _interval(last, sample)) is None:
        return True
    if sample.rtt is None:
        return interval < PATIENCE
    return abs(interval - sample.rtt) > _LONG_TURNAROUND * interval


def _had_an_answer(last: Sample, sample: Sample) -> bool:
    interval = _interval(last, sample)
    return interval is not None and sample.rtt is not None and 0 < sample.rtt <= interval
