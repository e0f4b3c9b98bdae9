"""From a plant and its delays to gains and a verdict."""

from collections.abc import Iterable, Sequence
from functools import partial
from math import inf
from typing import get_args

import numpy as np

from farloop_design.common import progress
from farloop_design.common.errors import InputError, UnboundedMoments
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.delay_summary import DelaySummary, Samples
from farloop_design.loop.gains import AnyGains, Gains
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import LinearLaw, LinearLoop, StaticLoop
from farloop_design.loop.moments import Moments, moments
from farloop_design.loop.playback import row_count
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.notes import gains_notes, link_notes
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective
from farloop_design.result import Assessment, Design, Problem
from farloop_design.stability.certificate import certify
from farloop_design.stability.lyapunov import Frame
from farloop_design.stability.margins import delay_margin
from farloop_design.stability.mean_square import cost, rate, tightening_frames
from farloop_design.stability.plausibility import doubt
from farloop_design.synthesis import obstacles
from farloop_design.synthesis.auto_times.loss_cost import loss_notes
from farloop_design.synthesis.candidates import MAX_LMI_SIZE, Candidate, Method, candidates
from farloop_design.synthesis.factors import Factorisation
from farloop_design.synthesis.fallback.timeout import require_takeover, slow_spell_notes
from farloop_design.synthesis.riccati import fastest
from farloop_design.synthesis.stiffer_gains import STIFFER_NOTE, stiffer_gains
from farloop_design.synthesis.structures import STATIC, Closed, Structure, require_riccati
from farloop_design.verdict import Evidence, Judgement, Simulator

__all__ = ["Design", "check", "design"]

Source = DelayLog | DelayLaw
MAX_LOGS = 32  # Each log's gains are verified on all, so the work grows with the square.
MAX_SAMPLES = 10_000_000  # 80 MB of round trips. Integrating the law is better long before that.


def design(
    plant: Plant,
    delays: Source | Sequence[Source],
    objective: Objective,
    request: TimingRequest,
    method: Method = "riccati",
    factorisation: Factorisation | None = None,
    simulator: Simulator | None = None,
    structure: Structure = STATIC,
    judge: bool = True,
) -> Design:
    """One set of gains for all of `delays`. If none is found, `gains` is None.

    With no `simulator`, the verdict speaks of the linear plant alone. A rig's `structure` makes
    the kind of law that its file asks for. Without `judge`, the gains are those with the best
    figures, and no verdict has a say in them.
    """
    sources = _checked(plant, delays, method, factorisation)
    problem = Problem(plant, objective, sources)
    result = partial(Design, objective.kind, method, problem=problem)
    structure = structure.as_asked(request)
    known, weights = structure.feedback_problem(plant, objective, method)
    timing = structure.times(plant, objective, sources, request, simulator)
    logs = [
        _moments_or_reason(StaticLoop(known), source, timing, weights, structure)
        for source in sources
    ]
    bounded = [log for log in logs if isinstance(log, Moments)]
    found: list[Candidate] = []
    notes: list[str] = []
    if len(bounded) == len(logs):
        found, notes = candidates(bounded, [s.name for s in sources], method, factorisation)
    if not (stable := [candidate for candidate in found if candidate.rate < 1]):
        if found:
            rates = [result.rate for result in found[0].results]
        else:
            rates = [fastest(log).rate if isinstance(log, Moments) else inf for log in logs]
        reasons = obstacles.explain(known, sources, logs, timing, request.timeout == "auto")
        attempts = tuple(map(Assessment, map(DelaySummary.of, sources), rates))
        return result(timing, None, attempts, reasons, tuple(notes))
    if not judge:
        gains, loops = structure.close(stable[0], bounded, sources, timing, objective)
        pairs = zip(map(DelaySummary.of, sources), loops, strict=True)
        figures = tuple(Assessment(summary, loop.rate, loop.cost) for summary, loop in pairs)
        return result(timing, gains, figures, (), tuple(notes))

    laws = ((each, *structure.close(each, bounded, sources, timing, objective)) for each in stable)
    chosen, gains, loops, evidence = _best_verdict(plant, sources, laws)
    judgements = [each.judgement(simulator, _share(sources)) for each in evidence]
    judged, stiffer = list(zip(sources, judgements, strict=True)), None
    if simulator and method == "riccati" and isinstance(gains, Gains) and not gains.fallback:
        stiffer = stiffer_gains(plant, objective, request, gains, judged, simulator)
    if stiffer:
        gains, timing = stiffer, stiffer.timing
        per_log = assess(plant, gains, sources, objective, method, simulator)[0]
        notes.append(STIFFER_NOTE)
    else:
        per_log = tuple(
            _assess(plant, gains, source, loop.moments, judgement, loop.cost, method, loop.frames)
            for (source, judgement), loop in zip(judged, loops, strict=True)
        )
        if len(sources) > 1:
            notes.append(f"Of {len(found)} candidates, {chosen.origin} did best on the worst log.")
    if request.timeout == "auto":
        notes += loss_notes(plant, sources, timing) + slow_spell_notes(plant, gains, simulator)
    notes += [*gains_notes(plant, objective, per_log), *link_notes(sources, timing)]
    return result(timing, gains, per_log, (), tuple(notes))


