"""A plant as it is built: its equations, the point that it works at, and its hardware."""

from dataclasses import dataclass

from farloop_design.plant.hardware.description import Hardware
from farloop_design.plant.linear import Plant
from farloop_design.plant.models import Model


@dataclass(frozen=True, eq=False)
class PhysicalPlant:
    plant: Plant
    """Linear about the operating point."""
    model: Model | None
    """The non-linear equations, if there are any."""
    operating_x: tuple[float, ...]
    operating_u: tuple[float, ...]
    hardware: Hardware
