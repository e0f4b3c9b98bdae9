"""A frozen scipy.stats distribution as a delay."""

from math import exp, inf, isfinite, log
from typing import Any

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.durations import LONGEST_TIME, SHORTEST_DELAY
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_law import Delay


class ScipyDelay(Delay):
    """A family that Delay does not have. `distribution` is its name, with its arguments."""

    frozen: Any
    __eq__, __hash__ = object.__eq__, object.__hash__  # The fields do not tell two of them apart.

    def __init__(self, frozen: Any, base: float, mean: float) -> None:
        vars(self).update(frozen=frozen, base=base, mean=mean, distribution=_call(frozen))
        vars(self).update(_own_base=base, _own_mean=mean)

    @property
    def longest(self) -> float:
        return self.base + float(self._ours(self.frozen.support()[1]))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.base + self._ours(self.frozen.rvs(size=count, random_state=rng))

    def beyond(self, seconds: Array) -> Array:
        """The chance that the part above `base` is longer."""
        return np.asarray(self.frozen.sf(self._theirs(seconds)), float)

    def passed_with(self, chances: Array) -> Array:
        """The inverse of `beyond`."""
        return self._ours(self.frozen.isf(chances))

    def log_density(self, seconds: Array) -> Array:
        """Up to a constant."""
        with np.errstate(all="ignore"):
            return np.asarray(self.frozen.logpdf(self._theirs(seconds)), float)

    def tail(self) -> tuple[float, float]:
        """How fast the log-density falls, as far out as scipy can tell: by second, and by ln s."""
        far = self.mean * 2.0 ** np.arange(-2, 300, 0.5)
        density = self.log_density(far)
        known = np.flatnonzero(np.isfinite(density))
        if self.longest < inf or len(known) < 2:
            return inf, inf
        a, b = known[-2:]
        fall = float(density[a] - density[b])
        return fall / float(far[b] - far[a]), fall / log(far[b] / far[a])

    def _ours(self, values: Any) -> Array:
        stretch = self.mean / vars(self)["_own_mean"]
        return np.asarray(np.maximum(values - vars(self)["_own_base"], 0.0) * stretch, float)

    def _theirs(self, seconds: Array) -> Any:
        return vars(self)["_own_base"] + seconds * (vars(self)["_own_mean"] / self.mean)


def is_scipy(value: object) -> bool:
    return hasattr(value, "rvs") and hasattr(value, "support")


def from_scipy(name: str, given: Any) -> Delay:
    """Delay's own families become a Delay, so they give the very same figures."""
    if not hasattr(given, "dist"):
        if getattr(given, "numargs", 1) or type(given).__name__.endswith("_gen"):
            raise InputError(
                f"{name} is a family of distributions; expected a frozen one, such as "
                "scipy.stats.expon(loc=0.01, scale=0.02)"
            )
        given = given()  # Such as an rv_histogram, which has no parameters to give.
    found = f"{name} is {_call(given)}"
    if not hasattr(given.dist, "pdf"):
        raise InputError(f"{found}, which is discrete; expected a continuous one, or round trips")
    low, high = given.support()
    if np.ndim(low) or np.isnan(low):
        raise InputError(f"{found}; expected one distribution, with parameters that scipy accepts")
    if low < -SHORTEST_DELAY:  # Less is the rounding of a cut at 0.
        raise InputError(
            f"{found}, which reaches down to {low:g} s; expected no negative delay. Cut it off at "
            "0, as scipy.stats.truncnorm can"
        )
    base = float(low) if low >= SHORTEST_DELAY else 0.0
    mean = float(given.mean()) - base
    if not (isfinite(mean) and mean >= SHORTEST_DELAY and base + mean <= LONGEST_TIME):
        raise InputError(
            f"{found}, whose mean is {base + mean:g} s; expected a finite one, from "
            f"{SHORTEST_DELAY:g} s above its least value to {LONGEST_TIME:g} s. For a heavier "
            "tail, give draws from it as the round trips"
        )
    family = given.dist.name
    if family in ("expon", "uniform") and (family == "expon") == (high == inf):
        return Delay(base, "exponential" if family == "expon" else "uniform", mean)
    if family in ("gamma", "erlang", "chi2"):
        return Delay(base, "gamma", mean, shape=mean**2 / float(given.var()))
    if family == "lognorm":
        sigma = float(given.args[0] if given.args else given.kwds["s"])
        return Delay(base, "lognormal", (given.median() - base) * exp(sigma**2 / 2), sigma=sigma)
    return ScipyDelay(given, base, mean)


def _call(frozen: Any) -> str:
    arguments = [*map(str, frozen.args), *(f"{key}={each}" for key, each in frozen.kwds.items())]
    return f"{frozen.dist.name}({', '.join(arguments)})"
