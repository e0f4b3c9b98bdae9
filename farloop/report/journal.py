"""The events beside a run log, checked, since the file may be cut, edited or from elsewhere."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from farloop.files.gains import FORMAT, VERSIONS
from farloop_design.common.words import time_words
from farloop_design.delays.readers.run_log import RunRecord

_STAGES = {
    "homing": "Calming the swing, and going home.",
    "swinging": "Swinging up.",
    "balancing": "Caught, and balancing.",
    "lowering": "Letting the pendulum down.",
    "gave up": "The swing-up gave up.",
}
_Seconds = Annotated[float, Field(ge=0, le=1e12)]


class _Checked(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _RigSource(_Checked):
    name: str = ""
    source: str = ""


class Start(_Checked):
    kind: str = "run"
    standby: bool = False
    farloop: str = "unknown"
    python: str = "unknown"
    started: str = "unknown"
    link: str = "unknown"
    rig: _RigSource = _RigSource()
    states: list[str] = []
    inputs: list[str] = []
    timeout_s: _Seconds | None = None
    every_s: _Seconds | None = None
    size_bytes: int | None = None
    swing_up: bool = False
    retries: int = 0
    """That were allowed."""
    law: str | None = None
    """The name of the user's own."""
    reference: str | None = None
    units: dict[str, str] = {}
    metrics: dict[str, Any] = {}


class DesignedFor(_Checked):
    name: str = ""
    loss: float = 0.0
    mean_s: _Seconds | None = None
    quantile_levels: list[Annotated[float, Field(ge=0, le=1)]] = []
    quantiles_s: list[_Seconds | None] = []

    @property
    def quantiles(self) -> dict[float, float]:
        pairs = zip(self.quantile_levels, self.quantiles_s, strict=False)
        return {level: seconds for level, seconds in pairs if seconds is not None}


class StoredGains(_Checked):
    """What it takes to run them again, and the delays that they were designed for."""

    law: str = "static"
    F1: list[list[float]] | None = None
    F2: list[list[float]] | None = None
    observer: dict[str, Any] | None = None
    fallback: dict[str, Any] | None = None
    min_interval_s: _Seconds = 0.0
    timeout_s: _Seconds | None = None
    watchdog_s: _Seconds | None = None
    verdict: str | None = None
    per_log: list[DesignedFor] = Field([], exclude=True)

    @model_validator(mode="after")
    def _has_a_law(self) -> Self:
        if self.observer is None and (self.F1 is None or self.F2 is None):
            raise ValueError("no law")
        return self

    def document(self) -> dict[str, Any]:
        """As a gains file."""
        is_static = self.F1 is not None
        version = VERSIONS["static" if is_static else "observer"]
        other = {"law", "observer"} if is_static else {"F1", "F2", "verdict"}
        if self.fallback is None:
            other.add("fallback")
        else:
            version, other = VERSIONS["fallback"], other - {"law"} | {"verdict"}
        return {"format": FORMAT, "version": version} | self.model_dump(exclude=other)


class _Moment(_Checked):
    t_s: float | None = None
    round_t_s: float | None = None

    @property
    def round_time(self) -> float | None:
        """Of the newest round by then. A log without `round_t_s` gives that as `t_s`."""
        return self.t_s if self.round_t_s is None else self.round_t_s


class _FirstRow(_Checked):
    time: datetime


class _Retry(_Checked):
    allowed: int


class SetPoint(_Moment):
    x: list[float]


class GainsChange(_Moment):
    cause: str = "start"
    gains: StoredGains


class Fault(_Moment):
    reason: str = "unknown"
    explanation: str = ""


class Rescue(_Moment):
    reason: str
    traceback: str | None = None


class LawTime(_Checked):
    mean_s: _Seconds
    longest_s: _Seconds


class Takeover(_Checked):
    start_s: _Seconds
    seconds: _Seconds
    exact: bool = True


_Event = TypeVar("_Event", bound=BaseModel)


