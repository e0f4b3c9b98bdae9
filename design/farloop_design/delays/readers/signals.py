"""States and inputs against time: from a run log, or from any table that has them by name."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import pi
from typing import TypeVar

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.delays.readers import run_log
from farloop_design.delays.readers.reading import Undecided, quoted
from farloop_design.delays.readers.run_log import RunRecord
from farloop_design.delays.readers.source import Source, as_arguments
from farloop_design.delays.readers.table import cells
from farloop_design.delays.readers.table.column import LATEST_TIME, Column
from farloop_design.delays.readers.table.layout import Layout
from farloop_design.delays.readers.table.rows import Rows
from farloop_design.delays.readers.table.titles import CLOCK
from farloop_design.delays.readers.workbook import sheets_of

_Found = TypeVar("_Found")
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]\s*(?:in )?([^)\]}]*?)\s*[)\]}]")
_SIZES = {
    "rad": {"radian": 1, "radians": 1, "mrad": 1e-3, "rev": 2 * pi, "turns": 2 * pi}
    | dict.fromkeys(("deg", "degree", "degrees", "°", "grad"), pi / 180),
    "rad/s": {"deg/s": pi / 180, "°/s": pi / 180, "rpm": pi / 30},
    "m": {"cm": 1e-2, "mm": 1e-3, "metres": 1, "meters": 1},
    "m/s": {"cm/s": 1e-2, "mm/s": 1e-3},
    "n": {"mn": 1e-3, "newtons": 1},
    "nm": {"mnm": 1e-3, "nmm": 1e-3, "ncm": 1e-2},
    "v": {"mv": 1e-3, "volts": 1},
    "a": {"ma": 1e-3},
}
"""For each of a model's units, the others that a title may name."""
_KNOWN_UNITS = {*_SIZES, *(unit for others in _SIZES.values() for unit in others)}


@dataclass(frozen=True, eq=False)
class SignalTable:
    t: Array
    signals: dict[str, Array]
    """Those of the names asked for that it has, in their units. NaN where a cell has no number."""
    unused: list[str]
    """The titles of the other columns."""
    warnings: list[str]


def read_signals(
    source: Source, needed: Sequence[str], optional: Sequence[str], units: Mapping[str, str]
) -> dict[str, RunRecord | SignalTable]:
    """By the name of the file, or of each of its sheets that has a time and what is `needed`."""

    def read(sheet: Source, layout: Layout) -> RunRecord | SignalTable:
        if run_log.is_run_log(layout):
            return _run(sheet, layout, [*needed, *optional])
        return _table(sheet, layout, needed, optional, units)

    wanted = ", ".join(("t_s", *needed, *optional))
    try:
        return _each_sheet(source, read, f"a run log, or the columns {wanted}")
    except Undecided as doubt:
        raise InputError(f"{doubt}; if so, name it with {source.spell(lost=None)}") from None


def read_timed_table(path: str, names: Sequence[str], units: Mapping[str, str]) -> SignalTable:
    """A table that a person made: its times are kept as given, and no cell may hold other text."""
    read = partial(_table, needed=(), optional=names, units=units, is_typed=True)
    expected = f"t_s, and some of {', '.join(names)}"
    found = list(_each_sheet(Source.at(path, as_arguments), read, expected).values())
    if len(useful := [table for table in found if table.signals]) > 1:
        raise InputError(f"{path}: found {len(useful)} sheets with a time and states, expected one")
    return (useful or found)[0]


def _each_sheet(
    source: Source, read: Callable[[Source, Layout], _Found], expected: str
) -> dict[str, _Found]:
    found, errors = {}, []
    for sheet in sheets_of(source).values() if source.is_zip else [source]:
        try:
            found[sheet.name] = read(sheet, _layout(sheet))
        except _NoSuchTable as error:
            errors.append(str(error))
    if not found:
        raise InputError(f"{'; '.join(errors)}; expected {expected}")
    return found


class _NoSuchTable(InputError):
    """Another sheet of the workbook may be the one."""


def _layout(source: Source) -> Layout:
    if source.head[0].lstrip().startswith(("{", "[{")):
        raise _NoSuchTable(f"{source.name}: found JSON")
    try:
        return run_log.layout_of(source, wants_columns=True)
    except InputError as error:
        if "round trips" not in str(error):
            raise
        raise _NoSuchTable(f"{source.name}: found no table of numbers") from None


def _run(source: Source, layout: Layout, names: Sequence[str]) -> RunRecord | SignalTable:
    run = run_log.read_run(source, layout, with_signals=True)
    titles = {_key(_split(title)[0]): title for title in run.signals}
    for name in names:
        if (title := name if name in run.signals else titles.get(_key(name))) is None:
            raise InputError(
                f"{source.name}: found a run log of {', '.join(run.signals) or 'no signals'}, "
                f"expected one of this rig, with {', '.join(names)}"
            )
        for each in (run.signals, run.applied):
            if title in each:
                each[name] = each.pop(title)
    return run


