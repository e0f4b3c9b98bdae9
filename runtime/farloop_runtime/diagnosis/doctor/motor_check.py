"""Did the pulse move the plant the right way, and about as far as the model says?"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.plant.models import rate_of
from farloop_design.plant.prediction import Predictor
from farloop_runtime.controller.rounds import Round
from farloop_runtime.diagnosis.doctor.findings import Check, Finding, calibration_change
from farloop_runtime.diagnosis.doctor.moves import move_distances
from farloop_runtime.diagnosis.doctor.pulse import Pulse
from farloop_runtime.rig import Rig

STRENGTH_TOLERANCE = 2.0  # LQ's classical gain margin: it stands a motor of half the strength
_NO_RESPONSE = 0.12  # a quarter of the weakest strength that passes
_WRONG_WAY = -0.3
"""One encoder step at the start can look like a slight push the wrong way."""
_LAGS = (0.0, 0.01, 0.02)  # motor lags to try, in seconds: up to a quarter of the shortest pulse


def judge_pulse(
    rig: Rig, pulse: Pulse, rounds: Sequence[Round], noise: Array, sensors_passed: bool
) -> Finding:
    """`rounds` are those of the pulse's run, and `noise` is each sensor's at rest."""
    check = Check("motor", rig.plant.inputs[pulse.input])
    rows = [row for row in rounds if row.x and row.held and np.isfinite(row.x).all()]
    if len(rows) < 3:
        return check.not_made("Too few samples came during the pulse. Try again.")
    response = _Response(rig, pulse, rows)
    states = response.informative_states(noise)
    if not states:
        return check.not_made(
            "The pulse would not show against the sensors' noise, or against the plant's own "
            "fall. Hold it closer to the operating point, and try again."
        )
    strengths = response.strengths(states)
    names = np.array(rig.plant.states)[states]
    ahead, back = names[strengths > _NO_RESPONSE], names[strengths < _WRONG_WAY]
    strength, is_split = float(strengths.mean()), ahead.size and back.size
    if response.stood_still(states) or (_WRONG_WAY <= strength <= _NO_RESPONSE and not is_split):
        return check.failed(
            "It hardly moved in answer to the pulse. Either it was held too firmly, or friction "
            "is greater than the pulse, or the motor has no power.",
            "no_response",
        )
    if is_split:
        return check.failed(
            f"{', '.join(ahead)} moved as the model says, but {', '.join(back)} the other way. "
            "No sign of the motor's can do that: check which way the model counts each state.",
            "directions",
        )
    return _strength_finding(rig, pulse, check, strength, sensors_passed)


def _strength_finding(
    rig: Rig, pulse: Pulse, check: Check, strength: float, sensors_passed: bool
) -> Finding:
    new = old = rig.calibration.inputs[pulse.input]
    way = "the right way" if strength > 0 else "the wrong way"
    text = f"It pushes {way}, with {abs(strength):.2f} times the model's strength."
    faults = []
    if strength < 0:
        new = replace(new, sign=-old.sign)
        faults.append("flipped")
    if not 1 / STRENGTH_TOLERANCE <= abs(strength) <= STRENGTH_TOLERANCE:
        new = replace(new, scale=float(f"{old.scale * abs(strength):.2g}"))
        faults.append("weak" if abs(strength) < 1 else "strong")
        text += " Check the plant's parameters before you change the scale."
        text += " A firm hand, friction or a dead zone also weakens a pulse." * (abs(strength) < 1)
    if not sensors_passed:
        text += " That is by sensors that were not all checked."
    if not faults:
        return check.passed(text)
    change = calibration_change(rig.plant.inputs[pulse.input], new)
    return check.failed(text, *faults, change=change)


class _Response:
    """The measured motion beside the model's, with the pulse and without it."""

    def __init__(self, rig: Rig, pulse: Pulse, rows: list[Round]) -> None:
        self._rig, self._pulse, self._rows = rig, pulse, rows
        self._predictor = Predictor(rig.physical)
        self._measured = np.array([row.x for row in rows])
        self._free = self._predict(0.0, pulsed=False)
        self._effects = [self._predict(lag, pulsed=True) - self._free for lag in _LAGS]

    def _predict(self, lag: float, pulsed: bool) -> Array:
        """The state at each row, if every change of the input is felt `lag` later."""
        rows, index = self._rows, self._pulse.input
        switches = [(row.t + lag, np.array(row.held)) for row in rows]
        times = sorted({row.t for row in rows} | {t for t, _ in switches if t < rows[-1].t})
        states = {times[0]: self._measured[0]}
        for start, end in pairwise(times):
            u = next((u for t, u in reversed(switches) if t <= start), switches[0][1]).copy()
            if not pulsed:
                u[index] = switches[0][1][index]
            states[end] = self._predictor.after(states[start], u, end - start)
        return np.array([states[row.t] for row in rows])

    def informative_states(self, noise: Array) -> list[int]:
        """Those that the input drives directly, and by more than all that blurs the reading."""
        rig = self._rig
        scales = np.full(rig.plant.n, np.inf)
        for position, distance in move_distances(rig).items():
            scales[position] = distance
        for position, rate in rate_of(rig.plant).items():
            scales[rate] = scales[position] / self._pulse.duration
        effect = np.abs(self._effects[0]).max(axis=0) * (rig.plant.B[:, self._pulse.input] != 0)
        own_motion = np.abs(self._free - self._measured[0]).max(axis=0)
        informative = (effect > 5 * noise) & (effect > own_motion / 2)
        informative &= effect / scales >= 0.1 * (effect / scales).max()
        return np.flatnonzero(informative).tolist()

    def stood_still(self, states: list[int]) -> bool:
        moved = np.linalg.norm(self._measured - self._measured[0], axis=0)
        return bool((moved < _NO_RESPONSE * np.linalg.norm(self._effects[0], axis=0))[states].all())

    def strengths(self, states: list[int]) -> Array:
        """For each state, its response over the model's, at the lag that fits best."""
        response = (self._measured - self._free)[:, states]
        fits = []
        for effects in self._effects:
            effect = effects[:, states]
            if effect.any(axis=0).all():
                strengths = (response * effect).sum(axis=0) / (effect**2).sum(axis=0)
                left = ((response - strengths * effect) ** 2).sum(axis=0)
                fits.append(((left / ((response**2).sum(axis=0) + 1e-300)).sum(), strengths))
        # With one or two readings every lag fits, and then the shortest is taken.
        best = min(misfit for misfit, _ in fits)
        return next(np.asarray(strengths) for misfit, strengths in fits if misfit <= best + 1e-6)
