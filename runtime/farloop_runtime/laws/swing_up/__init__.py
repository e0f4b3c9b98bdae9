"""Swings a hanging pendulum up, hands it to a balancing law, and lets it down again."""

from farloop_runtime.laws.swing_up.law import SwingUpLaw
from farloop_runtime.rig.swing_up import with_swing_up

__all__ = ["SwingUpLaw", "with_swing_up"]
