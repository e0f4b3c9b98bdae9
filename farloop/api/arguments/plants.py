"""A plant or a rig, and its start."""

import json
from dataclasses import replace
from os import PathLike
from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike

from farloop.api.messages import with_warnings_logged
from farloop.files.rig import load_rig, parse_rig
from farloop.files.text_files import StrPath
from farloop_bridge.messages import Vector
from farloop_design.common.arrays import finite_array
from farloop_design.common.errors import InputError
from farloop_design.plant.linear import Plant
from farloop_design.plant.models import Model
from farloop_runtime.rig import Rig


class StateSpace(Protocol):
    """Such as python-control's or scipy.signal's."""

    @property
    def A(self) -> ArrayLike: ...
    @property
    def B(self) -> ArrayLike: ...


PlantLike: TypeAlias = Rig | StrPath | Model | StateSpace | tuple[ArrayLike, ArrayLike]


def plant_from(plant: PlantLike) -> Rig | Plant:
    """A Rig for a rig, its file or a Model, and otherwise the linear plant alone."""
    if isinstance(plant, Rig):
        # Work on a plant is cached by its identity, and the caller may have edited its arrays.
        return replace(plant, plant=replace(plant.plant))
    if isinstance(plant, Model):
        return parse_rig("", plant.name, plant)
    if isinstance(plant, str | PathLike):
        return with_warnings_logged(load_rig(plant))
    if isinstance(plant, tuple | list) and len(plant) == 2:
        return Plant.from_arrays(*plant)
    if step := getattr(plant, "dt", None):
        raise InputError(f"plant is discrete, with dt = {step}; expected a continuous-time plant")
    if isinstance(plant, tuple) or not (hasattr(plant, "A") and hasattr(plant, "B")):
        why = ". Gains act on states, so convert it to state space first" * hasattr(plant, "den")
        raise InputError(
            f"plant is a {type(plant).__name__}; expected (A, B), or a state-space object, or a "
            f"Rig or its file{why}"
        )
    if isinstance(plant, Plant):
        return Plant.from_arrays(plant.A, plant.B, plant.states, plant.inputs)
    labels = (getattr(plant, name, None) for name in ("state_labels", "input_labels"))
    return Plant.from_arrays(plant.A, plant.B, *labels)


def linear(plant: Rig | Plant) -> Plant:
    return plant.plant if isinstance(plant, Rig) else plant


def rig_from(rig: PlantLike) -> Rig:
    """A linear plant alone is given all that a rig file has by default."""
    plant = rig_or_plant(rig)
    if isinstance(plant, Rig):
        return plant
    matrices = {"A": plant.A.tolist(), "B": plant.B.tolist()}
    entries = matrices | {"states": plant.states, "inputs": plant.inputs}
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items())
    return parse_rig("\n".join(["[plant]", *lines]), "plant")


def rig_or_plant(rig: PlantLike) -> Rig | Plant:
    """As `plant_from`, for an argument that is named `rig`."""
    is_system = hasattr(rig, "A") or hasattr(rig, "den")
    if not (is_system or isinstance(rig, Rig | Model | str | PathLike | tuple | list)):
        raise InputError(
            f"rig is a {type(rig).__name__}; expected a rig, its file, or a Model, or else (A, B) "
            "or a state-space system"
        )
    return plant_from(rig)


def vector_from(x0: ArrayLike | None) -> Vector | None:
    return None if x0 is None else tuple(finite_array("x0", x0).ravel().tolist())
