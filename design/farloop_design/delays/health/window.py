"""The part of a log between two times."""

import re
from datetime import UTC, datetime

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.durations import seconds_in
from farloop_design.common.errors import InputError
from farloop_design.common.words import time_words
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers.clock import DAY

_DATED = 1e8  # Seconds. A clock below this counts from the log's first midnight, not from 1970.


def rows_between(log: DelayLog, clock: Array | None, start: str | None, end: str | None) -> slice:
    """The rounds sent from `start` and before `end`. `clock` has their wall-clock times."""
    first = 0 if start is None else _first_row_from(log, clock, start, 0)
    stop = len(log) if end is None else _first_row_from(log, clock, end, first)
    if not np.isfinite(log.round_trips[first:stop]).any():
        found = f"{stop - first:,} rounds and no answer" if stop > first else "no rounds"
        covers = "" if log.sent is None else f"; it covers {time_words(log.sent[-1])}"
        covers += "" if clock is None else f", {clock_span(clock)}"
        raise InputError(f"{log.name} has {found} in that window{covers}")
    return slice(first, stop)


def clock_span(clock: Array) -> str:
    form = "%Y-%m-%d %H:%M:%S" if clock[0] > _DATED else "%H:%M:%S"
    first, last = (datetime.fromtimestamp(t, UTC).strftime(form) for t in clock[[0, -1]])
    return f"from {first} to {last}"


def _first_row_from(log: DelayLog, clock: Array | None, text: str, earliest: int) -> int:
    times, moment = log.sent, seconds_in(text)
    if moment is None:
        times, (moment, is_dated) = clock, _wall_time(text.strip())
        if clock is None or (is_dated and clock[0] < _DATED):
            lacks = "wall-clock times" if clock is None else "dates in the form 2025-03-14"
            raise InputError(f"{log.name} has no {lacks}; give a time from its start, as '5 min'")
        if not is_dated:
            # The next such time of day, unless the log is over by then.
            since = clock[min(earliest, len(clock) - 1)]
            moment = since + (moment - since) % DAY
            moment -= DAY * (moment - clock.max() > max(0, since + DAY - moment))
    if times is None:
        raise InputError(f"{log.name} has no send times, so no window of time can be cut from it")
    is_past = times >= moment - 1e-6  # send times are sums, with their rounding
    return int(is_past.argmax()) if is_past.any() else len(log)


def _wall_time(text: str) -> tuple[float, bool]:
    """Seconds, and whether they count from 1970 or only from midnight."""
    is_dated = not re.match(r"\d\d?:", text)
    whole = text if is_dated else "1970-01-01T" + "0" * (text[1] == ":") + text
    try:
        moment = datetime.fromisoformat(whole)
    except ValueError:
        raise InputError(
            f"found the time {text!r}; expected one from the start, such as 90 or '5 min', or on"
            " the wall clock, such as 14:30 or '2025-03-14 14:30'"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), is_dated
