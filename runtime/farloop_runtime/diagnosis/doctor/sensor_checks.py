"""Does each sensor follow the hand, and does each rate follow its position?"""

from collections.abc import Mapping
from dataclasses import replace
from math import copysign, degrees, remainder, tau

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.plant.models import rate_of
from farloop_runtime.diagnosis.doctor.findings import Check, Finding, calibration_change
from farloop_runtime.diagnosis.doctor.moves import Move, Pose, amount, move_distances
from farloop_runtime.diagnosis.doctor.rate_fit import fit_rates
from farloop_runtime.diagnosis.doctor.zeros import Zero, find_zero
from farloop_runtime.rig import Rig

HAND_TOLERANCE = 1.6
"""A move by hand may be this many times too long or too short."""
RATE_TOLERANCE = 1.25
"""The same for a rate, which is set beside a sensor and not a hand."""
_DEGREES = degrees(1)
_UNIT_MISTAKES = {
    _DEGREES: ("degrees", "is probably in degrees, where the rig expects radians"),
    1 / _DEGREES: ("scale", "is probably in radians, where the calibration expects degrees"),
    1000.0: ("scale", "is probably in thousandths, such as millimetres for metres"),
}
_RATE_MISTAKES = _UNIT_MISTAKES | {60 / tau: ("scale", "is probably in turns a minute")}


def sensor_checks(rig: Rig) -> list[Check]:
    rates = rate_of(rig.plant).values()
    return [Check("rate" if i in rates else "sensor", n) for i, n in enumerate(rig.plant.states)]


def judge_sensors(
    rig: Rig, rest: Pose, moves: Mapping[int, Move], hanging: Mapping[int, Array]
) -> list[Finding]:
    """A finding for each state. `moves` and `hanging` lack those that the person passed over."""
    with np.errstate(all="ignore"):
        return _Sensors(rig, rest, moves, hanging).findings()


