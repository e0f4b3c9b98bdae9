"""Fit a rig's model to its logs, from Python."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from math import pi
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from farloop.api.arguments.plants import (
    PlantLike,
    rig_from,
)
from farloop.api.messages import with_warnings_logged
from farloop.api.recorded import Run
from farloop.files.rig import parse_rig
from farloop.files.rig.fitted import fitted_text
from farloop.files.rig.load import MAX_BYTES
from farloop.files.rig.tables import ChannelTable
from farloop.files.text_files import StrPath, read_text
from farloop_design.common.arrays import Array
from farloop_design.common.commands import command_line
from farloop_design.common.display import Displayed, columns_of
from farloop_design.common.errors import InputError
from farloop_design.delays.readers.source import Lost, Source, Spelling, as_arguments
from farloop_design.identification import fitting
from farloop_design.identification.confidence import leading_pole
from farloop_design.identification.logs import Logged, from_run, read_motion
from farloop_design.identification.recording import Recording
from farloop_design.identification.result import Figure, Identification, TooQuiet
from farloop_design.plant.numbers import plant_numbers
from farloop_runtime.rig import Rig
from farloop_runtime.rig.calibration import Channel


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayed):
    """Each figure has a `value`, and the `low` and `high` ends of its 95% interval."""

    poor: str | None
    """Why the fit is not to be used, if it is not."""
    causes: tuple[str, ...]
    """What is likely to have made it poor."""
    A: Array
    B: Array
    pole_per_s: Figure
    parameters: Mapping[str, Figure]
    offsets: Mapping[str, Figure]
    motor_lag_s: Figure
    dead_zone: Mapping[str, Figure]
    friction: Mapping[str, Figure]
    unidentified: tuple[str, ...]
    seconds: float
    """Of log that could be used."""
    warnings: tuple[str, ...]
    _found: Identification
    _old: Rig
    _text: str

    def to_dict(self) -> dict[str, Any]:
        return columns_of(
            {"figure": label, "unit": unit, "old": old, **figure._asdict()}
            | {"identified": label not in self.unidentified}
            for label, unit, old, figure in self._figures()
        )

    def _facts(self) -> Mapping[str, object]:
        return {
            "poor": self.poor,
            "seconds": self.seconds,
            "pole_per_s": self.pole_per_s.value,
            "unidentified": self.unidentified,
        }

    def _figures(self) -> Iterator[tuple[str, str, float, Figure]]:
        """Each one's label, its unit, and its old and new values."""
        rig = self._old
        old, hardware, units = plant_numbers(rig.physical), rig.hardware, rig.units
        yield "pole", "1/s", leading_pole(rig.plant), self.pole_per_s
        for name, figure in self.parameters.items():
            unit = rig.model.known_parameters[name].unit if rig.model else ""
            yield name, unit, old[name], figure
        for name, figure in self.offsets.items():
            yield f"offset.{name}", units.get(name, ""), 0.0, figure
        in_ms = Figure(*(seconds * 1e3 for seconds in self.motor_lag_s))
        yield "motor_lag", "ms", hardware.motor_lag * 1e3, in_ms
        for name, figure in self.dead_zone.items():
            before = hardware.dead_zone.get(name, 0.0)
            yield f"dead_zone.{name}", units.get(name, ""), before, figure
        for name, figure in self.friction.items():
            yield f"friction.{name}", "", hardware.friction.get(name, 0.0), figure

    def plot(self) -> Any:
        """A matplotlib Figure of the predictions, as `farloop identify` draws it."""
        from farloop.figures.identification import fit_figure  # matplotlib is slow to import
        from farloop.figures.results import for_notebook

        return for_notebook(fit_figure(self._old, self._found))

    @property
    def text(self) -> str:
        """The new rig file."""
        if self.poor:
            raise InputError(f"the fit is poor, so there is no new rig: {self.poor}")
        return self._text

    @cached_property
    def rig(self) -> Rig:
        old = self._old
        own_model = None if "model" in tomllib.loads(self.text).get("plant", {}) else old.model
        return replace(parse_rig(self.text, f"{old.name}.toml", own_model), folder=old.folder)

    def to_json(self) -> dict[str, object]:
        found = self._found

        def each(figures: Mapping[str, Figure]) -> dict[str, object]:
            return {name: figure._asdict() for name, figure in figures.items()}

        errors = {"before": found.before.error, "after": found.after.error}
        return {
            "poor": self.poor,
            "causes": self.causes,
            "states": self._old.plant.states,
            "inputs": self._old.plant.inputs,
            "A": self.A.tolist(),
            "B": self.B.tolist(),
            "pole_per_s": self.pole_per_s._asdict(),
            "parameters": each(self.parameters),
            "offsets": each(self.offsets),
            "motor_lag_s": self.motor_lag_s._asdict(),
            "dead_zone": each(self.dead_zone),
            "friction": each(self.friction),
            "unidentified": self.unidentified,
            "uncertainty": dict(found.uncertainty),
            "prediction_error": {
                when: dict(zip(found.measured, rms.tolist(), strict=True))
                for when, rms in errors.items()
            },
            "seconds": self.seconds,
            "warnings": self.warnings,
        }


