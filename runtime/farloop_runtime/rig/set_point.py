"""Where a running rig may be asked to stand: at an equilibrium, inside its limits."""

from collections.abc import Iterable, Mapping
from math import isfinite

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.common.errors import InputError, require_known
from farloop_design.plant.models.model import EQUILIBRIUM_TOLERANCE
from farloop_runtime.rig.description import Rig
from farloop_runtime.rig.typed_value import read_value


def set_point(rig: Rig, current: Vector, changes: Mapping[str, float]) -> tuple[Vector, Vector]:
    """The state with the named entries changed, and the input that holds it there."""
    plant = rig.plant
    for name, value in changes.items():
        require_known(name, plant.states, "a state")
        if not isfinite(value):
            raise InputError(f"{name}: found {value}, expected a finite number")
    x = tuple(float(changes.get(*entry)) for entry in zip(plant.states, current, strict=True))
    _require_inside(plant.states, x, rig.operating_x, rig.limits.state)
    u = _holding_input(rig, x)
    if u is None:
        wanted = with_units(rig, changes.items())
        raise InputError(f"{wanted} is not an equilibrium: no input holds the plant still there")
    _require_inside(plant.inputs, u, rig.operating_u, rig.limits.input)
    return x, u


def read_changes(rig: Rig, typed: Iterable[tuple[str, str]]) -> dict[str, float]:
    """From the names of states, and their values as a person typed them."""
    changes = {}
    for name, text in typed:
        require_known(name, rig.plant.states, "a state")
        try:
            changes[name] = read_value(text, rig.units.get(name, ""))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return changes


def with_units(rig: Rig, values: Iterable[tuple[str, float]]) -> str:
    """Such as "position = 0.1 m, theta = 0 rad"."""
    return ", ".join(f"{name} = {x:.10g} {rig.units.get(name, '')}".rstrip() for name, x in values)


def _holding_input(rig: Rig, x: Vector) -> Vector | None:
    if x == rig.operating_x:
        return rig.operating_u
    if rig.model is not None:
        return rig.model.holding_input(x)
    A, B = rig.plant.A, rig.plant.B
    dx = np.subtract(x, rig.operating_x)
    du = np.linalg.lstsq(B, -A @ dx)[0]
    terms = np.abs(A) @ np.abs(dx) + np.abs(B) @ np.abs(du)
    if (np.abs(A @ dx + B @ du) > EQUILIBRIUM_TOLERANCE * terms + 1e-12 * terms.max()).any():
        return None
    return tuple((rig.operating_u + du).tolist())


def _require_inside(names: tuple[str, ...], values: Vector, centres: Vector, reach: Vector) -> None:
    for name, value, centre, limit in zip(names, values, centres, reach, strict=True):
        if abs(value - centre) >= limit:
            raise InputError(
                f"that set point needs {name} = {value:g}, "
                f"and the rig's limit is {centre - limit:g} to {centre + limit:g}"
            )
