"""Expectations under a delay law, by Gauss-Legendre panels, and the paper's Assumption 2."""

from collections.abc import Sequence
from math import exp, inf, log, log1p, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy import special

from farloop_design.common.arrays import Array
from farloop_design.common.errors import UnboundedMoments
from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.delays.scipy_delay import ScipyDelay
from farloop_design.loop.convolution import sum_points
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import growth, pole_words, poles, ringing

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
# Panels end at the quantiles of these normal scores, so they follow any shape of density.
_SCORES = np.array([-7, -5.5, -4, -3, -2, -1, 0, 1, 2, 2.8, 3.5, 4.2, 4.9, 5.6, 6.3, 7, 7.7, 8.5])
# A ringing mode needs panels of even width. The wider of the two delays gets enough to follow it,
# which averages most of the ringing away, and the other gets what that leaves of a budget.
_MAX_EVEN_PANELS = 4000
_PANEL_PAIRS = 10_000
# Ringing too fast for those is only sampled, and the pairs of two delays' nodes do that with fewer.
_SAMPLING_PANELS = 40
_OVERFLOW = 350.0  # Past α h = 350 the moments are refused as unbounded, however fine the panels.
# Past α h = 150 a tail's weight would underflow, so what is left of it goes on one node.
_FARTHEST_GROWTH = 150.0
_POWER_SLACK = 1.0  # Nearer to diverging, an integral is not done within the tail's panels.
_TAIL_STEPS = 1.15 ** np.arange(1, 130)  # Out to 1e8 times a scipy distribution's last quantile.


def check_assumption_2(plant: Plant, law: DelayLaw) -> None:
    """With no timeout, E[A(h)²] is finite only if each tail falls faster than e^(2αh) grows."""
    alpha = growth(plant)
    for direction, delay in (("up", law.up), ("down", law.down)):
        if isinstance(delay, ScipyDelay):
            by_second, power = delay.tail()
            if not alpha:
                _check_power_tail(plant, delay, power)
            if not alpha or by_second > 2 * alpha:
                continue
            tail = f"is {delay.distribution}, and falls more slowly than e^(-{2 * alpha:.4g} h)"
        elif alpha > 0 and delay.distribution == "lognormal":
            tail = "is log-normal, so it falls more slowly than any exponential"
        elif delay.distribution in ("exponential", "gamma") and 2 * alpha * _scale(delay) >= 1:
            tail = (
                f"is {delay.distribution} and falls by a factor e every "
                f"{_scale(delay) * 1e3:.4g} ms, where less than {500 / alpha:.4g} ms is needed"
            )
        else:
            continue
        pole = complex(max(poles(plant), key=lambda p: p.real))
        raise UnboundedMoments(
            f"The paper's Assumption 2 fails: the tail of the {direction} delay {tail}. The pole "
            f"at {pole_words(pole)} /s then makes the mean square of the state infinite after one "
            "round, whatever the gains."
        )


def _check_power_tail(plant: Plant, delay: ScipyDelay, power: float) -> None:
    """A chain of k integrators grows as h^k, and the cost of any round as h."""
    needed = 2 * int((poles(plant).real == 0).sum()) + 2
    if power <= needed + _POWER_SLACK:
        raise UnboundedMoments(
            f"The density of {delay.distribution} falls only as h^-{power:.3g}. With no timeout, "
            "that is too slowly to show that the mean square and the cost are finite."
        )


def answered_points(
    plant: Plant, law: DelayLaw, timing: Timing, for_moments: bool = True
) -> tuple[Array, Array, float]:
    """Intervals and weights of the answered rounds, and the chance of a timeout.

    Only points `for_moments` need follow the plant's ringing closely.
    """
    if timing.timeout is None:
        check_assumption_2(plant, law)
    base = law.up.shortest + law.down.shortest
    low = timing.min_interval - base
    high = inf if timing.timeout is None else timing.timeout - base
    alpha = growth(plant) if timing.timeout is None else 0.0
    frequency = ringing(plant, max(base, timing.min_interval))
    horizon = _OVERFLOW / (growth(plant) or 1e-300) if for_moments else 0.0
    is_pair = all(type(d) is Delay and d.distribution != "constant" for d in (law.up, law.down))
    # A histogram counts the tail's nodes one by one, so it needs the pairs' many.
    if (
        is_pair
        and for_moments
        and (summed := sum_points(law.up, law.down, low, high, alpha, frequency))
    ):
        extra, weights, late = summed
    elif not (parts := _parts(law, alpha, frequency, high, horizon)):
        extra, weights, late = np.zeros(1), np.array([float(high >= 0)]), float(high < 0)
    else:
        outer, outer_weights = np.zeros(1), np.ones(1)
        if len(parts) == 2:
            # The inner integral bends wherever the minimum or the timeout crosses its quantiles.
            bends = np.subtract.outer([low, high], parts[0].quantiles).ravel()
            outer, outer_weights = parts[1].whole(bends)
        rows, inner, weights, late_given = parts[0].between(low - outer, high - outer)
        extra, weights = outer[rows] + inner, outer_weights[rows] * weights
        late = float(outer_weights @ late_given)
    kept = weights > 0
    intervals = np.maximum(base + extra[kept], timing.min_interval)
    return intervals, weights[kept] * (1 - law.loss), law.loss + (1 - law.loss) * late


