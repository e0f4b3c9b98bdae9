"""Logged motion, cut into segments of integration steps that are all filtered at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import fastest_pole

MAX_STEPS = 2_000_000  # Hours of log, in about a gigabyte.
_MOST_UNCUT_STEPS = 300  # They are taken one after another, in about half a second.
_STEP = 0.15  # In time scales. Runge-Kutta's error in a step is then below a millionth.
FAST_STEP = 0.6  # Over the fastest pole. At 1, a fit puts that pole 1.5% too low, and at 2, 25%.
_CLOSEST_SAMPLES = 0.04  # In time scales. Closer ones add work, and tell little more.
_SEGMENT = 12.0  # In time scales. The filter settles in one or two, so most of it counts.
_LONGEST_GAP = 4.0  # In time scales. Unseen for longer, an unstable plant's error grows 50 times.
_FEWEST_SAMPLES = 8  # In a segment. The first few only find the state.
_USUAL_SAMPLES = 30  # In a segment, where the link is so slow that _SEGMENT would hold fewer.
_FEWEST_BLOCKS = 15  # Their scatter gives the intervals, and 12 of them give it to a fifth.
_HELD_BACK = 5  # One block in this many. Not the last, since a fall is the best of the data.


@dataclass(frozen=True, eq=False)
class Recording:
    """A row for each sample, in time order. Values are absolute, in the model's units."""

    name: str
    t: Array
    y: Array
    """A column for each measured state. NaN where a sample was lost."""
    u: Array
    """The input that acts from this row's time to the next. NaN where it is not known."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """The stretches of time in which one input is held within one step, in time order."""

    u: Array
    lengths: Array
    offsets: Array
    """From the start of its step."""
    steps: NDArray[np.intp]
    """Its step's place in a flattened `Segments.h`."""
    follows: NDArray[np.bool_]
    """Whether the motor comes into it from the piece before."""


