"""What `design` and `check` return."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, NamedTuple

from farloop_design.common.arrays import Array
from farloop_design.common.display import Displayed, columns_of
from farloop_design.common.errors import InputError
from farloop_design.common.strict_json import strict
from farloop_design.common.words import time_words
from farloop_design.loop.delay_summary import DelaySummary, Samples
from farloop_design.loop.gains import AnyGains, Gains
from farloop_design.loop.intervals import Delays
from farloop_design.loop.observer import Observer
from farloop_design.loop.timing import Timing
from farloop_design.plant.discrete import DISCRETE_TIME_WARNING
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective, ObjectiveKind
from farloop_design.stability.certificate import Certificate
from farloop_design.synthesis.baselines import Baseline, compare
from farloop_design.synthesis.candidates import Method
from farloop_design.verdict import Judgement, Verdict


@dataclass(frozen=True, eq=False)
class Assessment:
    """The gains on one log or law. If no gains were found, only `delays` and `rate` are set.

    Gains that were not judged have their `cost` too.
    """

    delays: DelaySummary
    rate: float
    """λ. If no gains were found, that of the best attempt."""
    cost: float | None = None
    delay_margin: float | None = None
    judgement: Judgement | None = None
    certificate: Certificate | None = None

    def to_json(self) -> dict[str, object]:
        own = {"lambda": self.rate, "cost": self.cost, "delay_margin": self.delay_margin}
        judged = self.judgement.to_json() if self.judgement else {}
        return self.delays.to_json() | judged | own


class Problem(NamedTuple):
    """What was asked."""

    plant: Plant
    objective: Objective
    delays: Sequence[Delays]


@dataclass(frozen=True, eq=False, repr=False)
class Rivals(Displayed):
    """A design, and then the usual designs with the same weights and times on the same links."""

    rows: tuple[Baseline, ...]

    def __iter__(self) -> Iterator[Baseline]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, row: int) -> Baseline:
        return self.rows[row]

    def to_dict(self) -> dict[str, Any]:
        return columns_of(
            {"name": name, "lambda": rate, "cost": cost, "delay_margin": margin}
            for name, rate, cost, margin in self
        )

    def _facts(self) -> dict[str, object]:
        return {}

    def __repr__(self) -> str:
        return "Rivals(\n" + "".join(f"    {row},\n" for row in self) + ")"


@dataclass(frozen=True, eq=False, repr=False)
class Design(Displayed):
    """Gains and the verdict on them. With several logs, each figure is the worst one's."""

    objective: ObjectiveKind
    method: Method
    timing: Timing
    gains: AnyGains | None
    """None if no stabilising gains were found."""
    per_log: tuple[Assessment, ...]
    obstacles: tuple[str, ...] = ()
    """Why there are no gains, or why λ is infinite, and what would change that."""
    notes: tuple[str, ...] = ()
    """Remarks on the gains and how they were found, which do not bear on the verdict."""
    looks_discrete: bool = False
    """A and B look sampled, so that the verdict may be for another plant."""
    problem: Problem | None = field(default=None, kw_only=True)

    @property
    def F1(self) -> Array | None:
        """An observer has none, and raises InputError."""
        return self._static.F1 if self._static else None

    @property
    def F2(self) -> Array | None:
        return self._static.F2 if self._static else None

    @property
    def rate(self) -> float:
        """The paper's λ, computed from the gains as delivered."""
        return max(log.rate for log in self.per_log)

    @property
    def lambda_upper(self) -> float | None:
        """A 95% upper bound on the link's true λ. None if the gains were not judged."""
        bounds = (judgement.lambda_upper for _, judgement in self._judged)
        return max(bounds, default=None if self.gains else inf)

    @property
    def cost(self) -> float | None:
        """For `lq`: the expected integral cost, summed over the unit initial states."""
        return max((log.cost for log in self.per_log if log.cost is not None), default=None)

    @property
    def delay_margin(self) -> float | None:
        """The factor by which every round trip can be stretched before λ reaches 1."""
        margins = [log.delay_margin for log in self.per_log if log.delay_margin is not None]
        return min(margins, default=None)

    @property
    def decay_per_s(self) -> float | None:
        """The rms error shrinks as exp(-decay_per_s t). Unlike λ, it compares links and times."""
        return min((judgement.decay_per_s for _, judgement in self._judged), default=None)

    @property
    def covers_s(self) -> float | None:
        """The time that the logs cover between them. None if there is only a law."""
        # A log that is given twice, under any name, shows no more than it does once.
        seconds = {
            replace(log.delays, name=""): log.judgement.coverage.seconds
            for log in self.per_log
            if log.judgement and log.judgement.coverage
        }
        return sum(seconds.values()) or None

    @property
    def longest_stall_s(self) -> float | None:
        """The longest time for which a log lets no command be accepted."""
        stalls = (j.coverage.longest_stall_s for _, j in self._judged if j.coverage)
        return max(stalls, default=None)

    @property
    def survives_stall_s(self) -> float | None:
        """The longest single stall that the rig rides out, its watchdog aside.

        None if the rig was not simulated, or falls without a stall.
        """
        found = [j.simulation and j.simulation.survives_stall_s for _, j in self._judged]
        return min((seconds or 0.0 for seconds in found), default=0.0) or None

    @property
    def fallback_share(self) -> float | None:
        """The share of the time for which the board balances alone. None with no fallback."""
        return max((j.takeovers.share for _, j in self._judged if j.takeovers), default=None)

    @property
    def certificate(self) -> Certificate | None:
        """P, X and Y on the log with the greatest λ."""
        return max(self.per_log, key=lambda log: log.rate).certificate

    @property
    def verdict(self) -> Verdict | None:
        """None if the gains were not judged."""
        if self._judged:
            return self._judged[0][1].verdict
        return None if self.gains else "fails"

    @property
    def headline(self) -> str:
        """The verdict, and what it covers."""
        if self.verdict is None:
            return "not judged"
        if self.verdict != "holds":
            return self.verdict.replace("_", " ")
        covered = [f"the {time_words(self.covers_s)} logged"] if self.covers_s else []
        if self.problem and any(isinstance(each, Samples) for each in self.problem.delays):
            covered = ["samples of the assumed delay law"]
        elif any(log.delays.law for log in self.per_log):
            covered.append("the assumed delay law")
        proviso = ", but only if A and B are continuous-time" * self.looks_discrete
        return f"holds for {' and '.join(covered)}{proviso}"

    @property
    def reasons(self) -> tuple[str, ...]:
        several = len(self.per_log) > 1
        judged = (
            f"{name}: {reason}" if several else reason
            for name, judgement in self._judged
            if judgement.verdict == self.verdict or judgement.verdict != "holds"
            for reason in judgement.reasons
        )
        doubts = [f"{DISCRETE_TIME_WARNING}."] * self.looks_discrete
        return (*doubts, *self.obstacles, *judged)

    def to_json(self) -> dict[str, object]:
        """What `farloop design --json` prints, in plain JSON types."""
        document = {
            **(self.gains.to_json() if self.gains else {"F1": None, "F2": None}),
            **self.timing.to_json(),
            "verdict": self.verdict,
            "verdict_for": self.gains.fingerprint if self.gains and self.verdict else None,
            "reasons": self.reasons,
            "lambda": self.rate,
            "lambda_upper": self.lambda_upper,
            "decay_per_s": self.decay_per_s,
            "covers_s": self.covers_s,
            "longest_stall_s": self.longest_stall_s,
            "survives_stall_s": self.survives_stall_s,
            "fallback_share": self.fallback_share if self.gains and self.gains.fallback else 0.0,
            "delay_margin": self.delay_margin,
            "cost": self.cost,
            "objective": self.objective,
            "method": self.method,
            "notes": self.notes,
            "per_log": [log.to_json() for log in self.per_log],
            "certificate": self.certificate and self.certificate.to_json(),
        }
        return {key: strict(value) for key, value in document.items()}

    def rivals(self) -> Rivals:
        """The table that `farloop design` prints. It takes about as long as two more designs."""
        if self.gains is None or self.problem is None:
            raise InputError("the Design has no gains, since none stabilise; expected gains")
        lags = self.gains.true_lags if isinstance(self.gains, Observer) else None
        name = "This observer" if lags else "These gains"
        ours = Baseline(name, self.rate, self.cost, self.delay_margin)
        return Rivals((ours, *compare(*self.problem, self.timing, lags)))

    def to_dict(self) -> dict[str, Any]:
        """A row for each log or law."""
        return columns_of(
            {
                "delays": log.delays.name,
                "verdict": log.judgement.verdict if log.judgement else self.verdict,
                "lambda": log.rate,
                "lambda_upper": log.judgement and log.judgement.lambda_upper,
                "decay_per_s": log.judgement and log.judgement.decay_per_s,
                "cost": log.cost,
                "delay_margin": log.delay_margin,
                "mean_s": log.delays.mean,
                "loss": log.delays.loss,
            }
            for log in self.per_log
        )

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"verdict": self.headline}
        facts |= {f"reason {i + 1}": reason for i, reason in enumerate(self.reasons)}
        facts |= self.gains._facts() if self.gains else self.timing.to_json()
        return facts | {f"note {i + 1}": note for i, note in enumerate(self.notes)}

    def __repr__(self) -> str:
        shown = self.to_json()
        law = ("law",) if "observer" in shown else ("F1", "F2")
        keys = ("verdict", *law, "lambda", "lambda_upper", "min_interval_s", "timeout_s")
        return f"Design({', '.join(f'{key}={shown[key]!r}' for key in keys)})"

    @property
    def _static(self) -> Gains | None:
        if self.gains is None or isinstance(self.gains, Gains):
            return self.gains
        raise InputError(
            "an observer has no F1 and F2, since its gains act on an estimate and not on the "
            "readings. Pass on the Design itself; to_json() has its matrices"
        )

    @property
    def _judged(self) -> list[tuple[str, Judgement]]:
        """Worst first."""
        pairs = [(log.delays.name, log.judgement) for log in self.per_log if log.judgement]
        return sorted(pairs, key=lambda pair: pair[1].severity, reverse=True)
