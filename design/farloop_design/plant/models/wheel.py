"""A pendulum that carries a reaction wheel, with a motor between the two.

    J θ'' = (m l + mw r) g sin θ - b θ' - (τ - bw φ')
    Jw (θ'' + φ'') = τ - bw φ'

J = I + m l² + mw r². θ = 0 is upright, and φ is the wheel's angle against the pendulum, as its
encoder reads it. Both grow anticlockwise. The defaults are the figures of the simulator in
GitHub's B-Paweekorn/Reaction-wheel-inverted-pendulum.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from math import sin

import numpy as np

from farloop_design.plant.models.drives import with_dc_motor
from farloop_design.plant.models.model import Equations, Model, Parameter, Trigonometric


def _build(p: Mapping[str, float], sin: Trigonometric = sin) -> Equations:
    own, carried = p["pendulum_mass"] * p["pendulum_centre"], p["wheel_mass"] * p["wheel_distance"]
    inertia = p["pendulum_inertia"] + own * p["pendulum_centre"] + carried * p["wheel_distance"]
    weight, wheel_inertia = (own + carried) * p["gravity"], p["wheel_inertia"]
    pendulum_damping, wheel_damping = p["pendulum_damping"], p["wheel_damping"]

    def derivative(x: Sequence[float], u: Sequence[float]) -> Sequence[float]:
        theta, omega, _, wheel_rate = x
        on_wheel = u[0] - wheel_damping * wheel_rate
        turning = (weight * sin(theta) - pendulum_damping * omega - on_wheel) / inertia
        return omega, turning, wheel_rate, on_wheel / wheel_inertia - turning

    inverse = (1 / inertia, -1 / inertia), (-1 / inertia, 1 / inertia + 1 / wheel_inertia)
    return Equations(derivative, lambda x: inverse)


TORQUE_WHEEL = Model(
    "wheel",
    ("theta", "omega", "wheel", "wheel_rate"),
    ("torque",),
    _build,
    {
        "pendulum_mass": Parameter(0.96, "kg", "positive"),
        "pendulum_centre": Parameter(0.11, "m", "positive"),
        "pendulum_inertia": Parameter(0.0212, "kg m²", "zero or more"),
        "pendulum_damping": Parameter(0.01, "N m s/rad", "zero or more"),
        "wheel_mass": Parameter(0.35, "kg", "positive"),
        "wheel_distance": Parameter(0.18, "m", "zero or more"),
        "wheel_inertia": Parameter(0.0027, "kg m²", "positive"),
        "wheel_damping": Parameter(0.00385, "N m s/rad", "zero or more"),
        "gravity": Parameter(9.81, "m/s²", "zero or more"),
    },
    {"theta": "rad", "omega": "rad/s", "wheel": "rad", "wheel_rate": "rad/s", "torque": "N m"},
    {
        "theta": "anticlockwise: the upright pendulum leans to the left",
        "wheel": "anticlockwise against the pendulum, seen from the same side",
    },
    build_for_arrays=partial(_build, sin=np.sin),
    drive="torque",
)

WHEEL = with_dc_motor(
    TORQUE_WHEEL,
    "wheel_rate",
    {
        "resistance": Parameter(2.85, "Ω", "positive"),
        "torque_constant": Parameter(0.0306, "N m/A", "positive"),
        "back_emf_constant": Parameter(0.0369, "V s/rad", "zero or more"),
    },
)