@dataclass
class Journal:
    start: Start | None = None
    gains: list[GainsChange] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    set_points: list[SetPoint] = field(default_factory=list)
    takeovers: list[Takeover] = field(default_factory=list)
    """The fallback's. If the log breaks off in one, it has the length known by then."""
    stages: list[str] = field(default_factory=list)
    """Of a swing-up, in order."""
    retries: int = 0
    """That were used."""
    retries_allowed: int = 0
    rescue: Rescue | None = None
    law_time: LawTime | None = None
    first_row: datetime | None = None
    has_end: bool = False
    has_own_times: bool = False
    """Otherwise each event has the time of the last round before it."""
    took_over: bool = False
    has_strayed: bool = False
    """The monitor found that the rig did not follow its model."""
    errors: list[str] = field(default_factory=list)
    """What ended the run other than a fault, such as a link that was lost for good."""
    unreadable: int = 0

    @classmethod
    def of(cls, run: RunRecord) -> "Journal":
        journal = cls(has_end=bool(run.events_of("end")))
        journal.start = next(iter(journal._checked(run, "start", Start)), None)
        journal.gains = journal._checked(run, "gains", GainsChange)
        # A fault stays a fault, whatever is wrong with its line.
        for event in run.events_of("fault"):
            words = {key: str(event[key]) for key in ("reason", "explanation") if event.get(key)}
            times = {key: _time_of(event, key) for key in ("t_s", "round_t_s")}
            journal.faults.append(Fault.model_validate(times | words))
        if not journal.faults and journal.start and journal.start.kind == "run":
            # A silent standby logs only the device's mode, as does a run that is killed just then.
            modes = (event for event in run.events_of("mode") if event.get("mode") == "fault")
            known = (time for time in map(_time_of, modes) if time is not None)
            journal.faults = [Fault(t_s=time, reason="its reason is not logged") for time in known]
        journal.set_points = journal._checked(run, "set_point", SetPoint)
        journal.takeovers = journal._checked(run, "takeover_end", Takeover)
        for event in run.events_of("takeover")[len(run.events_of("takeover_end")) :]:
            if (start := _time_of(event, "start_s")) is not None and start >= 0:
                seconds = max(float(run.t.max(initial=0.0)) - start, 0.0)
                journal.takeovers.append(Takeover(start_s=start, seconds=seconds, exact=False))
        journal.stages = [str(event.get("stage")) for event in run.events_of("stage")]
        journal.retries = len(retries := journal._checked(run, "retry", _Retry))
        journal.retries_allowed = max((retry.allowed for retry in retries), default=0)
        journal.rescue = next(iter(journal._checked(run, "rescue", Rescue)), None)
        journal.law_time = next(iter(journal._checked(run, "law_time", LawTime)), None)
        firsts = journal._checked(run, "first_row", _FirstRow)
        journal.first_row = firsts[0].time if firsts else None
        journal.has_own_times = any("round_t_s" in event for event in run.events)
        journal.took_over = any(event.get("driving") for event in run.events_of("standby"))
        journal.has_strayed = any("strays" in event for event in run.events_of("warning"))
        journal.errors = [str(event.get("text", "")) for event in run.events_of("error")]
        return journal

    def _checked(self, run: RunRecord, kind: str, model: type[_Event]) -> list[_Event]:
        found = []
        for event in run.events_of(kind):
            try:
                found.append(model.model_validate(event))
            except ValidationError:
                self.unreadable += 1
        return found


def moments(
    run: RunRecord, name_states: Callable[[list[float]], str]
) -> list[tuple[float | None, str]]:
    """What happened when, in words."""
    found = [
        (_time_of(event, "start_s" if "start_s" in event else "t_s"), words)
        for event in run.events
        if (words := _in_words(event, name_states))
    ]
    # A takeover is logged only once it is over. An event with no time keeps its place.
    times = [0.0]
    for time, _ in found:
        times.append(times[-1] if time is None else time)
    return [found[i] for i in sorted(range(len(found)), key=lambda i: times[i + 1])]


def _time_of(event: dict[str, Any], key: str = "t_s") -> float | None:
    time = event.get(key)
    return float(time) if isinstance(time, int | float) and abs(time) < 1e12 else None


def _in_words(event: dict[str, Any], name_states: Callable[[list[float]], str]) -> str | None:
    match event:
        case {"event": "mode", "mode": mode}:
            return f"The device is {mode}." if mode != "fault" else None
        case {"event": "gains", "cause": cause} if cause != "start":
            return f"New gains ({cause})."
        case {"event": "set_point"}:
            with suppress(ValidationError):
                return f"The set point is {name_states(SetPoint.model_validate(event).x)}."
        case {"event": "verdict", "verdict": verdict}:
            return f"The monitor's verdict is {verdict}."
        case {"event": "fault", "reason": reason}:
            return f"Fault: {reason}."
        case {"event": "link", "state": state}:
            return f"The link is {state}."
        case {"event": "timer_clocked"}:
            return "The far end samples on a timer."
        case {"event": "injected"}:
            return "The far end says that it injects delay."
        case {"event": "restart"}:
            return "The device restarted."
        case {"event": "standby", "driving": driving}:
            return "This standby took over." if driving else "This standby gave way."
        case {"event": "takeover_end"}:
            with suppress(ValidationError):
                takeover = Takeover.model_validate(event)
                length = "about " * (not takeover.exact) + time_words(takeover.seconds)
                return f"The board balanced alone for {length}."
        case {"event": "stage", "stage": str(stage)}:
            return _STAGES.get(stage)
        case {"event": "rescue", "reason": reason}:
            return f"The gains took over, since {reason}."
        case {"event": "retry", "number": number, "allowed": allowed}:
            return f"Retry {number} of {allowed}."
        case {"event": "warning" | "error", "text": text}:
            return str(text)
        case {"event": "end", "t_s": float()}:
            return "The command ended."
    return None