def quantiles(law: DelayLaw, levels: Sequence[float]) -> list[float]:
    """Of the round trips that are answered, by bisection on the integrated distribution."""
    parts = _parts(law, 0.0, 0.0, 0.0)
    low = high = np.zeros(len(levels))

    def rounded(extras: Array) -> list[float]:
        return [float(f"{law.up.shortest + law.down.shortest + extra:.4g}") for extra in extras]

    if parts:
        outer, weights = parts[1].whole(np.empty(0)) if parts[1:] else (np.zeros(1), np.ones(1))
        high = high + sum(part.edges[-1] for part in parts)
        for halvings in range(60):  # More than a float has bits.
            if halvings % 4 == 0 and rounded(low) == rounded(high):
                break
            middle = (low + high) / 2
            below = 1 - parts[0].beyond(np.maximum(middle[:, None] - outer, 0)) @ weights < levels
            low, high = np.where(below, middle, low), np.where(below, high, middle)
    return rounded(high)


def _scale(delay: Delay) -> float:
    return delay.mean / delay.gamma_shape


def _parts(
    law: DelayLaw, alpha: float, frequency: float, high: float, horizon: float = inf
) -> list["_Part"]:
    """The random parts, the wider first. Nothing past `horizon` needs to be exact."""
    parts: list[_Part] = []
    random = [delay for delay in (law.up, law.down) if delay.distribution != "constant"]
    for delay in sorted(random, key=_spread, reverse=True):
        panels = _PANEL_PAIRS // len(parts[0].edges) if parts else _MAX_EVEN_PANELS
        part = (
            _ScipyPart(delay, alpha, high)
            if isinstance(delay, ScipyDelay)
            else _Part(delay, alpha, high)
        )
        needed = part.panels_to_follow(frequency)
        if part.reach > horizon or (needed > _MAX_EVEN_PANELS and random[1:]):
            panels = min(panels, _SAMPLING_PANELS)
        part.add_even_panels(int(min(needed, panels)))
        parts.append(part)
    return parts


def _spread(delay: Delay) -> float:
    """About the standard deviation."""
    return delay.mean * (delay.sigma or 1 / sqrt(delay.shape or 1.0))


