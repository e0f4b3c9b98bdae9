"""Dates and times of day, and send times made from a log's stamps."""

import re
from datetime import datetime

import numpy as np

from farloop_design.common.arrays import Array

DAY = 86_400.0
_EPOCH = datetime(1970, 1, 1)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_WORD = r"(?:[^\W\d_]{2,9}\.?,? +)"
_DATE = rf"{_WORD}{{0,2}}(?:\d{{1,4}}[-./ ](?:\d\d?|[^\W\d_]{{3,9}})[-./, ]+\d{{1,4}}\.?|\d\d?)"
_TIME = r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?!:?\d)"
STAMP = re.compile(
    rf"(?:(?:{_DATE}|\d+ days?)[,T_ -]+|{_WORD})?{_TIME}(?: ?([AaPp])\.?[Mm]\b\.?)?"
    r"(?: ?(?:Z\b|[+-]\d\d:?\d\d\b|(?!PING)[A-Z]{3,4}\b))?(?: \d{4}\b(?! [Bb]))?"
)
"""A time of day, with or without a date, as `date`, `ts`, PowerShell or a spreadsheet write it."""


def stamp_seconds(text: str) -> float | None:
    """Seconds since 1970 for an ISO date. Otherwise since midnight, as 01/02 may be either day."""
    if _ISO_DATE.match(text):
        try:
            moment = datetime.fromisoformat(text)
            return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()
        except ValueError:
            pass
    match = STAMP.fullmatch(text)
    if match is None:
        return None
    hours, minutes, seconds, half = match.groups()
    hour = int(hours) if half is None else int(hours) % 12 + 12 * (half in "Pp")
    return 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", "."))


def past_midnights(stamps: Array) -> Array:
    """Times of day, made to go on rising after midnight."""
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 2 or stamps[known].max() >= DAY:
        return stamps
    stamps = stamps.copy()
    stamps[known[1:]] += DAY * np.cumsum(np.diff(stamps[known]) < -DAY / 2)
    return stamps


def epoch_unit(stamp: float) -> str | None:
    """The one unit in which `stamp`, counted from 1970, is a date from 2014 to 2039."""
    scales = {"s": 1e9, "ms": 1e12, "us": 1e15, "ns": 1e18}
    return next((unit for unit, scale in scales.items() if 1.4 <= stamp / scale <= 2.2), None)


def difference(later: Array, earlier: Array | float) -> Array:
    """Without the noise that a float adds to a time as large as a date."""
    sizes = np.abs(later[np.isfinite(later)])
    noise = 4 * np.spacing(sizes.max(initial=1.0))
    return np.round(later - earlier, int(-np.log10(noise)))


def filled(times: Array) -> Array | None:
    """`times` with each unknown one put between its neighbours, or beyond the end at their pace."""
    known = np.flatnonzero(np.isfinite(times))
    if len(known) == len(times):
        return times
    if len(known) < 2:
        return None
    rows = np.arange(len(times))
    pace = np.median(np.diff(times[known]) / np.diff(known))
    beyond = rows - rows.clip(known[0], known[-1])
    result: Array = np.interp(rows, known, times[known]) + pace * beyond
    return result


def spread_over_ticks(times: Array) -> Array | None:
    """Rising stamps from a clock that is slower than the rounds, with each tick shared out."""
    ticked = np.diff(times, prepend=-np.inf) > 0
    if ticked.mean() > 0.9:
        return times
    # The log began somewhere within its first tick.
    ticked[0] = ticked.sum() < 3
    return filled(np.where(ticked, times, np.nan))