def check(
    plant: Plant,
    gains: AnyGains,
    delays: Source | Sequence[Source],
    objective: Objective,
    method: Method = "riccati",
    simulator: Simulator | None = None,
) -> Design:
    """The verdict on given gains, with their own times."""
    sources = _checked(plant, delays, method, None)
    if gains.kind != "static":
        require_riccati(method)
    if gains.fallback:
        require_riccati(method, "a fallback")
        require_takeover(gains.timing)
    per_log, reasons = assess(plant, gains, sources, objective, method, simulator)
    notes = (*gains_notes(plant, None, per_log), *link_notes(sources, gains.timing))
    if all(log.rate >= 1 for log in per_log) and (cause := doubt(plant, gains, None)):
        notes = (cause, *notes)
    problem = Problem(plant, objective, sources)
    return Design(
        objective.kind, method, gains.timing, gains, per_log, reasons, notes, problem=problem
    )


def rate_of(plant: Plant, gains: AnyGains, delays: Source | Sequence[Source]) -> float:
    """The λ of `check`, and nothing else."""
    if gains.fallback:
        require_takeover(gains.timing)
    loop, sources = gains.loop(plant), _checked(plant, delays, "riccati", None)
    logs = (_moments_or_reason(loop, source, gains.timing, None) for source in sources)
    return max(rate(log) if isinstance(log, Moments) else inf for log in logs)


def assess(
    plant: Plant,
    law: LinearLaw,
    sources: Sequence[Source],
    objective: Objective,
    method: Method = "riccati",
    simulator: Simulator | None = None,
) -> tuple[tuple[Assessment, ...], tuple[str, ...]]:
    """Any linear law's figures and verdict on each source, and what no gains could overcome."""
    per_log: list[Assessment] = []
    reasons: list[str] = []
    for source in sources:
        log = _moments_or_reason(law.loop(plant), source, law.timing, objective)
        exact, total = (rate(log), cost(log)) if isinstance(log, Moments) else (inf, None)
        judgement = Evidence(plant, law, source, exact).judgement(simulator, _share(sources))
        per_log.append(_assess(plant, law, source, log, judgement, total, method))
        if isinstance(log, str):
            reasons += obstacles.explain(plant, [source], [log], law.timing, False)
    if not reasons and per_log[0].rate >= 1 and (reason := obstacles.unreachable(plant)):
        reasons.append(reason)
    return tuple(per_log), tuple(reasons)


