"""Fits the delay laws that a rig file can state to a log, and ranks them.

The likelihood is that of the counts in a few dozen bins. So a coarse clock does not mislead it,
and after one sort the work does not grow with the log.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import least_squares

from farloop_design.common.arrays import Array
from farloop_design.common.words import percent_words, time_words
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.health import Health
from farloop_design.delays.health.order import FEWEST_ROUNDS

PAPERS_LAW = "exponential + exponential"
_KINDS = ("exponential", "uniform", "gamma", "lognormal")
_SHAPES = {"gamma": ("shape", 0.05, 2.0, 1e3), "lognormal": ("sigma", 0.01, 0.6, 4.0)}
"""The key of each second parameter, and its least, first and greatest value."""
_MOST_WEIGHT = 20_000  # Rounds. Past this, a misfit too small to matter would buy a parameter.
_CHANCE = 0.001  # Of a false alarm, at each point of the tail.
_TOO_LIGHT, _TOO_HEAVY = 1.1, 1.5  # Conventions. A tail that is too light flatters the link.
_LARGEST_GAP = 0.05  # A convention.

# A sum of two parts is integrated over these quantiles of one, which reach far into its tail.
_LEVELS = special.expit(np.linspace(-8, 16, 73))
_WEIGHTS = _LEVELS * (1 - _LEVELS) / np.sum(_LEVELS * (1 - _LEVELS))


@dataclass(frozen=True)
class _Part:
    """The random part of one direction, as `Delay` defines it."""

    kind: str
    mean: float
    shape: float = 1.0

    def above(self, times: Array) -> Array:
        x = np.maximum(times / self.mean, 1e-300)
        if self.kind == "gamma":
            return np.asarray(special.gammaincc(self.shape, self.shape * x))
        if self.kind == "lognormal":
            return np.asarray(special.ndtr(-np.log(x) / self.shape - self.shape / 2))
        return np.asarray(np.maximum(1 - x / 2, 0) if self.kind == "uniform" else np.exp(-x))

    def quantiles(self) -> Array:
        if self.kind == "lognormal":
            x = np.exp(self.shape * (special.ndtri(_LEVELS) - self.shape / 2))
        elif self.kind == "uniform":
            x = 2 * _LEVELS
        else:
            x = special.gammaincinv(self.shape, _LEVELS) / self.shape
        return np.asarray(self.mean * x)


def _above(base: float, parts: tuple[_Part, ...], times: Array) -> Array:
    if len(parts) < 2:
        return parts[0].above(times - base) if parts else np.where(times < base, 1.0, 0.0)
    # Over the narrower part, so that what is summed is smooth.
    nodes = [part.quantiles() for part in parts]
    narrow = int(np.argmin([_WEIGHTS @ np.abs(q - q[len(q) // 3]) for q in nodes]))
    return parts[1 - narrow].above(times[:, None] - base - nodes[narrow]) @ _WEIGHTS


@dataclass(frozen=True)
class Fit:
    base: float
    parts: tuple[_Part, ...]
    loss: float
    bic: float
    gap: float
    """The largest difference between its distribution function and the log's."""
    tail: str
    """One of "fits", "too light" and "too heavy"."""
    misfit: str = ""

    @property
    def name(self) -> str:
        return " + ".join(part.kind for part in self.parts) or "constant"

    def above(self, times: Array) -> Array:
        """The share of the answered rounds that take longer."""
        return _above(self.base, self.parts, times)

    @property
    def table(self) -> dict[str, Any]:
        """The keys of [delays]. Each direction has half of the base."""
        legs: list[dict[str, Any]] = [{"base": _rounded(self.base / 2, 5)} for _ in range(2)]
        for leg, part in zip(legs[::-1], sorted(self.parts, key=lambda p: -p.mean), strict=False):
            leg |= {"distribution": part.kind, "mean": _rounded(part.mean)}
            if part.kind in _SHAPES:
                leg[_SHAPES[part.kind][0]] = _rounded(part.shape)
        return {"up": legs[0], "down": legs[1], "loss": min(_rounded(self.loss), 0.9999)}

    def to_json(self) -> dict[str, object]:
        figures = {"bic": self.bic, "largest_gap": self.gap, "tail": self.tail}
        return {"name": self.name, "law": self.table} | figures


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{round(value, 9):.{digits}g}")


def fit_laws(log: DelayLog) -> list[Fit]:
    """To the link as a loop meets it. Those that fit the tail come first, then by their BIC."""
    trips = log.effective.round_trips
    ordered = np.sort(trips[np.isfinite(trips)])
    loss = 1 - len(ordered) / len(trips)
    if ordered[-1] - ordered[0] < 1e-8:
        return [Fit(float(ordered[-1]), (), loss, 0.0, 0.0, "fits")]
    tails = np.geomspace(1 / len(ordered), 0.03, 12)
    levels = np.concatenate([tails[::2], np.linspace(0.03, 0.97, 32), 1 - tails])
    edges = np.unique(_edges_below(ordered, (levels * len(ordered)).astype(int)))
    laws = [kinds for size in (1, 2) for kinds in combinations_with_replacement(_KINDS, size)]
    fits = [_fit(kinds, ordered, edges, loss) for kinds in laws]
    return sorted(fits, key=lambda fit: (fit.tail != "fits", fit.bic))


