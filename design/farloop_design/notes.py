"""Remarks on a design that do not bear on its verdict."""

from collections.abc import Sequence

from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.delay_summary import Samples
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import pole_words, unweighted_mode
from farloop_design.plant.objective import Objective
from farloop_design.result import Assessment
from farloop_design.stability.margins import THIN_MARGIN
from farloop_design.verdict.watchdog import lone_datagram_notes


def link_notes(sources: Sequence[DelayLog | DelayLaw], timing: Timing) -> list[str]:
    injected = [
        f"The far end of {log.name} injected delay of its own, so the verdict is not on the real "
        "link alone."
        for log in sources
        if isinstance(log, DelayLog) and log.injected
    ]
    drawn = [
        "The rounds were drawn from the assumed law. The reasons speak of them as a log, but no "
        "link was measured."
    ] * any(isinstance(each, Samples) for each in sources)
    return [*injected, *drawn, *lone_datagram_notes(sources, timing)]


def gains_notes(
    plant: Plant, objective: Objective | None, per_log: Sequence[Assessment]
) -> list[str]:
    notes = [
        f"No P for {log.delays.name} could be written out and verified in floating point. λ does "
        "not depend on that: it comes from the gains themselves."
        for log in per_log
        if log.rate < 1 and log.certificate is None
    ]
    margin = min(log.delay_margin or 0.0 for log in per_log)
    if 1 <= margin < THIN_MARGIN:
        notes.append(
            f"A delay margin of {margin:.3g} is thin. Lag in the sensors and the motor uses it up. "
            "Describe all of that lag in [hardware], so that the verdict counts it."
        )
    if objective and objective.kind == "lq" and (mode := unweighted_mode(plant, objective.Q)):
        notes.append(
            f"Q gives no weight to the mode at {pole_words(mode[0])} /s, in {mode[1]}, so the "
            "gains leave it to drift and λ is nearly 1. Give it a weight."
        )
    return notes
