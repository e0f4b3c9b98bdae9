"""A rig as its file describes it: the plant, the guards, the calibration and the link."""

from farloop_runtime.rig.description import Limits, Rig

__all__ = ["Limits", "Rig"]
