"""Any kind of law, with a fallback beside it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from farloop_design.common.errors import UnboundedMoments
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.fallback import Fallback
from farloop_design.loop.gains import AnyGains
from farloop_design.loop.intervals import Delays, Intervals, intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import Moments, moments
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective
from farloop_design.stability.margins import binned
from farloop_design.synthesis.candidates import Candidate, Method, pooled
from farloop_design.synthesis.fallback.gains import Board, fallback_gains
from farloop_design.synthesis.fallback.timeout import choose_timeout
from farloop_design.synthesis.riccati import synthesise
from farloop_design.synthesis.structures import Closed, Structure, closed_loops, require_riccati
from farloop_design.verdict import Simulator


@dataclass(frozen=True, eq=False)
class FallbackStructure(Structure):
    remote: Structure
    board: Board
    duration: float
    _fallbacks: dict[Objective, Fallback] = field(default_factory=dict, init=False)

    def as_asked(self, request: TimingRequest) -> Structure:
        """A board may have been armed with less than its rig file allows."""
        return replace(self, duration=request.fallback) if request.fallback else self.remote

    def feedback_problem(
        self, plant: Plant, objective: Objective, method: Method
    ) -> tuple[Plant, Objective]:
        require_riccati(method, "a fallback")
        return self.remote.feedback_problem(plant, objective, method)

    def times(
        self,
        plant: Plant,
        objective: Objective,
        sources: Sequence[DelayLog | DelayLaw],
        request: TimingRequest,
        simulator: Simulator | None,
    ) -> Timing:
        known, weights = self.feedback_problem(plant, objective, "riccati")
        fallback, quick = self._fallback(objective), [binned(each) for each in sources]

        def law_with(timing: Timing) -> AnyGains | None:
            rounds = (self.designed_for(intervals(known, each, timing)) for each in quick)
            try:
                logs = [moments(StaticLoop(known), each, weights) for each in rounds]
            except UnboundedMoments:
                return None
            if not (best := synthesise(pooled(logs))).rate < 1:
                return None
            return replace(self.remote.law(best.F, quick, timing), fallback=fallback)

        return choose_timeout(plant, sources, request, law_with, simulator)

    def designed_for(self, rounds: Intervals) -> Intervals:
        """The answered ones. A timeout is the board's business."""
        if not rounds.nodes.size or not rounds.weights.any():
            return rounds
        return Intervals(rounds.nodes, rounds.weights / rounds.weights.sum())

    def close(
        self,
        candidate: Candidate,
        logs: Sequence[Moments],
        sources: Sequence[Delays],
        timing: Timing,
        objective: Objective,
    ) -> tuple[AnyGains, list[Closed]]:
        law = self.remote.law(candidate.F, sources, timing)
        law = replace(law, fallback=self._fallback(objective))
        return law, closed_loops(self.board.physical.plant, law, sources, objective)

    def _fallback(self, objective: Objective) -> Fallback:
        if objective not in self._fallbacks:
            K = fallback_gains(self.board, objective)
            self._fallbacks[objective] = Fallback(K, self.duration, self.board.tick)
        return self._fallbacks[objective]
