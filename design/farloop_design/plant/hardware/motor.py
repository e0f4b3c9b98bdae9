"""From the device's output to what the plant receives."""

from collections.abc import Sequence
from math import exp, inf

from farloop_design.plant.physical import PhysicalPlant


class Motor:
    """It delivers `target + gap`, and the gap dies away with the motor's lag."""

    def __init__(self, physical: PhysicalPlant, u: Sequence[float]) -> None:
        """It starts settled at the command `u`."""
        hardware = physical.hardware
        self._lag = hardware.motor_lag
        self._drives = [
            (
                centre - hardware.saturation.get(name, inf),
                centre + hardware.saturation.get(name, inf),
                hardware.dead_zone.get(name, 0.0),
                hardware.motor_gain.get(name, 1.0),
            )
            for name, centre in zip(physical.plant.inputs, physical.operating_u, strict=True)
        ]
        self.target = [0.0] * physical.plant.m
        self.gap = [0.0] * physical.plant.m
        self.command(u)
        self.wait(inf)

    def command(self, u: Sequence[float]) -> None:
        for i, (low, high, dead, gain) in enumerate(self._drives):
            value = low if u[i] < low else high if u[i] > high else u[i]
            value = value - dead if value > dead else value + dead if value < -dead else 0.0
            value *= gain
            if self._lag:
                self.gap[i] += self.target[i] - value
            self.target[i] = value

    def wait(self, h: float) -> None:
        if self._lag:
            left = exp(-h / self._lag)
            self.gap = [value * left for value in self.gap]
