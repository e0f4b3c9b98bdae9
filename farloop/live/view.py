"""What the page is told of one rig. This runs beside the loop, so a frame is small and cheap."""

from collections import Counter, deque
from collections.abc import Sequence
from itertools import groupby
from math import inf, isfinite, remainder, tau

from farloop_bridge.messages import IDLE_TIMEOUT, Mode, Vector
from farloop_design.common.words import time_words
from farloop_runtime.controller.events import (
    Event,
    Rescued,
    SetPointMoved,
    Strayed,
    TakeoverEnded,
    Warned,
)
from farloop_runtime.controller.rounds import Outcome, Round
from farloop_runtime.controller.standby import Standby
from farloop_runtime.rig import Rig
from farloop_runtime.rig.set_point import with_units
from farloop_runtime.rig.swing_up import free_angles
from farloop_runtime.run import Run
from farloop_runtime.session.monitor import FEWEST_ROUNDS

POINT_SPACING = 0.02  # finer than a frame
HISTORY_POINTS = 600  # at least 12 s, for a viewer who joins late
_TAKEOVERS_KEPT = 50  # more than a chart can tell apart
_UNARMED_SILENCE = 2.5 * IDLE_TIMEOUT  # two idle samples missed, and some delay
_LENGTHS = ("length", "pole_centre", "arm_length", "pendulum_length")

Point = tuple[float, list[float | None] | None, list[float | None] | None, float | None, bool]
"""The time, the state, the input held, the round trip, and whether the round timed out."""


def labels(runs: Sequence[Run]) -> list[str]:
    """Each rig's name, and its log's where two share a name, as in the terminal."""
    names = Counter(run.rig.name for run in runs)
    logs = Counter(run.log.path.name for run in runs)

    def label(run: Run) -> str:
        log = run.log.path
        which = log.name if logs[log.name] == 1 else log
        return run.rig.name if names[run.rig.name] == 1 else f"{run.rig.name} ({which})"

    return list(map(label, runs))


