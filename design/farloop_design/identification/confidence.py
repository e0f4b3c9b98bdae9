"""95% intervals: of each unknown, of A and B, and of the plant's pole."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.special import stdtrit

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.identification.estimation import Estimate
from farloop_design.identification.result import Figure
from farloop_design.identification.unknowns import Unknown, with_values
from farloop_design.plant.linear import Plant
from farloop_design.plant.physical import PhysicalPlant

# An encoder's error is not white, so a fit is further off than its scatter shows. These four are
# set by the coverage that benchmarks/identification.py measures.
_WIDER = 1.5
_PLANT_FLOOR = 0.006  # Of a parameter, or an entry of A or B.
_HARDWARE_FLOOR = 0.02  # Of the prior's spread.
_OFFSET_FLOOR = 0.001  # Likewise.
_UNIDENTIFIED = 0.3  # Of the prior's spread: the data told less than ten times what the file did.
_WELL_KNOWN = 0.05  # Of the prior's spread: 2% of a mass, which it does no harm to vary alone.


class Confidence:
    def __init__(
        self, physical: PhysicalPlant, unknowns: Sequence[Unknown], estimate: Estimate
    ) -> None:
        self._unknowns, self._z = unknowns, estimate.z
        self._reach = float(stdtrit(estimate.blocks - 1, 0.975))
        # As if the data told less. The prior stays as it was.
        identity = np.eye(len(unknowns))
        told = (np.linalg.inv(estimate.covariance) - identity) / _WIDER**2
        self._covariance: Array = np.asarray(np.linalg.inv(told + identity))
        plant = with_values(physical, unknowns, estimate.z).plant
        linear = _linear_figures(plant)
        self._slopes = _slopes(physical, unknowns, estimate.z, linear)
        spreads = np.sqrt(self._linear_variances(self._covariance))
        margins = np.hypot(self._reach * spreads, _PLANT_FLOOR * linear)
        self.pole = Figure(*(float(linear[-1] + side * margins[-1]) for side in (0, -1, 1)))
        self.margins: Array = margins[:-1].reshape(plant.n, -1)
        self.figures = self._figures(self._covariance)

    @property
    def unidentified(self) -> tuple[str, ...]:
        pairs = zip(self._unknowns, self._covariance.diagonal(), strict=True)
        return tuple(each.label for each, variance in pairs if variance > _UNIDENTIFIED**2)

    @property
    def uncertainty(self) -> dict[str, float]:
        """± for each of the plant's numbers, given those that can be held still at no cost.

        A heavier pole with its mass nearer the pivot is the same plant. Each one's own interval is
        then wide, but to vary them one by one would make plants that the data has ruled out.
        """
        covariance, held = self._covariance, []
        allowed = self._linear_variances(covariance)
        for i in np.argsort(-covariance.diagonal()):
            if self._unknowns[i].kind == "parameter" and covariance[i, i] > _WELL_KNOWN**2:
                given = covariance - np.outer(covariance[i], covariance[i]) / covariance[i, i]
                if (self._linear_variances(given) >= allowed / 2 - 1e-12 * allowed.max()).all():
                    covariance = given
                    held.append(self._unknowns[i])
        return {
            each.name: max(figure.high - figure.value, figure.value - figure.low)
            for each, figure in self._figures(covariance).items()
            if each.is_plants and each not in held
        }

    def _figures(self, covariance: Array) -> dict[Unknown, Figure]:
        found, spreads = {}, np.sqrt(covariance.diagonal().clip(0))
        for each, z, spread in zip(self._unknowns, self._z, spreads, strict=True):
            floor = _OFFSET_FLOOR if each.kind == "offset" else _HARDWARE_FLOOR
            if each.is_plants:
                size = 1.0 if each.is_scale else abs(float(each.value(z)))
                floor = _PLANT_FLOOR * size / each.spread
            reach = np.hypot(self._reach * spread, floor)
            values = (max(float(each.value(z + side * reach)), each.least) for side in (0, -1, 1))
            found[each] = Figure(*values)
        return found

    def _linear_variances(self, covariance: Array) -> Array:
        return np.asarray(np.sum(self._slopes @ covariance * self._slopes, axis=1).clip(0))


def leading_pole(plant: Plant) -> float:
    """The fastest growth; or, if nothing grows, the size of the largest pole."""
    poles = plant.eigenvalues
    largest = np.abs(poles).max()
    return float(poles.real.max() if poles.real.max() > 1e-6 * largest else largest)


def _linear_figures(plant: Plant) -> Array:
    """The entries of [A B], and then the pole."""
    return np.append(np.hstack([plant.A, plant.B]), leading_pole(plant))


def _slopes(physical: PhysicalPlant, unknowns: Sequence[Unknown], z: Array, at: Array) -> Array:
    slopes, nudge = np.zeros((len(at), len(z))), 1e-3  # A and B have nine digits
    for i, each in enumerate(unknowns):
        for step in (nudge, -nudge) if each.is_plants else ():
            with suppress(InputError):  # at the edge of what the model allows
                moved = with_values(physical, unknowns, z + step * np.eye(len(z))[i])
                slopes[:, i] = (_linear_figures(moved.plant) - at) / step
                break
    return slopes
