"""Does the whole rig stay up on the link, with its limits, its full equations and its hardware?

A simulation is a thousand times dearer than the linear replay. So the replay's error says which
stretches of a long log are the worst, and the rig is taken through those.
"""

from dataclasses import replace
from itertools import product
from math import ceil

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.common.rounding import rounded_down
from farloop_design.loop.fallback import HAND_BACK_ANSWERS
from farloop_design.loop.linear_loop import LinearLaw
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import growth
from farloop_design.verdict.catch import settling_time
from farloop_design.verdict.facts import Fall, Trials
from farloop_design.verdict.rounds import Rounds
from farloop_design.verdict.simulator import SimulatedRig, Simulator
from farloop_design.verdict.stall import longest_stall, rides_out, worst_moment

Indices = NDArray[np.intp]

_DECAY_E_FOLDS = 3.0  # After these, an error is down to 5%.
_GROWTH_E_FOLDS = 6.0  # After these, a rig that was lost by 0.25% of its range has fallen.
_SHORTEST_RECOVERY = 10  # Rounds, so that each of its checkpoints and halves has a few.
_STARTING, _STEADY = 1, 5  # Recoveries. A dead zone's hunting takes several to grow and go round.
_GENTLE_TILT = 0.1  # Of the usual start. A rig that falls from there too is beyond a better start.
_RESERVED = 17
"""Recoveries, of the time afforded, that the worst moments and the search for the stall take."""
_FEWEST_PLAYED = 6  # Recoveries: one on each side of a push, and as much for a spell and a peak.
_FUTILE = 2.0  # Times the time afforded. The longest recovery then holds half an e-fold, or less.
_SPELL = 4.0  # A round counts for at most this many usual ones, so that a stall is no slow spell.
_LAPS = 3  # Of a short log. Each lap meets the same trouble in another state.
_WORST_STRETCHES = 2  # These also meet the rig at its worst moments.
_ORDINARY = 0.99  # The slowest 1% of the rounds are left out of the ordinary ones.
_RAISED = 1.5  # An error this many times the usual one belongs to a stretch of trouble.
_ALONE = 2.0  # Settling times. A board that holds the rig for this long goes on holding it.
_LONGEST_STALL = 10.0  # Seconds. A plant that is slow, or a long watchdog, lengthens it.


