"""The paper's pendulum: a point mass on a light rod, with a torque at the pivot.

m r² θ'' = m g r sin θ - b θ' + u, with θ = 0 upright.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from math import sin

import numpy as np

from farloop_design.plant.models.model import Equations, Model, Parameter, Trigonometric


def _build(p: Mapping[str, float], sin: Trigonometric = sin) -> Equations:
    inverse_inertia = 1 / (p["mass"] * p["length"] ** 2)
    weight, damping = p["mass"] * p["gravity"] * p["length"], p["damping"]

    def derivative(x: Sequence[float], u: Sequence[float]) -> Sequence[float]:
        theta, omega = x
        return omega, inverse_inertia * (weight * sin(theta) - damping * omega + u[0])

    return Equations(derivative, lambda x: ((inverse_inertia,),))


PENDULUM = Model(
    "pendulum",
    ("theta", "omega"),
    ("torque",),
    _build,
    {
        "mass": Parameter(1.0, "kg", "positive"),
        "length": Parameter(0.2, "m", "positive"),
        "damping": Parameter(0.0, "N m s/rad", "zero or more"),
        "gravity": Parameter(9.8, "m/s²", "zero or more"),
    },
    {"theta": "rad", "omega": "rad/s", "torque": "N m"},
    {"theta": "the way that a positive torque turns it"},
    build_for_arrays=partial(_build, sin=np.sin),
    drive="torque",
)
