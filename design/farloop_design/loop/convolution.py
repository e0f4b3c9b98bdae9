"""The sum of two random delays, by its own density: hundreds of nodes in place of all their pairs.

The rule checks itself. Where it falls short, the caller integrates over the pairs.
"""

from functools import lru_cache
from math import inf, lgamma, log, pi, sqrt

import numpy as np
from scipy import special

from farloop_design.common.arrays import Array
from farloop_design.delays.delay_law import Delay

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_CHANCES = special.ndtr(-np.array([-7, -5, -3.5, -2.2, -1, 0, 1, 2, 3, 4, 5, 6, 7, 7.8, 8.6]))
_RADIANS = 3.0  # In a panel. Eight nodes follow twice that, as a square needs, to about 1e-11.
_MOST_PANELS = 200  # Past this the pairs are no slower.
_TOLERANCE = 1e-9  # Below the error of the bins that the nodes go into.
_FARTHEST_GROWTH = 150.0  # Past α h = 150 a tail's weight would underflow.
_WIDEST_STEP = 3.0  # The ratio of a panel's ends, so that a power of h is smooth within it.


def sum_points(
    first: Delay, second: Delay, low: float, high: float, alpha: float, frequency: float
) -> tuple[Array, Array, float] | None:
    """Nodes and weights of the random parts' sum up to `high`, and the chance of passing that.

    No panel spans `low`. The nodes follow e^(2 `alpha` h), and a mode of that `frequency`.
    """
    if high == inf and (first.sigma or second.sigma):
        return None  # A power of h weighs a log-normal tail far past these quantiles.
    unit = first.mean + second.mean
    edges = unit * _edges(_in_units(first, unit), _in_units(second, unit))
    tilted = [each for each in (first, second) if alpha and each.distribution != "uniform"]
    slacks = [1 - 2 * alpha * each.mean / each.gamma_shape for each in tilted]
    if tilted:
        # Weighted by e^(2αh), a gamma density is a gamma density with a longer scale.
        edges = np.append(edges, np.linspace(edges[-1], edges[-1] / min(slacks), 5))
    end = float(edges.max())
    reach = min(end, max(high, 0.0))
    if (count := reach * frequency / _RADIANS) > _MOST_PANELS or alpha * end > _FARTHEST_GROWTH:
        return None
    cuts = [min(max(low, 0.0), end), *np.linspace(0.0, reach, int(count) + 2)]
    edges = np.unique(np.concatenate([edges, cuts]))
    halves = np.diff(edges)[:, None] / 2
    nodes = (edges[:-1, None] + halves * (_NODES + 1)).ravel()
    spans = (halves * _WEIGHTS).ravel()
    for steps in (8, 24):
        weights = spans * _density(first, second, nodes, steps)
        ratios = [weights.sum(), weights @ np.minimum(nodes, 1e4 * unit) / unit]
        if tilted:
            exact = sum(_log_mean_exp(each, 2 * alpha) for each in (first, second))
            ratios.append(weights @ np.exp(2 * alpha * nodes - exact))
        if all(abs(ratio - 1) < _TOLERANCE for ratio in ratios):
            weights, in_time = weights / ratios[0], nodes <= high
            late = float(weights[~in_time].sum()) if in_time.any() else 1.0
            return nodes[in_time], weights[in_time], late
    return None


_Shape = tuple[str, float, float, float | None]


def _in_units(delay: Delay, unit: float) -> _Shape:
    """Rounded, so that every stretch of a law has the same panels."""
    share = delay.mean / unit
    is_exact = delay.distribution == "uniform"  # Its ends are corners of the density.
    share = share if is_exact else float(f"{share:.2g}")
    return delay.distribution, share, delay.gamma_shape, delay.sigma


@lru_cache(256)
def _edges(*shapes: _Shape) -> Array:
    """At the sums of like quantiles, and at the density's corners."""
    edges, corners = np.zeros(len(_CHANCES)), [0.0]
    for distribution, mean, _, _ in shapes:
        if distribution == "uniform":
            corners += [corner + 2 * mean for corner in corners]
    for distribution, mean, shape, sigma in shapes:
        if sigma:
            edges += mean * np.exp(-sigma * (special.ndtri(_CHANCES) + sigma / 2))
        elif distribution != "uniform":
            edges += mean / shape * special.gammainccinv(shape, _CHANCES)
    edges = np.add.outer(corners, np.append(edges, 0.0)).ravel()
    is_smooth = all(sigma is None and shape == int(shape) for _, _, shape, sigma in shapes)
    # A smooth density needs no panels far inside the narrower part's own scale.
    least = min(mean / shape for _, mean, shape, _ in shapes) / 4 if is_smooth else 1e-9
    first = max(float(edges[edges > 0].min()), least, 1e-9)
    steps = first * _WIDEST_STEP ** np.arange(log(edges.max() / first, _WIDEST_STEP))
    return np.unique(np.concatenate([edges[edges >= first], steps, corners]))


def _density(first: Delay, second: Delay, h: Array, steps: int) -> Array:
    """∫ f(t) g(h - t) dt, by the tanh-sinh rule, which allows a singular end."""
    if first.distribution == second.distribution == "exponential":
        slow, fast = sorted((1 / first.mean, 1 / second.mean))
        return np.asarray(slow * fast * h * np.exp(-slow * h) * special.exprel((slow - fast) * h))
    starts = np.maximum(h - (second.longest - second.base), 0.0)
    stops = np.minimum(h, first.longest - first.base)
    lengths = np.maximum(stops - starts, 1e-100)[:, None]
    shares, weights = _tanh_sinh(steps)
    logs = _log_density(first, starts[:, None] + lengths * shares)
    logs += _log_density(second, (h - stops)[:, None] + lengths * shares[::-1])
    return np.asarray(np.exp(np.maximum(logs, -700.0)) @ weights * lengths[:, 0])


@lru_cache
def _tanh_sinh(steps: int) -> tuple[Array, Array]:
    """On [0, 1], with that many `steps` a unit. The first node is within 1e-20 of its end."""
    t = np.arange(-int(3.4 * steps), int(3.4 * steps) + 1) / steps
    shares = special.expit(pi * np.sinh(t))
    return shares, pi * np.cosh(t) * shares * shares[::-1] / steps


def _log_density(delay: Delay, t: Array) -> Array:
    if delay.distribution == "uniform":
        return np.full(t.shape, -log(2 * delay.mean))
    if sigma := delay.sigma:
        logs = np.log(t)
        scores = (logs - (log(delay.mean) - sigma**2 / 2)) / sigma
        return np.asarray(-scores * scores / 2 - logs - log(sigma * sqrt(2 * pi)))
    shape = delay.gamma_shape
    scale = delay.mean / shape
    return (shape - 1) * np.log(t) - t / scale - (lgamma(shape) + shape * log(scale))


def _log_mean_exp(delay: Delay, rate: float) -> float:
    """ln E[e^(rate t)], for a uniform or a gamma part."""
    if delay.distribution == "uniform":
        return log(special.exprel(2 * delay.mean * rate))
    return -delay.gamma_shape * log(1 - rate * delay.mean / delay.gamma_shape)
