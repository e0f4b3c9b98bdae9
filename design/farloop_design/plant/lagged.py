"""A linear plant behind its motors' lag, and read through its sensors' lag."""

from dataclasses import dataclass, replace

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective


@dataclass(frozen=True)
class Lags:
    """They add states after the plant's: each motor's output, and then each sensor's."""

    measured: tuple[int, ...]
    motor: float = 0.0
    sensor: float = 0.0

    def added_to(self, plant: Plant) -> Plant:
        settled, n = self.settled(plant), plant.n
        size, motors = len(settled), plant.m if self.motor else 0
        A, B = np.zeros((size, size)), np.zeros((size, plant.m))
        A[:n, :n] = plant.A
        (A[:n, n : n + motors] if motors else B[:n])[:] = plant.B
        for i in range(n, size):
            lag = self.motor if i < n + motors else self.sensor
            A[i, :n], A[i, i], B[i] = settled[i, :n] / lag, -1 / lag, settled[i, n:] / lag
        names = [f"{name} at the motor" for name in plant.inputs[:motors]]
        names += [f"{plant.states[i]} at the sensor" for i in self.measured if self.sensor]
        return Plant(A, B, (*plant.states, *names), plant.inputs)

    def settled(self, plant: Plant) -> Array:
        """All the states from [x; u], once the lags have caught up."""
        motors = range(plant.n, plant.n + plant.m) if self.motor else ()
        sensors = self.measured if self.sensor else ()
        return np.eye(plant.n + plant.m)[[*range(plant.n), *motors, *sensors]]

    def readings(self, plant: Plant) -> Array:
        """The readings from all the states."""
        states = np.eye(len(self.settled(plant)))
        return states[-len(self.measured) :] if self.sensor else states[list(self.measured)]


def with_unweighted_lags(objective: Objective, lagged: Plant) -> Objective:
    return replace(objective, Q=np.pad(objective.Q, (0, lagged.n - len(objective.Q))))
