"""Whether gains can be trusted with a motor on a link: λ's bound, the order, and the watchdog."""

from farloop_design.verdict.facts import Judgement, Verdict
from farloop_design.verdict.judging import judge

__all__ = ["Judgement", "Verdict", "judge"]
