"""What moves a joint. Each function here turns a model driven by a force into another.

Nothing in them branches on a value, so they serve floats and arrays alike.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from farloop_design.plant.models.model import Equations, Model, Parameter

_Build = Callable[[Mapping[str, Any]], Equations]


def with_dc_motor(model: Model, rate: str, motor: Mapping[str, Parameter]) -> Model:
    """The input is a voltage: τ = kt (u - km ω) / R. The coil's inductance is a `motor_lag`.

    The joint moves by `pulley_radius` for each radian of the motor, if `motor` has one.
    """
    change = partial(_dc_motor, model.states.index(rate))
    return _driven(model, "voltage", "V", {**model.known_parameters, **motor}, change)


def with_stepper(model: Model, rate: str, unit: str, unused: Mapping[str, float]) -> Model:
    """The input is the joint's acceleration, and the motor gives whatever force that takes.

    The `unused` parameters then cancel. Their values here only keep the equations finite.
    """
    known = {key: p for key, p in model.known_parameters.items() if key not in unused}
    rates = [i for i, name in enumerate(model.states) if model.units[name].endswith("/s")]
    change = partial(_stepper, rates, model.states.index(rate), unused)
    return _driven(model, "acceleration", unit, known, change)


def _driven(
    model: Model,
    drive: str,
    unit: str,
    known: Mapping[str, Parameter],
    change: Callable[[_Build, Mapping[str, Any]], Equations],
) -> Model:
    assert model.build_for_arrays is not None
    return replace(
        model,
        drive=drive,
        inputs=(drive,),
        units={name: model.units[name] for name in model.states} | {drive: unit},
        known_parameters=known,
        build=partial(change, model.build),
        build_for_arrays=partial(change, model.build_for_arrays),
    )


def _dc_motor(rate: int, build: _Build, p: Mapping[str, Any]) -> Equations:
    by_force, inverse_mass = build(p)
    radius = p.get("pulley_radius", 1.0)
    per_volt = p["torque_constant"] / (p["resistance"] * radius)
    back_emf = p["back_emf_constant"] / radius

    def derivative(x: Sequence[float], u: Sequence[float]) -> Sequence[float]:
        return by_force(x, (per_volt * (u[0] - back_emf * x[rate]),))

    return Equations(derivative, inverse_mass)


def _stepper(
    rates: Sequence[int],
    rate: int,
    unused: Mapping[str, float],
    build: _Build,
    p: Mapping[str, Any],
) -> Equations:
    by_force, free = build({**p, **unused})
    assert free is not None
    driven, joints = rates.index(rate), range(len(rates))

    def derivative(x: Sequence[float], u: Sequence[float]) -> Sequence[float]:
        change, response = list(by_force(x, (0.0,))), free(x)[driven]
        force = (u[0] - change[rate]) / response[driven]
        for i, weight in zip(rates, response, strict=True):
            change[i] = change[i] + weight * force
        change[rate] = u[0]  # Without the rounding, so that A has its zeros.
        return change

    def inverse_mass(x: Sequence[float]) -> Sequence[Sequence[float]]:
        """No force moves the driven joint, so its row and its column are zero."""
        W = free(x)
        held = W[driven]
        return [
            [
                0.0 if driven in (i, j) else W[i][j] - held[i] * held[j] / held[driven]
                for j in joints
            ]
            for i in joints
        ]

    return Equations(derivative, inverse_mass)
