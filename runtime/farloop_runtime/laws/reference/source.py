"""What the user asks of some states against time: a table, or a function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError, require_known
from farloop_runtime.laws.user_errors import own_traceback
from farloop_runtime.rig import Rig

FUNCTION = "the reference"
"""The name of one that is no file."""
ReferenceFunction = Callable[[float], Any]
"""t -> values by the state's name, or the whole state."""


@dataclass(frozen=True, eq=False)
class Reference:
    name: str
    states: tuple[int, ...]
    at: Callable[[Array], Array]
    """[time, state of `states`], for times from 0 on. It may raise InputError."""
    end: float = inf
    """From then on it stays still."""
    corners: Array | None = None
    """A table's own times, at which it has its extremes."""

    @classmethod
    def of_table(cls, name: str, rig: Rig, t: Array, columns: Mapping[str, Array]) -> "Reference":
        """Straight lines join the cells that have numbers. The first and the last are held."""
        known = [(t[np.isfinite(each)], each[np.isfinite(each)]) for each in columns.values()]

        def at(times: Array) -> Array:
            return np.column_stack([np.interp(times, *column) for column in known])

        return cls(name, tuple(map(rig.plant.states.index, columns)), at, float(t[-1]), t)

    @classmethod
    def of_function(cls, rig: Rig, function: ReferenceFunction) -> "Reference":
        names = rig.plant.states
        first = _called(function, 0.0)
        given = list(first) if isinstance(first, Mapping) else list(names)
        for name in given:
            require_known(str(name), names, "a state")
        expected = (
            f"expected finite values by name, such as {{{(given or names)[0]!r}: 0.1}}, with the "
            f"same names at all times, or all {len(names)} states"
        )

        def values(t: float) -> list[float]:
            result = _called(function, t)
            try:
                is_named = isinstance(result, Mapping)
                row = [
                    float(v) for v in ([result[n] for n in given] if is_named else np.ravel(result))
                ]
                count = len(result) if is_named else len(names)
                if 0 < len(row) == len(given) == count and abs(sum(row)) < inf:
                    return row
            except (TypeError, ValueError, KeyError):
                pass
            raise InputError(f"at t = {t:.4g} s it gives {result!r:.80}; {expected}")

        def at(times: Array) -> Array:
            return np.array([values(t) for t in times.tolist()])

        return cls(FUNCTION, tuple(map(names.index, given)), at)


def _called(function: ReferenceFunction, t: float) -> Any:
    try:
        return function(t)
    except (Exception, SystemExit) as error:
        raise InputError(f"at t = {t:.4g} s it raised:\n{own_traceback(error)}") from None