def _edges_below(ordered: Array, places: Any) -> Array:
    """Halfway from each of those values down to the next, so that no edge splits a clock's tick."""
    second = np.searchsorted(ordered, ordered[0], "right")
    firsts = np.searchsorted(ordered, ordered[np.clip(places, second, len(ordered) - 1)])
    return np.asarray((ordered[firsts] + ordered[firsts - 1]) / 2)


def _fit(kinds: tuple[str, ...], ordered: Array, edges: Array, loss: float) -> Fit:
    below = np.searchsorted(ordered, edges) / len(ordered)
    shares = np.diff(below, prepend=0, append=1)
    least = float(ordered[0])
    scale = max(float(ordered[len(ordered) * 2 // 3]), float(edges[0])) - least

    def law(x: Array) -> tuple[float, tuple[_Part, ...]]:
        rest = iter(np.exp(x[1:]).tolist())
        parts = (_Part(k, scale * next(rest), next(rest) if k in _SHAPES else 1.0) for k in kinds)
        return float(x[0]) * scale, tuple(parts)

    def deviances(x: Array) -> Array:
        expected = -np.diff(_above(*law(x), edges), prepend=1, append=0)
        expected = np.maximum(expected, 0) + 1e-12
        return np.asarray(
            np.sign(shares - expected) * np.sqrt(2 * special.kl_div(shares, expected).clip(0))
        )

    found = []
    # Either part may be the wider one.
    for means in ((0.25, 0.75), (0.75, 0.25))[: len(set(kinds))] if kinds[1:] else ((1.0,),):
        ranges: list[Any] = [(0.0, max(least / scale - 0.05, 1e-6), edges[0] / scale)]
        for kind, mean in zip(kinds, means, strict=True):
            ranges.append(np.log([max(1e-3, 2e-9 / scale), mean, 1e4]))
            ranges += [np.log(_SHAPES[kind][1:])] if kind in _SHAPES else []
        low, first, high = np.transpose(ranges)
        if kinds == ("uniform",):  # its sharp ends would stall the search
            first = np.array([least / scale, np.log(np.ptp(ordered[[0, -1]]) / 2 / scale)])
        start = first.clip(low, high)
        found.append(least_squares(deviances, start, bounds=(low, high), max_nfev=40, ftol=1e-4))
    best, weight = min(found, key=lambda result: result.cost), min(len(ordered), _MOST_WEIGHT)
    base, parts = law(best.x)
    bic = float(2 * best.cost * weight + len(best.x) * np.log(weight))
    gap = float(np.abs(1 - _above(base, parts, edges) - below).max())
    return Fit(base, parts, loss, bic, gap, *_tail(base, parts, ordered))


def _tail(base: float, parts: tuple[_Part, ...], ordered: Array) -> tuple[str, str]:
    """Compares the counts above the slowest round, the 3rd slowest, the 10th... up to a tenth."""
    count = len(ordered)
    ranks = np.geomspace(1, max(1, count // 10), 2 + 2 * int(np.log10(count))).astype(int)
    edges = np.unique(np.append(_edges_below(ordered, count - ranks), ordered[-1]))
    seen = count - np.searchsorted(ordered, edges)

    def chances(factor: float) -> Array:
        return _above(base, parts, edges * factor).clip(0, 1)

    # A misfit must stay unlikely even if the law's times are off by the factor that matters.
    light = special.bdtrc(seen - 1, count, chances(1 / _TOO_LIGHT))
    heavy = special.bdtr(seen, count, chances(_TOO_HEAVY))
    for words, chance in (("too light", light), ("too heavy", heavy)):
        if chance[worst := int(chance.argmin())] < _CHANCE:
            return words, (
                f"{seen[worst]:,} of the log's rounds took {time_words(edges[worst])} or more,"
                f" where it expects {round(count * chances(1)[worst], 2):,g}"
            )
    return "fits", ""


def doubts(fits: list[Fit], log: DelayLog, health: Health) -> list[str]:
    """Why the first of `fits` may not stand for the link."""
    best, found = fits[0], []
    cure = "design from the log itself, not from a law"
    if best.tail != "fits":
        found.append(f"no law fits the tail. The best is {best.tail}: {best.misfit}; {cure}")
    if best.gap > max(_LARGEST_GAP, 1.63 / np.sqrt(len(log))):  # Kolmogorov's, at 1%
        found.append(f"the law is off by {percent_words(best.gap)} of the rounds; {cure}")
    if health.independence.passes is False:
        found.append(f"the rounds are not independent, as a law takes them to be; {cure}")
    if health.stationarity.passes is False:
        found.append("the link changed during the log, so one law does not describe it")
    if len(log) < FEWEST_ROUNDS:
        found.append(f"under {FEWEST_ROUNDS} rounds cannot tell one law from another")
    elif health.independence.passes is None:
        found.append("the log cannot show that its rounds are independent, as a law's are")
    return found
