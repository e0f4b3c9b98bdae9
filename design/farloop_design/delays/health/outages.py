"""The longest time for which the link gave no answer."""

from dataclasses import dataclass

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.timeline import row_gaps


@dataclass(frozen=True)
class Outage:
    """From a round's sending until the first answer to it, or to any round after it."""

    seconds: float
    first_row: int
    last_row: int
    """The last round sent during it. Rows count from 0."""
    lost: int
    is_timed: bool
    """Without send times, lost rounds are taken to follow each other by a median round trip."""
    is_open: bool = False
    """The log does not show its end."""


def send_times(log: DelayLog) -> Array:
    """When each round was sent, and then when the log ends, with pauses between runs cut out."""
    gaps = row_gaps(log.round_trips, log.sent)
    if gaps is None:
        answered = np.isfinite(log.round_trips)
        gaps = np.where(answered, log.round_trips, np.median(log.round_trips[answered]))
    return np.concatenate(([0.0], np.cumsum(gaps)))


def longest_outage(log: DelayLog) -> Outage:
    times = send_times(log)
    sent = times[:-1]
    answers = np.minimum.accumulate((sent + log.round_trips)[::-1])[::-1]
    waits = np.where(np.isfinite(answers), answers, times[-1]) - sent
    is_open = ~np.isfinite(answers)
    for silence in log.silences:
        logged = times if log.sent is None else log.sent
        waits[silence.row : np.searchsorted(logged, logged[silence.row] + silence.seconds)] = 0.0
    for silence in log.silences:
        waits[silence.row], is_open[silence.row] = silence.seconds, silence.is_open
    first = int(waits.argmax())
    seconds = round(float(waits[first]), 9)
    sent = log.sent if log.silences and log.sent is not None else sent
    last = max(first, int(np.searchsorted(sent, sent[first] + seconds - 1e-9)) - 1)
    lost = int(np.isinf(log.round_trips[first : last + 1]).sum())
    return Outage(seconds, first, last, lost, log.sent is not None, bool(is_open[first]))
