"""All that a report is about: the log, its link's health, and the run if it is a run's."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from farloop.api.recorded import metrics_of
from farloop.files.gains import gains_in
from farloop.files.rig import parse_rig
from farloop.report.journal import GainsChange, Journal
from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.health import Health, examine
from farloop_design.delays.readers.run_log import RunRecord
from farloop_design.plant.models import Model
from farloop_design.verdict import Judgement, judge
from farloop_runtime.metrics import Metrics
from farloop_runtime.rig import Rig
from farloop_runtime.rig.set_point import with_units
from farloop_runtime.simulation.simulator import simulator_for


@dataclass(frozen=True, eq=False)
class Subject:
    log: DelayLog
    run: RunRecord | None
    model: Model | None = None
    """The user's own, which a log cannot hold."""

    @cached_property
    def has_answers(self) -> bool:
        """A run that failed at once has none, and so no health and no judgement."""
        return bool(np.isfinite(self.log.round_trips).any())

    @cached_property
    def health(self) -> Health:
        return examine(self.log)

    @cached_property
    def journal(self) -> Journal:
        return Journal.of(self.run) if self.run else Journal()

    @property
    def is_probe(self) -> bool:
        return self.journal.start is not None and self.journal.start.kind == "probe"

    @cached_property
    def rig(self) -> Rig | None:
        """None also if it needs the user's own model, and that was not given."""
        if self.journal.start is not None:
            if self.model is not None:  # One that does not fit is the user's to hear of.
                return parse_rig(self.journal.start.rig.source, "the log's rig", self.model)
            with suppress(InputError):
                return parse_rig(self.journal.start.rig.source)
        return None

    @cached_property
    def times(self) -> Array | None:
        """Of the log's rounds, on the clock of the run's events."""
        return self.run.delays[1] if self.run else self.log.sent

    @cached_property
    def pauses(self) -> list[tuple[float, float]]:
        return self.run.rounds.pauses if self.run else []

    @property
    def running_time(self) -> float:
        span = float(np.ptp(self.run.t)) if self.run and len(self.run.t) else 0.0
        return max(span - sum(end - start for start, end in self.pauses), 0.0)

    @property
    def fallback_share(self) -> float:
        alone = sum(takeover.seconds for takeover in self.journal.takeovers)
        return min(alone / self.running_time, 1.0) if self.running_time else 0.0

    def name_states(self, x: list[float]) -> str:
        names = self.journal.start.states if self.journal.start else []
        if len(names) != len(x):
            return str(x)
        if self.rig is not None:
            return with_units(self.rig, zip(names, x, strict=True))
        return ", ".join(f"{name} = {value:.10g}" for name, value in zip(names, x, strict=True))

    @cached_property
    def judgement(self) -> Judgement | None:
        """Of the last gains, on all the delays that the run met."""
        if self.rig is None or not self.journal.gains or not self.has_answers:
            return None
        if self.journal.start and self.journal.start.law:  # A verdict says nothing of it.
            return None
        with suppress(InputError):
            gains = gains_in(self.journal.gains[-1].gains.document(), self.rig)
            return judge(self.rig.plant, gains, self.log, simulator=simulator_for(self.rig))
        return None

    def timeout_at(self, time: float) -> float | None:
        changes = [change for change in self.journal.gains if (change.round_time or 0) <= time]
        if changes:
            return changes[-1].gains.timeout_s
        return self.journal.start.timeout_s if self.journal.start else None

    def round_trips_under(self, change: GainsChange) -> Array:
        """Those of the rounds for which these gains were in force, turnarounds included."""
        assert self.times is not None
        changes = self.journal.gains
        place = next(i for i, other in enumerate(changes) if other is change)
        starts = [-np.inf, *(later.round_time or 0 for later in changes[1:]), np.inf]
        in_force = (self.times >= starts[place]) & (self.times < starts[place + 1])
        turnarounds = 0.0 if self.log.turnarounds is None else self.log.turnarounds[in_force]
        return self.log.round_trips[in_force] + turnarounds

    @cached_property
    def units(self) -> Mapping[str, str]:
        return (
            self.rig.units if self.rig else self.journal.start.units if self.journal.start else {}
        )

    @cached_property
    def metrics(self) -> Metrics | None:
        return metrics_of(self.run, self.rig) if self.run else None

    @property
    def states(self) -> list[str]:
        """Those that have metrics."""
        errors = self.metrics["rms_error"] if self.metrics else {}
        return [name for name, error in errors.items() if error is not None]

    def measure(self, key: str, state: str) -> str:
        """One of the metrics, with its unit."""
        by_state: Mapping[str, Any] = self.metrics or {}
        value = by_state.get(key, {}).get(state)
        if value is None:
            return "not settled" if state in self.states else "–"
        return f"{value:.3g} {'s' if key == 'settling_s' else self.units.get(state, '')}".rstrip()
