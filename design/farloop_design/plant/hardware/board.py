"""The plant as a board's own timer meets it: behind the motor's lag, and through its filters."""

from dataclasses import dataclass

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.plant.discretise import transitions
from farloop_design.plant.lagged import Lags
from farloop_design.plant.models import rate_of
from farloop_design.plant.physical import PhysicalPlant


@dataclass(frozen=True, eq=False)
class Ticked:
    """s' = A s + B u + E e and y = C s + D e, where e is each sensor's error on that tick.

    s = [x; each motor's output; each filter's memory], and y is the state as the board reads it.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    settled: Array
    """s from x, with no input, as if the plant had always moved at its present rate."""

    @classmethod
    def of(cls, physical: PhysicalPlant, tick: float) -> "Ticked":
        plant, hardware = physical.plant, physical.hardware
        n, rates = plant.n, rate_of(plant)
        lagged = Lags((), hardware.motor_lag).added_to(plant)
        filters = [(i, i, hardware.sensor_lag) for i in range(n) if hardware.sensor_lag]
        if hardware.rate_filter is not None:
            filters += [(i, rate, hardware.rate_filter) for i, rate in rates.items()]
        size = lagged.n + len(filters)
        A, B, E = np.zeros((size, size)), np.zeros((size, plant.m)), np.zeros((size, n))
        C, settled, s = np.eye(n, size), np.eye(size, n), np.eye(size)
        G = transitions(lagged, [tick])[0, : lagged.n]
        A[: lagged.n, : lagged.n], B[: lagged.n] = np.hsplit(G, [lagged.n])
        for j, (read, gives, lag) in enumerate(filters, lagged.n):
            change = tick / (lag + tick) * (s[read] - s[j])
            A[j], E[j, read], settled[j, read] = s[j] + change, change[read], 1.0
            C[gives] = A[j] if gives == read else change / tick
            if read in rates:
                settled[j, rates[read]] = -(lag + tick)
        return cls(A, B, C, C[:, :n], E, settled)

    def radius(self, K: Array, is_late: bool = False) -> float:
        """The spectral radius under u = K y. If `is_late`, u acts from the next tick."""
        closed = self.A + self.B @ K @ self.C
        if is_late:
            closed = np.block([[self.A, self.B], [K @ self.C, np.zeros((len(K), len(K)))]])
        if not np.isfinite(closed).all():
            return np.inf
        return float(np.abs(np.linalg.eigvals(closed)).max())
