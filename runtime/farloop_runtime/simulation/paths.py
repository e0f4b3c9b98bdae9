"""Many seeded paths of one loop: how many fall, why, and the rms of the rest."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from inspect import isfunction
from math import ceil, inf
from numbers import Integral, Real

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.delay_summary import DelaySummary
from farloop_design.loop.delivery import delivery_of
from farloop_design.loop.gains import AnyGains
from farloop_design.loop.playback import Playback, row_count
from farloop_runtime.emulator.hand import start_state
from farloop_runtime.laws.contract import Law
from farloop_runtime.laws.function import FunctionLaw, LawFunction
from farloop_runtime.laws.reference import Reference
from farloop_runtime.laws.stack import stacked
from farloop_runtime.laws.swing_up import SwingUpLaw
from farloop_runtime.rig import Rig
from farloop_runtime.simulation.linear import Draw, add_linear_paths, is_plain_linear
from farloop_runtime.simulation.path import SimulatedRun, as_law
from farloop_runtime.simulation.recording import add_path
from farloop_runtime.simulation.tally import Simulation

PATHS, ROUNDS = 100, 300
SWING_UP_TIME = 20.0
"""Seconds that a path lasts by default: twice what the slowest shipped rig takes to be caught."""
MAX_PATHS = MAX_ROUNDS = 10_000_000
KEPT_PATHS = 20
"""These are kept in full, and always go through the real device and controller."""
_KEPT_NUMBERS = 5_000_000  # 40 MB of floats
_BATCH_NUMBERS = 4_000_000  # 32 MB for each array of a batch
_SMALLEST_BATCH = 100
"""Fewer paths than this gain little from being run at once."""


def simulate_paths(
    rig: Rig,
    gains: AnyGains | Law,
    delays: DelayLog | DelayLaw,
    *,
    x0: Sequence[float] | None = None,
    paths: int = PATHS,
    rounds: int | None = None,
    duration: float | None = None,
    start_row: int | None = None,
    seed: int = 0,
    swing_up: bool = False,
    own: LawFunction | None = None,
    reference: Reference | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Simulation:
    """Each path replays a log from `start_row`, counted from 1, or else from a random row.

    It ends after `rounds` or `duration`, whichever is first. `on_progress` gets the share done.
    A law of the user's `own` has the gains as its safety net.
    """
    delays = rig.on_its_link(delays)
    until, row = _checked_duration(duration), _checked_row(start_row, delays)
    if own is not None or reference is not None:
        has_memory = not (own is None or isfunction(own) or isinstance(own, type))
        if own is not None and has_memory and not hasattr(own, "reset"):
            own = _Copied(own, FunctionLaw(own, gains.timing).name)
        gains = stacked(rig, as_law(rig, gains), own, reference, duration)
    if swing_up:
        gains = SwingUpLaw(rig, as_law(rig, gains))
    if rounds is None:
        rounds = _default_rounds(gains, delays) if duration is None else MAX_ROUNDS
    _check_count("paths", paths, 1, MAX_PATHS)
    _check_count("rounds", rounds, 1, MAX_ROUNDS)
    _check_count("seed", seed, 0, 2**64 - 1)
    likely = rounds if duration is None else min(rounds, _rounds_in(until, gains, delays))
    if likely == MAX_ROUNDS and duration is not None:
        raise InputError(f"duration is {until:g} s; expected under {MAX_ROUNDS:,} rounds of it")
    result = Simulation.empty(paths, rounds if duration is None else 0, rig, swing_up)
    width = rig.plant.n + rig.plant.m
    kept = min(KEPT_PATHS, _KEPT_NUMBERS // (likely * width))
    batch = min(_BATCH_NUMBERS // max(rounds, width**2), 5000)
    at_once = is_plain_linear(rig) and min(batch, paths - KEPT_PATHS) >= _SMALLEST_BATCH
    at_once = at_once and duration is None
    linear_gains = None
    if at_once and not isinstance(gains, Law) and gains.is_linear and gains.fallback is None:
        linear_gains = gains
    for path in range(KEPT_PATHS if linear_gains else paths):
        rng = np.random.default_rng((seed, path))
        run = SimulatedRun(rig, gains, Playback(delays, rng, row), x0, rng)
        for k in add_path(result, run, path < kept, rounds, until):
            on_progress((path + max(k / rounds, run.t / until)) / paths)
    if duration is not None:
        result.resize(min(result.shortest, int(np.count_nonzero(result.standing)) + 1))
    if linear_gains is None:
        return result
    start = start_state(rig) if x0 is None else tuple(x0)
    for first in range(KEPT_PATHS, paths, batch):
        count = min(batch, paths - first)
        rng = np.random.default_rng((seed, first))
        draw = _draws(delays, linear_gains, rng, count, rounds, row)
        add_linear_paths(result, rig, linear_gains, start, count, draw)
        on_progress((first + count) / paths)
    return result


class _Copied:
    """An object with no `reset` begins each path as a copy of what it was given as."""

    def __init__(self, law: Callable[[float, Array, Array], object], name: str) -> None:
        self._given, self.__name__ = law, name
        try:
            self.reset()
        except Exception as error:
            raise InputError(
                f"{name} cannot be copied for each path ({error}); give it a reset() method"
            ) from None

    def reset(self) -> None:
        self._law = deepcopy(self._given)

    def __call__(self, t: float, x: Array, u: Array) -> object:
        return self._law(t, x, u)


def _default_rounds(law: AnyGains | Law, delays: DelayLog | DelayLaw) -> int:
    if not (isinstance(law, Law) and law.swings):
        return ROUNDS
    return max(_rounds_in(SWING_UP_TIME, law, delays), ROUNDS)


def _rounds_in(seconds: float, law: AnyGains | Law, delays: DelayLog | DelayLaw) -> int:
    usual = min(DelaySummary.of(delays).mean or inf, law.timing.timeout or inf)
    # No link is taken to be quicker than a board's usual tick.
    return max(ceil(seconds / max(usual, law.timing.min_interval, 0.001)), 1)


def _draws(
    delays: DelayLog | DelayLaw,
    gains: AnyGains,
    rng: np.random.Generator,
    count: int,
    rounds: int,
    row: int | None = None,
) -> Draw:
    if isinstance(delays, DelayLaw):
        drawn = delays.draw(rng, count * rounds).reshape(count, rounds)
    elif delays.sent is None:
        low, high = (0, len(delays.round_trips)) if row is None else (row, row + 1)
        rows = rng.integers(low, high, size=(count, 1)) + np.arange(rounds)
        drawn = delays.round_trips.take(rows % len(delays.round_trips))
    else:  # Played by the clock, so each round trip depends on how the rounds before it went.
        links = [Playback(delays, rng, row).round_trip for _ in range(count)]
        return lambda _, paths, now: np.array(
            [links[path](time) for path, time in zip(paths.tolist(), now.tolist(), strict=True)]
        )
    by_round = np.ascontiguousarray(delivery_of(delays).round_trips(drawn, gains.timing.timeout).T)
    return lambda k, paths, _: by_round[k, paths]


def _checked_duration(duration: object) -> float:
    if duration is None:
        return inf
    if (
        isinstance(duration, bool)
        or not isinstance(duration, Real)
        or not 0 < float(duration) < inf
    ):
        raise InputError(f"duration is {duration!r}; expected a number of seconds above 0")
    return float(duration)


def _checked_row(start_row: int | None, delays: DelayLog | DelayLaw) -> int | None:
    """Counted from 0."""
    if start_row is None:
        return None
    if isinstance(delays, DelayLaw):
        raise InputError("a start row is for a log, and these delays are drawn from a law")
    _check_count("the start row", start_row, 1, row_count(delays))
    return start_row - 1


def _check_count(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}; expected a whole number from {low} to {high:,}")