class RigTrials:
    def __init__(
        self,
        plant: Plant,
        law: LinearLaw,
        simulator: Simulator,
        rounds: Rounds,
        errors: Array,
        decay_per_s: float,
        share: float,
    ) -> None:
        """`errors` are the linear replay's, after each of the `rounds`."""
        self._plant, self._law, self._simulator = plant, law, simulator
        self._rounds, self._errors = rounds, errors
        self._usual_error = float(np.median(errors))
        self._rng = np.random.default_rng(0)
        answered = rounds.round_trips[np.isfinite(rounds.round_trips)]
        self._usual = answered[answered <= np.quantile(answered, _ORDINARY)]
        self._interval = max(float(self._usual.clip(law.timing.min_interval).mean()), 1e-6)
        self.usual = float(np.median(self._usual))
        """A typical round trip."""
        self._afforded = simulator.seconds_afforded(self._interval) * share
        settles = _DECAY_E_FOLDS / decay_per_s
        topples = _GROWTH_E_FOLDS / max(growth(plant), 1e-9)
        seconds = min(settles, self._afforded / (2 * _RESERVED))
        # Longer recoveries overspend, which is futile if all the time afforded would show neither.
        if min(topples, settles) < _FUTILE * self._afforded:
            seconds = max(seconds, min(topples, 2 * settles, self._afforded / _FEWEST_PLAYED))
        self._recovery = max(ceil(seconds / self._interval), _SHORTEST_RECOVERY)
        """The rounds within which trouble either passes or ends in a fall."""
        self._loop = law.loop(plant)

    def run(self, is_logged: bool) -> Trials:
        link_s = float(self._rounds.starts[-1])
        fall, moments = self._on_ordinary_rounds(0, tilt=1.0)
        if fall:
            gentle, moments = self._on_ordinary_rounds(1, _GENTLE_TILT)
            if gentle:
                return Trials(replace(gentle, when="always"), 0.0, link_s, None)
            return Trials(fall, 0.0, link_s, None)
        peaks = self._peaks()
        fall, played_s = self._through_the_link(peaks)
        fall = fall or self._at_worst_moments(moments, peaks)
        if fall and not is_logged:
            fall = replace(fall, stretch=None)
        stall = self._stall(moments) if self._simulator.is_bounded else (None, False)
        return Trials(fall, played_s, link_s, *stall)

    def first_fall(self) -> str | None:
        """Quicker than `run`: only through the link, from the usual start."""
        fall = self._through_the_link(self._peaks())[0]
        return fall.what if fall else None

    def _ordinary(self, recoveries: int) -> Array:
        return self._rng.choice(self._usual, recoveries * self._recovery)

    def _on_ordinary_rounds(self, seed: int, tilt: float) -> tuple[Fall | None, list[SimulatedRig]]:
        """How it fell; or copies of it at the worst moment of its start, and of steady running.

        A simulated rig can come exactly to rest, where no stall moves it. Its start then stands
        for the knocks that a real one gets.
        """
        rig, moments = self._simulator.release(self._law, seed, tilt), []
        for recoveries in (_STARTING, _STEADY):
            if moment := worst_moment(self._plant, rig, self._ordinary(recoveries)):
                moments.append(moment)
        return Fall("ordinary", rig.fall, rig.t) if rig.fall else None, moments

    def _peaks(self) -> Indices:
        """The round with the greatest error in each recovery's worth of rounds, the worst first."""
        size, errors = self._recovery, self._errors
        blocks = np.pad(errors, (0, -len(errors) % size)).reshape(-1, size)
        peaks = blocks.argmax(axis=1) + size * np.arange(len(blocks))
        ranked: Indices = peaks[np.argsort(-errors[peaks], kind="stable")]
        return ranked

    def _itinerary(self, peaks: Indices) -> tuple[Indices, float]:
        """The rounds to play, and the time within which the rig's pushes must come.

        A log that is too long gives a third each to the rounds around the last push, to its
        slowest spell, and to its peaks. Lag can drop a rig in a spell whose linear error is small.
        """
        count, size, starts = len(self._errors), self._recovery, self._rounds.starts
        afforded = ceil(self._afforded / self._interval) - _RESERVED * size
        afforded, last_push = max(afforded, _FEWEST_PLAYED * size), self._simulator.last_push
        if count <= afforded:
            pushed = ceil(last_push / self._interval) + 2 * size
            chosen = np.arange(min(max(_LAPS * count, pushed), afforded)) % count
            return chosen, float(self._rounds.intervals[chosen[:-size]].sum())
        third, wanted = afforded // 3, np.zeros(count, dtype=bool)
        push = int(np.clip(np.searchsorted(starts, last_push), size, count - size))
        lead = np.arange(max(push + size - third, 0), push + size)
        wanted[lead] = True
        spells = np.cumsum(np.minimum(self._rounds.intervals, _SPELL * self._interval))
        slowest = int((spells[third:] - spells[:-third]).argmax())
        wanted[slowest : slowest + third] = True
        left = afforded - int(wanted.sum())
        for peak in peaks.tolist():
            near = wanted[max(peak - size, 0) : peak + size]
            left -= len(near) - int(near.sum())
            near[:] = True
            if left <= 0:
                break
        wanted[lead] = False
        return np.append(lead, np.flatnonzero(wanted)), float(starts[push] - starts[lead[0]])

    def _through_the_link(self, peaks: Indices) -> tuple[Fall | None, float]:
        rounds, (chosen, pushes_within) = self._rounds, self._itinerary(peaks)
        if self._loop.fallback:
            chosen = chosen[~self._long_alone()[chosen]]
        rig = self._simulator.release(self._law, 2, pushes_within=pushes_within)
        taken = chosen[: len(rig.play(rounds.round_trips[chosen])[0]) - 1]
        distinct = np.unique(taken)
        is_whole = len(distinct) == len(rounds.intervals)
        played_s = float(rounds.starts[-1] if is_whole else rounds.intervals[distinct].sum())
        if rig.fall is None:
            return None, played_s
        recent = taken[-self._recovery :]
        peak = int(recent[self._errors[recent].argmax()])
        return Fall("played", rig.fall, rig.t, rounds.stretch(self._onset(peak), peak)), played_s

    def _long_alone(self) -> NDArray[np.bool_]:
        """The timeouts that come when the board has long settled. Each of its ticks is a step."""
        is_answered, starts = np.isfinite(self._rounds.round_trips), self._rounds.starts[:-1]
        driven = np.maximum.accumulate(np.where(self._loop.modes_of(is_answered), 0.0, starts))
        return np.asarray(~is_answered & (starts - driven > _ALONE * settling_time(self._plant)))

    def _at_worst_moments(self, moments: list[SimulatedRig], peaks: Indices) -> Fall | None:
        rounds, raised = self._rounds, peaks[self._errors[peaks] > _RAISED * self._usual_error]
        for peak, moment in product(raised[:_WORST_STRETCHES].tolist(), moments):
            rig, onset = moment.fork(), self._onset(peak)
            rig.play(np.append(rounds.round_trips[onset : peak + 1], self._ordinary(1)))
            if rig.fall:
                return Fall("worst_moment", rig.fall, rig.t - moment.t, rounds.stretch(onset, peak))
        return None

    def _onset(self, peak: int) -> int:
        """The round in which the error left its usual level, if that was within a recovery."""
        first = max(peak - self._recovery, 0)
        is_calm = self._errors[first:peak] <= _RAISED * self._usual_error
        calm = np.flatnonzero(is_calm & np.isfinite(self._rounds.round_trips[first:peak]))
        return first + (int(calm[-1]) + 1 if calm.size else 0)

    def _stall(self, moments: list[SimulatedRig]) -> tuple[float, bool]:
        recovery = self._ordinary(1)
        longest = max(
            _LONGEST_STALL, 2 * (self._law.timing.watchdog or 0.0), len(recovery) * self._interval
        )
        if fallback := self._loop.fallback:
            return self._stall_alone(fallback.duration, moments, recovery)
        survived = longest_stall(self._plant, moments, recovery, self._interval, longest)
        return rounded_down(survived), survived >= longest

    def _stall_alone(
        self, limit: float, moments: list[SimulatedRig], recovery: Array
    ) -> tuple[float, bool]:
        """Once the board has caught the rig, only the end of its time ends the run."""
        timeout = self._law.timing.timeout or 0.0
        tried = timeout + _ALONE * settling_time(self._plant)
        survived = tried
        if not all(rides_out(self._plant, moment, tried, recovery) for moment in moments):
            survived = longest_stall(self._plant, moments, recovery, self._interval, tried)
        # It takes over a timeout late, may lose the round that the stall ends in, and hands back.
        allowed = max(limit - HAND_BACK_ANSWERS * timeout, timeout)
        return rounded_down(allowed if survived >= tried else min(survived, allowed)), False