def _table(
    source: Source,
    layout: Layout,
    needed: Sequence[str],
    optional: Sequence[str],
    units: Mapping[str, str],
    is_typed: bool = False,
) -> SignalTable:
    titled = [i for i, title in enumerate(layout.titles) if title.text]
    columns = [Column(source, layout, i, has_losses=not is_typed) for i in titled]
    chosen = {name: found for name in (*needed, *optional) if (found := _named(name, columns))}
    rest = [column for column in columns if all(column is not c for c, _ in chosen.values())]
    clock = _clock(rest)
    if missing := ["t_s"] * (clock is None) + [name for name in needed if name not in chosen]:
        titles = ", ".join(column.label for column in columns[:12]) or "columns with no titles"
        raise _NoSuchTable(f"{source.name}: found no {' or '.join(missing)} among {titles}")
    assert clock is not None
    if not (unit := clock.title.unit or clock.unit_in_cells or clock.clock_unit):
        raise InputError(
            f"{source.name}: found the column {clock.label} with no unit; expected a title such "
            "as t_s or 'time (ms)'"
        )
    rows, blocks, warnings = Rows(source, layout), [], list(layout.warnings)
    wanted = [column for column, _ in chosen.values()]
    for block in rows.blocks([column.index for column in (clock, *wanted)]):
        times = clock.read(block, unit, LATEST_TIME)
        values = np.array([times, *(column.read(block) for column in wanted)])
        is_known = np.isfinite(values)
        is_known[1:] &= ~np.isin(values[1:], source.lost_numbers)
        clock.refuse(block, ~is_known[0] & is_known.any(axis=0), "a time")
        for column, known in zip(wanted, is_known[1:], strict=True) if is_typed else ():
            is_filled = column.convert(block, lambda cell: bool(cell.strip())) > 0
            is_delay = column.convert(block, _is_written_as_a_delay) > 0
            column.refuse(block, (is_filled & ~known) | is_delay, "a number")
        blocks.append(np.where(is_known, values, np.nan)[:, is_known[0]])
    table = np.hstack(blocks)
    if is_typed and not table.size:
        raise _NoSuchTable(f"{source.name}: found no rows")
    steps = np.diff(table[0])
    if steps.any() and (steps <= 0).all():  # the newest row is first
        table = table[:, ::-1]
    elif back := np.count_nonzero(steps < 0):
        warnings.append(f"its time goes back {back:,} time(s), and each part is fitted apart")
    signals = {
        name: values * _size(column, given, units.get(name), warnings)
        for (name, (column, given)), values in zip(chosen.items(), table[1:], strict=True)
    }
    unused = [column.label for column in rest if column is not clock]
    t = table[0] if is_typed else table[0] - table[0, :1].sum()
    return SignalTable(t, signals, unused, warnings + rows.warnings)


def _is_written_as_a_delay(cell: str) -> bool:
    """As "100 ms" and "<1" are. A state has no unit of time, and a bound is no value of it."""
    found = cells.quantity(cell)
    return found is not None and (found[1] is not None or "<" in cell)


def _key(text: str) -> str:
    return re.sub(r"[\s_\-]+", "_", unicodedata.normalize("NFKC", text).casefold().strip(" '"))


def _unit_key(text: str) -> str:
    return re.sub(r"[\s·*.]", "", unicodedata.normalize("NFKC", text).casefold())


def _split(title: str) -> tuple[str, str]:
    """The name and the unit of "theta (deg)", "theta / deg" or "theta_deg"."""
    if match := _BRACKETED.fullmatch(title):
        return match[1], match[2]
    match = re.fullmatch(r"(.+?)(?: in | ?/ ?|[_ ])([^_ ]+)", title)
    return (match[1], match[2]) if match and _unit_key(match[2]) in _KNOWN_UNITS else (title, "")


def _named(name: str, columns: list[Column]) -> tuple[Column, str] | None:
    """The column, and the unit in its title. What a run applied is better than what it sent."""
    parts = [(column, *_split(column.title.text)) for column in columns]
    for found in (
        [(c, unit) for c, title, unit in parts if _key(title) == _key(f"applied_{name}")],
        [(c, "") for c in columns if c.title.text == name],
        [(c, unit) for c, title, unit in parts if title == name],
        [(c, unit) for c, title, unit in parts if _key(title) == _key(name)],
    ):
        if len(found) > 1:
            raise _rivals([column for column, _ in found], name)
        if found:
            return found[0]
    return None


def _clock(columns: list[Column]) -> Column | None:
    clocks = [column for column in columns if column.title.says(CLOCK)]
    named = [column for column in clocks if _key(_split(column.title.text)[0]) == "t_s"]
    found = named or [column for column in clocks if column.title.unit] or clocks
    if len(found) > 1:
        raise _rivals(found, "t_s")
    return found[0] if found else None


def _rivals(columns: list[Column], name: str) -> InputError:
    titles = " and ".join(column.label for column in columns)
    return InputError(f"{columns[0].source.name}: found {titles}; expected one column for {name}")


def _size(column: Column, given: str, wanted: str | None, warnings: list[str]) -> float:
    """How many of the rig's unit make one of the column's."""
    unit = _unit_key(given)
    if unit in ("", "-", _unit_key(wanted or "")):
        return 1.0
    if not wanted:
        if unit not in _SIZES:
            warnings.append(
                f"the rig gives no unit for {column.label}, so its numbers are taken as they are; "
                "to have them converted, add plant.units"
            )
        return 1.0
    if (size := _SIZES.get(_unit_key(wanted), {}).get(unit)) is None:
        raise InputError(
            f"{column.source.name}: found {column.label} in {quoted(given)}, expected the rig's "
            f"unit, {wanted}"
        )
    return float(size)
