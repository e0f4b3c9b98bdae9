"""Whether gains can be trusted with a motor: λ's bound, the order, the watchdog, and the rig."""

from farloop_design.verdict.facts import Judgement, Verdict
from farloop_design.verdict.judging import Evidence, judge
from farloop_design.verdict.simulator import Simulator

__all__ = ["Evidence", "Judgement", "Simulator", "Verdict", "judge"]
