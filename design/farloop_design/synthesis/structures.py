"""What is built around F: nothing for static gains, and a filter for the observer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from farloop_design.common import progress
from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.gains import AnyGains, Gains
from farloop_design.loop.intervals import Delays, Intervals, intervals
from farloop_design.loop.moments import Moments, moments
from farloop_design.loop.observer import Observer
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.lagged import with_unweighted_lags
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective
from farloop_design.plant.physical import PhysicalPlant
from farloop_design.stability.lyapunov import Frame
from farloop_design.stability.mean_square import cost, rate
from farloop_design.synthesis import observer
from farloop_design.synthesis.auto_times.search import choose_times
from farloop_design.synthesis.candidates import Candidate, Method
from farloop_design.verdict import Simulator


class Closed(NamedTuple):
    """A law's whole loop on one log."""

    moments: Moments
    rate: float
    cost: float | None
    frames: Sequence[Frame] | None = None


class Structure:
    """Static gains: F acts on the readings themselves."""

    def feedback_problem(
        self, plant: Plant, objective: Objective, method: Method
    ) -> tuple[Plant, Objective]:
        """What F and the times are chosen for, as if every state were known."""
        return plant, objective

    def as_asked(self, request: TimingRequest) -> "Structure":
        return self

    def times(
        self,
        plant: Plant,
        objective: Objective,
        sources: Sequence[DelayLog | DelayLaw],
        request: TimingRequest,
        simulator: Simulator | None,
    ) -> Timing:
        return choose_times(*self.feedback_problem(plant, objective, "riccati"), sources, request)

    def designed_for(self, rounds: Intervals) -> Intervals:
        """Of a link's rounds, those that F is chosen for."""
        return rounds

    def law(self, F: Array, sources: Sequence[Delays], timing: Timing) -> AnyGains:
        return Gains.of(F, timing)

    def close(
        self,
        candidate: Candidate,
        logs: Sequence[Moments],
        sources: Sequence[Delays],
        timing: Timing,
        objective: Objective,
    ) -> tuple[AnyGains, list[Closed]]:
        """The law with this F, and its loop on each source. `logs` are the feedback problem's."""
        parts = zip(logs, candidate.results, candidate.frames, strict=True)
        return self.law(candidate.F, sources, timing), [
            Closed(log.with_gain(candidate.F), own.rate, own.cost, frames)
            for log, own, frames in parts
        ]


STATIC = Structure()


@dataclass(frozen=True, eq=False)
class ObserverStructure(Structure):
    """F acts on an estimate of the plant's states and its lags'."""

    physical: PhysicalPlant
    measured: tuple[int, ...]
    starts_from: tuple[int, ...]

    def feedback_problem(
        self, plant: Plant, objective: Objective, method: Method
    ) -> tuple[Plant, Objective]:
        require_riccati(method)
        if objective.kind != "lq":
            raise InputError(
                f'the objective is "{objective.kind}", which means nothing for an observer: its '
                'slow estimates set λ, whatever the gains. Expected "lq", or law = "static"'
            )
        observer.require_seen(plant, self.measured)
        lagged = observer.lags_of(self.physical.hardware, self.measured).added_to(plant)
        return lagged, with_unweighted_lags(objective, lagged)

    def close(
        self,
        candidate: Candidate,
        logs: Sequence[Moments],
        sources: Sequence[Delays],
        timing: Timing,
        objective: Objective,
    ) -> tuple[AnyGains, list[Closed]]:
        law = self.law(candidate.F, sources, timing)
        return law, closed_loops(self.physical.plant, law, sources, objective)

    def law(self, F: Array, sources: Sequence[Delays], timing: Timing) -> AnyGains:
        progress.report("designing the observer")
        physical, plant = self.physical, self.physical.plant
        lags = observer.lags_of(physical.hardware, self.measured)
        mixed = _mixed([intervals(plant, source, timing) for source in sources])
        return Observer(
            observer.design_estimator(physical, lags, mixed, self.starts_from),
            F,
            timing,
            tuple(physical.hardware.dead_zone.get(name, 0.0) for name in plant.inputs),
            observer.matched_friction(physical),
            mixed.mean,
            lags,
        )


def closed_loops(
    plant: Plant, law: AnyGains, sources: Sequence[Delays], objective: Objective
) -> list[Closed]:
    rounds = (intervals(plant, source, law.timing) for source in sources)
    closed = (moments(law.loop(plant), each, objective) for each in rounds)
    return [Closed(each, rate(each), cost(each)) for each in closed]


def require_riccati(method: Method, what: str = "an observer") -> None:
    if method == "lmi":
        raise InputError(
            f"the method lmi is the paper's, for static gains; expected riccati for {what}. "
            "Its certificate is verified all the same"
        )


def _mixed(rounds: Sequence[Intervals]) -> Intervals:
    """A link that takes each round from one of these, at random."""
    return Intervals(
        np.concatenate([each.nodes for each in rounds]),
        np.concatenate([each.weights for each in rounds]) / len(rounds),
        sum(each.lost for each in rounds) / len(rounds),
        rounds[0].timeout,
    )