@dataclass(frozen=True, eq=False)
class Segments:
    """Arrays are [step, segment]. A step advances by `h`, and then meets `y` if it is `seen`."""

    time_scale: float
    t: Array
    h: Array
    y: Array
    """[step, segment, measured state]."""
    seen: NDArray[np.bool_]
    block: NDArray[np.intp]
    """The samples in time order are cut into equal blocks, whose errors are nearly independent."""
    pieces: Pieces

    @property
    def held_back(self) -> NDArray[np.bool_]:
        """The samples that are not fitted, to test the fit on."""
        return np.asarray(self.seen & (self.block % _HELD_BACK == _HELD_BACK // 2))

    @property
    def seconds(self) -> float:
        return float(self.h.sum())


def cut(recordings: Sequence[Recording], plant: Plant, fastest: float = 0.0) -> Segments:
    """The steps also suit a pole as fast as `fastest`. Raises InputError if none can be used."""
    scale, longest = _scale_and_step(recordings, plant, fastest)
    stretches = [(each, rows) for each in recordings for rows in _stretches(each, scale)]
    if not stretches:
        raise InputError(
            f"found no {_FEWEST_SAMPLES} samples in a row with their inputs known, less than "
            f"{_LONGEST_GAP * scale:.2g} s apart; expected some seconds of them"
        )
    total = sum(each.t[rows[-1]] - each.t[rows[0]] for each, rows in stretches)
    if total / longest > MAX_STEPS or sum(len(rows) for _, rows in stretches) > MAX_STEPS:
        raise InputError(
            f"found {total:,.0f} s of log, which takes over {MAX_STEPS:,} steps for this plant; "
            "expected a few minutes, which tell as much"
        )
    span = _SEGMENT * scale
    parts = []
    for each, rows in stretches:
        by_time = round((each.t[rows[-1]] - each.t[rows[0]]) / span)
        count = max(min(by_time, len(rows) // _USUAL_SAMPLES), 1)
        edges = np.linspace(0, len(rows) - 1, count + 1).round().astype(int)
        parts += [(each, rows[a : b + 1], a > 0) for a, b in pairwise(edges)]
    return _stacked(parts, scale, longest)


def uncut(recordings: Sequence[Recording], plant: Plant) -> Segments:
    """Short recordings: a segment for each stretch's end, and none held back. Raises InputError."""
    scale, longest = _scale_and_step(recordings, plant)
    scale = min(scale, max(np.ptp(each.t) for each in recordings))
    ends = [
        (each, rows[each.t[rows[-1]] - each.t[rows] <= _MOST_UNCUT_STEPS * longest])
        for each in recordings
        for rows in _stretches(each, scale, 2)
    ]
    if not (parts := [(each, rows, False) for each, rows in ends if len(rows) > 1]):
        raise InputError("found no two samples in a row with their inputs known")
    data = _stacked(parts, scale, longest)
    return replace(data, block=0 * data.block)


def _scale_and_step(
    recordings: Sequence[Recording], plant: Plant, fastest: float = 0.0
) -> tuple[float, float]:
    gaps = np.concatenate([np.diff(each.t) for each in recordings])
    scale = time_scale(plant, float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0)
    return scale, min(_STEP * scale, FAST_STEP / max(fastest_pole(plant), fastest, 1e-9))


def time_scale(plant: Plant, interval: float) -> float:
    """The time in which the plant runs away e-fold, or else that of its typical mode."""
    poles = plant.eigenvalues
    sizes = np.abs(poles)[np.abs(poles) > 1e-6 * np.abs(poles).max()]
    rate = max(poles.real.max(), 0.0)
    if rate < 1e-6 * np.abs(poles).max() or not rate:
        rate = np.median(sizes) if sizes.size else 1 / (10 * interval)  # integrators have no scale
    return float(1 / rate)


def _stretches(
    recording: Recording, scale: float, fewest: int = _FEWEST_SAMPLES
) -> Iterator[NDArray[np.intp]]:
    """The rows to use, in runs within which every input is known."""
    t = recording.t
    breaks = np.append(0, np.cumsum(np.isnan(recording.u[:-1]).any(axis=1) | (np.diff(t) < 0)))
    rows = np.flatnonzero(np.isfinite(recording.y).all(axis=1))
    slots = np.floor(t[rows] / (_CLOSEST_SAMPLES * scale))
    rows = rows[np.diff(slots, prepend=np.nan) != 0]
    ends = (np.diff(breaks[rows]) > 0) | (np.diff(t[rows]) > _LONGEST_GAP * scale)
    yield from (r for r in np.split(rows, np.flatnonzero(ends) + 1) if len(r) >= fewest)


def _stacked(
    parts: list[tuple[Recording, NDArray[np.intp], bool]], scale: float, longest: float
) -> Segments:
    """Each part is a recording, its rows, and whether it goes on from the part before."""
    # Each row's step, with unseen ones between rows that are far apart.
    places = [
        np.append(0, np.cumsum(np.ceil(np.diff(each.t[rows]) / longest))).astype(np.intp)
        for each, rows, _ in parts
    ]
    shape = max(place[-1] for place in places) + 1, len(parts)
    t, y = np.zeros(shape), np.zeros((*shape, parts[0][0].y.shape[1]))
    seen, pieces = np.zeros(shape, bool), []
    for s, ((each, rows, goes_on), place) in enumerate(zip(parts, places, strict=True)):
        t[:, s] = np.interp(np.arange(shape[0]), place, each.t[rows])
        y[place, s], seen[place, s] = each.y[rows], True
        nodes, switches = t[: place[-1] + 1, s], each.t[rows[0] : rows[-1] + 1]
        edges = np.union1d(nodes, switches)
        step = np.searchsorted(nodes, edges[:-1], "right")
        held = each.u[rows[0] + np.searchsorted(switches, edges[:-1], "right") - 1]
        follows = goes_on | (np.arange(len(step)) > 0)
        offsets = edges[:-1] - nodes[step - 1]
        pieces.append((held, np.diff(edges), offsets, step * shape[1] + s, follows))
    joined = Pieces(*(np.concatenate(column) for column in zip(*pieces, strict=True)))
    h = np.diff(t, axis=0, prepend=t[:1])
    order = np.cumsum(seen.T).reshape(seen.T.shape).T - 1
    block = order * max(_FEWEST_BLOCKS, len(parts)) // np.count_nonzero(seen)
    return Segments(scale, t, h, y, seen, block, joined)
