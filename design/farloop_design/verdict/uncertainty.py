"""Does the law still hold if the plant is anywhere within the uncertainty that its file states?

Each number is taken to the ends of its range. Too much gain and too little are both harmful, so
there are two worst plants, and each is found by adding one number at a time at its worse end.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from farloop_design.common import progress
from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError, UnboundedMoments
from farloop_design.loop.intervals import Intervals
from farloop_design.loop.linear_loop import LinearLaw
from farloop_design.loop.moments import Moments, moments
from farloop_design.plant.linear import Plant
from farloop_design.plant.numbers import plant_numbers, with_numbers
from farloop_design.plant.objective import Objective
from farloop_design.plant.physical import PhysicalPlant
from farloop_design.stability import mean_square
from farloop_design.verdict.facts import WorstPlant

_LEAST_SHARE = 0.05  # Of a number that must be above zero, however wide its range.
_NEGLIGIBLE = 1.01  # A number that alone changes the error by less is left at its value.


class WorstPlants:
    def __init__(
        self, physical: PhysicalPlant, reach: Mapping[str, float], law: LinearLaw, rounds: Intervals
    ) -> None:
        self._physical, self._reach, self._law, self._rounds = physical, reach, law, rounds
        # λ is the slowest mode's, and shows nothing until another overtakes it. The error after a
        # knock shows each mode that nears the edge. Each state counts against its usual error.
        plant = physical.plant
        usual = np.array([self._error(plant, np.diag(one))[0] for one in np.eye(plant.n)])
        counts = (usual > 0) & (usual < inf)
        self._weights = np.diag(counts / np.where(counts, usual, 1.0)) / max(counts.sum(), 1)

    def find(self) -> tuple[str, list[WorstPlant]]:
        """The number that matters most, and the worst plants, the worst first."""
        alone = {
            name: list(self._at_each_end({}, name))
            for name in progress.steps("trying the plant's uncertainty", list(self._reach))
        }
        harm = {name: max(map(_harm, ends), default=(0.0, 0.0)) for name, ends in alone.items()}
        first, *others = sorted(harm, key=harm.__getitem__, reverse=True)
        found = []
        for worst in alone[first]:
            for name in (name for name in others if harm[name][0] > _NEGLIGIBLE):
                if worst.rate >= 1:  # so that no more numbers are blamed than it takes
                    break
                worst = max([worst, *self._at_each_end(worst.numbers, name)], key=_harm)
            found.append(worst)
        return first, sorted(found, key=_harm, reverse=True)

    def _at_each_end(self, numbers: Mapping[str, float], name: str) -> Iterator[WorstPlant]:
        value, model = plant_numbers(self._physical)[name], self._physical.model
        rule = model.known_parameters[name].must_be if model else "finite"
        least = {"positive": _LEAST_SHARE * value, "zero or more": 0.0}.get(rule, -inf)
        for end in (max(value - self._reach[name], least), value + self._reach[name]):
            with suppress(InputError):  # no plant has these numbers together
                changed = {**numbers, name: end}
                plant = with_numbers(self._physical, changed).plant
                error, closed = self._error(plant, self._weights)
                yield WorstPlant(changed, mean_square.rate(closed) if closed else inf, error)

    def _error(self, plant: Plant, Q: Array) -> tuple[float, Moments | None]:
        """E ∫ x'Qx dt after a load on each input for one round."""
        loop, weights = self._law.loop(plant), Objective("lq", Q, np.zeros((plant.m, plant.m)))
        try:
            closed = moments(loop, self._rounds, weights)
        except UnboundedMoments:
            return inf, None
        knocked = replace(closed, starts=loop.disturbance([self._rounds.mean], True)[0])
        return mean_square.cost(knocked) or 0.0, closed


def _harm(plant: WorstPlant) -> tuple[float, float]:
    return plant.error, plant.rate
