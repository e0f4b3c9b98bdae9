"""Furuta's rotary pendulum: a uniform rod hinged on an arm that a DC motor turns.

    (Ja + Jp sin² θ) φ'' - c cos θ θ'' = τ - ba φ' - Jp sin 2θ φ' θ' - c sin θ θ'²
    Jp θ'' - c cos θ φ'' = m g l sin θ - bp θ' + Jp sin θ cos θ φ'²

φ is the arm's angle, c = m l r and τ = kt (u - km φ') / R. θ = 0 is upright, and θ grows as the
pendulum leans against the direction in which φ grows.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from math import cos, sin

import numpy as np

from farloop_design.common.errors import InputError
from farloop_design.plant.models.drives import with_stepper
from farloop_design.plant.models.model import Equations, Model, Parameter, Trigonometric


def _build(p: Mapping[str, float], sin: Trigonometric = sin, cos: Trigonometric = cos) -> Equations:
    mass, length, radius = p["pendulum_mass"], p["pendulum_length"], p["arm_length"]
    arm_inertia = p.get("arm_inertia", p["arm_mass"] * radius**2 / 3)
    if np.any(arm_inertia < mass * radius**2):
        raise InputError(
            f"arm_inertia: found {arm_inertia:.4g} kg m² (arm_mass × arm_length² / 3 unless it is "
            f"given), expected at least the {mass * radius**2:.4g} kg m² of the pendulum's mass at "
            "the arm's tip; set it to the total about the motor"
        )
    inertia, moment = mass * length**2 / 3, mass * length / 2 * radius
    weight, pendulum_damping = mass * p["gravity"] * length / 2, p["pendulum_damping"]
    torque_per_volt = p["torque_constant"] / p["resistance"]
    arm_damping = p["arm_damping"] + torque_per_volt * p["back_emf_constant"]

    def derivative(x: Sequence[float], u: Sequence[float]) -> Sequence[float]:
        _, theta, arm_rate, omega = x
        sine, cosine = sin(theta), cos(theta)
        total, coupling = arm_inertia + inertia * sine * sine, moment * cosine
        swing = inertia * sine * cosine * arm_rate
        on_arm = torque_per_volt * u[0] - arm_damping * arm_rate
        on_arm -= (2 * swing + moment * sine * omega) * omega
        on_pendulum = weight * sine - pendulum_damping * omega + swing * arm_rate
        det = total * inertia - coupling * coupling
        return (
            arm_rate,
            omega,
            (inertia * on_arm + coupling * on_pendulum) / det,
            (coupling * on_arm + total * on_pendulum) / det,
        )

    def inverse_mass(x: Sequence[float]) -> Sequence[Sequence[float]]:
        total, coupling = arm_inertia + inertia * sin(x[1]) ** 2, moment * cos(x[1])
        det = total * inertia - coupling * coupling
        return (inertia / det, coupling / det), (coupling / det, total / det)

    return Equations(derivative, inverse_mass)


ROTARY = Model(
    "rotary",
    ("arm", "theta", "arm_rate", "omega"),
    ("voltage",),
    _build,
    {
        "arm_mass": Parameter(0.095, "kg", "positive"),
        "arm_length": Parameter(0.085, "m", "positive"),
        "arm_inertia": Parameter(None, "kg m²", "positive"),
        "arm_damping": Parameter(1e-3, "N m s/rad", "zero or more"),
        "pendulum_mass": Parameter(0.024, "kg", "positive"),
        "pendulum_length": Parameter(0.129, "m", "positive"),
        "pendulum_damping": Parameter(5e-5, "N m s/rad", "zero or more"),
        "resistance": Parameter(7.5, "Ω", "positive"),
        "torque_constant": Parameter(0.0422, "N m/A", "positive"),
        "back_emf_constant": Parameter(0.0422, "V s/rad", "zero or more"),
        "gravity": Parameter(9.81, "m/s²", "zero or more"),
    },
    {"arm": "rad", "theta": "rad", "arm_rate": "rad/s", "omega": "rad/s", "voltage": "V"},
    {
        "arm": "anticlockwise, seen from above",
        "theta": "anticlockwise, seen from the arm's tip looking towards the motor",
    },
    build_for_arrays=partial(_build, sin=np.sin, cos=np.cos),
    drive="voltage",
)

STEPPER_ROTARY = with_stepper(
    ROTARY,
    "arm_rate",
    "rad/s²",
    {
        "arm_mass": 1.0,
        "arm_inertia": 1e9,  # More than any pendulum at the arm's tip has.
        "arm_damping": 0.0,
        "resistance": 1.0,
        "torque_constant": 1.0,
        "back_emf_constant": 0.0,
    },
)
