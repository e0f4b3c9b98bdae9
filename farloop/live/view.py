"""What the page is told of one rig. This runs beside the loop, so a frame is small and cheap."""

from collections import deque
from itertools import groupby
from math import inf, isfinite

from farloop_bridge.messages import IDLE_TIMEOUT, Mode, Vector
from farloop_runtime.controller.events import Event, Warned
from farloop_runtime.controller.rounds import Outcome, Round
from farloop_runtime.controller.standby import Standby
from farloop_runtime.rig import Rig
from farloop_runtime.run import Run

POINT_SPACING = 0.02  # finer than a frame
HISTORY_POINTS = 600  # at least 12 s, for a viewer who joins late
_UNARMED_SILENCE = 2.5 * IDLE_TIMEOUT  # two idle samples missed, and some delay
_LENGTHS = ("length", "pole_centre", "arm_length", "pendulum_length")

Point = tuple[float, list[float | None] | None, list[float | None] | None, float | None, bool]
"""The time, the state, the input held, the round trip, and whether the round timed out."""


class View:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.history: deque[Point] = deque(maxlen=HISTORY_POINTS)
        self.changes = 0
        """Counts what may have changed `facts`."""
        self._fresh: deque[Round] = deque(maxlen=4096)
        self._review: object = None
        self._paused = False
        self._warning: str | None = None
        run.controller.on_round.append(self._fresh.append)
        run.controller.on_event.append(self._note)

    def facts(self) -> dict[str, object]:
        """What seldom changes."""
        run, rig, driver = self.run, self.run.rig, self.run.driver
        units = rig.units
        fault = run.last_fault and run.last_fault.to_json()
        return {
            "name": rig.name,
            "drawing": _drawing(rig),
            "states": [{"name": name, "unit": units.get(name, "")} for name in rig.plant.states],
            "inputs": [{"name": name, "unit": units.get(name, "")} for name in rig.plant.inputs],
            "state_limits": _numbers(rig.limits.state),
            "set_point": driver.set_point[0],
            "timeout_s": driver.law.timing.timeout,
            "standby": isinstance(driver, Standby),
            "may_arm": run.paused,
            "verdict": self._verdict(),
            "swaps": [{"t_s": swap.at.t_s, "cause": swap.cause} for swap in run.swaps],
            "fault": fault and {key: fault[key] for key in ("t_s", "reason", "explanation")},
            "warning": self._warning,
        }

    def frame(self) -> dict[str, object]:
        """The present, and the rounds since the last frame."""
        run, driver = self.run, self.run.driver
        review = run.monitor and run.monitor.latest
        if (review, run.paused) != (self._review, self._paused):
            self._review, self._paused = review, run.paused
            self.changes += 1
        points = [_point(row) for row in _thinned(list(self._fresh))]
        self._fresh.clear()
        self.history.extend(points)
        return {
            "mode": driver.mode,
            "stale": self.staleness(),
            "x": driver.x and _numbers(driver.x),
            "u": _numbers(driver.held),
            "rounds": driver.tracker.count,
            "timeouts": driver.tracker.timeouts,
            "points": points,
        }

    def staleness(self) -> str | None:
        """Why what is known of the rig may no longer be true."""
        session, driver = self.run.session, self.run.driver
        if self.run.error is not None:
            return str(self.run.error)
        if driver.x is None:
            return "no device has been heard yet"
        if not session.connected:
            return "the run has ended" if driver.done else "the link is down"
        silence = session.now() - driver.samples.heard_at
        armed = driver.mode in (Mode.WAITING, Mode.RUNNING)
        if silence > ((driver.watchdog or inf) if armed else _UNARMED_SILENCE):
            return f"no sample from the device for {silence:.1f} s"
        return None

    def _note(self, event: Event) -> None:
        self.changes += 1
        if isinstance(event, Warned):
            self._warning = event.text

    def _verdict(self) -> dict[str, object]:
        review = self.run.monitor and self.run.monitor.latest
        if review:
            judged = review.judgement
            return {"verdict": judged.verdict, "reasons": judged.reasons, "of": "recent rounds"}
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


def _point(row: Round) -> Point:
    rtt = row.rtt or row.late_rtt
    x, held = (None if values is None else _numbers(values) for values in (row.x, row.held))
    return round(row.t, 4), x, held, rtt, row.outcome is Outcome.TIMEOUT


def _numbers(values: Vector) -> list[float | None]:
    return [value if isfinite(value) else None for value in values]


def _drawing(rig: Rig) -> dict[str, object] | None:
    if rig.model is not None:
        lengths = {key: size for key, size in rig.model.parameters.items() if key in _LENGTHS}
        return {"kind": rig.model.name, **lengths}
    is_pendulum = rig.plant.n == 2 and rig.plant.states[0] in ("theta", "angle")
    return {"kind": "pendulum"} if is_pendulum else None
