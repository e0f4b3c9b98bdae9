"""The paper's procedure: bisection on λ over its LMIs, in coordinates that follow the solution.

As printed, the LMI's optimum has a nearly singular X and solvers stall far from it. So after each
success the coordinates change to make that X the identity. A success is never the solver's word:
it is a smaller bound, recomputed from the solver's matrices.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import isfinite, sqrt

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.loop.moments import Moments
from farloop_design.stability import mean_square
from farloop_design.stability.lyapunov import Frame
from farloop_design.synthesis import lmi_problems
from farloop_design.synthesis.factors import Factorisation, factorise, unstacked
from farloop_design.synthesis.riccati import SAME_RATE, definite_stage_cost

_TOLERANCE = 2e-5  # In λ, which the paper gives to four digits.
_MAX_SOLVES = 120  # Bisection to the tolerance takes 16; the rest are for retries.
_MAX_RESCALINGS = 30  # Bounds the work. The gain so far is stable, so stopping early is safe.
# A block this small changes λ² by its square, and would cost the solver as much as any other.
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True, eq=False)
class Solution:
    """A gain, and its closed loop on each log in the coordinates where X is the identity."""

    F: Array
    frames: tuple[Frame, ...]

    @property
    def rate(self) -> float:
        """The least λ that this X proves on every log."""
        return sqrt(max(frame.bound for frame in self.frames))

    def rescaled(self, P: Array | None) -> "Solution | None":
        frames = tuple(filter(None, (frame.whitened(P) for frame in self.frames)))
        return Solution(self.F, frames) if frames else None


def analyse(moments: Moments) -> list[Solution]:
    """Theorem 1: ever better solutions P for a closed loop."""

    def attempt(best: Solution, rate: float) -> Solution | None:
        return best.rescaled(lmi_problems.theorem_1(best.frames[0].C, rate))

    start = Solution(moments.gain, (mean_square.first_frame(moments),))
    return list(_bisect(start, attempt))


def synthesise(
    logs: Sequence[Moments], factorisation: Factorisation | None = None
) -> list[Solution]:
    """Theorem 2, with one X for all the logs: ever better solutions. The last is the best."""
    problem = _Synthesis(logs, factorisation)
    wants_cost = logs[0].stage_cost is not None
    solutions = list(_bisect(problem.start(), problem.faster, stop_when_stable=wants_cost))
    if wants_cost and solutions[-1].rate < 1:
        return [problem.cheapest(solutions[-1])]
    # Once a mode that no input reaches sets λ, further solves only tighten the proof. They pay for
    # that with ever larger gains, so stop where the gains outgrow the first that is as fast as any.
    rates = np.array(
        [max(mean_square.rate(log.with_gain(each.F)) for log in logs) for each in solutions]
    )
    sizes = np.array([np.linalg.norm(_natural(logs[0], each.F)) for each in solutions])
    fast = rates <= rates.min() + SAME_RATE
    return solutions[: np.flatnonzero(fast & (sizes <= 2 * sizes[fast][0]))[-1] + 1]


def _natural(moments: Moments, F: Array) -> Array:
    return moments.scale[moments.n :, None] * F / moments.scale


def _bisect(
    best: Solution,
    attempt: Callable[[Solution, float], Solution | None],
    stop_when_stable: bool = False,
) -> Iterator[Solution]:
    """A λ that fails may only be too far for the coordinates of the time, so it is tried again."""
    yield best
    failures: list[tuple[float, Solution]] = []
    for _ in range(_MAX_SOLVES):
        high = best.rate
        if not isfinite(high) or high < 10 * _TOLERANCE or (stop_when_stable and high < 1):
            return
        failures = [failure for failure in failures if failure[0] < high]
        low, failed_from = failures[-1] if failures else (0.0, None)
        # Near 1, what matters is the distance to it.
        if high - low > min(_TOLERANCE * max(high, 1.0), 1e-7 + abs(1 - high) / 10):
            rate = (low + high) / 2 if high < 4 else sqrt(max(low, high / 100) * high)
        elif failed_from is best:
            return
        else:
            rate = failures.pop()[0]
        found = attempt(best, rate)
        if found is not None and found.rate < (high + rate) / 2:
            best = found
            failures = [failure for failure in failures if failure[0] < rate]
            yield best
        else:
            failures.append((rate, best))


class _Synthesis:
    def __init__(self, logs: Sequence[Moments], factorisation: Factorisation | None) -> None:
        self.logs, self.n, self.size = logs, logs[0].n, logs[0].size
        self.factors = [factorise(moments, factorisation) for moments in logs]

    def start(self) -> Solution:
        first = self.logs[0]
        return Solution(first.gain, tuple(Frame.scaled(m.terms, first.scale) for m in self.logs))

    def faster(self, best: Solution, rate: float) -> Solution | None:
        return self._adopt(best, lmi_problems.theorem_2(self._blocks(best), rate))

    def cheapest(self, best: Solution) -> Solution:
        """The cost's LMI, solved again in the coordinates of its own answer while that helps."""
        stage_costs = [definite_stage_cost(log) for log in self.logs]
        least = self._worst_cost(best)
        for _ in range(_MAX_RESCALINGS):
            costs = [f.solve(1.0, f.form(S)) for f, S in zip(best.frames, stage_costs, strict=True)]
            known = [P for P in costs if P is not None]
            if not known or (scaled := best.rescaled(np.mean(known, axis=0))) is None:
                break
            frame = scaled.frames[0]
            # One log has a P that is least in every direction, so any weighting finds it.
            starts = frame.T[:, : self.n] if len(self.logs) > 1 else np.eye(self.size)
            answer = lmi_problems.least_cost(
                self._blocks(scaled),
                [_root(frame.form(S)) for S in stage_costs],
                starts / np.linalg.norm(starts, 2),
            )
            found = self._adopt(scaled, answer)
            if found is None or not (now := self._worst_cost(found)) < least:
                break
            best, least, saving = found, now, 1 - now / least
            if saving < 1e-6:
                break
        return best

    def _worst_cost(self, solution: Solution) -> float:
        return max(mean_square.cost(log.with_gain(solution.F)) or 0.0 for log in self.logs)

    def _blocks(self, at: Solution) -> list[lmi_problems.Blocks]:
        """G̃_A and G̃_B in the present coordinates, about the present gain."""
        frame, blocks = at.frames[0], []
        for G_A, G_B in self.factors:
            A = frame.carrying(unstacked(G_A + G_B @ at.F, self.size)).C
            # Scaled so, the input's unit is that of the last m coordinates.
            B = frame.T @ unstacked(G_B, self.size) @ frame.inverse[self.n :, self.n :]
            # Turned to their principal axes, most blocks are too small to matter.
            both = np.concatenate([A, B], axis=2)
            _, sizes, axes = np.linalg.svd(both.reshape(len(both), -1), full_matrices=False)
            kept = sizes > _NEGLIGIBLE * min(sizes[0], 1.0)
            both = (sizes[kept, None] * axes[kept]).reshape(-1, *both.shape[1:])
            blocks.append((both[:, :, : self.size], both[:, :, self.size :]))
        return blocks

    def _adopt(self, at: Solution, answer: tuple[Array, Array] | None) -> Solution | None:
        """F = Y X⁻¹ and P = X⁻¹, taken back to the plant's coordinates."""
        if answer is None or np.linalg.eigvalsh(answer[0])[0] < 1e-10:
            return None
        (X, Y), frame = answer, at.frames[0]
        P = np.linalg.inv(X)
        F = at.F + frame.inverse[self.n :, self.n :] @ Y @ P @ frame.T
        moved = Solution(F, tuple(Frame.of(log.with_gain(F).terms, frame.T) for log in self.logs))
        return moved.rescaled((P + P.T) / 2)


def _root(S: Array) -> Array:
    values, vectors = np.linalg.eigh(S)
    return np.asarray(np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T)
