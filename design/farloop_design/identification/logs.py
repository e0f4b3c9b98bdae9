"""From a run log or a user's table to what was measured, and the input that really acted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.delays.readers.run_events import Event
from farloop_design.delays.readers.run_log import RunRecord
from farloop_design.delays.readers.signals import SignalTable, read_signals
from farloop_design.delays.readers.source import Source
from farloop_design.identification.recording import Recording

_K_MODULUS = 1 << 32


@dataclass(frozen=True, eq=False)
class Logged:
    recording: Recording
    warnings: list[str]
    start: Event | None = None
    """The first event of a run log that has its events."""
    excitation: float = 0.0
    """The largest that was added to a command."""
    lacks_inputs: bool = False


def read_motion(
    source: Source,
    sensors: Sequence[str],
    at_rest: Mapping[str, float],
    units: Mapping[str, str],
) -> list[Logged]:
    """`at_rest` is each input's value while the motor is off."""
    return [
        from_run(name, found, sensors, list(at_rest))
        if isinstance(found, RunRecord)
        else _from_table(name, found, sensors, at_rest)
        for name, found in read_signals(source, sensors, list(at_rest), units).items()
    ]


def _stacked(signals: Mapping[str, Array], names: Sequence[str]) -> Array:
    values = np.column_stack([signals[name] for name in names])
    return np.where(np.isfinite(values), values, np.nan)


def _from_table(
    name: str, table: SignalTable, sensors: Sequence[str], at_rest: Mapping[str, float]
) -> Logged:
    warnings, signals = list(table.warnings), dict(table.signals)
    missing = [each for each in at_rest if each not in signals]
    if 0 < len(missing) < len(at_rest):
        raise InputError(
            f"{name}: found no column for {', '.join(missing)}; expected one for every input, or "
            "none if the motors were off"
        )
    if missing:
        signals |= {each: np.full(len(table.t), at_rest[each]) for each in missing}
        assumed = ", ".join(f"{each} = {at_rest[each]:g}" for each in missing)
        unused = f" (it also has {', '.join(table.unused[:8])})" if table.unused else ""
        warnings.append(f"it has no input column{unused}, so the motor is taken as off: {assumed}")
    y, u = _stacked(signals, sensors), _stacked(signals, list(at_rest))
    return Logged(Recording(name, table.t, y, u), warnings, lacks_inputs=bool(missing))


def from_run(name: str, run: RunRecord, sensors: Sequence[str], inputs: list[str]) -> Logged:
    y, warnings = _stacked(run.signals, sensors), list(run.warnings)
    # Across a pause, a restart or rows that were not written, nobody knows what moved the plant.
    goes_on = np.append(np.diff(run.k) % _K_MODULUS == 1, False)[: len(run.k)]
    if set(inputs) <= set(run.applied):
        u = _through_lost_samples(_stacked(run.applied, inputs))
    else:
        u = _from_commands(run, _stacked(run.signals, inputs), goes_on)
    u[~goes_on | run.fallback] = np.nan
    if run.events_of("timer_clocked"):
        warnings.append("its far end sampled on a timer, so the log does not say when inputs acted")
    start = next(iter(run.events_of("start")), None)
    return Logged(Recording(name, _times(run), y, u), warnings, start, run.largest_excitation)


def _through_lost_samples(u: Array) -> Array:
    """A lost sample's time is a guess, which does no harm if the input did not change then."""
    known = np.flatnonzero(np.isfinite(u).all(axis=1))
    for before in np.flatnonzero(np.diff(known) > 1):
        first, last = known[before : before + 2]
        if (u[first] == u[last]).all():
            u[first:last] = u[first]
    return u


def _from_commands(run: RunRecord, commands: Array, goes_on: NDArray[np.bool_]) -> Array:
    """The command of row k acts from row k + 1, and after a timeout the one before it stays."""
    next_input = np.where((np.isnan(run.round_trips) | ~goes_on)[:, None], np.nan, commands)
    rows = np.arange(len(commands))
    last_change = np.maximum.accumulate(np.where(run.timed_out & goes_on, -1, rows))
    unknown = np.full((1, commands.shape[1]), np.nan)
    return np.asarray(np.vstack([unknown, next_input])[np.append(0, last_change + 1)[:-1]])


def _times(run: RunRecord) -> Array:
    """A plant with no clock times its own rounds better than their arrivals do."""
    gaps, reported = np.diff(run.t), run.intervals[:-1]
    is_known = np.isfinite(reported) & np.isfinite(run.round_trips[:-1]) & (gaps > 0)
    # Further apart than this, what it reports is not the round's length, or not in seconds.
    if not is_known.any() or not 0.5 < np.median(reported[is_known] / gaps[is_known]) < 2:
        return run.t
    return np.asarray(run.t[0] + np.append(0, np.cumsum(np.where(is_known, reported, gaps))))
