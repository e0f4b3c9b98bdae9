"""Did the pulse move the plant the right way, and about as far as the model says?"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.plant.models import rate_of
from farloop_design.plant.prediction import Predictor
from farloop_runtime.controller.rounds import Round
from farloop_runtime.diagnosis.comparison import UNFIT, compare, without_losses
from farloop_runtime.diagnosis.doctor.findings import Check, Finding, calibration_change
from farloop_runtime.diagnosis.doctor.moves import amount, move_distances
from farloop_runtime.diagnosis.doctor.pulse import Pulse
from farloop_runtime.rig import Rig

STRENGTH_TOLERANCE = 2.0  # LQ's classical gain margin: it stands a motor of half the strength
SECOND_PULSE = 0.65
"""Of the first. It still moves a plant whose friction takes half of that."""
_DOUBTFUL = 0.7  # Below this, it matters whether the motor is weak or something holds it back.
_NO_RESPONSE = 0.12  # a quarter of the weakest strength that passes
_WRONG_WAY = -0.3
"""One encoder step at the start can look like a slight push the wrong way."""
_LOAD = 0.02  # A convention: the share of the forces that a loose hand adds.
_CLEARLY = 2.0  # In -2 log likelihood: e times as likely.


class MotorCheck:
    """`noise` is each sensor's at rest."""

    def __init__(self, rig: Rig, pulse: Pulse, noise: Array, sensors_passed: bool) -> None:
        self._rig, self._pulse, self._noise = without_losses(rig), pulse, noise
        self._check = Check("motor", rig.plant.inputs[pulse.input])
        self._caveat = "" if sensors_passed else " That is by sensors that were not all checked."
        self._first: list[Round] = []
        self._strength = 1.0

    @property
    def wants_second_pulse(self) -> bool:
        """One size of pulse cannot tell a weak motor from friction, which takes a fixed amount."""
        return abs(self._strength) < _DOUBTFUL

    @np.errstate(all="ignore")
    def judge(self, rounds: Sequence[Round]) -> Finding:
        """By the rounds of one pulse's run."""
        rig, check = self._rig, self._check
        rows = self._first = self._usable(rounds)
        if len(rows) < 3:
            return check.not_made("Too few samples came during the pulse. Try again.")
        effects = self._informative_effects(rows)
        if not effects:
            return check.not_made(
                "The pulse would not show against the sensors' noise, or against the plant's own "
                "fall. Hold it closer to the operating point, and try again."
            )
        try:
            strengths = np.array([self._strength_by(rows, state) for state in effects])
        except UNFIT:
            return check.not_made("The model cannot follow the readings of the pulse. Try again.")
        names = np.array(rig.plant.states)[list(effects)]
        ahead, back = names[strengths > _NO_RESPONSE], names[strengths < _WRONG_WAY]
        strength, is_split = float(strengths.mean()), ahead.size and back.size
        moved = np.ptp(np.array([row.x for row in rows]), axis=0)
        stood_still = all(moved[state] < _NO_RESPONSE * size for state, size in effects.items())
        if stood_still or (_WRONG_WAY <= strength <= _NO_RESPONSE and not is_split):
            return check.failed(
                "It hardly moved in answer to the pulse. Either it was held too firmly, or "
                "friction is greater than the pulse, or the motor has no power.",
                "no_response",
            )
        if is_split:
            return check.failed(
                f"{', '.join(ahead)} moved as the model says, but {', '.join(back)} the other way. "
                "No sign of the motor's can do that: check which way the model counts each state.",
                "directions",
            )
        self._strength = strength
        doubt = " One pulse cannot tell a weak motor from friction, a dead zone or a firm hand."
        return self._finding(strength, doubt * self.wants_second_pulse, not self.wants_second_pulse)

    @np.errstate(all="ignore")
    def judge_again(self, rounds: Sequence[Round]) -> Finding | None:
        """By the first pulse and a smaller one. None if that adds nothing."""
        rig, j, sign = self._rig, self._pulse.input, float(np.sign(self._strength))
        runs = [self._first, self._usable(rounds)]
        if len(runs[1]) < 3:
            return None
        if sign < 0:
            runs = [[self._mirrored(row) for row in rows] for rows in runs]
        try:
            both = compare(rig, runs, _LOAD, self._noise)
            weak, loss, mixed = both.strength(j), both.dead_zone(j), both.strength_past_dead_zone(j)
            second = compare(rig, runs[1:], _LOAD, self._noise).strength(j).value
        except UNFIT:
            return None
        best = min(weak, loss, mixed, key=lambda each: each.cost)
        if best is weak:
            if loss.cost < weak.cost + _CLEARLY:
                return None
            return self._finding(
                sign * weak.value, " A smaller pulse agrees, as friction would not."
            )
        if weak.cost < best.cost + _CLEARLY:
            return None
        if second < _NO_RESPONSE / 2 and sign > 0:
            return self._check.not_made(
                "It pushes the right way, but friction, a dead zone or a firm hand took most of "
                "the pulse, so its strength does not show. `farloop identify` finds each."
            )
        size = amount(rig, rig.plant.inputs[j], float(f"{loss.value:.2g}"))
        note = (
            f" Friction or a dead zone takes {f'about {size}' if best is loss else 'a part'} of "
            'each pulse: `farloop identify` measures it, and `law = "observer"` undoes it.'
        )
        return self._finding(sign if best is loss else sign * mixed.value, note)

    def _finding(self, strength: float, note: str, is_motors: bool = True) -> Finding:
        """No scale is proposed unless the strength is known to be the motor's own."""
        rig, j = self._rig, self._pulse.input
        new = old = rig.calibration.inputs[j]
        way = "the right way" if strength > 0 else "the wrong way"
        size = "about" if abs(strength) == 1 else f"{abs(strength):.2f} times"
        text = f"It pushes {way}, with {size} the model's strength.{note}"
        faults = []
        if strength < 0:
            new = replace(new, sign=-old.sign)
            faults.append("flipped")
        if not 1 / STRENGTH_TOLERANCE <= abs(strength) <= STRENGTH_TOLERANCE:
            faults.append("weak" if abs(strength) < 1 else "strong")
            if is_motors:
                new = replace(new, scale=float(f"{old.scale * abs(strength):.2g}"))
                text += " Check the plant's parameters before you change the scale."
        if not faults:
            return self._check.passed(text + self._caveat)
        change = None if new == old else calibration_change(rig.plant.inputs[j], new)
        return self._check.failed(text + self._caveat, *faults, change=change)

    def _usable(self, rounds: Sequence[Round]) -> list[Round]:
        return [row for row in rounds if row.x and row.held and np.isfinite(row.x).all()]

    def _mirrored(self, row: Round) -> Round:
        j, held = self._pulse.input, list(row.held or ())
        held[j] = 2 * self._rig.operating_u[j] - held[j]
        return replace(row, held=tuple(held))

    def _strength_by(self, rows: list[Round], state: int) -> float:
        """As one state shows it, with its position if it is a rate."""
        heed = [state, *(i for i, rate in rate_of(self._rig.plant).items() if rate == state)]
        return (
            compare(self._rig, [rows], _LOAD, self._noise, heed).strength(self._pulse.input).value
        )

    def _informative_effects(self, rows: list[Round]) -> dict[int, float]:
        """How far the pulse should move each state that it drives, if that shows clearly."""
        rig, predictor = self._rig, Predictor(self._rig.physical)
        pulsed, free = [np.array(rows[0].x)], [np.array(rows[0].x)]
        for row, after in pairwise(rows):
            pulsed.append(predictor.after(pulsed[-1], np.array(row.held), after.t - row.t))
            free.append(predictor.after(free[-1], np.array(rows[0].held), after.t - row.t))
        scales = np.full(rig.plant.n, np.inf)
        for position, distance in move_distances(rig).items():
            scales[position] = distance
        for position, rate in rate_of(rig.plant).items():
            scales[rate] = scales[position] / self._pulse.duration
        effect = np.abs(np.subtract(pulsed, free)).max(axis=0)
        effect *= rig.plant.B[:, self._pulse.input] != 0
        informative = (effect > 5 * self._noise) & (effect > np.ptp(free, axis=0) / 2)
        informative &= effect / scales >= 0.1 * (effect / scales).max()
        return {state: effect[state] for state in np.flatnonzero(informative).tolist()}
