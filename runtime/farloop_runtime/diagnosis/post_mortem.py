"""Why it fell: from a fault's reason and the rounds before it, to a cause in plain words."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from enum import StrEnum
from itertools import pairwise
from math import inf, isclose, isfinite
from statistics import median
from typing import NamedTuple

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.common.words import time_words
from farloop_design.loop.linear_loop import LinearLaw
from farloop_design.loop.observer import Observer
from farloop_design.plant.prediction import Predictor
from farloop_runtime.controller.rounds import Outcome, Round
from farloop_runtime.diagnosis.comparison import without_losses
from farloop_runtime.diagnosis.misfit import judge_fit
from farloop_runtime.laws.linear import law_for
from farloop_runtime.rig import Rig

# Measured on 300 emulated falls: the staged causes of test_post_mortem.py, with ten seeds each.
SATURATED = 0.3  # Of the fall's time at the limit: 1.0 if saturation caused it, 0 if a tight limit.
# Conventions:
_FALL_START = 0.25  # The fall began when the state was last within this share of its final error.
_LOOK_BACK = 3.0  # Time scales, in which an error too small to see grows e³ = 20 times.
_SPEED_UPS = (1.5, 2, 4, 10, 100)  # Gains that are stable on none of these links are at fault.
_WORSE, _WORSE_BY = 1.5, 0.2  # How far a gap must raise the model's peak to take the blame.


class Cause(StrEnum):
    OUTAGE = "outage"
    SLOW_LINK = "slow_link"
    SATURATION = "saturation"
    LIMIT = "limit"
    MODEL = "model"
    GAINS = "gains"
    DEVICE = "device"
    FALLBACK = "fallback"
    SWING_UP = "swing_up"
    LAW = "law"
    HUNG = "hung"


class PostMortem(NamedTuple):
    cause: Cause
    explanation: str


_DEVICE_FAULTS = {
    "sensor": "A state was not a finite number. Check that sensor's wiring and its code.",
    "board": "The board raised a fault of its own, such as an end switch.",
    "reboot": "The device rebooted in mid-run. A motor that drags the supply down is a common "
    "cause: check the power and the cable.",
    "restart": "The plant's count of samples jumped back, so it has restarted.",
    "overflow": "The law gave no finite input: a state or a gain is far out of range. Check the "
    "sensors with `farloop doctor`.",
}
MEASURE_THE_LINK = "Look at this log with `farloop delays`, and design from it."


def explain_fault(
    rig: Rig,
    law: LinearLaw,
    reason: str,
    rounds: Iterable[Round],
    set_point: tuple[Vector, Vector] | None = None,
) -> PostMortem:
    """`rounds` are the last before the fault, oldest first, with the sample that reported it."""
    rows = list(rounds)
    if reason in ("watchdog", "disarmed"):
        return _silence(reason, rows)
    if reason != "limit":
        return PostMortem(Cause.DEVICE, _DEVICE_FAULTS.get(reason, f"The fault was: {reason}."))
    if isinstance(law, Observer):
        rows = list(_with_estimates(rig, law, rows))
    while rows and not (rows[-1].x and all(map(isfinite, rows[-1].x))):
        rows.pop()
    if sum(row.x is not None for row in rows) < 2:
        return PostMortem(Cause.LIMIT, "A state passed its limit, too soon to tell why.")
    fall = _Fall(rig, law, rows, set_point or (rig.operating_x, rig.operating_u))
    with np.errstate(all="ignore"):
        cause, why = fall.cause()
    return PostMortem(cause, f"{fall.breach()}. {why}")


def _with_estimates(rig: Rig, observer: Observer, rows: list[Round]) -> Iterator[Round]:
    """The observer's estimates stand in for the states that have no sensor."""
    law, last = law_for(rig, observer), rows[0].t if rows else 0.0
    held, sensed = rig.safe_input, rig.sensed
    for row in rows:
        law.observe(row.t, row.t - last, row.x, held := row.held or held)
        last = row.t
        if row.fallback:  # its input was not held, so the estimate starts again after it
            law.reset()
        if row.x and (belief := law.belief()):
            x = tuple(row.x[i] if i in sensed else value for i, value in enumerate(belief.x))
            yield replace(row, x=x)
        else:
            yield row


