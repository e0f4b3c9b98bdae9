"""From a file of any known format to a `DelayLog`, with the checks that all formats share."""

import json
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.durations import SHORTEST_DELAY
from farloop_design.common.errors import InputError
from farloop_design.common.words import counted, time_words
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import run_log
from farloop_design.delays.readers.reading import Reading, Undecided, quoted
from farloop_design.delays.readers.run_columns import COLUMNS
from farloop_design.delays.readers.run_log import RunRecord
from farloop_design.delays.readers.source import Lost, Source, Spelling, as_arguments
from farloop_design.delays.readers.table.delays import read_table
from farloop_design.delays.readers.text.delays import is_free_text, read_text
from farloop_design.delays.readers.units import UNITS
from farloop_design.delays.readers.workbook import sheets_of

LONGEST_ROUND_TRIP = 3600.0  # A convention: anything longer is a time stamp, or in another unit.
_FORMULAS = "A formula counts once a spreadsheet program has saved its value."
_FAR = 10.0  # A convention: real round trips that are so far out do not repeat to the last digit.
_COARSEST_TICK = 0.016  # Seconds, of Windows' clock. A few ticks do repeat.
_LATEST_DATE = 1e10  # Seconds since 1970: the year 2286. A stamp past it is garbled.
_SORTED_FROM = 8
"""Fewer distinct values than this may be in order by chance."""
_MOST_OFFERS = 12
_TRIAL_LINES = 1000  # An option is tried on this many, before it is offered.

_Path = str | os.PathLike[str]


def read_log(
    path: _Path,
    column: str | None = None,
    unit: str | None = None,
    *,
    lost: Lost = (),
    pattern: str | None = None,
    spell: Spelling = as_arguments,
) -> DelayLog:
    """Read a run log, a table, irtt's JSON, or text such as ping's. "-" is standard input.

    `column` is a name or a number from 1, "UP+DOWN" or "RECEIVED-SENT"; `unit` is "s", "ms", "us"
    or "ns"; `lost` is a value that marks a loss, or several; `pattern` is a regular expression
    whose first group is the round trip. Each is needed only where the file leaves it in doubt,
    and the error then says so, writing them with `spell`.
    """
    return read_all(path, column=column, unit=unit, lost=lost, pattern=pattern, spell=spell)[0]


def read_log_and_run(path: _Path, **options: Any) -> tuple[DelayLog, RunRecord | None]:
    """The log, and all that it records besides if it is a run log. That may have no answer."""
    return read_all(path, with_signals=True, **options)[:2]


def read_all(
    path: _Path, with_signals: bool = False, lost: Lost = (), **options: Any
) -> tuple[DelayLog, RunRecord | None, Array | None]:
    """The log, its run, and the `clock` of its `Reading`. The options are `read_log`'s."""
    source = replace(Source.at(os.fspath(path), as_arguments, lost), **options)
    if source.unit not in (None, *UNITS):
        raise InputError(f"the unit is {source.unit!r}; expected one of {', '.join(UNITS)}")
    reading, run = (_read_workbook if source.is_zip else _read_text)(source, with_signals)
    is_unanswered = with_signals and run and not np.isfinite(reading.round_trips).any()
    log = _log(source.name, reading) if is_unanswered else _checked(source, reading)
    is_dated = reading.clock is not None and (np.abs(reading.clock) < _LATEST_DATE).all()
    return log, run, reading.clock if is_dated and not log.is_sorted else None


def _read_text(source: Source, with_signals: bool) -> tuple[Reading, RunRecord | None]:
    try:
        return _by_format(source, with_signals)
    except Undecided as doubt:
        start, spell = "\n".join([*source.head[:_TRIAL_LINES], ""]).encode(), source.spell
        offers: dict[str, dict[str, Any]] = {}
        for cured in _cured(replace(source, content=start), doubt):
            own = {"column": cured.column != source.column and cured.column}
            options = own | {"lost": list(cured.lost[len(source.lost) :]), "unit": ()}
            merged = offers.setdefault(repr(options), options)
            merged["unit"] += (cured.unit,) * (cured.unit != source.unit)
        each = [spell(**{k: v for k, v in offer.items() if v}) for offer in offers.values()]
        raise InputError(
            f"{doubt}{'. Add ' * bool(each)}{' or '.join(each)}\nIn a log of another form,"
            f" {spell(pattern=None)} finds the round trip (as its first group), and"
            f" {spell(lost=None)} names a mark of loss."
        ) from None


def _cured(source: Source, doubt: Undecided) -> Iterator[Source]:
    """With each offer that lets it be read, and any more options that this takes."""
    for offer in doubt.offers[:_MOST_OFFERS] if len(source.lost) < _MOST_OFFERS else []:
        trial = replace(source, **offer | {"lost": source.lost + offer.get("lost", ())})
        try:
            _checked(trial, _by_format(trial, with_signals=False)[0])
            yield trial
        except Undecided as more:
            more.offers = [o for o in more.offers if "lost" in o or o.keys() != offer.keys()]
            yield from _cured(trial, more)
        except InputError:
            pass


