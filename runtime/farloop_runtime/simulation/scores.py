"""The metrics of many paths: each path's, and their summary."""

from collections.abc import Sequence
from math import isfinite

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.plant.objective import Objective
from farloop_runtime.metrics import SETTLED, STAYS, Metrics

_KEPT_NUMBERS = 5_000_000  # 40 MB of floats


class Scores:
    """A path is a row of [cost, rms errors, peak errors, settling times], with NaN for None."""

    def __init__(self, states: Sequence[str]) -> None:
        self.states = states
        self._rows: list[Array] = []
        self._faults: list[str | None] = []
        n = len(states)
        self._count, self._sums, self._most = 0, np.zeros(1 + n), np.zeros(2 * n)

    def add_one(self, metrics: Metrics, fault: str | None) -> None:
        by_state = metrics["rms_error"], metrics["peak_error"], metrics["settling_s"]
        row = [metrics["cost"], *(value for each in by_state for value in each.values())]
        self.add(np.array([row], dtype=float), [fault])

    @np.errstate(over="ignore")
    def add(self, rows: Array, faults: Sequence[str | None]) -> None:
        if len(self._faults) * rows.shape[1] < _KEPT_NUMBERS:
            self._rows.append(rows)
            self._faults += faults
        n = len(self.states)
        # A swing-up that was never caught has no figures.
        up = rows[np.array([not fault for fault in faults]) & ~np.isnan(rows[:, 1 + n])]
        self._count += len(up)
        self._sums += np.append(up[:, 0].sum(), (up[:, 1 : 1 + n] ** 2).sum(axis=0))
        self._most = np.maximum(self._most, up[:, 1 + n :].max(axis=0, initial=0.0))

    def summary(self) -> Metrics:
        means = self._sums / (self._count or np.nan)
        most = self._most if self._count else self._most * np.nan
        return self._metrics([means[0], *np.sqrt(means[1:]), *most])

    def each(self) -> list[Metrics]:
        return [self._metrics(row) for rows in self._rows for row in rows.tolist()]

    def columns(self) -> dict[str, object]:
        figures = ("rms_error", "peak_error", "settling_s")
        names = ["cost", *(f"{figure}.{state}" for figure in figures for state in self.states)]
        table = dict(zip(names, np.concatenate(self._rows).T, strict=True))
        return {"path": np.arange(len(self._faults)), "fault": list(self._faults), **table}

    def _metrics(self, row: Sequence[float]) -> Metrics:
        cost, *rest = (float(value) if isfinite(value) else None for value in row)
        n = len(self.states)
        rms, peak, settling = (
            dict(zip(self.states, rest[i : i + n], strict=True)) for i in (0, n, 2 * n)
        )
        return Metrics(cost=cost, rms_error=rms, peak_error=peak, settling_s=settling)


class BatchScores:
    """`MetricsAccumulator` for many paths at once, a column for each. A test ties the two."""

    def __init__(self, objective: Objective, start: Array, count: int) -> None:
        """`start` is [x; u] from the operating point."""
        self._Q, self._R, self._n = objective.Q, objective.R, len(objective.Q)
        self._z, self._t = np.tile(start[:, None], count), np.zeros(count)
        self._squares, self._sums = self._z[: self._n] ** 2, np.zeros((self._n, count))
        self._peak = self._squares.copy()
        self._is_outside, self._entered = self._squares > 0, np.zeros((self._n, count))
        self._of_e, self._of_v = self._prices(self._z)
        self._cost = np.zeros(count)

    def add(self, paths: NDArray[np.intp], t: Array, z: Array) -> None:
        """The next sample of those still up. The others repeat their last, which adds nothing."""
        before = self._t.copy()
        where = paths if len(paths) < len(before) else slice(None)
        self._t[where], self._z[:, where] = t, z.T
        half, squares = (self._t - before) / 2, self._z[: self._n] ** 2
        self._sums += half * (self._squares + squares)
        of_e, of_v = self._prices(self._z)
        self._cost += half * (self._of_e + of_e + 2 * self._of_v)
        self._squares, self._of_e, self._of_v = squares, of_e, of_v
        np.maximum(self._peak, squares, out=self._peak)
        np.maximum(self._entered, self._is_outside * self._t, out=self._entered)
        self._is_outside = squares > SETTLED**2 * self._peak

    def rows(self) -> Array:
        seconds = np.where(self._t > 0, self._t, np.nan)
        has_stayed = ~self._is_outside & (seconds - self._entered >= STAYS * seconds)
        cost, rms = np.where(self._t > 0, self._cost, np.nan), np.sqrt(self._sums / seconds)
        settling = np.where(has_stayed, self._entered, np.nan)
        return np.vstack([cost, rms, np.sqrt(self._peak), settling]).T

    def _prices(self, z: Array) -> tuple[Array, Array]:
        e, v = z[: self._n], z[self._n :]
        return np.einsum("ip,ip->p", self._Q @ e, e), np.einsum("ip,ip->p", self._R.dot(v), v)