def _silence(reason: str, rows: list[Round]) -> PostMortem:
    if reason == "disarmed" or not rows:
        what = "The device heard no command for its watchdog time, and let go."
        return PostMortem(Cause.OUTAGE, f"{what} Measure the link with `farloop probe`.")
    answered = [row.t + row.rtt for row in rows if row.rtt is not None]
    silence = time_words(rows[-1].t - max(answered, default=rows[0].t))
    # The report of the fault may itself have been held up, so this is not always the watchdog time.
    what = f"An outage: the watchdog tripped, with no answer known to arrive for {silence}."
    if late := [row.late_rtt for row in rows[-8:] if row.late_rtt is not None]:
        what += f" Answers did come, but after the timeout: one took {time_words(min(late))}."
    return PostMortem(Cause.OUTAGE, f"{what} {MEASURE_THE_LINK}")


class _Fall:
    """The rounds before a broken limit. Each possible cause is tested against the model."""

    def __init__(
        self, rig: Rig, law: LinearLaw, rows: list[Round], set_point: tuple[Vector, Vector]
    ) -> None:
        self._rig, self._loop, self._set_point = rig, law.loop(rig.plant), set_point
        self._predictor = Predictor(rig.physical)
        # An observer undoes the friction and the dead zone that the file has. Gains do not.
        self._designed_for = rig if isinstance(law, Observer) else without_losses(rig)
        self._end = rows[-1]
        seen = [row for row in rows if row.x is not None]
        away = np.abs(np.array([row.x for row in seen]) - rig.operating_x)
        used = away[-1] / rig.limits.state
        self._is_rig_limit = used.max() >= 1 - 1e-6
        # Otherwise the limit was the device's own, and the state that has grown most is likeliest.
        growth = away[-1] / (np.median(away, axis=0) + 1e-3 * away[-1] + 1e-300)
        self._state = int((used if used.any() else growth).argmax())
        near = np.flatnonzero(away[:, self._state] < _FALL_START * away[-1, self._state])
        self._began = seen[near[-1] if near.size else 0].t
        self._look_back = _LOOK_BACK * self._predictor.time_scale
        self._rows = [row for row in rows if row.t >= self._began - self._look_back]
        answered = [row.interval for row in rows if row.rtt is not None and row.interval]
        self._usual = max(median(answered or [0.0]), law.timing.min_interval, 1e-4)

    def breach(self) -> str:
        assert self._end.x is not None
        name, value = self._rig.plant.states[self._state], self._end.x[self._state]
        if not self._is_rig_limit:
            return f"A state passed the device's own limit, probably {name}, at {value:.3g}"
        limit = self._rig.limits.state[self._state]
        return f"{name} reached {value:.3g}, past its limit of ±{limit:g}"

    def cause(self) -> tuple[Cause, str]:
        """Root causes come first: an outage, say, usually ends in saturation."""
        fit = judge_fit(self._designed_for, self._rows)
        if fit and fit.misfit:
            # No real rig is quite its model, and one that is would have fallen in this outage too.
            return (None if fit.is_plain else self._outage()) or (Cause.MODEL, fit.misfit)
        return self._unstable() or self._outage() or self._saturation() or self._limit(bool(fit))

    def _ago(self, t: float) -> str:
        return time_words(self._end.t - t)

    def _unstable(self) -> tuple[Cause, str] | None:
        if self._is_stable_at(self._usual):
            return None
        if any(self._is_stable_at(self._usual / factor) for factor in _SPEED_UPS):
            return Cause.SLOW_LINK, (
                f"The link was too slow for these gains: rounds took {time_words(self._usual)}, "
                f"at which the loop is unstable. {MEASURE_THE_LINK}"
            )
        return Cause.GAINS, (
            "These gains do not stabilise the rig's model, even on a faster link. "
            "Make new ones with `farloop design`."
        )

    def _is_stable_at(self, interval: float) -> bool:
        C = self._loop.matrices(interval, True)[0]
        return bool(np.isfinite(C).all() and np.abs(np.linalg.eigvals(C)).max() < 1 + 1e-9)

    def _outage(self) -> tuple[Cause, str] | None:
        """A gap is to blame if the model falls with it, and stays well up without it."""
        # Less than one round more, or than a quarter of a time scale (28% growth), is jitter.
        shortest_gap = self._usual + max(self._usual, self._predictor.time_scale / 4)
        gaps = [(row, length) for row, length in self._gaps() if length > shortest_gap]
        for row, length in sorted(gaps, key=lambda gap: -gap[1])[:3]:
            without = self._peak_from(row, self._usual)
            worse = _WORSE * without + _WORSE_BY
            if without < 1 and (length > self._look_back or self._peak_from(row, length) > worse):
                return Cause.OUTAGE, (
                    f"An outage did it: from {self._ago(row.t)} before the fault, the device had "
                    f"no fresh command for {time_words(length)}, where {time_words(self._usual)} "
                    f"is usual. By the model it would have stayed up otherwise. {MEASURE_THE_LINK}"
                )
        return None

    def _gaps(self) -> Iterator[tuple[Round, float]]:
        """Each row at which a fresh input was applied, and for how long it was then held."""
        start = self._rows[0]
        for row, after in pairwise(self._rows):
            if row.outcome is Outcome.ANSWERED or after is self._end or after.fallback:
                if start.x and start.held and not start.fallback:
                    yield start, after.t - start.t
                start = after

    def _peak_from(self, row: Round, first_interval: float) -> float:
        """The model's furthest state from this row on, where 1 is as far as the rig got."""
        if not (row.x and row.held and self._end.x):
            return inf
        rig, loop, (x_set, u_set) = self._rig, self._loop, map(np.array, self._set_point)
        centre, reach = np.array(rig.operating_x), np.array(rig.limits.state)
        reach[self._state] = abs(self._end.x[self._state] - centre[self._state])
        low, high = (rig.operating_u + sign * np.array(rig.limits.input) for sign in (-1, 1))
        x, held, left, peak = np.array(row.x), np.array(row.held), self._end.t - row.t, 0.0
        z, interval = loop.start(x - x_set, held - u_set), first_interval
        C, usual_C = loop.matrices([first_interval, self._usual], True)
        while left > 0 and peak < 1:
            z, x = C @ z, self._predictor.after(x, held, interval)
            if not np.isfinite([*z, *x]).all():
                return inf
            # The loop gives the command and the memory. The plant follows its own equations.
            held = np.clip(z[loop.inputs] + u_set, low, high)
            z[: loop.inputs.stop] = *(x - x_set), *(held - u_set)
            peak = max(peak, float((np.abs(x - centre) / reach).max()))
            C, left, interval = usual_C, left - interval, self._usual
        return peak if peak < 1 else inf

    def _saturation(self) -> tuple[Cause, str] | None:
        rig = self._rig
        falling = [row for row in self._rows if row.t >= self._began]
        for index, name in enumerate(rig.plant.inputs):
            time, level = 0.0, 0.0
            asked = None
            for row, after in pairwise(falling):
                if row.held and self._is_clipped(index, row.held[index], asked):
                    time, level = time + after.t - row.t, row.held[index]
                if row.outcome is Outcome.ANSWERED and row.u:
                    asked = row.u[index]
                if after.fallback:
                    asked = None
            if time and time >= SATURATED * (self._end.t - self._began):
                return Cause.SATURATION, (
                    f"The motor saturated: {name} was at its limit ({level:.3g}) for "
                    f"{time_words(time)} of the last {self._ago(self._began)}. Start closer to the "
                    "operating point, or raise `input` under [limits] if the motor can take it."
                )
        return None

    def _is_clipped(self, index: int, held: float, asked: float | None) -> bool:
        """At the rig's limit, or cut down by a tighter one in the device."""
        centre, reach = self._rig.operating_u[index], self._rig.limits.input[index]
        if isclose(abs(held - centre), reach, rel_tol=1e-3):
            return True
        return asked is not None and abs(held - centre) < 0.99 * abs(asked - centre)

    def _limit(self, fits: bool) -> tuple[Cause, str]:
        fit = ", and the plant moved much as its model says" if fits else ""
        return Cause.LIMIT, (
            f"No outage or saturation explains it{fit}. The limit may be too tight for this start, "
            "set point or load: widen it if there is room, or raise that state's weight in Q."
        )