class _Part:
    """The random part of one direction's delay, cut into panels."""

    def __init__(self, delay: Delay, alpha: float, high: float) -> None:
        self.delay = delay
        self.quantiles = edges = np.append(0.0, self._at_scores(_SCORES))
        bulk = float(edges[-1 if delay.distribution == "uniform" else -4])
        self.tail_weight = 0.0
        if delay.sigma is not None and high == inf:
            # Integrators square a power of h, which weighs the far tail.
            edges = np.append(edges, self._at_scores(np.arange(9.0, 7 + 6 * delay.sigma, 0.7)))
        elif alpha and delay.distribution != "uniform":
            # Weighted by e^(2αh), a gamma density is a gamma density with a longer scale.
            slack, shape = 1 - 2 * alpha * _scale(delay), delay.gamma_shape
            bulk = min(edges[-1] / slack, max(_FARTHEST_GROWTH / alpha, edges[-1]))
            edges = np.minimum(np.append(edges, edges / slack), bulk)
            if left := special.gammaincc(shape, bulk * slack / _scale(delay)):
                tilt = -2 * alpha * bulk - shape * log1p(slack - 1)
                self.tail_weight = exp(min(log(left) + tilt, 0.0))
        first, last = max(edges[1], 1e-5 * delay.mean), edges.max()
        octaves = first * 2.0 ** np.arange(np.log2(last / first))
        self._start, self.reach = float(edges[1]), float(max(min(bulk, high), edges[1]))
        self.edges = np.union1d(edges, octaves)

    def panels_to_follow(self, frequency: float) -> float:
        return (self.reach - self._start) * frequency / 1.5

    def add_even_panels(self, count: int) -> None:
        self.edges = np.union1d(self.edges, np.linspace(self._start, self.reach, count + 2))

    def whole(self, bends: Array) -> tuple[Array, Array]:
        inside = bends[(bends > 0) & (bends < self.edges[-1])]
        _, nodes, weights = self._panels(np.union1d(self.edges, inside)[None])
        return np.append(nodes, self.edges[-1]), np.append(weights, self.tail_weight)

    def between(self, low: Array, high: Array) -> tuple[NDArray[np.intp], Array, Array, Array]:
        """For many pairs of limits: each node's pair, the nodes, and their weights.

        Last, each pair's chance of passing `high`. All that lies below `low` is on a node at zero.
        """
        high = np.maximum(high, 0.0)
        low = np.clip(low, 0.0, high)
        rows, nodes, weights = self._panels(np.clip(self.edges, low[:, None], high[:, None]))
        each, ones = np.arange(len(low)), np.ones(len(low))
        return (
            np.concatenate([rows, each, each]),
            np.concatenate([nodes, 0 * ones, self.edges[-1] * ones]),
            np.concatenate([weights, 1 - self.beyond(low), self.tail_weight * ones]),
            self.beyond(high),
        )

    def _panels(self, edges: Array) -> tuple[NDArray[np.intp], Array, Array]:
        """For rows of edges: each node's row, the nodes, and their weights.

        Each panel gets its exact probability, shared among its nodes by the density.
        """
        masses = -np.diff(self.beyond(edges))
        live = masses > 0
        nodes = edges[:, :-1][live] + np.diff(edges)[live] * (_NODES[:, None] + 1) / 2
        density = self._log_density(np.maximum(nodes, 1e-300))
        shares = _WEIGHTS[:, None] * np.exp(density - density[2])
        weights = shares * (masses[live] / shares.sum(axis=0))
        return np.tile(np.nonzero(live)[0], len(_NODES)), nodes.ravel(), weights.ravel()

    def _at_scores(self, scores: Array) -> Array:
        delay = self.delay
        if delay.distribution == "uniform":
            return 2 * delay.mean * np.linspace(0, 1, len(scores))
        if delay.sigma is not None:
            return np.asarray(delay.mean * np.exp(delay.sigma * (scores - delay.sigma / 2)))
        return np.asarray(
            _scale(delay) * special.gammainccinv(delay.gamma_shape, special.ndtr(-scores))
        )

    def beyond(self, seconds: Array) -> Array:
        delay = self.delay
        if delay.distribution == "uniform":
            return np.maximum(1 - seconds / (2 * delay.mean), 0.0)
        if delay.sigma is not None:
            return special.ndtr(-self._normal_score(np.maximum(seconds, 1e-300), delay.sigma))
        if delay.gamma_shape == 1:
            return np.exp(-seconds / delay.mean)
        return np.asarray(special.gammaincc(delay.gamma_shape, seconds / _scale(delay)), float)

    def _log_density(self, seconds: Array) -> Array:
        """Up to a constant."""
        delay = self.delay
        if delay.distribution == "uniform":
            return np.zeros_like(seconds)
        if delay.sigma is not None:
            return -(self._normal_score(seconds, delay.sigma) ** 2) / 2 - np.log(seconds)
        if delay.gamma_shape == 1:
            return -seconds / delay.mean
        return (delay.gamma_shape - 1) * np.log(seconds) - seconds / _scale(delay)

    def _normal_score(self, seconds: Array, sigma: float) -> Array:
        return np.log(seconds / self.delay.mean) / sigma + sigma / 2


class _ScipyPart(_Part):
    """Any continuous distribution, by scipy's own functions."""

    delay: ScipyDelay

    def __init__(self, delay: ScipyDelay, alpha: float, high: float) -> None:
        self.delay, self.tail_weight = delay, 0.0
        end = delay.longest - delay.base
        # Twice the panels, since nothing says that this density is smooth.
        found = delay.passed_with(special.ndtr(-np.arange(-7, 8.1, 0.25)))
        self.quantiles = edges = np.unique([0.0, *found[np.isfinite(found)], delay.mean])
        if end < inf:
            edges = np.append(edges, np.linspace(0.0, end, 65))
        elif high == inf:
            far = edges[-1] * _TAIL_STEPS
            far = far[: np.count_nonzero(alpha * far < _FARTHEST_GROWTH)]
            edges = np.append(edges, far[delay.beyond(far) > 0])
        first, last = max(edges[1], 1e-5 * delay.mean), float(edges.max())
        bulk = last if alpha else float(self.quantiles[-1])
        self._start, self.reach = float(edges[1]), float(max(min(bulk, high), edges[1]))
        self.edges = np.union1d(edges, first * 2.0 ** np.arange(np.log2(last / first)))

    def beyond(self, seconds: Array) -> Array:
        return self.delay.beyond(seconds)

    def _log_density(self, seconds: Array) -> Array:
        return np.clip(np.nan_to_num(self.delay.log_density(seconds), nan=-600.0), -600.0, 100.0)
