"""How well logged rounds follow the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.plant.prediction import Predictor
from farloop_runtime.controller.rounds import Round
from farloop_runtime.rig import Rig

# A convention: healthy sensors and motors lag by up to 20 ms, which the model leaves out.
_ORDINARY_LAGS = (-0.01, 0.0, 0.01, 0.02)
# A convention: motion below this share of the fall shows only sensor steps and the dead zone.
_NOISE_FLOOR = 0.04
_LONGEST_ROUND = 1.5  # In time scales. Past it, an error in the start has grown e^1.5 = 4.5 times.
_UNEXPLAINED = 0.4  # Of the rms error, so the motor's strength explains 1 - 0.4² = 84% of it.
_JUMP = 8.0  # Times the usual error's 90% point: 13 standard deviations, were it normal.


@dataclass(frozen=True)
class Misfit:
    """The state that strays furthest from the model."""

    state: int
    share: float
    """The motion that the model misses, over the motion that it accounts for."""
    strength: float | None
    """The motor's strength over the model's, if that alone explains the misfit."""
    jump_at: float | None
    """When it came, if it came all at once."""


def worst_misfit(rig: Rig, predictor: Predictor, rounds: Sequence[Round]) -> Misfit | None:
    """None if the rounds are too few to tell.

    Changes are summed over stretches of several rounds, in which noise and lag cancel, and a
    wrong force does not.
    """
    longest = _LONGEST_ROUND * predictor.time_scale
    steps = [
        (row.t, after.t - row.t, np.array(row.x), np.array(after.x), row.held)
        for row, after in pairwise(rounds)
        if row.x and after.x and row.held and 0 < after.t - row.t <= longest
    ]
    if not steps:
        return None
    moved = np.array([after - x for _, _, x, after, _ in steps])
    free = np.array([predictor.after(x, rig.operating_u, h) - x for _, h, x, _, _ in steps])
    whole = np.array([predictor.after(x, u, h) - x for _, h, x, _, u in steps])
    if not np.isfinite([moved, free, whole]).all():
        return None
    times = np.cumsum([0.0, *(h for _, h, *_ in steps)])
    span = min(predictor.time_scale / 2, times[-1])
    starts = np.linspace(0, times[-1] - span, 100)

    def changes(each_round: Array, lag: float = 0.0) -> Array:
        total = np.cumsum([0.0, *each_round])
        begin, end = (np.interp(starts + lag + shift, times, total) for shift in (0, span))
        return np.asarray(end - begin)

    floors = _NOISE_FLOOR * np.ptp([row.x for row in rounds if row.x], axis=0)
    misfits = []
    for state in range(rig.plant.n):
        drift, drive = changes(free[:, state]), changes((whole - free)[:, state])
        errors = [
            changes(moved[:, state], max(lag, 0)) - changes(whole[:, state], max(-lag, 0))
            for lag in _ORDINARY_LAGS
        ]
        error = min(errors, key=_rms)
        size = _rms(drift) + _rms(drive) + floors[state]
        if _rms(error):
            jump = _jump(moved[:, state] - whole[:, state], float(np.abs(error).max()))
            jump_at = None if jump is None else steps[jump][0]
            share = _rms(error) / max(size, 1e-3 * _rms(error))
            misfits.append(Misfit(state, share, _strength(errors, drive), jump_at))
    return max(misfits, key=lambda misfit: misfit.share, default=Misfit(0, 0.0, None, None))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _strength(errors: list[Array], drive: Array) -> float | None:
    if not _rms(drive):
        return None
    error = errors[_ORDINARY_LAGS.index(0.0)]
    excess = float(error @ drive / (drive @ drive))
    return 1 + excess if _rms(error - excess * drive) < _UNEXPLAINED * _rms(error) else None


def _jump(errors: Array, largest_change: float) -> int | None:
    """The round whose error is far above the usual one, and is a third of the worst stretch's."""
    worst = int(np.abs(errors).argmax())
    usual = np.quantile(np.abs(errors[:worst]), 0.9) if worst >= 3 else np.inf
    return worst if abs(errors[worst]) > max(_JUMP * usual, largest_change / 3) else None
