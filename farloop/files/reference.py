"""A reference file: a table with `t_s`, and a column for each state that moves."""

from os import PathLike, fspath

import numpy as np

from farloop.files.text_files import StrPath
from farloop_design.common.errors import InputError
from farloop_design.delays.readers.signals import read_timed_table
from farloop_runtime.laws.reference import Reference, ReferenceFunction
from farloop_runtime.rig import Rig

ReferenceLike = StrPath | ReferenceFunction


def load_reference(path: StrPath, rig: Rig) -> tuple[Reference, list[str]]:
    """With the warnings of its reading."""
    name, states = fspath(path), rig.plant.states
    table = read_timed_table(name, states, rig.units)
    if not table.signals or table.unused:
        found = ", ".join(table.unused[:8]) or "only a time"
        text = f"{name}: found {found}, expected columns named after states: {', '.join(states)}"
        if not table.signals:
            raise InputError(text)
        table.warnings.append(f"the column(s) {found} name no state of the rig, and are not used")
    for state, values in table.signals.items():
        if not np.isfinite(values).any():
            raise InputError(f"{name}: found no number in the column {state}")
    if len(back := np.flatnonzero(np.diff(table.t) < 0)):
        before, after = table.t[back[0] : back[0] + 2]
        raise InputError(
            f"{name}: its time goes back from {before:g} to {after:g} s; sort the rows"
        )
    warnings = [f"{name}: {text}" for text in table.warnings]
    return Reference.of_table(name, rig, table.t, table.signals), warnings


def reference_from(given: ReferenceLike, rig: Rig) -> tuple[Reference, list[str]]:
    if isinstance(given, str | PathLike):
        return load_reference(given, rig)
    if not callable(given):
        raise InputError(f"reference is {given!r:.60}; expected a file, or a function of time")
    try:
        return Reference.of_function(rig, given), []
    except InputError as error:
        raise InputError(f"the reference: {error}") from None
