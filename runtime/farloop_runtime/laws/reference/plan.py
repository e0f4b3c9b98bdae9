"""The motion that is planned for a reference, checked against the limits before it is used."""

from dataclasses import replace
from math import ceil, inf

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.identification.recording import time_scale
from farloop_runtime.laws.reference.approach import POINTS, Approach
from farloop_runtime.laws.reference.inversion import Inverse, filtered
from farloop_runtime.laws.reference.source import Reference
from farloop_runtime.rig import Rig

MOST_POINTS = 2_000_000  # Hours of a pendulum's motion, in about 100 MB.
CHECKED_AHEAD, MOST_CHECKED = 300.0, 3600.0
"""Seconds of a function that are checked before a run with no duration, and before any."""
WORST_FIT = 0.2
"""The plan may differ from the reference by this share of it, in rms."""
_POINTS_PER_SCALE = 16  # In the time in which the plant runs away e-fold.
_BANDWIDTHS = 0.3 * 0.6 ** np.arange(9)  # Radians a point: from 5 to 0.08 over the time scale.
_EFFORT_PRICE = 0.3  # A plan that takes half of a limit must fit 7.5% better to be chosen.
_BLOCK = 256  # Points by which a function's plan is extended, in about a millisecond.
_TRIAL_POINTS = 1 << 15  # A long reference's bandwidth is first tried on so many.