def identify(rig: PlantLike, run: Run | StrPath | Sequence[Run | StrPath], lost: Lost = ()) -> Fit:
    """Fit the plant, its motor and its sensors' offsets to one log or several.

    `rig` is a rig, its file, or your own `Model`. A log is a run, a run log, or a table with
    `t_s`, the measured states and the inputs, in which `lost` marks no reading. One that tells too
    little raises InputError.
    """
    runs = [run] if isinstance(run, str | PathLike | Run) else run
    if not (isinstance(runs, Sequence) and runs) or not all(
        isinstance(each, str | PathLike | Run) for each in runs
    ):
        raise InputError(f"run is {run!r:.60}; expected a log's path or a run, or a list of them")
    rig_path = fspath(rig) if isinstance(rig, str | PathLike) else None
    logs = [r if isinstance(r, Run) else fspath(r) for r in runs]
    return with_warnings_logged(fit_logs(rig_from(rig), rig_path, logs, lost=lost))


def fit_logs(
    rig: Rig,
    rig_path: str | None,
    runs: Sequence[Run | str],
    options: Sequence[str] = (),
    lost: Lost = (),
    spell: Spelling = as_arguments,
) -> Fit:
    """`options` go into the command that is suggested for a quiet log."""
    paths = [str(run.log or run.delays.name) if isinstance(run, Run) else run for run in runs]
    files = [run if isinstance(run, Run) else Path(run).resolve() for run in runs]
    if twice := [path for i, path in enumerate(paths) if files[i] in files[:i]]:
        raise InputError(f"{twice[0]}: found it twice, expected each log once")
    sensors = [rig.plant.states[i] for i in rig.measured]
    at_rest = dict(zip(rig.plant.inputs, rig.safe_input, strict=True))
    logs: list[Logged] = []
    for run, path in zip(runs, paths, strict=True):
        if not isinstance(run, Run):
            logs += read_motion(Source.at(path, spell, lost), sensors, at_rest, rig.units)
        elif missing := [name for name in (*sensors, *at_rest) if name not in run._record.signals]:
            raise InputError(f"{path}: found no {missing[0]}, expected a run of this rig")
        else:
            logs.append(from_run(path, run._record, sensors, list(at_rest)))
    recordings = [_in_rigs_terms(log, rig) for log in logs]
    try:
        with threadpool_limits(1):
            found = fitting.identify(rig.physical, rig.measured, recordings)
    except TooQuiet as reason:
        command = command_line([*_useful_run(rig, rig_path, logs), *options])
        raise InputError(
            f"{', '.join(paths)}: too quiet to fit, since {reason}. With your gains in place of "
            f"gains.json, this makes a useful log:\n    {command}"
        ) from None
    except InputError as error:
        raise InputError(f"{', '.join(paths)}: {error}") from None
    is_file = rig_path is not None and Path(rig_path).is_file()  # a pipe cannot be read again
    text = read_text(str(rig_path), "rig file", MAX_BYTES) if is_file else rig.source
    return Fit(
        poor=found.poor,
        causes=tuple(_causes(rig, logs, recordings)) if found.poor else (),
        A=found.physical.plant.A,
        B=found.physical.plant.B,
        pole_per_s=found.pole,
        parameters=found.parameters,
        offsets=found.offsets,
        motor_lag_s=found.motor_lag,
        dead_zone=found.dead_zone,
        friction=found.friction,
        unidentified=found.unidentified,
        seconds=found.seconds,
        warnings=(
            *(f"{log.recording.name}: {w}" for log in logs for w in log.warnings),
            *_damping_as_friction(rig, found),
        ),
        _found=found,
        _old=rig,
        _text="" if found.poor else fitted_text(text, rig, found, [Path(p).name for p in paths]),
    )


