"""`[hardware] faults`: each is a time, one kind of fault, and perhaps how long it lasts."""

from collections.abc import Callable
from math import inf
from typing import Any, get_args

from farloop.files.documents.problems import Problem, one_of, unexpected
from farloop.files.documents.values import SHORTEST_TIME, duration, each, number
from farloop_design.plant.hardware.description import FaultKind, ScriptedFault

MOST_FAULTS = 1000  # The emulator looks through them all at each message.
_SLOWEST = 1000.0  # Times. It makes an outage of any link.
_KINDS = get_args(FaultKind)
_EXAMPLE = '{ at = "5 s", outage = "400 ms" }'


def read_faults(value: object) -> list[ScriptedFault]:
    if isinstance(value, list) and len(value) > MOST_FAULTS:
        raise unexpected(value, f"at most {MOST_FAULTS:,} faults")
    return each(_fault)(value)


def _fault(table: object) -> ScriptedFault:
    if not isinstance(table, dict):
        raise unexpected(table, f"a table, such as {_EXAMPLE}")
    given = {key: _value(key, value) for key, value in table.items()}
    kinds = [kind for kind in _KINDS if kind in given]
    if len(kinds) != 1:
        found = " and ".join(kinds) or "no fault"
        raise Problem(f"found {found}, expected just one of {', '.join(_KINDS)} in each entry")
    if "at" not in given:
        raise Problem(f"found no `at`, expected the time after `running`, as in {_EXAMPLE}")
    (kind,) = kinds
    if "for" in given and kind in ("outage", "reboot"):
        why = "`outage` is itself the length" if kind == "outage" else "a reboot takes no time"
        raise Problem(f"found `for`, expected none: {why}", "for")
    return ScriptedFault(
        kind,
        given["at"],
        given.get("outage", given.get("for", inf)),
        given.get("loss", given.get("slower", 1.0)),
        tuple(given.get("stuck", ())),
    )


def _value(key: str, value: object) -> Any:
    if key not in _CHECKS:
        raise Problem(f"found an unknown key, expected {one_of(key, _CHECKS)}", key)
    try:
        return _CHECKS[key](value)
    except Problem as problem:
        raise Problem(str(problem), key) from None


def _length(value: object) -> float:
    if (seconds := duration(value)) < SHORTEST_TIME:
        raise unexpected(value, 'a time above 0, such as "400 ms"')
    return seconds


def _true(value: object) -> bool:
    if value is not True:
        raise unexpected(value, "true, with no quotes")
    return value


def _states(value: object) -> list[str]:
    names = value if isinstance(value, list) else [value]
    if not names or not all(isinstance(name, str) for name in names):
        raise unexpected(value, "a state's name in quotes, or a list of them")
    return list(map(str, names))


_CHECKS: dict[str, Callable[[object], Any]] = {
    "at": duration,
    "for": _length,
    "outage": _length,
    "loss": number("a chance above 0 and up to 1, such as 0.3 for 30%", lambda p: 0 < p <= 1),
    "slower": number(
        f"how many times, above 1 and up to {_SLOWEST:g}", lambda n: 1 < n <= _SLOWEST
    ),
    "reboot": _true,
    "stuck": _states,
}
