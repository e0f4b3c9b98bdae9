"""A run that is over, as its log tells it."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farloop.api.messages import with_warnings_logged
from farloop.files.rig import parse_rig
from farloop.files.text_files import StrPath
from farloop_design.common.arrays import Array
from farloop_design.common.display import Displayed
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import read_log_and_run
from farloop_design.delays.readers.run_columns import is_reserved
from farloop_design.delays.readers.run_log import RunRecord
from farloop_design.identification.logs import from_run
from farloop_runtime.metrics import Metrics
from farloop_runtime.rig import Rig
from farloop_runtime.session.run_metrics import RunMetrics, basis_of

_DAMAGED = (InputError, LookupError, TypeError, ValueError)
"""What an event that was edited, or is from elsewhere, may raise."""


@dataclass(frozen=True, eq=False, repr=False)
class Run(Displayed):
    """A row for each round, in seconds and the model's units. NaN is what is not known."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    t: Array
    x: Array
    u: Array
    """The command that answered each sample. It acts from the next one."""
    round_trips: Array
    """Infinite if never answered, and NaN if the outcome is unknown, as the last round's is."""
    reference: Array | None
    """The state that a reference asked for, if one was followed."""
    signals: dict[str, NDArray[Any]]
    """Those that the law returned, by name."""
    timeouts: int
    fault: str | None
    explanation: str | None
    rescued: str | None
    """Why the gains took over from the law, if they did."""
    metrics: Metrics | None
    """None if the log's events, and so its rig, are missing."""
    law_time: dict[str, float] | None
    """The law's `calls`, and their `mean_s` and `longest_s`."""
    delays: DelayLog
    log: Path | None
    _record: RunRecord

    @property
    def rounds(self) -> int:
        return len(self.t)

    def to_dict(self) -> dict[str, Any]:
        columns: dict[str, Any] = {"t_s": self.t, "rtt_s": self.round_trips}
        columns |= zip(self.states + self.inputs, [*self.x.T, *self.u.T], strict=True)
        asked = () if self.reference is None else zip(self.states, self.reference.T, strict=True)
        for name, values in asked:
            columns.setdefault(f"reference_{name}", values)
        for name, values in self.signals.items():
            while is_reserved(name, list(columns)):
                name = f"law_{name}"
            columns[name] = values
        return columns

    def plot(self) -> Any:
        from farloop.figures.runs import figure_of_run  # matplotlib is slow to import

        units = start_of(self._record).get("units")
        return figure_of_run(self._record, self.inputs, units if isinstance(units, dict) else {})

    def _facts(self) -> Mapping[str, object]:
        return {
            "rounds": self.rounds,
            "seconds": float(self.t.max(initial=0.0)),
            "timeouts": self.timeouts,
            "fault": self.fault,
            "rescued": self.rescued,
            "cost": self.metrics and self.metrics["cost"],
            "log": self.log and str(self.log),
        }


def read_run(path: StrPath, rig: Rig | None = None) -> Run:
    """Read a run log. `rig` is needed only if the events beside it, the .jsonl file, are gone."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"path is {path!r:.60}; expected the path of a run log")
    delays, record = read_log_and_run(path)
    if record is None:
        raise InputError(f"{path}: found round trips, expected a run log. Use farloop.read_log")
    states, inputs = _names(record, rig)
    if not inputs or (missing := [name for name in states + inputs if name not in record.signals]):
        raise InputError(
            f"{path}: found no column {missing[0]}"
            if inputs
            else f"{path}: without its .jsonl file, it does not say which columns are inputs. "
            "Give the rig too: read_run(path, rig)"
        )
    end, fault, rescue, timed = (
        next(reversed(record.events_of(kind)), {})
        for kind in ("end", "fault", "rescue", "law_time")
    )
    reason = end.get("fault") if end else fault.get("reason")
    return Run(
        states,
        inputs,
        record.t,
        _stacked(record.signals, states, record),
        _stacked(record.signals, inputs, record),
        record.round_trips,
        _stacked(record.reference, states, record) if record.reference else None,
        record.law_signals,
        int(record.timed_out.sum()),
        reason,
        reason and fault.get("explanation"),
        rescue.get("reason"),
        metrics_of(record, rig),
        {key: timed[key] for key in ("calls", "mean_s", "longest_s") if key in timed} or None,
        with_warnings_logged(delays),
        Path(path),
        record,
    )


async def read_run_async(path: StrPath, rig: Rig | None = None) -> Run:
    """As `read_run`."""
    return await asyncio.to_thread(read_run, path, rig)


def start_of(record: RunRecord) -> dict[str, Any]:
    return next(iter(record.events_of("start")), {})


def metrics_of(record: RunRecord, rig: Rig | None = None) -> Metrics | None:
    """By the weights that the run was made with. `rig` serves if the log does not have them."""
    start, (states, inputs) = start_of(record), _names(record, rig)
    if start.get("kind") == "probe":
        return None
    with suppress(*_DAMAGED):
        basis = start.get("metrics") or basis_of(
            rig or parse_rig(start["rig"]["source"]), bool(record.events_of("stage"))
        )
        metrics = RunMetrics(states, basis)
        for event in record.events:
            metrics.note_line(event)
        if record.applied:
            held = _stacked(record.applied, inputs, record)
        else:
            held = from_run("", record, states, list(inputs)).recording.u
        z = np.hstack([_stacked(record.signals, states, record), held])
        metrics.add(record.k, record.t, z, _stacked(record.reference, states + inputs, record))
        return metrics.totals.result()
    return None


def _names(record: RunRecord, rig: Rig | None) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Of the states and the inputs."""
    start = start_of(record)
    if isinstance(start.get("states"), list) and isinstance(start.get("inputs"), list):
        return tuple(map(str, start["states"])), tuple(map(str, start["inputs"]))
    if rig is not None:
        return rig.plant.states, rig.plant.inputs
    return tuple(n for n in record.signals if n not in record.applied), tuple(record.applied)


def _stacked(columns: Mapping[str, Array], names: Sequence[str], record: RunRecord) -> Array:
    unknown = np.full(len(record.t), np.nan)
    return np.column_stack([columns.get(name, unknown) for name in names])
