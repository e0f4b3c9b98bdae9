"""What a run was doing at a fault: balancing, swinging, or leaving the board to balance alone."""

from dataclasses import dataclass, replace
from math import inf
from operator import sub

from farloop_bridge.messages import Vector
from farloop_design.common.words import time_words
from farloop_design.loop.gains import AnyGains
from farloop_design.plant.prediction import Predictor
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.events import TakeoverEnded
from farloop_runtime.controller.rounds import Round
from farloop_runtime.diagnosis.post_mortem import MEASURE_THE_LINK, Cause, PostMortem, explain_fault
from farloop_runtime.laws.contract import SetPoint, Stage
from farloop_runtime.laws.swing_up import SwingUpLaw
from farloop_runtime.rig import Rig
from farloop_runtime.rig.swing_up import past_swing_up_limit

_CATCH = 5.0  # In time scales. A fallback that has held for so long did catch the rig.
_CHECK_MODEL = "Fit the model with `farloop identify`"
_CHECK_SIGNS = "Check the signs of the motor and the sensors with `farloop doctor`"


@dataclass(frozen=True)
class Circumstances:
    """Taken at the fault, so that it can be explained on another thread while the run goes on."""

    rig: Rig
    gains: AnyGains | None
    reason: str
    rounds: list[Round]
    set_point: SetPoint
    stage: Stage | None
    turns: Vector | None
    began: float
    caught_at: float
    takeover: TakeoverEnded | None
    """The one that the fault ended."""
    longest_alone: float
    own_law_until: float = -inf
    """When a user's law last drove."""
    slowest_call: float = 0.0
    ran_away: bool = False
    """Whether that is why a swing-up gave up."""
    silence: float | None = None
    """If the run ended in one, and heard of the fault only as it stopped the rig: its length."""

    @classmethod
    def of(cls, driver: Driver, reason: str) -> "Circumstances":
        law, tracker, takeover = driver.law, driver.tracker, driver.tracker.takeovers.last
        began = tracker.pauses[-1][1] if tracker.pauses else 0.0
        is_cause = takeover and takeover.ended_by == reason and takeover.start_s >= began
        own, swing_up = driver.own_law, law.find(SwingUpLaw)
        rounds, last = list(tracker.recent), driver.samples.last
        is_unrecorded = rounds and last and last.fault and last.k != rounds[-1].k
        return cls(
            driver.rig,
            law.gains,
            reason,
            rounds,
            driver.resting_point,
            driver.stage,
            law.turns,
            began,
            max(began, driver.stage_since),
            takeover if is_cause else None,
            driver.longest_alone,
            -inf if own is None else own.rescue.t if own.rescue else inf,
            own.longest if own else 0.0,
            swing_up is not None and swing_up.ran_away,
            rounds[-1].interval if is_unrecorded else None,
        )

    def explain(self) -> tuple[str, str]:
        """The cause, and the words for it."""
        if self.takeover is not None and self.reason in ("watchdog", "limit"):
            return self._alone(self.takeover)
        if self.silence and self.reason in ("watchdog", "limit"):
            what = "A state passed its limit" if self.reason == "limit" else "The watchdog tripped"
            when = f"in an outage that had lasted {time_words(self.silence)} when the run ended"
            return Cause.OUTAGE, f"{what} {when}. {MEASURE_THE_LINK}"
        if self.reason == "swing_up":
            return Cause.SWING_UP, self._gave_up()
        if self.reason == "limit" and self.stage not in (None, Stage.BALANCING):
            return Cause.SWING_UP, f"{self._swing_breach()} {_CHECK_SIGNS}. {_CHECK_MODEL}."
        if found := self._own_law():
            return found
        if self.gains is None:
            return "unknown", "The law has no gains by which to explain it."
        rounds = self.rounds
        if self.reason == "limit":
            rounds = [self._unturned(row) for row in rounds if row.t >= self.caught_at]
        return explain_fault(self.rig, self.gains, self.reason, rounds, self.set_point)

    def _own_law(self) -> PostMortem | None:
        """What the gains would have done explains nothing that a user's law did."""
        if not self.rounds or self.own_law_until < self.began:
            return None
        since = self.rounds[-1].t - self.own_law_until
        is_slow = self.slowest_call > (self.rig.timing.watchdog or inf) / 2
        if self.reason == "watchdog" and since < 0 and is_slow:
            took = time_words(self.slowest_call)
            return PostMortem(Cause.LAW, f"The watchdog tripped, and the law took up to {took}.")
        if self.reason != "limit" or since > _CATCH * Predictor(self.rig.physical).time_scale:
            return None
        when = "while your law drove"
        if since > 0:
            when = f"{time_words(since)} after the gains took over from your law"
        return PostMortem(
            Cause.LAW,
            f"A state passed its limit {when}. With a tighter `rescue` under [limits], the gains "
            "take over sooner.",
        )

    def _unturned(self, row: Round) -> Round:
        return replace(row, x=tuple(map(sub, row.x, self.turns))) if row.x and self.turns else row

    def _gave_up(self) -> str:
        allowed = self.rig.limits.give_up
        if self.ran_away:
            return f"The pendulum gained far more speed than a swing-up needs. {_CHECK_SIGNS}."
        return (
            f"The pendulum was not caught within {allowed:g} s. The motor may be weaker than its "
            f"model, a sensor wrong, or the link too slow. {_CHECK_MODEL}, from this log."
        )

    def _swing_breach(self) -> str:
        if past := past_swing_up_limit(self.rig, self.rounds[-1].x or self.rig.operating_x):
            name, reach = past
            return f"While {self.stage}, {name} passed its limit of ±{reach:g}."
        return f"While {self.stage}, a state passed its limit."

    def _alone(self, takeover: TakeoverEnded) -> PostMortem:
        length = "about " * (not takeover.exact) + time_words(takeover.seconds)
        if self.reason == "watchdog":
            if takeover.exact and takeover.seconds < 0.999 * self.longest_alone:
                return PostMortem(
                    Cause.DEVICE,
                    f"The board's loop stopped while it balanced alone, within {length} of the "
                    "takeover, so its watchdog tripped. Look for a call in the sketch that blocks.",
                )
            return PostMortem(
                Cause.OUTAGE,
                "An outage, of the link or of this computer, outlasted the fallback: the board "
                f"balanced alone for {length}, and may for {self.longest_alone:g} s. Look at this "
                "log with `farloop delays`, and raise timing.fallback if the rig may be left alone "
                "for longer.",
            )
        what = (
            f"A state passed its limit while the board balanced alone, {length} after it took over."
        )
        if takeover.seconds < _CATCH * Predictor(self.rig.physical).time_scale:
            why = "It may have been too far gone by then: try a shorter timing.timeout."
        else:
            why = "It had caught the rig, so look for a push, a sensor's offset or a poor rate."
        return PostMortem(Cause.FALLBACK, f"{what} {why} {_CHECK_MODEL}, and design again.")
