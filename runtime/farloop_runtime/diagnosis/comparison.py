"""From a controller's rounds to identification's comparison of explanations."""

from collections.abc import Sequence
from dataclasses import replace
from math import nan
from typing import TYPE_CHECKING

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.plant.models import rate_of
from farloop_runtime.controller.rounds import Round
from farloop_runtime.rig import Rig

if TYPE_CHECKING:
    from farloop_design.identification.explanations import Comparison

UNFIT = (InputError, ArithmeticError, ValueError)
"""What a comparison raises for rounds that are too few or too wild."""


def compare(
    rig: Rig,
    runs: Sequence[Sequence[Round]],
    load: float,
    noise: Array | float = 0.0,
    heed: Sequence[int] | None = None,
) -> "Comparison":
    """`noise` is each sensor's, where that is above the file's."""
    # Here, since scipy is slow to import, and most runs do not fall.
    from farloop_design.identification.explanations import Comparison
    from farloop_design.identification.recording import Recording

    recordings = []
    for rows in runs:
        x = np.array([row.x or (nan,) * rig.plant.n for row in rows])
        u = np.array([row.steady_input or (nan,) * rig.plant.m for row in rows])
        recordings.append(Recording("rounds", np.array([r.t for r in rows]), x[:, rig.sensed], u))
    noise = np.maximum(noise, _filed_noise(rig))
    return Comparison(rig.physical, rig.sensed, recordings, load, noise, heed)


def without_losses(rig: Rig) -> Rig:
    """With no friction and no dead zone, so that they are found from the motion alone."""
    return replace(rig, hardware=replace(rig.hardware, friction={}, dead_zone={}))


def _filed_noise(rig: Rig) -> Array:
    hardware, step = rig.hardware, rig.hardware.sensor_step
    noise = np.array(
        [np.hypot(step(k) / 12**0.5, hardware.noise.get(k, 0)) for k in rig.plant.states]
    )
    if hardware.rate_filter is not None:
        for position, rate in rate_of(rig.plant).items():
            noise[rate] = noise[position] / (hardware.rate_filter + hardware.sensor_period)
    return noise
