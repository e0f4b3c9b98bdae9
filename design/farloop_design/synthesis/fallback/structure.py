"""Any kind of law, with a fallback beside it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from farloop_design.loop.fallback import Fallback
from farloop_design.loop.gains import AnyGains
from farloop_design.loop.intervals import Delays
from farloop_design.loop.moments import Moments
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective
from farloop_design.synthesis.candidates import Candidate, Method
from farloop_design.synthesis.fallback.gains import Board, fallback_gains
from farloop_design.synthesis.structures import Closed, Structure


@dataclass(frozen=True, eq=False)
class FallbackStructure(Structure):
    remote: Structure
    board: Board
    duration: float

    def feedback_problem(
        self, plant: Plant, objective: Objective, method: Method
    ) -> tuple[Plant, Objective]:
        return self.remote.feedback_problem(plant, objective, method)

    def close(
        self,
        candidate: Candidate,
        logs: Sequence[Moments],
        sources: Sequence[Delays],
        timing: Timing,
        objective: Objective,
    ) -> tuple[AnyGains, list[Closed]]:
        law, closed = self.remote.close(candidate, logs, sources, timing, objective)
        fallback = Fallback(fallback_gains(self.board, objective), self.duration, self.board.tick)
        return replace(law, fallback=fallback), closed