class _Sensors:
    def __init__(
        self, rig: Rig, rest: Pose, moves: Mapping[int, Move], hanging: Mapping[int, Array]
    ) -> None:
        self._rig, self._rest, self._moves, self._hanging = rig, rest, moves, hanging
        self._names, self._checks = rig.plant.states, sensor_checks(rig)
        self._distances, self._rates = move_distances(rig), rate_of(rig.plant)
        self._found: dict[int, Finding] = {}
        self._gains: dict[int, float] = {}
        """Reading over truth, for each position that follows the hand."""

    def findings(self) -> list[Finding]:
        self._find_non_numbers()
        self._find_swapped_positions()
        for state in self._distances:
            if state not in self._found:
                self._found[state] = self._position(state)
        for position, rate in self._rates.items():
            if rate not in self._found:
                self._found[rate] = self._rate(position, rate)
        return [self._found[state] for state in range(len(self._names))]

    def _find_non_numbers(self) -> None:
        readings = np.vstack([self._rest.x, *(move.there.x for move in self._moves.values())])
        for state in np.flatnonzero(~np.isfinite(readings).all(axis=0)).tolist():
            text = "It reads NaN or infinity. Check its wiring and its code."
            self._found[state] = self._checks[state].failed(text, "not_a_number")

    def _find_swapped_positions(self) -> None:
        for state, move in self._moves.items():
            change = np.abs(np.nan_to_num(move.change))
            other = int(change.argmax())
            shows_elsewhere = change[other] > max(4 * change[state], self._distances[state] / 3)
            if shows_elsewhere and not self._keeps_its_own_move(other, state):
                self._note_swap(state, other, f"moving {self._names[state]}")

    def _keeps_its_own_move(self, state: int, rival: int) -> bool:
        """Then what it showed during the other's move was only an unsteady hand."""
        move = self._moves.get(state)
        return move is not None and abs(move.change[state]) > abs(move.change[rival])

    def _note_swap(self, state: int, other: int, what: str) -> None:
        text = (
            f"{self._names[state]} and {self._names[other]} are swapped: {what} showed in "
            f"{self._names[other]}. Swap their plugs, or their places in the device's code, so "
            f"that it sends {', '.join(self._names)} in that order."
        )
        for each in (state, other):
            self._found.setdefault(each, self._checks[each].failed(text, "swapped"))

    def _position(self, state: int) -> Finding:
        check, move = self._checks[state], self._moves.get(state)
        if move is None:
            return check.not_made("It was not moved.")
        change, distance = move.change[state], self._distances[state]
        asked = amount(self._rig, self._names[state], distance)
        if abs(change) <= 4 * max(move.before.noise[state], move.there.noise[state], 1e-300):
            return check.failed(
                f"It is stuck: the reading did not follow a move of {asked}. If you did make that "
                "move, check the sensor's power, its wiring and its coupling.",
                "stuck",
            )
        seen = f"A move of {asked} read as {change:.3g}."
        self._gains[state], unit = _nearest_gain(change / distance, HAND_TOLERANCE, _UNIT_MISTAKES)
        gain, hanging = self._gains[state], self._hanging.get(state)
        # A scale that was measured by hand is too rough to carry over half a turn.
        hanging = None if hanging is None or gain == change / distance != 1 else hanging / gain
        zero = find_zero(self._rig, state, float(self._rest.value[state] / gain), hanging)
        return self._calibration_finding(state, gain, unit, zero, seen)

    def _rate(self, position: int, rate: int) -> Finding:
        check, name = self._checks[rate], self._names[position]
        if position not in self._gains:
            return check.not_made(f"There is no sound reading of {name} to set it beside.")
        move = self._moves[position]
        fit = fit_rates(move, position, self._gains[position])
        if fit is None:
            return check.not_made(f"{name} moved too fast for the samples. Move it more slowly.")
        slope, error = fit.slopes[rate], fit.errors[rate]
        too_noisy = check.not_made(f"It is too noisy to judge. Move {name} more briskly.")
        if fit.follows[rate]:
            gain, unit = _nearest_gain(slope, RATE_TOLERANCE, _RATE_MISTAKES)
            room = RATE_TOLERANCE - 1
            if abs(abs(slope) - 1) < room + 2 * error if unit else error > room:
                return too_noisy
            seen = f"It reads {slope:.3g} times the rate at which {name} changes."
            at_rest = float(self._rest.value[rate] / gain) - self._rig.operating_x[rate]
            zero = Zero(at_rest, self._distances[position] / 2)
            return self._calibration_finding(rate, gain, unit, zero, seen)
        for other in self._rates.values():
            if fit.follows[other] and abs(fit.slopes[other]) > 1 / HAND_TOLERANCE:
                self._note_swap(rate, other, f"the rate of {name}")
                return self._found[rate]
        if abs(slope - 1) < 3 * error:
            return too_noisy
        fault = "mismatch" if np.ptp(move.there.x[:, rate]) else "stuck"
        how = "It does not match" if fault == "mismatch" else "It is stuck, and does not follow"
        return check.failed(f"{how} the rate of {name}. Check how the device finds it.", fault)

    def _calibration_finding(
        self, state: int, gain: float, unit: tuple[str, str] | None, zero: Zero, seen: str
    ) -> Finding:
        """Sign, unit and zero together, since one line of the rig file sets all three."""
        old = self._rig.calibration.states[state]
        new = replace(old, scale=old.scale / abs(gain), sign=old.sign * int(copysign(1, gain)))
        faults = {"flipped": "counts the wrong way"} if gain < 0 else {}
        if unit:
            faults[unit[0]] = unit[1]
        error = remainder(zero.error, new.wrap) if new.wrap else zero.error
        if abs(error) > zero.allowed:
            faults["offset"] = f"is out by {error:.3g} at the operating point"
            new = replace(new, offset=new.to_board(zero.error))
        check, name = self._checks[state], self._names[state]
        if not faults:
            return check.passed(f"{seen} {zero.words}".strip())
        text = f"{seen} It {', and '.join(faults.values())}. {zero.words}".strip()
        return check.failed(text, *faults, change=calibration_change(name, new))


def _nearest_gain(
    ratio: float, tolerance: float, mistakes: Mapping[float, tuple[str, str]]
) -> tuple[float, tuple[str, str] | None]:
    """The round figure behind a measured ratio, and what is wrong with its size, if anything."""
    for size, mistake in {1.0: None, **mistakes}.items():
        if 1 / tolerance <= abs(ratio) / size <= tolerance:
            return copysign(size, ratio), mistake
    advice = "the scale below is only as exact as your move, so prefer the sensor's data sheet"
    return ratio, ("scale", f"is {abs(ratio):.3g} times the true size ({advice})")
