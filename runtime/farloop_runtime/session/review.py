"""How the running gains fare on recent rounds, and whether new ones would be clearly better."""

from dataclasses import dataclass, replace
from math import inf

from farloop_design import engine
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.gains import AnyGains
from farloop_design.loop.timing import TimingRequest
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective, score_of
from farloop_design.result import Design
from farloop_design.stability.margins import THIN_MARGIN
from farloop_design.synthesis.structures import STATIC, Structure
from farloop_design.verdict import Judgement, Simulator, judge
from farloop_design.verdict.reasons.weighing import weigh

CLEARLY_BETTER = 1.25
"""By this factor in cost, or for `fastest` in decay per second. Sampling alone gives far less."""
WIDER_MARGIN = 1.15
"""With less than THIN_MARGIN of delay margin left, this factor more is clearly better too."""


@dataclass(frozen=True, eq=False)
class Review:
    judgement: Judgement
    only_lacks_rounds: bool
    """The verdict would be `holds` but for the width of the bound on λ."""
    better: Design | None


def review(
    plant: Plant,
    objective: Objective,
    gains: AnyGains,
    delays: DelayLog,
    request: TimingRequest | None,
    simulator: Simulator | None = None,
    structure: Structure = STATIC,
) -> Review:
    """Redesigns only if it is given the times to `request`."""
    judgement = judge(plant, gains, delays, simulator=simulator)
    exact = replace(judgement, lambda_upper=judgement.rate)
    lacks_rounds = judgement.verdict == "at_risk" and weigh(exact, gains.timing)[0] == "holds"
    if request is None:
        return Review(judgement, lacks_rounds, None)
    new = engine.design(plant, delays, objective, request, simulator=simulator, structure=structure)
    verifies = new.verdict != "fails" and new.lambda_upper is not None and new.lambda_upper < 1
    is_better = verifies and _is_clearly_better(
        new, engine.check(plant, gains, delays, objective), judgement, delays
    )
    return Review(judgement, lacks_rounds, new if is_better else None)


def _is_clearly_better(new: Design, old: Design, judged: Judgement, delays: DelayLog) -> bool:
    """`old` has the running gains' figures, and `judged` their verdict with the rig simulated."""
    if judged.verdict == "fails":
        return True
    if judged.verdict == "holds" and new.verdict != "holds":
        return False
    if (falls := _falls(judged)) != _falls(new.per_log[0].judgement):
        return falls
    old_margin, new_margin = old.delay_margin or inf, new.delay_margin or inf
    if old_margin < THIN_MARGIN:
        return new_margin > WIDER_MARGIN * old_margin
    return _price(old, delays) > CLEARLY_BETTER * _price(new, delays)


def _falls(judgement: Judgement | None) -> bool:
    return bool(judgement and judgement.simulation and judgement.simulation.fall)


def _price(design: Design, delays: DelayLog) -> float:
    timing = design.timing
    interval = float(delays.round_trips.clip(timing.min_interval, timing.timeout).mean())
    return score_of(design.rate, design.cost, interval)
