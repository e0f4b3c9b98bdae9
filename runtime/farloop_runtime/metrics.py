"""How well a run or a simulated path held its target, in memory that does not grow."""

from collections.abc import Sequence
from math import isfinite, tau
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from farloop_design.common.arrays import Array

SETTLED = 0.05
"""The usual band: this share of the largest error since the set point last moved."""
STAYS = 0.1  # Of the time since then. Noise alone may be inside the band at the very end.
_DIGITS = 9  # Fewer than rounding disturbs, so that the size of the batches does not show.


class Metrics(TypedDict):
    """A figure is None where there is nothing to work it out from."""

    cost: float | None
    """∫ (e'Qe + v'Rv) dt, where e and v are the state and the input less their targets."""
    rms_error: dict[str, float | None]
    peak_error: dict[str, float | None]
    settling_s: dict[str, float | None]
    """From the start, or the set point's last move, until the error stays within `SETTLED`."""


class MetricsAccumulator:
    """Errors go straight from each sample to the next, and an input is held until the next."""

    def __init__(
        self, states: Sequence[str], Q: ArrayLike, R: ArrayLike, angles: Sequence[int] = ()
    ) -> None:
        """Whole turns of the states at `angles` are no error."""
        self._states, self._angles = states, list(angles)
        self._Q, self._R = np.asarray(Q, dtype=float), np.asarray(R, dtype=float)
        self.seconds = self._cost = 0.0
        self._squares, self._peak = np.zeros(len(states)), np.full(len(states), np.nan)
        self._last: tuple[Array, Array, Array] | None = None
        self.restart_settling()

    def restart_settling(self) -> None:
        """The set point has moved."""
        self._since: float | None = None
        self._until = 0.0
        self._band = np.zeros(len(self._states))
        self._inside_from = np.full(len(self._states), np.nan)

    def pause(self) -> None:
        """The time until the next sample does not count."""
        self._last = None

    def add(self, t: Array, e: Array, v: Array) -> None:
        """The next samples: their times, x less its target, and the input held less its own."""
        if not len(t):
            return
        if self._angles:
            e = e.copy()
            e[:, self._angles] -= tau * np.round(e[:, self._angles] / tau)
        self._settle(t, np.abs(e))
        if self._last is not None:
            t, e, v = map(np.concatenate, zip(self._last, (t, e, v), strict=True))
        self._last = t[-1:].copy(), e[-1:].copy(), v[-1:].copy()
        h = np.diff(t).clip(0)
        with np.errstate(over="ignore", invalid="ignore"):
            squares = e * e
            self._squares += h @ (squares[:-1] + squares[1:]) / 2
            # A state that the plant does not send counts only if it has a price.
            e = np.where(self._Q.any(axis=0), e, 0.0)
            of_e, of_v = (e @ self._Q * e).sum(axis=1), (v @ self._R * v).sum(axis=1)
            self._cost += float(h @ ((of_e[:-1] + of_e[1:]) / 2 + of_v[:-1]))
        self.seconds += float(h.sum())

    def result(self) -> Metrics:
        since, seconds = self._since or 0.0, self.seconds or np.nan
        has_stayed = self._until - self._inside_from >= STAYS * (self._until - since)
        settling = np.where(has_stayed & (seconds > 0), self._inside_from - since, np.nan)
        rms, peak, settling_s = (
            dict(zip(self._states, map(_figure, values.tolist()), strict=True))
            for values in (np.sqrt(self._squares / seconds), self._peak, settling)
        )
        cost = _figure(self._cost) if self.seconds else None
        return Metrics(cost=cost, rms_error=rms, peak_error=peak, settling_s=settling_s)

    def _settle(self, t: Array, size: Array) -> None:
        """The last sample outside the band is never before the peak, so the peak so far serves."""
        self._since, self._until = float(t[0] if self._since is None else self._since), float(t[-1])
        largest = np.fmax.reduce(size, axis=0)
        self._peak, self._band = (
            np.fmax(self._peak, largest),
            np.fmax(self._band, SETTLED * largest),
        )
        is_outside = ~(size <= self._band)
        entered = np.append(t, np.nan)[len(t) - is_outside[::-1].argmax(axis=0)]
        stayed = np.fmin(self._inside_from, t[0])
        self._inside_from = np.where(is_outside.any(axis=0), entered, stayed)


def _figure(value: float) -> float | None:
    return float(f"{value:.{_DIGITS}g}") if isfinite(value) else None
