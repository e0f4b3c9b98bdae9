"""From a file of any known format to a `DelayLog`, with the checks that all formats share."""

import os

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.durations import SHORTEST_DELAY
from farloop_design.common.errors import InputError
from farloop_design.common.words import counted, time_words
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import run_log
from farloop_design.delays.readers.ping.delays import read_ping
from farloop_design.delays.readers.ping.lines import is_ping
from farloop_design.delays.readers.reading import Reading, quoted
from farloop_design.delays.readers.run_log import RunRecord
from farloop_design.delays.readers.source import Source, Spelling, as_arguments
from farloop_design.delays.readers.table.delays import read_table
from farloop_design.delays.readers.table.layout import find_layout
from farloop_design.delays.readers.units import UNITS
from farloop_design.delays.readers.workbook import sheets_of

LONGEST_ROUND_TRIP = 3600.0  # A convention: anything longer is a time stamp, or in another unit.
_FORMULAS = "A formula counts once a spreadsheet program has saved its value."
_OVERLAP = 3.0  # A convention: well past the jitter between two clocks, and far below 1,000.
_SORTED_FROM = 8
"""Fewer distinct values than this may be in order by chance."""


def read_log(
    path: str | os.PathLike[str],
    column: str | None = None,
    unit: str | None = None,
    *,
    spell: Spelling = as_arguments,
) -> DelayLog:
    """Read a run log, the output of ping or fping, or a table. "-" is standard input.

    `column` is a name or a number from 1, "UP+DOWN" or "RECEIVED-SENT"; `unit` is "s", "ms", "us"
    or "ns". Each is needed only where the file leaves it in doubt, and the error then says so,
    writing them with `spell`.
    """
    source = Source.at(os.fspath(path), spell)
    return _checked(source.name, _read(source, column, unit, with_signals=False)[0])


def read_log_and_run(
    path: str | os.PathLike[str],
    column: str | None = None,
    unit: str | None = None,
    *,
    spell: Spelling = as_arguments,
) -> tuple[DelayLog, RunRecord | None]:
    """The log, and all that it records besides if it is a run log. That may have no answer."""
    source = Source.at(os.fspath(path), spell)
    reading, run = _read(source, column, unit, with_signals=True)
    if run is not None and not np.isfinite(reading.round_trips).any():
        return _log(source.name, reading), run
    return _checked(source.name, reading), run


def _read(
    source: Source, column: str | None, unit: str | None, with_signals: bool
) -> tuple[Reading, RunRecord | None]:
    if unit is not None and unit not in UNITS:
        raise InputError(f"the unit is {unit!r}; expected one of {', '.join(UNITS)}")
    read = _read_workbook if source.is_zip else _read_text
    return read(source, column, unit, with_signals)


def _read_text(
    source: Source, column: str | None, unit: str | None, with_signals: bool
) -> tuple[Reading, RunRecord | None]:
    first = source.head[0].lstrip()
    if first.startswith(('{"', "[{")) or first.rstrip() in ("{", "["):
        is_journal = run_log.FORMAT in first
        cure = "name the CSV beside it" if is_journal else "export its round trips as CSV"
        raise InputError(f"{source.name}: found JSON, expected a delay log; {cure}")
    if is_ping(source.head):
        reading = read_ping(source, column)
        if unit not in (None, "ms"):
            reading.warnings.append(f"{source.spell(unit=None)} does not apply: ping writes ms")
        return reading, None
    layout = run_log.empty_layout(source) or find_layout(source, wants_columns=column is not None)
    other_columns = {title.text for title in layout.titles} - {"rtt_s"}
    if not run_log.is_run_log(layout) or column in other_columns:
        return read_table(source, layout, column, unit), None
    run = run_log.read_run(source, layout, with_signals)
    reading = run.reading()
    if column not in (None, "rtt_s") or unit not in (None, "s"):
        both = f"{source.spell(column=None)} and {source.spell(unit=None)}"
        reading.warnings.append(f"{both} do not apply: a run log has rtt_s, in seconds")
    return reading, run


def _read_workbook(
    source: Source, column: str | None, unit: str | None, with_signals: bool
) -> tuple[Reading, RunRecord | None]:
    sheets = sheets_of(source)
    title, mark, rest = (column or "").partition("!")
    if mark and title in sheets:
        sheets, column = {title: sheets[title]}, rest or None
    found, errors = {}, []
    for title, sheet in sheets.items():
        try:
            found[title] = _read_text(sheet, column, unit, with_signals)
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


def _checked(name: str, reading: Reading) -> DelayLog:
    round_trips = reading.round_trips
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
    if zeros and answered[answered > 0].min() > median / 4 and zeros < len(answered) / 4:
        warnings.append(
            f"{counted(int(zeros), 'round trip')} of 0, against a median of {time_words(median)};"
            " if 0 marks a loss, write 'lost' instead"
        )
    return _log(name, reading)


def _log(name: str, reading: Reading) -> DelayLog:
    round_trips, warnings = reading.round_trips, reading.warnings
    warnings += _longer_than_their_rounds(reading)
    if in_order := is_sorted(round_trips):
        warnings.append(
            "it is sorted by size, so its order says nothing about bursts or outages;"
            " use the log as it was recorded"
        )
    counts = f"{counted(len(round_trips), 'round')}, {np.isinf(round_trips).sum():,} lost"
    return DelayLog(
        round_trips,
        sent=None if in_order else reading.sent,
        reply_clocked=reading.reply_clocked,
        name=name,
        understood=f"Read {name} as {reading.format}: {'; '.join([counts, *reading.details])}.",
        warnings=tuple(w if w.startswith(name) else f"{name}: {w}" for w in warnings),
        is_sorted=in_order,
        timer_clocked=reading.timer_clocked,
        turnarounds=reading.turnarounds,
        silences=reading.silences,
    )


def _longer_than_their_rounds(reading: Reading) -> list[str]:
    """A device that waits for each answer cannot have round trips longer than its rounds."""
    if not reading.reply_clocked or reading.sent is None:
        return []
    answered = np.isfinite(reading.round_trips[:-1])
    if not answered.any():
        return []
    round_trip = float(np.median(reading.round_trips[:-1][answered]))
    apart = float(np.median(np.diff(reading.sent)[answered]))
    if not 0 < _OVERLAP * apart < round_trip:
        return []
    return [
        f"its round trips of {time_words(round_trip)} are only {time_words(apart)} apart, so the"
        " device seems to send `rtt` in milliseconds; make it send seconds, and measure again"
    ]


def is_sorted(round_trips: Array) -> bool:
    """Whether the answered rounds only rise or only fall, in a way that chance would not."""
    steps = np.diff(round_trips[np.isfinite(round_trips)])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    changes = rises + falls
    is_telling = changes >= _SORTED_FROM - 1 or (changes >= 2 and len(steps) >= 30)
    return bool(min(rises, falls) == 0 and is_telling)
