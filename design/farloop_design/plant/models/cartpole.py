"""A pole hinged on a cart, with a force on the cart.

    (M + m) p'' - m l cos θ θ'' = u - b p' - m l sin θ θ'²
    (I + m l²) θ'' - m l cos θ p'' = m g l sin θ - c θ'

θ = 0 is upright. With p growing to the right, θ grows anticlockwise: the pole leans left.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from math import cos, sin

import numpy as np

from farloop_design.plant.models.drives import with_dc_motor, with_stepper
from farloop_design.plant.models.model import Equations, Model, Parameter, Trigonometric


def _build(p: Mapping[str, float], sin: Trigonometric = sin, cos: Trigonometric = cos) -> Equations:
    mass = p["cart_mass"] + p["pole_mass"]
    moment = p["pole_mass"] * p["pole_centre"]
    inertia = p["pole_inertia"] + moment * p["pole_centre"]
    weight, cart_damping, pole_damping = moment * p["gravity"], p["cart_damping"], p["pole_damping"]

    def derivative(x: Sequence[float], u: Sequence[float]) -> Sequence[float]:
        _, speed, theta, omega = x
        sine, coupling = sin(theta), moment * cos(theta)
        force = u[0] - cart_damping * speed - moment * sine * omega * omega
        torque = weight * sine - pole_damping * omega
        det = mass * inertia - coupling * coupling
        return (
            speed,
            (inertia * force + coupling * torque) / det,
            omega,
            (coupling * force + mass * torque) / det,
        )

    def inverse_mass(x: Sequence[float]) -> Sequence[Sequence[float]]:
        coupling = moment * cos(x[2])
        det = mass * inertia - coupling * coupling
        return (inertia / det, coupling / det), (coupling / det, mass / det)

    return Equations(derivative, inverse_mass)


CARTPOLE = Model(
    "cartpole",
    ("position", "speed", "theta", "omega"),
    ("force",),
    _build,
    {
        "cart_mass": Parameter(0.5, "kg", "positive"),
        "cart_damping": Parameter(0.1, "N s/m", "zero or more"),
        "pole_mass": Parameter(0.2, "kg", "positive"),
        "pole_centre": Parameter(0.3, "m", "positive"),
        "pole_inertia": Parameter(0.006, "kg m²", "zero or more"),
        "pole_damping": Parameter(0.0, "N m s/rad", "zero or more"),
        "gravity": Parameter(9.8, "m/s²", "zero or more"),
    },
    {"position": "m", "speed": "m/s", "theta": "rad", "omega": "rad/s", "force": "N"},
    {"position": "to the right", "theta": "anticlockwise: the upright pole leans to the left"},
    build_for_arrays=partial(_build, sin=np.sin, cos=np.cos),
    drive="force",
)

DC_CARTPOLE = with_dc_motor(
    CARTPOLE,
    "speed",
    {
        "resistance": Parameter(18.25, "Ω", "positive"),
        "torque_constant": Parameter(0.0929, "N m/A", "positive"),
        "back_emf_constant": Parameter(0.0929, "V s/rad", "zero or more"),
        "pulley_radius": Parameter(0.00573, "m", "positive"),
    },
)

STEPPER_CARTPOLE = with_stepper(CARTPOLE, "speed", "m/s²", {"cart_mass": 1.0, "cart_damping": 0.0})