def _damping_as_friction(rig: Rig, found: Identification) -> Iterator[str]:
    """A zero in a plain A is kept, so friction is all that can explain a joint's damping."""
    for name, figure in found.friction.items():
        i = rig.plant.states.index(name)
        if rig.model is None and not found.poor and figure.low > 0 and not rig.plant.A[i, i]:
            yield (
                f"A[{i + 1},{i + 1}] is 0 and is kept so. Any viscous damping of {name} has been "
                "taken for friction, and the other figures may then lie outside their intervals. "
                "To tell the two apart, type a guess below 0 there and fit again"
            )


def _in_rigs_terms(log: Logged, rig: Rig) -> Recording:
    """Through this rig's calibration, whichever the run had, and with no angle wrapped."""
    y, u = log.recording.y.copy(), log.recording.u.copy()
    plant, logged = rig.plant, _logged_calibration(log)
    states = [(plant.states[i], rig.calibration.states[i]) for i in rig.measured]
    inputs = list(zip(plant.inputs, rig.calibration.inputs, strict=True))
    converted = []
    for values, (name, now) in zip([*y.T, *u.T], states + inputs, strict=True):
        then = now if logged is None else logged.get(name, Channel())
        seen = np.isfinite(values)
        is_within_a_turn = seen.any() and np.ptp(values[seen]) <= 2 * pi * 1.001
        is_angle = name in plant.states and rig.units.get(name) == "rad"
        if period := then.wrap or (2 * pi if is_angle and is_within_a_turn else None):
            values[seen] = np.unwrap(values[seen], period=period)
        if replace(then, wrap=None) != replace(now, wrap=None):
            board = then.offset + then.sign * values / then.scale
            values[:] = now.sign * now.scale * (board - now.offset)
            converted.append(name)
    if converted:
        log.warnings.append(
            f"it was run with another [calibration] of {', '.join(converted)}, and has been "
            "converted to this rig's"
        )
    return replace(log.recording, y=y, u=u)


def _logged_calibration(log: Logged) -> dict[str, Channel] | None:
    with suppress(LookupError, TypeError, ValueError, AttributeError):  # its events do not say
        tables = tomllib.loads((log.start or {})["rig"]["source"]).get("calibration", {})
        return {k: Channel(**dict(ChannelTable.model_validate(v))) for k, v in tables.items()}
    return None


def _useful_run(rig: Rig, rig_path: str | None, logs: Sequence[Logged]) -> list[str]:
    names = (f"excited{n if n > 1 else ''}.csv" for n in count(1))
    name = next(name for name in names if not Path(name).exists())
    # A long log that was excited needs more, and one that soon fell needs no more.
    long = [log.excitation for log in logs if np.ptp(np.append(log.recording.t, 0)) > 20]
    size = min(2 * max(long, default=0.0), min(rig.limits.input) / 2)
    excite = f"{size:.2g}" if size > max(long, default=0.0) else "auto"
    words = ["farloop", "run", rig_path or "rig.toml", "gains.json", "--excite", excite]
    link = next((log.start.get("link") for log in logs if log.start), None)
    if isinstance(link, str) and link.isprintable() and link != str(rig.link_url):
        words += ["--link", link]
    return [*words, "--log", name, "--duration", "60"]


def _causes(rig: Rig, logs: Sequence[Logged], recordings: Sequence[Recording]) -> list[str]:
    causes = []
    y = np.nan_to_num(np.vstack([each.y for each in recordings]))
    for i, values in zip(rig.measured, y.T, strict=True):
        name = rig.plant.states[i]
        if rig.units.get(name) == "rad" and rig.plant.A[:, i].any() and np.ptp(values) > 2 * pi:
            causes.append(
                f"{name} spans {np.ptp(values):.3g}: is it in degrees or counts, not rad?"
            )
    u = np.vstack([each.u for each in recordings])
    for name, typed, values in zip(rig.plant.inputs, rig.operating_u, u.T, strict=True):
        if rig.model is None and typed and np.isfinite(values).any():
            causes.append(
                f"[operating_point] input does not hold the rig, and is not fitted for plain A and "
                f"B. It has {name} = {typed:.4g}, and the log's mean is {np.nanmean(values):.4g}."
            )
    if any(log.lacks_inputs for log in logs):
        causes.append("The motor was on, though the table has no column for it.")
    if any(log.start is None for log in logs):
        causes.append(
            "The table is not in the model's terms: its units, the unit of its time, or where an "
            "angle has its zero. An input must act from its own row's time."
        )
    if len(logs) > 1:
        causes.append("The logs are not all of the same rig. Fit each alone.")
    return [
        *causes,
        "A sensor or the motor has the wrong sign or scale. `farloop doctor` finds those.",
        "Something touched the rig for much of the log: a hand, a cable, or an end stop.",
        "The rig has what its model lacks, such as backlash, a slipping belt or a flexing frame.",
    ]
