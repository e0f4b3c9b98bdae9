"""What is fitted: each number, where it starts, and how far from there it may well be."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.identification.recording import Segments
from farloop_design.plant.hardware.description import MIN_PERIOD
from farloop_design.plant.linear import Plant
from farloop_design.plant.models import Model, rate_of
from farloop_design.plant.numbers import KNOWN_EVERYWHERE, entry_places, plant_numbers, with_numbers
from farloop_design.plant.physical import PhysicalPlant

Kind = Literal["parameter", "entry", "offset", "motor_lag", "dead_zone", "friction", "strength"]

MAX_UNKNOWNS = 150  # Each is a simulation of the whole log, in every iteration.
_SPREAD = 0.35  # Rigs are 25% unlike their files, and 95% of them within a factor of two.


@dataclass(frozen=True)
class Unknown:
    """The fit works in `z`: the distance from `start`, in standard deviations of the prior."""

    kind: Kind
    name: str
    start: float
    spread: float
    index: tuple[int, ...] = ()
    """Its state or its input, or its row and column in [A B]."""
    least: float = -inf
    is_scale: bool = False
    """It is above zero, and `spread` is that of its logarithm."""

    def value(self, z: Array | float) -> Array:
        moved = self.spread * np.asarray(z)
        return np.asarray(self.start * np.exp(moved) if self.is_scale else self.start + moved)

    @property
    def least_z(self) -> float:
        return (self.least - self.start) / self.spread

    @property
    def is_plants(self) -> bool:
        """Whether it is the plant's own, and not its hardware's."""
        return self.kind in ("parameter", "entry")

    @property
    def label(self) -> str:
        return self.name if self.is_plants else ".".join(filter(None, (self.kind, self.name)))


def list_unknowns(
    physical: PhysicalPlant, measured: Sequence[int], data: Segments
) -> tuple[Unknown, ...]:
    """Nothing here reads what only the emulator knows of the true plant."""
    plant, hardware = physical.plant, physical.hardware
    found = list(
        _parameters(physical, physical.model, data) if physical.model else _entries(physical)
    )
    reach = np.sqrt(np.mean((data.y[data.seen] - np.take(physical.operating_x, measured)) ** 2, 0))
    # The zero of a state that the equations ignore, such as a cart's place, is anywhere.
    for i, size in zip(measured, reach.tolist(), strict=True):
        if plant.A[:, i].any() and size:
            is_angle = physical.model and physical.model.units.get(plant.states[i]) == "rad"
            found.append(Unknown("offset", plant.states[i], 0.0, 0.1 if is_angle else size, (i,)))
    # The spreads from here on are about as much as a loop could bear.
    found.append(Unknown("motor_lag", "", hardware.motor_lag, 0.2 * data.time_scale, least=0.0))
    efforts = data.pieces.u.std(axis=0)
    for j, name in enumerate(plant.inputs):
        if np.ptp(data.pieces.u[:, j]):
            start = hardware.dead_zone.get(name, 0.0)
            found.append(Unknown("dead_zone", name, start, max(efforts[j], start), (j,), 0.0))
    pushes = typical_rates(plant, measured, data)
    for i, response in joint_responses(physical).items():
        start = hardware.friction.get(plant.states[i], 0.0)
        if response and (spread := max(0.3 * pushes[i] / response, start)):
            found.append(Unknown("friction", plant.states[i], start, spread, (i,), 0.0))
    if len(found) > MAX_UNKNOWNS:
        raise InputError(
            f"the plant has {len(found)} numbers to fit; expected at most {MAX_UNKNOWNS}. Entries "
            "of A and B that are 0 or 1 are kept as they are, and a model has fewer parameters"
        )
    return tuple(found)


def joint_responses(physical: PhysicalPlant) -> dict[int, float]:
    """For each rate, how fast a unit of friction changes it."""
    joints = sorted(rate_of(physical.plant).values())
    inverse_mass = physical.model and physical.model.equations.inverse_mass
    responses = np.diag(inverse_mass(physical.operating_x)) if inverse_mass else [1.0] * len(joints)
    return dict(zip(joints, responses, strict=True))


def typical_rates(plant: Plant, measured: Sequence[int], data: Segments) -> Array:
    """How fast the logged inputs and motion change each state, by the file's model."""
    by_motion = np.abs(plant.A[:, measured]) @ data.y[data.seen].std(axis=0)
    return np.asarray(by_motion + np.abs(plant.B) @ data.pieces.u.std(axis=0))


def with_values(physical: PhysicalPlant, unknowns: Sequence[Unknown], z: Array) -> PhysicalPlant:
    """The plant and hardware at `z`, with the fitted truth in place of the emulator's."""
    pairs = [(each, float(each.value(at))) for each, at in zip(unknowns, z, strict=True)]

    def named(kind: Kind) -> dict[str, float]:
        return {each.name: value for each, value in pairs if each.kind == kind}

    lag, old = named("motor_lag")[""], physical.hardware
    hardware = replace(
        old,
        motor_lag=lag if lag >= MIN_PERIOD else 0.0,
        dead_zone={**old.dead_zone, **named("dead_zone")},
        friction={**old.friction, **named("friction")},
        parameters={},
        A=None,
        B=None,
    )
    return replace(with_numbers(physical, named("parameter") | named("entry")), hardware=hardware)


def _entries(physical: PhysicalPlant) -> Iterator[Unknown]:
    places = entry_places(physical.plant)
    for name, value in plant_numbers(physical).items():
        yield Unknown("entry", name, value, 2 * _SPREAD * abs(value), places[name])


def _parameters(physical: PhysicalPlant, model: Model, data: Segments) -> Iterator[Unknown]:
    for name, value in model.parameters.items():
        rule = model.known_parameters[name].must_be
        if name in KNOWN_EVERYWHERE:
            continue
        if rule == "positive":
            yield Unknown("parameter", name, value, _SPREAD, is_scale=True)
        elif spread := max(_SPREAD * abs(value), _as_damping(physical, model, name, data)):
            least = 0.0 if rule == "zero or more" else -inf
            yield Unknown("parameter", name, value, spread, least=least)


def _as_damping(physical: PhysicalPlant, model: Model, name: str, data: Segments) -> float:
    """How much of a parameter adds a marked damping; zero if it does anything else.

    A file's damping is a guess, and often zero, so its own size says nothing of the truth's.
    """
    step = 1e-3 * (abs(model.parameters[name]) or 1.0)
    try:
        A, B = model.with_parameters({name: model.parameters[name] + step}).jacobians(
            physical.operating_x, physical.operating_u
        )
    except InputError:
        return 0.0
    plant, positions = physical.plant, list(rate_of(physical.plant))
    change = abs(np.trace(A - plant.A)) / step
    is_damping = (plant.B == B).all() and (plant.A == A)[:, positions].all()
    return float(0.2 / data.time_scale / change) if is_damping and change else 0.0
