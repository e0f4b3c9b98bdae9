"""Assumed delays: a law for each direction, and a chance of loss. Times are seconds."""

from copy import copy
from dataclasses import dataclass, field, replace
from math import inf, log
from typing import Any, ClassVar, Literal, Protocol, get_args

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.durations import (
    LONGEST_TIME,
    SHORTEST_DELAY,
    expected_instead_of,
    seconds_in,
)
from farloop_design.common.errors import InputError

Distribution = Literal["constant", "exponential", "uniform", "gamma", "lognormal"]

_SHAPE_RANGE = (0.01, 1e6)  # A convention: a deviation from 10 means down to a thousandth.
_SIGMA_RANGE = (1e-3, 5.0)  # A convention: from all but constant to e^5-fold swings.


class Frozen(Protocol):
    """A frozen scipy.stats distribution, in seconds."""

    def support(self) -> Any: ...


@dataclass(frozen=True, init=False)
class Delay:
    """One direction's delay: `base`, plus a part whose mean is `mean`.

    A uniform part lies between 0 and twice its mean. A gamma part needs `shape`, and a log-normal
    one `sigma`, the standard deviation of its logarithm. A time is a number of seconds, or text
    such as "10 ms".
    """

    base: float = 0.0
    distribution: Distribution = "constant"
    mean: float = 0.0
    shape: float | None = None
    sigma: float | None = None

    def __init__(
        self,
        base: float | str = 0.0,
        distribution: Distribution = "constant",
        mean: float | str = 0.0,
        shape: float | None = None,
        sigma: float | None = None,
    ) -> None:
        times = {"base": _seconds("base", base), "mean": _seconds("mean", mean)}
        vars(self).update(times, distribution=distribution, shape=shape, sigma=sigma)
        if self.distribution not in get_args(Distribution):
            known = ", ".join(get_args(Distribution))
            raise InputError(f"distribution is {self.distribution!r}; expected one of {known}")
        if self.distribution != "constant" and self.mean == 0:
            raise InputError(f"the {self.distribution} distribution needs a mean above 0")
        self._check_parameter("shape", self.shape, "gamma", *_SHAPE_RANGE)
        self._check_parameter("sigma", self.sigma, "lognormal", *_SIGMA_RANGE)

    def _check_parameter(
        self, name: str, value: float | None, owner: Distribution, low: float, high: float
    ) -> None:
        if self.distribution != owner:
            if value is not None:
                raise InputError(f"{name} is for the {owner} distribution, not {self.distribution}")
        elif value is None:
            raise InputError(f"the {owner} distribution needs {name}, from {low:g} to {high:g}")
        elif not (_is_number(value) and low <= value <= high):
            raise InputError(f"{name} is {value!r}; expected a number from {low:g} to {high:g}")

    @property
    def shortest(self) -> float:
        return self.base + self.mean * (self.distribution == "constant")

    @property
    def longest(self) -> float:
        return self.base + {"constant": self.mean, "uniform": 2 * self.mean}.get(
            self.distribution, inf
        )

    @property
    def gamma_shape(self) -> float:
        """An exponential part is a gamma part of shape 1."""
        return self.shape or 1.0

    def stretched(self, factor: float) -> "Delay":
        # The search for a margin may pass the limits that a user's own times must keep.
        stretched = copy(self)
        vars(stretched).update(base=self.base * factor, mean=self.mean * factor)
        return stretched

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        if self.distribution == "constant":
            return np.full(count, self.shortest, dtype=np.float64)
        if self.distribution == "uniform":
            return self.base + rng.uniform(0, 2 * self.mean, count)
        if self.sigma is not None:
            return self.base + rng.lognormal(log(self.mean) - self.sigma**2 / 2, self.sigma, count)
        return self.base + rng.gamma(self.gamma_shape, self.mean / self.gamma_shape, count)


def _is_number(value: object) -> bool:
    """Python's or numpy's."""
    return hasattr(value, "__float__") and np.ndim(value) == 0 and not isinstance(value, str)  # type: ignore[arg-type]


def _seconds(name: str, value: float | str) -> float:
    seconds = seconds_in(value) if isinstance(value, str) else value
    if seconds is None or not _is_number(seconds):
        raise InputError(f"{name} is {value!r}; expected {expected_instead_of(value)}")
    if seconds != 0 and not SHORTEST_DELAY <= seconds <= LONGEST_TIME:
        raise InputError(
            f"{name} is {seconds} s; expected a finite time, 0 or from {SHORTEST_DELAY:g} s to "
            f"{LONGEST_TIME:g} s"
        )
    return float(seconds)


@dataclass(frozen=True)
class DelayLaw:
    """A round trip is `up` plus `down`, drawn independently. `loss` is the chance of no answer."""

    up: Delay = Delay()
    down: Delay = Delay()
    loss: float = 0.0
    datagrams: bool | None = field(default=None, repr=False)
    """Whether a late message holds up no other. None leaves that to the rig's link."""
    name: ClassVar[str] = "the assumed law"

    def __post_init__(self) -> None:
        from farloop_design.delays import scipy_delay  # It builds on Delay.

        for name, delay in (("up", self.up), ("down", self.down)):
            if scipy_delay.is_scipy(delay):
                vars(self)[name] = scipy_delay.from_scipy(name, delay)
            elif not isinstance(delay, Delay):
                raise InputError(f'{name} is {delay!r}; expected a Delay, such as Delay("10 ms")')
        if not (_is_number(self.loss) and 0 <= self.loss < 1):
            raise InputError(f"loss is {self.loss!r}; expected a chance from 0 up to, but not, 1")

    @property
    def mean(self) -> float:
        """The mean round trip of the rounds that are answered."""
        return self.up.base + self.up.mean + self.down.base + self.down.mean

    def stretched(self, factor: float) -> "DelayLaw":
        """Every round trip times `factor`."""
        return replace(self, up=self.up.stretched(factor), down=self.down.stretched(factor))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Round trips; a lost round's is infinite."""
        round_trips = self.up.draw(rng, count) + self.down.draw(rng, count)
        if self.loss:
            round_trips[rng.random(count) < self.loss] = inf
        return round_trips
