"""Many seeded paths of one loop: how many fall, why, and the rms of the rest."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from math import ceil, inf, tau
from numbers import Integral, Real

import numpy as np

from farloop_design.common.errors import InputError
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.delay_summary import DelaySummary
from farloop_design.loop.delivery import InOrderLink
from farloop_design.loop.gains import AnyGains
from farloop_design.loop.playback import Playback, row_count
from farloop_runtime.emulator.hand import start_state
from farloop_runtime.laws.contract import Law
from farloop_runtime.laws.swing_up import SwingUpLaw
from farloop_runtime.rig import Rig
from farloop_runtime.rig.swing_up import free_angles
from farloop_runtime.simulation.linear import Draw, add_linear_paths, is_plain_linear
from farloop_runtime.simulation.path import SimulatedRun, as_law
from farloop_runtime.simulation.tally import Simulation, Trajectory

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
_ROUNDS_PER_REPORT = 2000  # long enough to spread numpy's overhead, short enough to show progress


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
    on_progress: Callable[[float], None] = lambda _: None,
) -> Simulation:
    """Each path replays a log from `start_row`, counted from 1, or else from a random row.

    It ends after `rounds` or `duration`, whichever is first. `on_progress` gets the share done.
    """
    if swing_up:
        gains = SwingUpLaw(rig, as_law(rig, gains))
    until, row = _checked_duration(duration), _checked_row(start_row, delays)
    if rounds is None:
        rounds = _default_rounds(gains, delays) if duration is None else MAX_ROUNDS
    _check_count("paths", paths, 1, MAX_PATHS)
    _check_count("rounds", rounds, 1, MAX_ROUNDS)
    _check_count("seed", seed, 0, 2**64 - 1)
    likely = rounds if duration is None else min(rounds, _rounds_in(until, gains, delays))
    if likely == MAX_ROUNDS and duration is not None:
        raise InputError(f"duration is {until:g} s; expected under {MAX_ROUNDS:,} rounds of it")
    result = Simulation.empty(paths, rounds if duration is None else 0)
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


def _default_rounds(law: AnyGains | Law, delays: DelayLog | DelayLaw) -> int:
    if not (isinstance(law, Law) and law.swings):
        return ROUNDS
    return max(_rounds_in(SWING_UP_TIME, law, delays), ROUNDS)


def _rounds_in(seconds: float, law: AnyGains | Law, delays: DelayLog | DelayLaw) -> int:
    usual = min(DelaySummary.of(delays).mean or inf, law.timing.timeout or inf)
    # No link is taken to be quicker than a board's usual tick.
    return max(ceil(seconds / max(usual, law.timing.min_interval, 0.001)), 1)


def add_path(
    result: Simulation, run: SimulatedRun, keep: bool, rounds: int | None = None, until: float = inf
) -> Iterator[int]:
    """Take `run` through all the rounds, and yield its k after each stretch of them."""
    rig, core, end = run.core.rig, run.core, len(result.standing) if rounds is None else rounds + 1
    n, centre = rig.plant.n, np.array(rig.operating_x + rig.operating_u)
    stretches, is_over = [], False
    for first in range(0, end, _ROUNDS_PER_REPORT):
        numbers = array("d")
        for k in range(first, min(first + _ROUNDS_PER_REPORT, end)):
            if k and not run.step(until) and not run.fault:
                is_over = True
                break
            numbers.fromlist([run.t, *core.x, *core.u])
            if run.fault:
                break
        rows = np.array(numbers).reshape(-1, 1 + len(centre))
        z = (rows[:-1] if run.fault else rows)[:, 1:] - centre
        if run.driver.law.swings:  # Whole turns are no error.
            angles = list(free_angles(rig))
            z[:, angles] -= tau * np.round(z[:, angles] / tau)
        if first + len(z) > len(result.standing):
            result.resize(2 * (first + len(z)))
        result.standing[first : first + len(z)] += 1
        with np.errstate(over="ignore"):
            result.squares[first : first + len(z)] += (z * z).sum(axis=1)
        if keep:
            stretches.append(rows)
        yield run.k
        if run.fault or is_over:
            break
    if run.fault:
        result.falls[run.fault] += 1
    else:
        result.shortest = min(result.shortest, run.k + 1)
        result.unmet.update(dict.fromkeys(core.script.unmet(core.now_us), 1))
    result.seconds += run.t
    result.fallback_seconds += core.alone_us / 1e6
    if run.caught_at is not None:
        result.catch_times.append(run.caught_at)
    if keep:
        t, x, u = np.split(np.concatenate(stretches), [1, 1 + n], axis=1)
        result.trajectories.append(Trajectory(t[:, 0], x, u, run.fault))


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
    by_round = np.ascontiguousarray(InOrderLink.round_trips(drawn, gains.timing.timeout).T)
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
