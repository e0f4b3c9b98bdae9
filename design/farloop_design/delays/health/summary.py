"""A log's figures, its order, and the known faults that it shows."""

from dataclasses import asdict, dataclass

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.health.direction import Direction, direction
from farloop_design.delays.health.order import Finding, independence, stationarity
from farloop_design.delays.health.outages import Outage, longest_outage
from farloop_design.delays.health.patterns import Pattern, find_patterns
from farloop_design.delays.timeline import loss_runs

QUANTILES = {"min": 0, "median": 0.5, "p90": 0.9, "p99": 0.99, "p999": 0.999, "max": 1}


@dataclass(frozen=True)
class Health:
    answered: int
    lost: int
    mean: float
    quantiles: dict[str, float]
    """Of the answered rounds, by the names in `QUANTILES`."""
    covers: float | None
    """The time from the first round to the last, if the log says."""
    spacing: float | None
    """The usual time between rounds."""
    turnaround: float | None
    """The far end's mean time from an answer to its next sample, if the log shows any."""
    outage: Outage
    lost_in_a_row: int
    independence: Finding
    stationarity: Finding
    patterns: list[Pattern]
    direction: Direction | None = None

    @property
    def loss(self) -> float:
        return self.lost / (self.answered + self.lost)

    def to_json(self) -> dict[str, object]:
        return {
            "answered": self.answered,
            "lost": self.lost,
            "loss": self.loss,
            "mean_s": self.mean,
            **{f"{name}_s": value for name, value in self.quantiles.items()},
            "covers_s": self.covers,
            "spacing_s": self.spacing,
            "turnaround_s": self.turnaround,
            "longest_outage_s": self.outage.seconds,
            "longest_outage_is_bound": self.outage.is_open,
            "longest_outage_round": self.outage.first_row + 1,
            "lost_in_a_row": self.lost_in_a_row,
            "independent": self.independence.passes,
            "independence_test": self.independence.test,
            "independence_statistic": self.independence.statistic,
            "independence_p_value": self.independence.p_value,
            "stationary": self.stationarity.passes,
            "direction": self.direction
            and asdict(self.direction) | {"mostly": self.direction.mostly},
            "diagnoses": [asdict(pattern) for pattern in self.patterns],
        }


def examine(log: DelayLog) -> Health:
    answered = log.round_trips[np.isfinite(log.round_trips)]
    quantiles = np.quantile(answered, list(QUANTILES.values())).tolist()
    sent = log.sent if len(log.round_trips) > 1 else None
    extra = log.turnarounds
    return Health(
        answered=len(answered),
        lost=len(log.round_trips) - len(answered),
        mean=float(answered.mean()),
        quantiles=dict(zip(QUANTILES, quantiles, strict=True)),
        covers=None if sent is None else _covers(log, sent),
        turnaround=None if extra is None else float(extra[np.isfinite(log.round_trips)].mean()),
        spacing=None if sent is None else float(np.median(np.diff(sent))),
        outage=longest_outage(log),
        lost_in_a_row=int(loss_runs(np.isinf(log.round_trips))[1].max(initial=0)),
        independence=independence(log),
        stationarity=stationarity(log),
        patterns=find_patterns(log),
        direction=direction(log),
    )


def _covers(log: DelayLog, sent: Array) -> float:
    return float(max([sent[-1], *(sent[s.row] + s.seconds for s in log.silences)]))
