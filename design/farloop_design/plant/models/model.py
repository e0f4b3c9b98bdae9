"""A non-linear plant, and the linear one that comes from the same equations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import isfinite
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from farloop_design.common.arrays import LARGEST, SMALLEST, Array
from farloop_design.common.errors import InputError, require_known
from farloop_design.plant.linear import Plant

Derivative = Callable[[Sequence[float], Sequence[float]], Sequence[float]]
InverseMass = Callable[[Sequence[float]], Sequence[Sequence[float]]]

Trigonometric = Callable[[Any], Any]
"""Of a float from `math`, or of an array from numpy."""

EQUILIBRIUM_TOLERANCE = 1e-3
"""What may be left of a sum whose terms should cancel: room for values typed to four digits."""


class Equations(NamedTuple):
    """Functions of plain floats, with the parameters bound, for the emulator's inner loop."""

    derivative: Derivative
    inverse_mass: InverseMass | None = None
    """x -> M(x)^-1, over the rates in their order. Friction and end stops act through it."""


class Parameter(NamedTuple):
    default: float | None
    """None if it follows from the others unless it is given."""
    unit: str = ""
    must_be: str = "finite"
    """Or "positive", or "zero or more"."""

    def allows(self, value: float) -> bool:
        rules = {"finite": True, "positive": value > 0, "zero or more": value >= 0}
        return isfinite(value) and rules[self.must_be]


