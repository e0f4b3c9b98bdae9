"""The moves that a person is asked to make by hand, and the readings taken meanwhile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import degrees, floor, inf, log10

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.plant.models import rate_of
from farloop_runtime.rig import Rig

HOLD_TIME = 0.4
"""A pose is read over this long."""
_MOVE_BY_UNIT = {"rad": 0.5, "m": 0.2}  # about 30° and a hand's span: easy to judge by eye
_OTHER_MOVE = 0.5  # with no unit and no limit to go by, as for an angle

Reading = tuple[float, Sequence[float]]
"""A time, and the state as the rig's calibration gives it."""


@dataclass(frozen=True)
class Pose:
    """The readings from a request to the end of the hold that followed it."""

    t: Array
    x: Array

    @classmethod
    def of(cls, readings: Sequence[Reading]) -> "Pose":
        return cls(np.array([t for t, _ in readings]), np.array([x for _, x in readings]))

    @property
    def _held(self) -> Array:
        first = min(int(np.searchsorted(self.t, self.t[-1] - HOLD_TIME)), len(self.t) - 3)
        return self.x[max(first, 0) :]

    @property
    def value(self) -> Array:
        return np.asarray(np.median(self._held, axis=0))

    @property
    def noise(self) -> Array:
        return np.asarray(self._held.std(axis=0))

    def is_still_since(self, earlier: "Pose", distances: Mapping[int, float]) -> bool:
        # In the sensor's own units, which may be wrong, or else by the size of the move asked for.
        with np.errstate(invalid="ignore"):
            drift, span = np.abs(self.value - earlier.value), np.ptp(self.x, axis=0)
        return not any(drift[i] > max(span[i], far / 2) / 10 for i, far in distances.items())


@dataclass(frozen=True)
class Move:
    """One state, carried away from the operating point by its move distance and held there."""

    before: Pose
    there: Pose

    @property
    def change(self) -> Array:
        return self.there.value - self.before.value


def move_distances(rig: Rig) -> dict[int, float]:
    """For each state that is no rate, a round distance that is easy to judge and within limits."""
    rates = rate_of(rig.plant).values()
    distances = {}
    for state in range(rig.plant.n):
        if state in rates:
            continue
        room, engage = rig.limits.state[state] / 2, rig.limits.engage[state]
        guess = room if room < inf else 3 * engage if engage < inf else _OTHER_MOVE
        distance = min(_MOVE_BY_UNIT.get(rig.units.get(rig.plant.states[state], ""), guess), room)
        step = 10.0 ** floor(log10(distance))
        distances[state] = floor(distance / step + 1e-9) * step
    return distances


def amount(rig: Rig, name: str, value: float) -> str:
    return f"{value:.3g} {rig.units.get(name, '')}".strip()


def move_request(rig: Rig, state: int, distance: float) -> str:
    name = rig.plant.states[state]
    way = rig.model.directions.get(name) if rig.model else None
    angle = f", about {degrees(distance):.0f}°" if rig.units.get(name) == "rad" else ""
    return (
        f"Move {name} to {amount(rig, name, rig.operating_x[state] + distance)}{angle} "
        f"({way or 'the way in which your model has it grow'}). Take a second over it, move "
        "nothing else, and hold it there."
    )


def rest_request(rig: Rig) -> str:
    names, x = rig.plant.states, rig.operating_x
    pose = ", ".join(f"{names[i]} = {amount(rig, names[i], x[i])}" for i in move_distances(rig))
    return f"Hold the rig still at its operating point: {pose}."
