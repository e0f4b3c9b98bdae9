"""What a fit found, and how sure it is."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.identification.validation import Forecast
from farloop_design.plant.physical import PhysicalPlant


class TooQuiet(InputError):
    """The log tells too little. The message is a clause that says why."""


class Figure(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Identification:
    poor: str | None
    """If the fit is not to be used, a clause that says why."""
    physical: PhysicalPlant
    """The fitted plant, motor lag, dead zone and friction."""
    parameters: Mapping[str, Figure]
    """A model's; or the entries of plain matrices, as A[2,1]."""
    offsets: Mapping[str, Figure]
    """What each sensor reads above the true state."""
    motor_lag: Figure
    dead_zone: Mapping[str, Figure]
    friction: Mapping[str, Figure]
    pole: Figure
    """The fastest growth, in 1/s. For a plant that is not unstable, the largest pole's size."""
    margins: Array
    """Half the 95% interval of each entry of [A B]."""
    unidentified: tuple[str, ...]
    """What the data could not tell, or not tell apart. These stay near the file's values."""
    uncertainty: Mapping[str, float]
    """± for each of `parameters` that matters, once those that only trade off are held still."""
    seconds: float
    measured: tuple[str, ...]
    before: Forecast
    after: Forecast
    """The held-back data, as the file's plant and the fitted one predict it."""