def sampled(plant: Plant, law: DelayLaw, timeout: object, count: int, seed: int) -> Source:
    """`count` draws in place of the law, as the paper took.

    Sample means are finite even when the law's are not, so such a law is left as it is, to fail.
    """
    if not isinstance(count, int | np.integer) or not 1 <= count <= MAX_SAMPLES:
        raise InputError(f"samples is {count}; expected an integer from 1 to {MAX_SAMPLES:,}")
    if timeout is None and isinstance(
        _moments_or_reason(StaticLoop(plant), law, Timing(), None), str
    ):
        return law
    round_trips = law.draw(np.random.default_rng(seed), count)
    name = f"{count:,} samples of the assumed law"
    return Samples(round_trips, name=name, datagrams=law.datagrams)


def _checked(
    plant: Plant, delays: Source | Sequence[Source], method: str, factorisation: str | None
) -> list[Source]:
    if method not in get_args(Method):
        raise InputError(f'method is {method!r}; expected "riccati" or "lmi"')
    if factorisation not in (None, *get_args(Factorisation)):
        raise InputError(f'factorisation is {factorisation!r}; expected "theorem" or "remark"')
    if factorisation and method != "lmi":
        raise InputError(f"a factorisation is for the method lmi, not {method}")
    if method == "lmi" and plant.n + plant.m > MAX_LMI_SIZE:
        raise InputError(
            f"the plant has {plant.n + plant.m} states and inputs; expected at most {MAX_LMI_SIZE} "
            "for the method lmi. The method riccati reaches the same optimum"
        )
    sources = list(delays) if isinstance(delays, Sequence) else [delays]
    if not 1 <= len(sources) <= MAX_LOGS:
        raise InputError(f"found {len(sources)} logs; expected from 1 to {MAX_LOGS}")
    for source in sources:
        if isinstance(source, DelayLog):
            row_count(source)
    return [source.effective if isinstance(source, DelayLog) else source for source in sources]


def _moments_or_reason(
    loop: LinearLoop,
    source: Source,
    timing: Timing,
    objective: Objective | None,
    structure: Structure = STATIC,
) -> Moments | str:
    try:
        rounds = intervals(loop.plant, source, timing)
        if not rounds.mean:
            raise InputError(
                "every round trip is 0 and so is min_interval, so no time would ever pass; "
                "expected a delay or a min_interval above 0"
            )
        return moments(loop, structure.designed_for(rounds), objective)
    except UnboundedMoments as reason:
        return str(reason)


def _best_verdict(
    plant: Plant,
    sources: Sequence[Source],
    ranked: Iterable[tuple[Candidate, AnyGains, list[Closed]]],
) -> tuple[Candidate, AnyGains, list[Closed], list[Evidence]]:
    """The first candidate with the mildest verdict on its worst log, by the linear plant."""
    best, mildest = None, inf
    for candidate, gains, loops in ranked:
        found = [Evidence(plant, gains, s, c.rate) for s, c in zip(sources, loops, strict=True)]
        worst = max((each.judgement() for each in found), key=lambda each: each.severity)
        if worst.severity[0] < mildest:
            best, mildest = (candidate, gains, loops, found), worst.severity[0]
        if worst.verdict == "holds":
            break
    assert best is not None
    return best


def _share(sources: Sequence[Source]) -> float:
    """Of the time for simulation, for each log. With under a third, little is left for the log."""
    return max(1 / len(sources), 1 / 3)


def _assess(
    plant: Plant,
    law: LinearLaw,
    source: Source,
    log: Moments | str,
    judgement: Judgement,
    total: float | None,
    method: Method,
    frames: Iterable[Frame] | None = None,
) -> Assessment:
    certificate = None
    if isinstance(log, Moments) and judgement.rate < 1:
        if frames is None and method == "lmi":
            from farloop_design.synthesis import lmi  # cvxpy is slow to import

            frames = [solution.frames[0] for solution in lmi.analyse(log)]
        progress.report(f"verifying the certificate for {source.name}")
        certificate = certify(log, judgement.rate, frames or tightening_frames(log))
    margin = delay_margin(law.loop(plant), source, law.timing)
    summary = DelaySummary.of(source)
    return Assessment(summary, judgement.rate, total, margin, judgement, certificate)
