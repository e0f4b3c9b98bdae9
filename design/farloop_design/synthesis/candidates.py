"""The gains worth trying on one log or several, best first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import Literal

import numpy as np

from farloop_design.common import progress
from farloop_design.common.arrays import Array
from farloop_design.loop.moments import Moments
from farloop_design.stability.lyapunov import Frame
from farloop_design.synthesis import riccati
from farloop_design.synthesis.factors import Factorisation
from farloop_design.synthesis.riccati import Synthesis

Method = Literal["riccati", "lmi"]

MAX_LMI_SIZE = 16
"""States plus inputs. The solver's time grows with the sixth power of this."""
# Beside a live loop, the default method tries a common X only where it takes a few seconds.
_MAX_COMMON_SIZE = 10
_LMI_SHORTFALL = 1e-3  # A convention: 50 times the bisection's tolerance is a stalled solver.


@dataclass(frozen=True, eq=False)
class Candidate:
    F: Array
    origin: str
    results: tuple[Synthesis, ...]
    """Its λ and cost on each log."""
    frames: tuple[Sequence[Frame] | None, ...]
    """For each log, the solver's own solutions, where they prove this gain's λ."""

    @property
    def rate(self) -> float:
        return max(result.rate for result in self.results)

    @property
    def score(self) -> tuple[float, float]:
        """On the worst log: the cost, if there is one, and then λ."""
        cost = max(result.cost or 0.0 for result in self.results)
        return cost if self.rate < 1 else inf, self.rate


def candidates(
    logs: Sequence[Moments],
    names: Sequence[str],
    method: Method,
    factorisation: Factorisation | None,
) -> tuple[list[Candidate], list[str]]:
    """The candidates, each verified on every log, and notes for the user."""
    found: list[Candidate] = []
    notes: list[str] = []

    def add(F: Array, origin: str, own: int = -1, frames: Sequence[Frame] | None = None) -> None:
        results = tuple(Synthesis.of(log, F) for log in logs)
        proofs = tuple(frames if i == own else None for i in range(len(logs)))
        found.append(Candidate(F, origin, results, proofs))

    for index, (log, name) in enumerate(zip(logs, names, strict=True)):
        progress.report("finding the gains", index / len(logs))
        best, origin = riccati.synthesise(log), f"the best gains for {name}"
        if len(logs) == 1 and method == "riccati":
            return [Candidate(best.F, origin, (best,), (None,))], notes
        F, frames = best.F, None
        if method == "lmi" and best.rate < 1:
            F, frames = _by_lmi(log, name, best, factorisation, notes)
        add(F, origin, index, frames)
    if len(logs) > 1:
        add(riccati.synthesise(pooled(logs)).F, "the best gains for all the logs mixed")
        if method == "lmi" or logs[0].size <= _MAX_COMMON_SIZE:
            from farloop_design.synthesis import lmi  # cvxpy is slow to import

            add(lmi.synthesise(logs, factorisation)[-1].F, "the LMI with one X for all the logs")
        else:
            notes.append(
                f"The LMI with one X for all the logs was not tried: with over {_MAX_COMMON_SIZE} "
                "states and inputs it is slow, so only the method `lmi` tries it."
            )
    return sorted(found, key=lambda candidate: candidate.score), notes


def _by_lmi(
    log: Moments, name: str, best: Synthesis, factorisation: Factorisation | None, notes: list[str]
) -> tuple[Array, Sequence[Frame] | None]:
    """The LMI's gain. The Riccati optimum is used only to tell a solver's failure from a limit."""
    from farloop_design.synthesis import lmi

    solutions = lmi.synthesise([log], factorisation)
    result = Synthesis.of(log, solutions[-1].F)
    if result.rate >= 1:
        notes.append(
            f"The SDP solver failed to find stabilising gains for {name}, although they exist. "
            "The method `riccati` was used in its place."
        )
        return best.F, None
    ours, optimum = (result.cost, best.cost) if best.cost else (result.rate, best.rate)
    if (ours or 0.0) - optimum > _LMI_SHORTFALL * (best.cost or 1.0):
        notes.append(
            f"The SDP solver stalled on {name} at a {'cost' if best.cost else 'λ'} of {ours:.5g}. "
            f"The method `riccati` reaches {optimum:.5g}."
        )
    if solutions[-1].rate > result.rate + _LMI_SHORTFALL / 10:
        return result.F, None
    closed = log.with_gain(result.F)
    return result.F, [solution.frames[0].carrying(closed.terms) for solution in solutions]


def pooled(logs: Sequence[Moments]) -> Moments:
    """The moments of a link that takes each round from one of the logs, at random."""
    share = 1 / len(logs)
    # Each first term is a mean times the root of its chance.
    roots = np.sqrt([share * log.answered for log in logs])
    firsts = sqrt(share) * np.array([log.terms[0] for log in logs])
    answered = float(roots @ roots)
    mean = np.tensordot(roots, firsts, axes=1) / (answered or 1.0)
    deviations = firsts - roots[:, None, None] * mean
    terms = [[sqrt(answered) * mean], deviations, *(sqrt(share) * log.terms[1:] for log in logs)]
    costs = [log.stage_cost for log in logs if log.stage_cost is not None]
    return replace(
        logs[0],
        terms=np.concatenate(terms),
        answered=answered,
        lost=1 - answered,
        stage_cost=np.mean(costs, axis=0) if costs else None,
    )
