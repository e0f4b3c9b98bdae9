"""Times, in seconds, and counts."""

from math import inf
from numbers import Integral, Real
from typing import cast

from farloop.files.documents.problems import Problem
from farloop.files.rig.times import check_min_interval
from farloop_design.common.durations import LONGEST_TIME, SHORTEST_DELAY
from farloop_design.common.errors import InputError
from farloop_design.loop.timing import Timing, TimingRequest


def loop_time(name: str, value: object) -> float | None:
    """The minimum interval, which may be 0; or a timeout or a watchdog, which may be None."""
    if name != "min_interval" and (value is None or value == inf):
        return None
    if isinstance(value, Real) and not isinstance(value, bool):
        seconds = cast(float, value)
        if SHORTEST_DELAY <= seconds <= LONGEST_TIME or (seconds == 0 and name == "min_interval"):
            return float(seconds)
        if 0 < seconds < inf:
            span = f"from {SHORTEST_DELAY:g} to {LONGEST_TIME:g}"
            raise InputError(f"{name} is {value!r}; expected a number of seconds {span}")
    wanted = "0 or more" if name == "min_interval" else "above 0, or None"
    raise InputError(f"{name} is {value!r}; expected a number of seconds, {wanted}")


def check_times(times: Timing | TimingRequest) -> None:
    try:
        check_min_interval(times)
    except Problem as problem:
        raise InputError(str(problem)) from None


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r:.60}; expected a whole number, {least} or more")
    return int(value)


def positive_time(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < inf:
        raise InputError(f"{name} is {value!r:.60}; expected a number of seconds, above 0")
    return float(value)
