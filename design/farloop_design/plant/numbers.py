"""The numbers that make a plant, by name: a model's parameters, or the entries of A and B."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from farloop_design.plant.linear import Plant
from farloop_design.plant.physical import PhysicalPlant

KNOWN_EVERYWHERE = ("gravity",)
"""Parameters that are neither fitted nor uncertain."""


def entry_places(plant: Plant) -> dict[str, tuple[int, int]]:
    """The row and column in [A B] of each entry but the zeros and ones, which are structure."""
    return {
        f"A[{i + 1},{j + 1}]" if j < plant.n else f"B[{i + 1},{j + 1 - plant.n}]": (i, j)
        for (i, j), value in np.ndenumerate(np.hstack([plant.A, plant.B]))
        if value not in (0, 1)
    }


def plant_numbers(physical: PhysicalPlant) -> dict[str, float]:
    if physical.model is not None:
        return physical.model.parameters
    AB = np.hstack([physical.plant.A, physical.plant.B])
    return {name: float(AB[place]) for name, place in entry_places(physical.plant).items()}


def with_numbers(physical: PhysicalPlant, changes: Mapping[str, float]) -> PhysicalPlant:
    """Raises InputError for parameters that do not fit together."""
    if physical.model is None:
        plant, places = physical.plant, entry_places(physical.plant)
        AB = np.hstack([plant.A, plant.B])
        for name, value in changes.items():
            AB[places[name]] = value
        changed = replace(plant, A=AB[:, : plant.n].copy(), B=AB[:, plant.n :].copy())
        return replace(physical, plant=changed)
    model, x, u = (
        physical.model.with_parameters(changes),
        physical.operating_x,
        physical.operating_u,
    )
    if any(u) or any(x):  # a heavier ball needs more current
        u = model.holding_input(x) or u
    plant = Plant(*model.jacobians(x, u), model.states, model.inputs)
    return replace(physical, plant=plant, model=model, operating_u=u)
