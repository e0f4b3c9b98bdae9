"""A user's function, or object with memory, as a law."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.loop.timing import Timing
from farloop_runtime.laws.contract import Law, SetPoint, Signals

LawFunction = Callable[[float, Array, Array], Any] | type
"""(t_k, x_k, u_{k-1}) -> u_k, or (u_k, signals by name). It is not told the set point."""

MAX_SIGNALS = 64
MAX_TEXT = 200  # Characters of a signal's name or value, so that a row stays short.


class BadResult(InputError):
    """The law returned, but not with a command."""


class FunctionLaw(Law):
    """A class is instantiated. Each arming or path begins with `reset()`, or a new instance."""

    def __init__(self, function: LawFunction, timing: Timing) -> None:
        self.name: str = getattr(function, "__name__", type(function).__name__)
        self._class = function if isinstance(function, type) else None
        self._function: Any = function() if isinstance(function, type) else function
        _require_callable(self.name, self._function)
        self.timing, self._has_run, self._is_stale = timing, False, True

    def reset(self) -> None:
        self._is_stale = True  # The user's code runs only in `command`, where it is guarded.

    def observe(self, t: float, interval: float, x: Vector | None, held: Vector) -> None:
        self._t, self._x, self._held = t, x, held

    def command(self, set_point: SetPoint) -> Vector:
        if self._is_stale:
            self._forget()
        self.signals = None
        result = self._function(self._t, np.array(self._x), np.array(self._held))
        if isinstance(result, tuple | list) and len(result) == 2 and isinstance(result[1], Mapping):
            result, self.signals = result[0], _plain_signals(result[1])
        try:
            values = np.ravel(result)
            u = () if values.dtype.kind == "c" else tuple(map(float, values))
        except (TypeError, ValueError, OverflowError):
            u = ()
        if len(u) != (m := len(self._held)):
            raise BadResult(
                f"the controller returned {result!r:.200}, expected {m} number(s): the input"
            )
        return u

    def _forget(self) -> None:
        if callable(reset := getattr(self._function, "reset", None)):
            reset()
        elif self._class is not None and self._has_run:
            self._function = self._class()
        self._has_run, self._is_stale = True, False


def _require_callable(name: str, function: object) -> None:
    if not callable(function):
        raise InputError(
            f"{name} cannot be called; expected a function law(t, x, u), or an object or a class "
            "with __call__(self, t, x, u)"
        )
    signature = None
    with suppress(ValueError):  # compiled code may not tell it
        signature = inspect.signature(function, follow_wrapped=False)
    try:
        if signature is not None:
            signature.bind(0.0, (), ())
    except TypeError:
        raise InputError(f"found {name}{signature}, expected {name}(t, x, u)") from None
    if inspect.iscoroutinefunction(function):
        raise InputError(f"{name} is async; expected a plain function, which returns the input")


def _plain_signals(given: Mapping[Any, Any]) -> Signals:
    """Copies, since the law may change its own. A vector gives name_1, name_2 and so on."""
    signals: dict[str, float | str] = {}
    for key, value in given.items():
        name = str(key)[:MAX_TEXT]
        is_vector = isinstance(value, np.ndarray | list | tuple)
        values = np.ravel(np.array(value, dtype=object))[:MAX_SIGNALS] if is_vector else [value]
        for place, each in enumerate(values, 1):
            if each is not None and len(signals) < MAX_SIGNALS:
                is_number = isinstance(each, Real | np.bool_)
                title = name if len(values) == 1 else f"{name}_{place}"
                signals[title] = float(each) if is_number else str(each)[:MAX_TEXT]
    return signals
