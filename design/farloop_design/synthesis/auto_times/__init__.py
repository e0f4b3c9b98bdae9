"""Choose `min_interval` and `timeout` where the rig file says "auto"."""

from farloop_design.synthesis.auto_times.search import choose_times

__all__ = ["choose_times"]