@dataclass(frozen=True, eq=False)
class Model:
    """dx/dt = f(x, u), with x and u absolute: not measured from an operating point."""

    name: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    build: Callable[[Mapping[str, float]], Equations] = field(repr=False)
    known_parameters: Mapping[str, Parameter] = field(repr=False)
    units: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Of the states and inputs, by name, where known."""
    directions: Mapping[str, str] = field(default_factory=dict, repr=False)
    """For each position, in words for a person at the rig, which way makes it grow."""
    given: Mapping[str, float] = field(default_factory=dict)
    """The parameters that are not left at their defaults."""
    build_for_arrays: Callable[[Mapping[str, Any]], Equations] | None = field(
        default=None, repr=False
    )
    """`build`, where each state, input and parameter may be an array. A fit is quicker with it."""
    drive: str = field(default="", repr=False)
    """What the input of a built-in model is, such as "voltage". Empty for any other."""

    @classmethod
    def from_function(
        cls,
        function: Callable[..., Sequence[float]],
        states: Sequence[str],
        inputs: Sequence[str],
        parameters: Mapping[str, float] | None = None,
    ) -> "Model":
        """Your own plant: `function(x, u, **parameters)` takes numpy arrays and returns dx/dt."""
        if not (_are_names(states) and _are_names(inputs)):
            raise InputError(
                f"found states {states!r} and inputs {inputs!r}, expected a list of names for each"
            )
        names = [*states, *inputs]
        if len(set(names)) < len(names):
            raise InputError(f"found the names {names}, expected no two alike")
        name = getattr(function, "__name__", "model")
        known = {key: Parameter(None) for key in parameters or {}}
        build = partial(_wrap_function, function, name, len(states))
        arrays = partial(_bind_parameters, function)
        model = cls(name, tuple(states), tuple(inputs), build, known, build_for_arrays=arrays)
        return model.with_parameters(parameters or {})

    @property
    def parameters(self) -> dict[str, float]:
        known = self.known_parameters.items()
        return {key: p.default for key, p in known if p.default is not None} | dict(self.given)

    @cached_property
    def equations(self) -> Equations:
        return self.build(self.parameters)

    def __getstate__(self) -> dict[str, object]:
        """The equations are closures, which do not pickle. Another process builds its own."""
        return {key: value for key, value in vars(self).items() if key != "equations"}

    def with_parameters(self, changes: Mapping[str, float]) -> "Model":
        for key, value in changes.items():
            require_known(key, self.known_parameters, f"a parameter of {self.name}")
            rule = self.known_parameters[key]
            if isinstance(value, bool) or not isinstance(value, Real) or not rule.allows(value):
                unit = f", in {rule.unit}" if rule.unit else ""
                raise InputError(
                    f"{key}: found {value!r}, expected a number that is {rule.must_be}{unit}"
                )
        model = replace(self, given={**self.given, **{k: float(v) for k, v in changes.items()}})
        try:
            _ = model.equations  # Refuses parameters that do not fit together.
        except ArithmeticError as error:
            raise InputError(
                f"found {dict(changes)}, expected sizes that a rig has. {error}"
            ) from None
        return model

    def linearise(
        self, x: Sequence[float] | None = None, u: Sequence[float] | None = None
    ) -> Plant:
        """A = df/dx and B = df/du at an equilibrium, which is zero unless it is given."""
        x = (0.0,) * len(self.states) if x is None else x
        u = (0.0,) * len(self.inputs) if u is None else u
        self.require_equilibrium(x, u)
        A, B = (np.where(np.abs(M) < SMALLEST, 0.0, M) for M in self.jacobians(x, u))
        return Plant.from_arrays(A, B, self.states, self.inputs)

    def require_equilibrium(self, x: Sequence[float], u: Sequence[float]) -> None:
        drift = self._drift(x, u)
        if not drift:
            return
        holding = self.holding_input(x)
        advice = (
            "no input holds that state still"
            if holding is None
            else f"the input that holds that state is {_listed(holding)}"
        )
        raise InputError(
            f"x = {_listed(x)} with u = {_listed(u)} is not an equilibrium of {self.name}: "
            f"found {drift}, expected 0; {advice}"
        )

    def holding_input(self, x: Sequence[float]) -> tuple[float, ...] | None:
        """The u that makes x an equilibrium, or None if Newton's method finds none."""
        # From zero an input that enters as u², like a magnet's current, has no slope to follow.
        for first_guess in (0.0, 1.0):
            u = [first_guess] * len(self.inputs)
            try:
                for _ in range(60):  # At a double root, each step gains only one bit.
                    _, B = self.jacobians(x, u)
                    u = (u - np.linalg.lstsq(B, self._evaluate(x, u))[0]).tolist()
                if not self._drift(x, u):
                    return tuple(u)
            except InputError:  # The search left the function's domain.
                continue
        return None

    def jacobians(self, x: Sequence[float], u: Sequence[float]) -> tuple[Array, Array]:
        """df/dx and df/du, by five-point differences, to nine digits."""
        n, point = len(x), np.array([*x, *u], dtype=float)
        columns = []
        for value, direction in zip(point, np.eye(len(point)), strict=True):
            # A power of two near 1e-5 of the value: rounding then leaves about 11 digits.
            h = 2.0 ** (np.ceil(np.log2(max(abs(value), 0.01))) - 17)
            nearby = [(point + k * h * direction).tolist() for k in (-2, -1, 1, 2)]
            f = [self._evaluate(z[:n], z[n:]) for z in nearby]
            with np.errstate(over="ignore", invalid="ignore"):
                slopes = (8 * (f[2] - f[1]) - (f[3] - f[0])) / (12 * h)
            columns.append([float(f"{slope:.9g}") + 0.0 for slope in slopes])
        jacobian = np.array(columns).T
        if not (np.abs(jacobian) <= LARGEST).all():
            raise InputError(
                f"{self.name} has a slope of over {LARGEST:g} at x = {_listed(x)}, "
                f"u = {_listed(u)}; expected sizes that a rig has"
            )
        return jacobian[:, :n].copy(), jacobian[:, n:].copy()

    def _drift(self, x: Sequence[float], u: Sequence[float]) -> str:
        """Words for the first state that would not stay still; empty if all would."""
        change = self._evaluate(x, u)
        terms = np.abs(np.hstack(self.jacobians(x, u))) @ (np.abs([*x, *u]) + 1e-9)
        for name, value, size in zip(self.states, change, terms, strict=True):
            if abs(value) > EQUILIBRIUM_TOLERANCE * size:
                return f"d({name})/dt = {value:.4g}"
        return ""

    def _evaluate(self, x: Sequence[float], u: Sequence[float]) -> Array:
        for values, names in ((x, self.states), (u, self.inputs)):
            if len(values) != len(names) or not all(map(isfinite, values)):
                raise InputError(
                    f"found {_listed(values)}, expected a finite value for each of "
                    + ", ".join(names)
                )
        cause = ""
        try:
            change = np.array(self.equations.derivative(x, u), dtype=float)
        except ArithmeticError as error:
            change, cause = np.array([np.nan]), f". {error}"
        if not np.isfinite(change).all():
            raise InputError(
                f"{self.name} gives dx/dt = {_listed(change.tolist())} at x = {_listed(x)}, "
                f"u = {_listed(u)}; expected finite values{cause}"
            )
        return change


def _wrap_function(
    function: Callable[..., Sequence[float]], name: str, n: int, parameters: Mapping[str, float]
) -> Equations:
    def derivative(x: Sequence[float], u: Sequence[float]) -> list[float]:
        result = function(np.array(x, dtype=float), np.array(u, dtype=float), **parameters)
        try:
            change: list[float] = np.asarray(result, dtype=float).reshape(n).tolist()
        except (TypeError, ValueError):
            raise InputError(
                f"{name} returned {result!r}, expected {n} numbers: the rate of each state"
            ) from None
        return change

    return Equations(derivative)


def _bind_parameters(
    function: Callable[..., Sequence[float]], parameters: Mapping[str, Any]
) -> Equations:
    return Equations(partial(function, **parameters))


def _are_names(names: object) -> bool:
    if isinstance(names, str) or not isinstance(names, Sequence):
        return False
    return bool(names) and all(isinstance(name, str) and name for name in names)


def _listed(values: Sequence[float]) -> str:
    return "[" + ", ".join(f"{value:.6g}" for value in values) + "]"
