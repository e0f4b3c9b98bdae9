"""When a table's rounds were sent, and those that it passes over."""

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.common.words import counted
from farloop_design.delays.readers import clock
from farloop_design.delays.readers.reading import Reading, check_gaps, check_rounds

_RUN = 20
"""Numbers that fall and stay low for this many rows are those of a new run."""
_NEAR_WRAP = 30  # A convention: a wide counter's last few numbers may all be lost.


def add_send_times(reading: Reading, stamps: Array, on_arrival: bool, is_wall: bool) -> None:
    """Put the rounds in the order sent. With `on_arrival`, the stamps are the answers' times."""
    stamps = np.where(np.isfinite(stamps), stamps, np.nan)
    if on_arrival:
        stamps = np.where(np.isfinite(reading.round_trips), stamps - reading.round_trips, np.nan)
    sent = clock.filled(clock.past_midnights(stamps))
    if sent is None or len(sent) < 2:
        return
    reading.clock = sent if is_wall else None
    steps = np.diff(sent)
    back = steps < 0
    if back.any():
        pace = float(np.median(np.abs(steps)))
        longest = reading.round_trips[np.isfinite(reading.round_trips)].max(initial=0)
        restarts = steps < -(10 * pace + longest)
        if restarts.any() and back.mean() <= 0.1:
            sent = np.concatenate(([0], np.cumsum(np.where(restarts, pace, steps))))
            reading.details.append(f"{restarts.sum() + 1:,} runs, joined end to end")
        if (np.diff(sent) < 0).any():
            order = np.argsort(sent, kind="stable")
            sent, reading.round_trips = sent[order], reading.round_trips[order]
            reading.clock = None if reading.clock is None else reading.clock[order]
            if back.mean() > 0.1:
                reading.warnings.append(
                    "its rows are sorted or shuffled, and were put back in the order of their times"
                )
    sent = clock.spread_over_ticks(sent)
    if sent is not None and sent[-1] > sent[0]:
        reading.sent = clock.difference(sent, float(sent[0]))


def with_gaps(name: str, numbers: Array, *series: Array) -> tuple[int, list[Array]]:
    """How many sequence numbers are missing, and each series with infinity in their places."""
    steps = np.diff(numbers)
    if not np.isfinite(numbers).all() or (steps != steps.round()).any():
        return 0, list(series)
    places = _places(numbers)
    check_rounds(name, int(places.max()) + 1)
    check_gaps(name, int(places.max()) + 1, len(numbers))
    spread = [np.full(int(places.max()) + 1, np.inf) for _ in series]
    for full, values in zip(spread, series, strict=True):
        full[places.astype(int)] = values
    return len(spread[0]) - len(numbers), spread


def _places(numbers: Array) -> Array:
    """Each row's place among the rounds sent. Answers may overtake each other, or come twice."""
    numbers = unwrapped(numbers)
    steps = np.diff(numbers)
    if (steps >= 0).all():
        return np.concatenate(([0], np.cumsum(np.maximum(steps, 1))))
    runs = np.searchsorted(run_ends(numbers), np.arange(len(numbers)))
    order = np.lexsort((numbers, runs))
    steps = np.where(np.diff(runs[order]) > 0, 1, np.diff(numbers[order]).clip(1))
    places = np.zeros(len(numbers))
    places[order[1:]] = np.cumsum(steps)
    return places


def run_ends(numbers: Array) -> NDArray[np.intp]:
    """After a late answer the old numbers go on, but a new run stays below them."""
    back = np.flatnonzero(np.diff(numbers) < 0)
    if not len(back) or len(np.unique(numbers)) == len(numbers) > np.ptp(numbers) / 2:
        return back[:0]
    padded = np.append(numbers, np.full(_RUN, np.inf))
    padded[len(numbers)] = numbers[-1]  # a run may be cut off after its first round
    below = np.array([padded[back + ahead] < numbers[back] for ahead in range(2, _RUN + 1)])
    ends: NDArray[np.intp] = back[
        below.all(axis=0) | (below[0] & (numbers[back + 1] <= numbers.min() + 2))
    ]
    return ends


def unwrapped(numbers: Array, near: int = _NEAR_WRAP) -> Array:
    """A counter of 8, 16 or 32 bits wraps only if it is seen at its very top; else runs ended."""
    size = next((2**bits for bits in (8, 16, 32) if numbers.max() < 2**bits), None)
    if size is None or numbers.max() < size - 1 - near * (size > 256):
        return numbers
    steps = np.diff(numbers, prepend=numbers[0])
    wraps = (steps < -0.9 * size).astype(int) - (steps > 0.9 * size)
    return np.asarray(numbers + size * np.cumsum(wraps))


def gap_warning(missing: int, label: str, is_counted: bool) -> str:
    outcome = "each was counted as lost" if is_counted else "if they were lost, add a row for each"
    return f"column {label} passes over {counted(missing, 'number')}; {outcome}"
