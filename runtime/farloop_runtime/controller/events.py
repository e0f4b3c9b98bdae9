"""What happens in a run, apart from its rounds. Each is a line of the log's JSON Lines file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, dataclass_transform

from farloop_bridge.messages import Mode, Vector


class Stamp(NamedTuple):
    """When an event happened, on the rows' clock, and the newest round by then."""

    k: int | None
    t_s: float | None
    round_t_s: float | None


@dataclass_transform(frozen_default=True)
class Event:
    """A subclass is a frozen dataclass, whose fields are its line's keys, in order."""

    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind = kind
        dataclass(frozen=True)(cls)

    def to_json(self) -> dict[str, object]:
        line: dict[str, object] = {"event": self.kind}
        for name, value in vars(self).items():
            line |= value._asdict() if isinstance(value, Stamp) else {name.rstrip("_"): value}
        return line


class FirstRow(Event, kind="first_row"):
    time: str


class ModeChanged(Event, kind="mode"):
    at: Stamp
    mode: Mode | None


class Restarted(Event, kind="restart"):
    at: Stamp


class LateAnswer(Event, kind="late"):
    k: int
    rtt_s: float


class Silent(Event, kind="silence"):
    at: Stamp
    seconds: float


class TimerClocked(Event, kind="timer_clocked"):
    period_s: float


class Injecting(Event, kind="injected"):
    """The far end says that it adds delay of its own."""

    at: Stamp
    expected: bool


class Sized(Event, kind="sizes"):
    command_bytes: int
    sample_bytes: int


class SetPointMoved(Event, kind="set_point"):
    at: Stamp
    x: Vector
    u: Vector


class GainsChanged(Event, kind="gains"):
    at: Stamp
    cause: str
    gains: Mapping[str, object]


class StandbyChanged(Event, kind="standby"):
    at: Stamp
    driving: bool


class TakenOver(Event, kind="takeover"):
    """The board's fallback has driven since `start_s`. The news of it may come much later."""

    at: Stamp
    start_s: float


class TakeoverEnded(Event, kind="takeover_end"):
    at: Stamp
    start_s: float
    seconds: float
    ended_by: str
    """`link` if answers returned, the device's fault, `stop`, or `end` if no more was heard."""
    exact: bool
    """Otherwise the sample that told its end was lost, and `seconds` is an estimate."""


class StageChanged(Event, kind="stage"):
    at: Stamp
    stage: str


class Rescued(Event, kind="rescue"):
    """From this round on, the gains drive in place of the user's law."""

    at: Stamp
    cause: str
    reason: str
    traceback: str | None


class LawTimed(Event, kind="law_time"):
    calls: int
    mean_s: float
    longest_s: float


class SignalsNamed(Event, kind="signals"):
    columns: Mapping[str, str]
    """The log's column for each of the law's signals so far."""


class Retrying(Event, kind="retry"):
    at: Stamp
    reason: str
    number: int
    allowed: int


class LinkUp(Event, kind="link"):
    at: Stamp
    state: str = "up"


class LinkDown(Event, kind="link"):
    at: Stamp
    state: str = "down"
    reason: str = ""


class Judged(Event, kind="verdict"):
    at: Stamp
    verdict: str
    lambda_: float
    lambda_upper: float
    reasons: Sequence[str]
    worse: bool
    first: bool


class Warned(Event, kind="warning"):
    at: Stamp
    text: str


class Strayed(Warned, kind="warning"):
    """The rig does not follow its model, and `strays` is the state that shows it most."""

    strays: str


class Faulted(Event, kind="fault"):
    at: Stamp
    reason: str
    cause: str
    explanation: str
    rounds: Sequence[Mapping[str, object]]


class Failed(Event, kind="error"):
    at: Stamp
    text: str


class PartBegun(Event, kind="part"):
    file: str


class RowsLost(Event, kind="rows_lost"):
    count: int


class Ended(Event, kind="end"):
    at: Stamp
    rounds: int
    timeouts: int
    fault: str | None
    dropped: Mapping[str, int]