class View:
    def __init__(self, run: Run, label: str) -> None:
        self.run, self._label = run, label
        self.moves = 0
        """Counts changes of the set point, so that a page knows when its own is outdated."""
        self.history: deque[Point] = deque(maxlen=HISTORY_POINTS)
        self.changes = 0
        """Counts what may have changed `facts`."""
        self._fresh: deque[Round] = deque(maxlen=4096)
        self._review: object = None
        self._standing: object = None
        self._doubted_until: int | None = None
        """After a fault, the count of rounds from which a review speaks of the new arming."""
        self._warning: str | None = None
        self._has_strayed = False
        self._takeovers: deque[TakeoverEnded] = deque(maxlen=_TAKEOVERS_KEPT)
        self._angles = free_angles(run.rig) if run.driver.law.swings else ()
        run.controller.on_round.append(self._fresh.append)
        run.controller.on_event.append(self._note)

    def facts(self) -> dict[str, object]:
        """What seldom changes."""
        run, rig, driver = self.run, self.run.rig, self.run.driver
        units = rig.units
        fault = run.last_fault and run.last_fault.to_json()
        return {
            "name": rig.name,
            "label": self._label,
            "link": "/".join(run.session.url.place),
            "drawing": _drawing(rig),
            "states": [{"name": name, "unit": units.get(name, "")} for name in rig.plant.states],
            "inputs": [{"name": name, "unit": units.get(name, "")} for name in rig.plant.inputs],
            "state_limits": _numbers(rig.limits.state),
            "set_point": driver.set_point[0],
            "set_point_text": f"following {driver.following.plan.name}"
            if driver.following
            else with_units(rig, zip(rig.plant.states, driver.set_point[0], strict=True)),
            "moves": self.moves,
            "watchdog_s": driver.watchdog,
            "timeout_s": driver.law.timing.timeout,
            "fallback_s": driver.fallback and driver.fallback.duration,
            "takeovers": [
                {"start_s": each.start_s, "seconds": each.seconds, "exact": each.exact}
                for each in self._takeovers
            ],
            "swings": driver.law.swings,
            "retries_allowed": driver.retries.allowed,
            "standby": isinstance(driver, Standby),
            "may_arm": run.paused,
            "verdict": self._verdict(),
            "swaps": [{"t_s": swap.at.t_s, "cause": swap.cause} for swap in run.swaps],
            "fault": fault and {key: fault[key] for key in ("t_s", "reason", "explanation")},
            "fault_stands": bool(
                fault and run.fault == fault["reason"] and (run.paused or run.ended)
            ),
            "warning": self._warning,
        }

    def frame(self) -> dict[str, object]:
        """The present, and the rounds since the last frame."""
        run, driver = self.run, self.run.driver
        review = run.monitor and run.monitor.latest
        if driver.tracker.count and (run.fault or driver.mode is Mode.FAULT):
            self._doubted_until = driver.tracker.count + FEWEST_ROUNDS
        is_new = review and review is not self._review
        if is_new and driver.tracker.count >= (self._doubted_until or 0):
            self._doubted_until = None
        standing = (run.paused, run.ended, self._withdrawal())
        if review is not self._review or standing != self._standing:
            self._review, self._standing = review, standing
            self.changes += 1
        points = [
            _point(row, row.x and self._within_a_turn(row.x)) for row in _thinned(list(self._fresh))
        ]
        self._fresh.clear()
        self.history.extend(points)
        return {
            "mode": driver.mode,
            "stale": self.staleness(),
            "ended": run.ended,
            "reason": self._reason(),
            "x": driver.x and _numbers(self._within_a_turn(driver.x)),
            "unsent": driver.unsent,
            "u": _numbers(driver.held),
            "rounds": driver.tracker.count,
            "timeouts": driver.tracker.timeouts,
            "stage": driver.stage,
            "alone_since_s": driver.tracker.takeovers.since,
            "takeovers": driver.tracker.takeovers.count,
            "fallback_share": driver.tracker.fallback_share,
            "retries": driver.retries.used,
            "points": points,
        }

    def staleness(self) -> str | None:
        """Why what is known of the rig may no longer be true."""
        session, driver = self.run.session, self.run.driver
        if self.run.error is not None:
            return str(self.run.error)
        if self.run.ended:
            return "the run has ended"
        if driver.x is None:
            return "no device has been heard yet"
        if not session.connected:
            return "the link is down"
        silence = session.now() - driver.samples.heard_at
        armed = driver.mode in (Mode.WAITING, Mode.RUNNING)
        if silence > ((driver.watchdog or inf) if armed else _UNARMED_SILENCE):
            return f"no sample from the device for {silence:.1f} s"
        return None

    def _within_a_turn(self, x: Vector) -> Vector:
        """A swing-up ends whole turns from the set point, which would flatten the angle's chart."""
        centres = enumerate(zip(x, self.run.rig.operating_x, strict=True))
        return tuple(
            at + remainder(value - at, tau) if i in self._angles and isfinite(value) else value
            for i, (value, at) in centres
        )

    def _reason(self) -> str | None:
        """Why the rig is in its mode. It is worked out for each frame, so it cannot go stale."""
        run, driver, last = self.run, self.run.driver, self.run.driver.samples.last
        if driver.stop_unconfirmed:
            guard = self._alone_words() or "Its watchdog turns the motor off."
            return f"The device has not confirmed the stop. {guard}"
        if self._is_taken() and not self.staleness():
            return "Another controller has the rig."
        if last is None or run.fault:
            return None
        if driver.ending and last.mode is None:
            return "A stop was sent. This plant reports no mode, so it cannot confirm it."
        if run.ended:
            return "The device was last seen at its safe output." if not last.owner else None
        if self.staleness():
            return self._alone_words() if driver.mode is Mode.RUNNING else None
        if driver.ending:
            if last.fault is not None:
                return f"The device reports the fault `{last.fault}`."
            if driver.refusal is not None:
                return f"Not armed: {driver.refusal}."
            return "Stopped by someone else." if driver.stopped_from_outside else "Stopped."
        if driver.retries.pending:
            return f"Arming again by itself, after the fault `{driver.retries.pending}`."
        if driver.mode is Mode.WAITING:
            when = "at once" if driver.law.swings else "once the state is inside `engage`"
            return f"The motor starts {when}."
        if isinstance(driver, Standby):
            is_anothers = last.owner and not driver.driving
            return "Another controller is driving, with its own set point." if is_anothers else None
        return None if driver.mode is Mode.RUNNING else "Asking the device to arm."

    def _alone_words(self) -> str | None:
        if not (longest := self.run.driver.longest_alone):
            return None
        return f"The board may balance alone for up to {time_words(longest)}, with the motor on."

    def _note(self, event: Event) -> None:
        self.changes += 1
        self.moves += isinstance(event, SetPointMoved)
        if isinstance(event, TakeoverEnded):
            self._takeovers.append(event)
        if isinstance(event, Rescued):
            self._warning = f"the gains have taken over from your law, since {event.reason}."
        if isinstance(event, Warned):
            self._warning = event.text
            self._has_strayed |= isinstance(event, Strayed)

    def _verdict(self) -> dict[str, object]:
        verdict = self._last_verdict()
        why = self._withdrawal()
        if why == "law" or (why and verdict["verdict"] == "holds"):
            return {"verdict": None, "reasons": [], "of": verdict["of"], "withdrawn": why}
        return verdict

    def _withdrawal(self) -> str | None:
        """Why `holds` may not be said. A worse verdict stands, unless the gains do not drive."""
        if self.run.driver.runs_own_law:
            return "law"
        if self._is_taken():
            return "taken"
        if self._has_strayed:
            return "model"
        return None if self._doubted_until is None else "fault"

    def _is_taken(self) -> bool:
        driver, last = self.run.driver, self.run.driver.samples.last
        return bool(self.run.paused and last and last.owner and not driver.stop_unconfirmed)

    def _last_verdict(self) -> dict[str, object]:
        review = self.run.monitor and self.run.monitor.latest
        if review:
            judged = review.judgement
            is_over = self.run.paused or self.run.ended
            rounds = "the last rounds that ran" if is_over else "recent rounds"
            return {"verdict": judged.verdict, "reasons": judged.reasons, "of": rounds}
        stored = self.run.gains_document
        reasons = stored.get("reasons")
        return {
            "verdict": stored.get("verdict"),
            "reasons": [str(reason) for reason in reasons] if isinstance(reasons, list) else [],
            "of": "the delays that the gains were designed for",
        }


def _thinned(rows: list[Round]) -> list[Round]:
    """On a fast link, the slowest round stands for its neighbours."""
    together = groupby(rows, lambda row: row.t // POINT_SPACING)
    return [max(group, key=lambda row: row.rtt or inf) for _, group in together]


def _point(row: Round, state: Vector | None) -> Point:
    rtt = row.rtt or row.late_rtt
    x, held = (None if values is None else _numbers(values) for values in (state, row.held))
    return round(row.t, 4), x, held, rtt, row.outcome is Outcome.TIMEOUT


def _numbers(values: Vector) -> list[float | None]:
    return [value if isfinite(value) else None for value in values]


def _drawing(rig: Rig) -> dict[str, object] | None:
    if model := rig.built_in_model:
        lengths = {key: size for key, size in model.parameters.items() if key in _LENGTHS}
        return {"kind": model.name, "drive": model.drive, **lengths}
    is_pendulum = rig.plant.n == 2 and rig.plant.states[0] in ("theta", "angle")
    return {"kind": "pendulum"} if is_pendulum else None
