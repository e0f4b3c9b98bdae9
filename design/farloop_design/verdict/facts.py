"""What a verdict rests on. Times are seconds."""

from dataclasses import asdict, dataclass, field
from typing import Literal, get_args

from farloop_design.common.strict_json import strict

Verdict = Literal["holds", "at_risk", "fails"]

HARMFUL_ORDER = 4.0
"""The peak error over the shuffled one. In 1,000 independent logs it was at most 3.4."""
DIVERGENCE = 1000.0
"""By convention, a replay diverges when its peak error is this many times its median."""
BEYOND_MEASURE = 1e9
"""Past this many times the usual error, the usual variance is below a float's rounding."""
TRIP_INTERVAL = 600.0
"""By convention, `holds` needs at least this long expected between trips of the watchdog."""
MOST_ALONE = 0.05
"""By convention, gains that need the fallback for more of the time than this do not hold."""
FEWEST_ROUNDS = 100
"""The bound on λ is calibrated from this many rounds up."""


@dataclass(frozen=True)
class Stretch:
    """A part of a log. Rows count its rounds from 1, and times run from its first round."""

    first_row: int
    last_row: int
    start_s: float
    end_s: float
    longest_round_trip_s: float | None
    lost: int
    is_open: bool = False
    """It holds an outage whose end the log does not show, so it lasted this long or longer."""

    @property
    def seconds(self) -> float:
        return self.end_s - self.start_s


@dataclass(frozen=True)
class Order:
    """The loop replayed through the log, under a steady disturbance."""

    peak_over_usual: float
    peak_over_shuffled: float
    worst: Stretch
    """From where the error left its usual level to its peak."""
    harms: bool
    diverges: bool


@dataclass(frozen=True)
class Watchdog:
    """With a fallback it is the limit on that, and a silence is a takeover."""

    time_s: float
    trips: int | None
    """How often the log would trip it. None for a law."""
    expected_interval_s: float
    """The mean time between trips if rounds are independent. Infinite if they cannot trip it."""
    silences: tuple[Stretch, ...] = ()
    """The longest few times with no command accepted, longest first."""

    @property
    def longest_silence(self) -> Stretch | None:
        return self.silences[0] if self.silences else None


@dataclass(frozen=True)
class Takeovers:
    """When the board balances alone: on the log, or on rounds drawn from a law or a sorted log."""

    limit_s: float
    share: float
    """Of the time."""
    count: int
    overruns: int
    """Those that reach the limit."""
    longest: tuple[Stretch, ...]
    is_stable: bool
    """Whether its K holds the linear model. λ does not say, on a link with few timeouts."""
    missed: str | None = None
    """What happened, if the simulated rig was not caught from one of its worst moments."""


@dataclass(frozen=True)
class Coverage:
    rounds: int
    seconds: float
    spacing_s: float | None
    """The usual time between probes, if a timer sent them."""
    blind_losses: int
    """Lost rounds after which nothing was sent for longer than the watchdog."""
    is_sorted: bool
    longest_stall_s: float
    """The longest time for which the log lets no command be accepted."""
    timer_clocked: bool
    open_outage_s: float | None = None
    """What the log shows of an outage whose end it does not show."""
    holes: int = 0
    """Times when a log of timed probes has no rows for far longer than usual."""
    longest_hole_s: float = 0.0


@dataclass(frozen=True)
class Fall:
    when: Literal["always", "ordinary", "played", "worst_moment"]
    """On the link's ordinary rounds, from every start or from one; as the link was played; or when
    one of its worst stretches found the rig at its worst moment."""
    what: str
    after_s: float
    """Since the rig was let go, or since that stretch began."""
    stretch: Stretch | None = None
    """The part of the log that led up to it."""


@dataclass(frozen=True)
class Trials:
    """The whole rig, simulated with its limits, its full equations and its hardware."""

    fall: Fall | None
    """The first, if there was one."""
    played_s: float
    link_s: float
    """The rig went through the worst `played_s` of this much of the link."""
    survives_stall_s: float | None
    """The longest stall that it rides out. None if it falls without one, or has no limits."""
    survives_longer: bool = False
    """No stall that was tried made it fall."""

    @property
    def falls_on_ordinary_rounds(self) -> bool:
        return self.fall is not None and self.fall.when in ("always", "ordinary")


@dataclass(frozen=True)
class WorstPlant:
    numbers: dict[str, float]
    """Those that are not as the file has them."""
    rate: float
    error: float
    """The squared error after a knock, against that of the file's plant."""


@dataclass(frozen=True)
class Uncertainty:
    """The law on the worst plant that the rig file's `uncertainty` allows."""

    matters_most: str
    worst: WorstPlant
    fall: str | None = None
    """What happened, if that plant fell in simulation."""


@dataclass(frozen=True)
class Facts:
    rate: float
    """λ."""
    lambda_upper: float
    """An upper bound on the link's true λ, at 95% or better. For a law, λ itself."""
    timeout_rate: float
    """The share of rounds that are lost, or answered after the timeout."""
    loss_rate: float
    """The share of rounds that are never answered."""
    order: Order | None
    """None for a law, for a sorted log, and when λ is 1 or more."""
    watchdog: Watchdog | None
    """None if there is no watchdog."""
    coverage: Coverage | None
    """None for a law."""
    decay_per_s: float
    """-ln λ over the mean length of a round. Negative if the error grows."""
    simulation: Trials | None
    """None if only a linear plant is known, and when λ is 1 or more."""
    uncertainty: Uncertainty | None = field(default=None, kw_only=True)
    """None if the rig states none, and when λ is 1 or more."""
    takeovers: Takeovers | None = field(default=None, kw_only=True)
    """None if there is no fallback."""

    @property
    def stays_up(self) -> bool:
        """As far as the replay and the simulation show."""
        falls = self.simulation and self.simulation.fall, self.takeovers and self.takeovers.missed
        return not (any(falls) or (self.order and self.order.diverges))


@dataclass(frozen=True)
class Judgement(Facts):
    verdict: Verdict
    reasons: tuple[str, ...]

    @property
    def severity(self) -> tuple[int, float]:
        """Of several judgements, the worst has the greatest severity."""
        return get_args(Verdict).index(self.verdict), self.rate

    def to_json(self) -> dict[str, object]:
        fields = asdict(self)
        fields["lambda"] = fields.pop("rate")
        if not self.takeovers:
            del fields["takeovers"]
        if self.uncertainty:
            worst = fields["uncertainty"]["worst"]
            worst["lambda"] = worst.pop("rate")
        return {key: strict(value) for key, value in fields.items()}