def _by_format(source: Source, with_signals: bool) -> tuple[Reading, RunRecord | None]:
    column, unit = source.column, source.unit
    first = source.head[0].strip()
    if first.startswith("{") and run_log.FORMAT in first:
        raise InputError(f"{source.name}: found a run's events; name the CSV beside it")
    is_own = first.startswith(",".join(COLUMNS[:3]))
    if not source.pattern and (first in ("{", "[") or first.startswith(("[{", '{"version"'))):
        source, column, unit = _from_irtt(source), None, None
    elif not is_own and (source.pattern or is_free_text(source.head)):
        return read_text(source, column, unit), None
    layout = run_log.layout_of(source, wants_columns=column is not None)
    other_columns = {title.text for title in layout.titles} - {"rtt_s"}
    if not run_log.is_run_log(layout) or column in other_columns:
        return read_table(source, layout, column, unit), None
    run = run_log.read_run(source, layout, with_signals)
    reading = run.reading()
    if column not in (None, "rtt_s") or unit not in (None, "s") or source.lost or source.pattern:
        options = source.spell(column=None, unit=None, lost=None, pattern=None)
        reading.warnings.append(f"{options} do not apply: a run log has rtt_s, in seconds")
    return reading, run


def _from_irtt(source: Source) -> Source:
    """Its rounds, as a table."""

    def row(record: dict[str, Any]) -> object:
        if "seqno" not in record:
            return record
        sent = record["timestamps"]["client"]["send"].get("wall", "")
        return f"{record['seqno']},{sent},{record['delay'].get('rtt', 'lost')}\n"

    try:
        rows = json.loads("".join(text for _, text in source.blocks()), object_hook=row)
        table = "".join(["seq,sent_ns,rtt_ns\n", *rows["round_trips"]])
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        problem = "found JSON that is not irtt's, or is cut short; export its round trips as CSV"
        raise Undecided(f"{source.name}: {problem}", []) from None
    return replace(source, content=table.encode())


def _read_workbook(source: Source, with_signals: bool) -> tuple[Reading, RunRecord | None]:
    column = source.column
    sheets = sheets_of(source)
    title, mark, rest = (column or "").partition("!")
    if mark and title in sheets:
        sheets, column = {title: sheets[title]}, rest or None
    found, errors = {}, []
    for title, sheet in sheets.items():
        try:
            found[title] = _read_text(replace(sheet, column=column), with_signals)
        except InputError as error:
            errors.append(str(error))
    # A sheet with numbers that could not be read may be the log, and the one that could a summary.
    rivals = [error for error in errors if "found no round trips" not in error]
    if not found:
        raise InputError("\n".join(rivals or [*errors, _FORMULAS]))
    if len(found) > 1:
        options = " or ".join(source.spell(column=f"{title}!{column or ''}") for title in found)
        raise InputError(f"{source.name} has round trips on {len(found)} sheets; add {options}")
    ((title, (reading, run)),) = found.items()
    if run is None and not len(reading.round_trips):
        raise InputError(f"{source.name}: {reading.subject} is empty. {_FORMULAS}")
    reading.format = f"sheet {quoted(title)} of an Excel workbook"
    if column is None:
        reading.warnings += [f"another sheet was passed over: {error}" for error in rivals]
    return reading, run


def _checked(source: Source, reading: Reading) -> DelayLog:
    name, round_trips = source.name, reading.round_trips
    round_trips[round_trips < SHORTEST_DELAY] = 0.0
    answered = round_trips[np.isfinite(round_trips)]
    place, lost = f"{name}: {reading.subject}", len(round_trips) - len(answered)
    if not len(answered):
        found = f"{counted(lost, 'round')} and no answer" if lost else "no rounds"
        raise InputError(f"{place} has {found}; expected at least one round trip")
    if not answered.any():
        raise InputError(f"{place} holds only zeros; expected round trips, from a finer clock")
    if answered.max() > LONGEST_ROUND_TRIP:
        raise InputError(
            f"{place} has a round trip of {answered.max():g} s; expected an hour at most."
            " Is it a column of time stamps, or in another unit?"
        )
    warnings = reading.warnings
    zeros, median = len(answered) - np.count_nonzero(answered), float(np.median(answered))
    least = answered[answered > 0].min() if zeros else 0.0
    # A clock in whole milliseconds gives true zeros, beside its ones.
    if least > 1.5e-3 or (least > median / 4 and zeros < len(answered) / 4):
        warnings.append(
            f"{counted(int(zeros), 'round trip')} of 0, against a median of {time_words(median)};"
            f" if 0 marks a loss, add {source.spell(lost='0')}"
        )
    longest = answered == answered.max()
    usual = answered[~longest].max(initial=0)
    if longest.sum() > 1 and usual and answered.max() > _FAR * max(usual, _COARSEST_TICK):
        warnings.append(
            f"{counted(int(longest.sum()), 'round trip')} of exactly {time_words(answered.max())},"
            f" far above the rest; if that marks a loss, name it with {source.spell(lost=None)}"
        )
    return _log(name, reading)


def _log(name: str, reading: Reading) -> DelayLog:
    round_trips, warnings = reading.round_trips, reading.warnings
    if in_order := is_sorted(round_trips):
        warnings.append(
            "it is sorted by size, so its order says nothing about bursts or outages;"
            " use the log as it was recorded"
        )
    counts = f"{counted(len(round_trips), 'round')}, {np.isinf(round_trips).sum():,} lost"
    return replace(
        reading.logged or DelayLog(round_trips),
        round_trips=round_trips,
        sent=None if in_order else reading.sent,
        name=name,
        understood=f"Read {name} as {reading.format}: {'; '.join([counts, *reading.details])}.",
        warnings=tuple(w if w.startswith(name) else f"{name}: {w}" for w in warnings),
        is_sorted=in_order,
    )


def is_sorted(round_trips: Array) -> bool:
    """Whether the answered rounds only rise or only fall, in a way that chance would not."""
    steps = np.diff(round_trips[np.isfinite(round_trips)])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    changes = rises + falls
    is_telling = changes >= _SORTED_FROM - 1 or (changes >= 2 and len(steps) >= 30)
    return bool(min(rises, falls) == 0 and is_telling)