class Plan:
    """Rows of [x; u; the states as they were asked for], from the operating point.

    Corners and steps are rounded, as little as the limits allow. `duration` is the run's, if known.
    """

    _rows: Array
    _asked: Array
    """The reference on both sides of the last row, as far as the filter reaches."""

    def __init__(self, rig: Rig, reference: Reference, duration: float | None = None) -> None:
        self._rig, self.name = rig, reference.name
        self.scale = time_scale(rig.plant, 0.02)
        self.step = min(self.scale / _POINTS_PER_SCALE, max(0.02, self.scale / 200))
        self._centre = np.array(rig.operating_x + rig.operating_u)
        self._names = rig.plant.states + rig.plant.inputs
        self._reaches = np.array(rig.reaches.state + rig.reaches.input)
        self.ends_at = inf
        """How far the plan goes, once a function has failed."""
        self.failure: str | None = None
        try:
            self._plan(reference, duration)
        except InputError as error:
            raise InputError(f"{reference.name}: {error}") from None
        self._checked = self._rows, self._asked

    def begin(self) -> None:
        """Go back to time 0."""
        (self._rows, self._asked), self._first = self._checked, 0
        self.ends_at, self.failure = inf, None

    def at(self, times: list[float]) -> Array:
        """For times that are close together, and that do not go back far between calls."""
        places = np.array(times) / self.step
        ahead = max(times) / self.step + _BLOCK
        while self._is_open and not self.failure and ahead >= self._first + len(self._rows):
            self._extend(int(places.min()) - _BLOCK)
        return between(self._rows, places - self._first)

    def gaps_from(self, start: Array) -> Array | None:
        """What to add to each of the first rows, for a motion that begins at the z of `start`."""
        planned = between(self._checked[0], np.arange(POINTS, dtype=float))[:, : len(start)]
        return self._approach.gaps(np.where(np.isnan(start), 0.0, start), planned, self._reaches)

    def _plan(self, reference: Reference, duration: float | None) -> None:
        self._is_open, self._first = reference.end == inf, 0
        span = max(reference.end, 0.0)
        if self._is_open:
            span = min(duration or CHECKED_AHEAD, MOST_CHECKED, self.step * (MOST_POINTS - 1))
        if (count := ceil(span / self.step) + 1) > MOST_POINTS:
            longest = self.step * MOST_POINTS
            raise InputError(f"it lasts {span:g} s; expected {longest:.0f} s at most, for this rig")
        self._reference = reference
        if reference.corners is not None:
            self._require_inside(reference.corners, self._sample(reference.corners), "asks for")
        times = np.minimum(self.step * np.arange(count), span)
        asked = self._sample(times)
        self._require_inside(times, asked, "asks for")
        asked = self._without_idle_states(asked)
        self.states = self._reference.states
        inverse = Inverse(self._rig, self.states, self.step)
        self.to_rest = inverse.to_rest
        self._choose(inverse, asked)
        self._approach = Approach(self._rig.plant, self.step, inverse.sizes, self.states)
        self.checked_for = min(duration or 0.0, span)
        """The time for which the run is known to last. A function may fail beyond it, unheeded."""

    def _without_idle_states(self, asked: Array) -> Array:
        """With too few inputs for them all, states left at the operating point are set free."""
        reference, moves = self._reference, asked.any(axis=0)
        if len(reference.states) <= self._rig.plant.m or not moves.any():
            return asked
        states = tuple(np.array(reference.states)[moves].tolist())
        self._reference = replace(reference, states=states, at=lambda t: reference.at(t)[:, moves])
        return asked[:, moves]

    def _choose(self, inverse: Inverse, asked: Array) -> None:
        """The bandwidth that best trades the fit against the room left inside the limits."""
        filters = [inverse.filter(bandwidth / self.step) for bandwidth in _BANDWIDTHS]
        count, reach = len(asked), max(map(len, filters)) // 2
        # A table is planned until its last value has settled.
        end = count if self._is_open else count + reach
        values = np.vstack([asked[:1].repeat(reach, 0), asked, self._beyond(asked, end + reach)])
        others = [i for i in range(len(self._centre)) if i not in self.states]
        sizes = inverse.sizes[list(self.states)]

        def attempt(taps: Array, points: int) -> tuple[float, float, Array]:
            half = len(taps) // 2
            z = filtered(taps, values[reach - half : reach + points + half])
            wanted = values[reach : reach + points] / sizes
            # A table that ends on a step is not judged by that step alone.
            judged = slice(count + (0 if self._is_open else 10 * _POINTS_PER_SCALE))
            error = (z[:, self.states] / sizes - wanted)[judged]
            size = float(np.linalg.norm(wanted[judged]))
            misfit = float(np.linalg.norm(error)) / (size or 1.0)
            return misfit, float((np.abs(z) / self._reaches)[:, others].max()), z

        trials = [attempt(taps, min(end, _TRIAL_POINTS))[:2] for taps in filters]
        order = np.argsort([misfit + _EFFORT_PRICE * effort**2 for misfit, effort in trials])
        nearest: tuple[float, Array] | None = None
        for index in order:
            misfit, _, z = attempt(filters[index], end)
            if misfit > WORST_FIT:
                continue
            if (share := float((np.abs(z) / self._reaches).max())) < 1:
                self._taps, half = filters[index], len(filters[index]) // 2
                self._rows = np.hstack([z, values[reach : reach + end]])
                self._asked = values[reach + end - half : reach + end + half]
                return
            nearest = (share, z) if nearest is None or share < nearest[0] else nearest
        if nearest is not None:
            self._require_inside(self.step * np.arange(end, dtype=float), nearest[1], "needs")
        names = " and ".join(self._names[i] for i in self.states)
        raise InputError(
            f"the plant cannot follow it: no input moves {names} within {WORST_FIT:.0%} of it. "
            f"Make it slower, or ask for fewer states: the rig has {self._rig.plant.m} input(s)"
        )

    def _beyond(self, asked: Array, until: int) -> Array:
        """What the filter looks ahead to. A function need not be defined past the run's end."""
        rows = np.repeat(asked[-1:], until - len(asked), axis=0)
        for first in range(0, len(rows) if self._is_open else 0, 16):
            times = self.step * np.arange(first, min(first + 16, len(rows)), dtype=float)
            times += self.step * len(asked)
            try:
                more = self._sample(times)
                self._require_inside(times, more, "asks for")
            except InputError:
                break
            rows[first:] = more[-1]
            rows[first : first + 16] = more
        return rows

    def _extend(self, needed_from: int) -> None:
        """By one block. The time of a long pause is skipped, or it would hold up a round."""
        end, half = self._first + len(self._rows), len(self._taps) // 2
        kept, around = self._rows[-2 * _BLOCK :], self._asked
        try:
            if needed_from > end + 2 * half:
                kept, end = kept[:0], needed_from
                around = self._sample(self.step * np.arange(end - half, end + half, dtype=float))
            times = self.step * np.arange(end, end + _BLOCK, dtype=float)
            values = np.vstack([around, self._sample(times + half * self.step)])
            z, asked = filtered(self._taps, values), values[half : half + _BLOCK]
            self._require_inside(times, asked, "asks for")
            self._require_inside(times, z, "needs")
        except InputError as error:
            self.failure = f"{self.name}: {error}"
            self.ends_at = max(self.step * (end - 1), self.checked_for + self.step * _BLOCK)
            return
        self._rows, self._first = np.vstack([kept, np.hstack([z, asked])]), end - len(kept)
        self._asked = values[_BLOCK:]

    def _sample(self, times: Array) -> Array:
        return np.asarray(self._reference.at(times) - self._centre[list(self._reference.states)])

    def _require_inside(self, times: Array, values: Array, verb: str) -> None:
        """Of the states that it `asks for`, or of the whole z that it `needs`."""
        places = list(range(len(self._centre)) if verb == "needs" else self._reference.states)
        shares = np.abs(values) / self._reaches[places]
        if shares.max() >= 1:
            row, column = np.unravel_index(shares.argmax(), shares.shape)
            i = places[column]
            centre, reach = self._centre[i], self._reaches[i]
            raise InputError(
                f"at t = {times[row]:.4g} s it {verb} {self._names[i]} = "
                f"{centre + values[row, column]:.4g}, and the rig's limit is {centre - reach:g} to "
                f"{centre + reach:g}. Make it smaller or slower"
            )


def between(rows: Array, places: Array) -> Array:
    """Straight lines join the rows, and the first and the last are held."""
    places = np.clip(places, 0, len(rows) - 1.000001)
    whole = places.astype(int)
    before = rows[whole]
    return np.asarray(before + (places - whole)[:, None] * (rows[whole + 1] - before))
