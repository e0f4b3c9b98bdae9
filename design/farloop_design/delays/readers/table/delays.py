"""From a table to its round trips."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.common.words import counted
from farloop_design.delays.readers.clock import DAY, difference
from farloop_design.delays.readers.reading import Reading, Undecided, quoted
from farloop_design.delays.readers.source import Source
from farloop_design.delays.readers.table import cells, dialect, titles
from farloop_design.delays.readers.table.choice import (
    PACKET,
    Choice,
    check_unit,
    choose,
    is_clock,
    lists_packets,
)
from farloop_design.delays.readers.table.column import LATEST_TIME, Column
from farloop_design.delays.readers.table.layout import Block, Layout
from farloop_design.delays.readers.table.order import add_send_times, gap_warning, with_gaps
from farloop_design.delays.readers.table.rows import Rows
from farloop_design.delays.readers.table.status import loss_test, unexplained
from farloop_design.delays.readers.units import UNITS, unit_named

_SLOWEST_LINK = 1.0  # Seconds. A geostationary satellite takes 0.6.
_SENT = (titles.COUNTER | titles.PROBE) - titles.ROW_NUMBER  # Counters of what was sent.
_SEQUENCE = re.compile(r"seq=(\d{1,9})")


@dataclass(frozen=True)
class _Aid:
    """A column that adds to the delays: when each was sent, its number, or that it was lost."""

    column: Column
    read: Callable[[Block], Array]


def _by_cell(column: Column, value_of: Callable[[str], float]) -> _Aid:
    return _Aid(column, partial(column.convert, value_of=lambda c: value_of(cells.word_in(c))))


def read_table(source: Source, layout: Layout, wanted: str | None, unit: str | None) -> Reading:
    columns = [Column(source, layout, index) for index in range(layout.width)]
    choice = choose(columns, wanted)
    rest = [column for column in columns if column not in choice.columns]
    aids = _aids(choice, rest, unit)
    unit = "s" if "unit" in aids else unit
    check_unit(choice, unit)
    rows = Rows(source, layout)
    round_trips, found, problems = _read(rows, choice, aids, unit)

    details = [_unit_words(choice, unit), *_layout_words(layout, rows, choice)]
    warnings = [*layout.warnings, *rows.warnings, *problems, *_doubts(choice, rest)]
    if "unit" in aids:
        round_trips /= found["unit"]
        details[0] = f"{choice.subject} in the units of column {aids['unit'].column.label}"
    else:
        warnings += _too_slow_for_seconds(round_trips, choice, unit)
    statuses = {aids[role].column: found[role] for role in found if role.startswith("lost")}
    for column, marks in statuses.items():
        round_trips[marks == 1] = np.inf
        details.append(f"losses also from column {column.label}")
    warnings += unexplained(rest, statuses, round_trips)
    form = dialect.NAMES[layout.separator]
    reading = Reading(round_trips, None, form, choice.subject, details, warnings)

    if "number" in found:  # A word for loss in its place is no number.
        found["number"][np.isinf(found["number"])] = np.nan
    rounds: slice | NDArray[np.bool_] | None
    if (rounds := _one_row_a_round(round_trips, found)) is None:
        rounds = slice(len(round_trips) - _padding(reading, choice, rest, found))
    else:
        details.append(f"{counted(int((~rounds).sum()), 'row')} of other packets skipped")
    reading.round_trips = np.where(np.isnan(round_trips), np.inf, round_trips)[rounds]
    stamps = found["sent"][rounds] if "sent" in found else np.full(len(reading.round_trips), np.nan)
    if "number" in found and len(stamps) > 1:
        stamps = _count_gaps(reading, aids["number"].column, found["number"][rounds], stamps)
    if "sent" in found:
        clock = aids["sent"].column
        on_arrival = clock.title.says(titles.RECEIVED) and clock is not choice.second
        add_send_times(reading, stamps, on_arrival, is_wall=clock.clock_unit is not None)
        if reading.sent is not None:
            details.append(f"send times from column {clock.label}")
    elif "sent" not in aids and (clocks := list(filter(is_clock, rest))):
        details.append(f"no send times, as column {clocks[0].label} has no unit")
    return reading


def _count_gaps(reading: Reading, counter: Column, numbers: Array, stamps: Array) -> Array:
    """Those in a counter of what was sent are lost rounds. Gives the stamps, with their gaps."""
    missing, spread = with_gaps(counter.source.name, numbers, reading.round_trips, stamps)
    if is_sequence := counter.title.says(_SENT) or not counter.is_numeric:
        reading.round_trips, stamps = spread
    if is_sequence and (bare := int(np.sum(~np.isfinite(numbers)))):
        reading.warnings.append(
            f"column {counter.label} is empty in {counted(bare, 'row')}, so its gaps are not"
            " counted as lost; delete any row that is no round, such as a total"
        )
    if missing:
        reading.warnings.append(gap_warning(missing, counter.label, is_sequence))
    return stamps


def _aids(choice: Choice, rest: list[Column], unit: str | None) -> dict[str, _Aid]:
    aids = {}
    if choice.sign == "-" and choice.second is not None:
        clock_unit = choice.unit_of(choice.second) or unit
        aids["sent"] = _Aid(choice.second, partial(choice.second.read, unit=clock_unit))
    elif clocks := [c for c in rest if is_clock(c) and (c.title.unit or c.clock_unit)]:
        clock = min(clocks, key=lambda c: c.title.says(titles.RECEIVED) - c.title.says(titles.SENT))
        clock_unit = clock.title.unit or clock.clock_unit
        aids["sent"] = _Aid(clock, partial(clock.read, unit=clock_unit, largest=LATEST_TIME))
    counters = [c for c in rest if c.counts and not c.title.unit]
    counters = [c for c in counters if c.title.says(titles.COUNTER | _SENT) or not c.title.text]
    if counters:
        counter = max(counters, key=lambda column: column.title.says(titles.SEQUENCE))
        aids["number"] = _Aid(counter, counter.read)
    for column in (column for column in rest if not column.is_numeric):
        if lists_packets(column):
            aids["request"] = _by_cell(column, _is_request)
            aids.pop("number", None)
        elif all(map(_SEQUENCE.search, column.sample)):
            aids["number"] = _by_cell(column, _sequence_number)
        units = [unit_named(cell) for cell in column.sample if cell]
        if units and all(units) and choice.lacks_unit and not choice.sign:
            aids["unit"] = _Aid(column, partial(_units_a_second, column))
    for column in rest:
        if says_lost := loss_test(column):
            aids[f"lost {column.index}"] = _by_cell(column, says_lost)
    return aids


def _is_request(cell: str) -> bool:
    return bool((found := PACKET.search(cell)) and found[1])


def _sequence_number(cell: str) -> float:
    return float(found[1]) if (found := _SEQUENCE.search(cell)) else np.nan


def _one_row_a_round(round_trips: Array, found: dict[str, Array]) -> NDArray[np.bool_] | None:
    """In a list of packets: the rows of the replies, and of the requests that got none."""
    requests = found.get("request", np.isnan(round_trips))
    # If no column says so, an empty row is a request when the next one has its number.
    is_repeated = np.diff(found["number"]) == 0 if "number" in found else False
    if "request" not in found and not (is_repeated & np.isnan(round_trips[:-1])).any():
        return None
    kept, waiting = ~np.isnan(round_trips), list[np.intp]()
    for row in np.flatnonzero(kept | (requests > 0)):
        if kept[row]:
            del waiting[-1:]
        else:
            waiting.append(row)
    kept[waiting] = True
    return kept


def _units_a_second(column: Column, block: Block) -> Array:
    """A row with no unit, as a lost round may be, has the column's first."""
    first = next(filter(None, column.sample))
    sizes = column.convert(block, lambda c: UNITS.get(unit_named(c.strip() or first) or "", 0.0))
    column.refuse(block, sizes == 0, "a unit of time")
    return sizes


def _read(
    rows: Rows, choice: Choice, aids: dict[str, _Aid], unit: str | None
) -> tuple[Array, dict[str, Array], list[str]]:
    """The delays (NaN where empty), what each aid read, and why any aid was given up."""
    own = choice.columns
    delays, problems = [], []
    found: dict[str, list[Array]] = {role: [] for role in aids}
    for block in rows.blocks([c.index for c in own] + [aid.column.index for aid in aids.values()]):
        parts = [column.read(block, choice.unit_of(column) or unit) for column in own]
        for column, part in zip(own, parts, strict=True):
            size = UNITS[column.unit_in_cells or choice.unit_of(column) or unit or "s"]
            for mark in column.source.lost_numbers:
                part[part == mark / size] = np.inf
        for role, aid in aids.items():
            if role == "sent" and aid.column is choice.second:
                found[role].append(parts[1])
            elif role in found:
                try:
                    found[role].append(aid.read(block))
                except InputError as error:
                    if role == "unit":
                        raise
                    del found[role]
                    problems.append(f"column {aid.column.label} was not used: {error}")
        delays.append(_combine(choice, parts))
        negative = np.min(parts, axis=0) < 0 if choice.sign == "+" else delays[-1] < 0
        for role in (role for role in found if role.startswith("lost")):
            negative &= found[role][-1] != 1
        if negative.any():
            raise _negative(choice, block, int(negative.argmax()))
    return np.concatenate(delays), {r: np.concatenate(v) for r, v in found.items()}, problems


def _combine(choice: Choice, parts: list[Array]) -> Array:
    if not choice.sign:
        return parts[0]
    first, second = parts
    with np.errstate(invalid="ignore"):
        joined = first + second if choice.sign == "+" else difference(first, second)
    if choice.sign == "-" and choice.first.holds_stamps:
        joined[(joined < -DAY / 2) & (second < DAY)] += DAY
    joined[~np.isfinite(first) | ~np.isfinite(second)] = np.inf
    joined[np.isnan(first) & np.isnan(second)] = np.nan
    return joined


def _negative(choice: Choice, block: Block, row: int) -> InputError:
    marks = [block.cells[column.index][row].strip() for column in choice.columns]
    found, cure = " and ".join(map(quoted, marks)), "It may mark a loss"
    if choice.sign:
        cure = "Times from two clocks that disagree give no round trip"
    return Undecided(
        f"{choice.first.source.name}, line {block.lines[row]}: {choice.subject} has a negative"
        f" delay ({found}); expected 0 or more. {cure}",
        [{"lost": (mark,)} for mark in marks if not choice.sign or mark in ("0", "-1")],
    )


def _padding(reading: Reading, choice: Choice, rest: list[Column], found: dict[str, Array]) -> int:
    """Empty cells at the end only fill the column out, unless their rows show rounds sent."""
    known = np.flatnonzero(~np.isnan(reading.round_trips))
    empty = len(reading.round_trips) - (int(known[-1]) + 1 if len(known) else 0)
    if not empty or not rest:
        return 0
    marks = [c for c in rest if c.counts or is_clock(c)]
    beside = [c for c in rest if c.is_numeric and c not in marks]
    were_sent = any(is_clock(c) or c.title.says(_SENT) for c in marks)
    were_sent |= len(known) + empty < len(reading.round_trips)  # Empty cells mark its other losses.
    were_sent |= any(all(c.sample) and not c.is_numeric for c in rest) and not beside
    were_sent &= not any(np.isnan(found[role][-1]) for role in found.keys() & {"sent", "number"})
    has_other_times = any(c.title.unit and not c.title.is_no_time for c in beside)
    if were_sent and not has_other_times:
        return 0
    words = f"{counted(empty, 'empty cell')} at the end taken as padding"
    if marks or not has_other_times:
        reading.warnings.append(f"{words} of {choice.subject}; write 'lost' in any that is a loss")
    else:
        reading.details.append(words)
    return empty


def _unit_words(choice: Choice, unit: str | None) -> str:
    if choice.first.unit_in_cells:
        return f"{choice.subject} in {choice.first.unit_in_cells}, or as each cell says"
    units = dict.fromkeys(choice.unit_of(column) or unit for column in choice.columns)
    return f"{choice.subject} in {' and '.join(map(str, units))}"


def _layout_words(layout: Layout, rows: Rows, choice: Choice) -> list[str]:
    skipped = {
        "title line": layout.title_lines,
        "empty row": rows.empty_rows,
        "repeated header": rows.repeated_headers,
    }
    words = [f"{counted(count, noun)} skipped" for noun, count in skipped.items() if count]
    for mark, name in ((",", "commas"), (".", "points")):
        is_decimal = mark == (choice.first.decimal_mark or mark)
        if any(mark in digits for digits, _ in choice.first.quantities):
            words += [f"{name} between thousands"] * (not is_decimal)
            words += ["decimal commas"] * (is_decimal and mark == ",")
    return words


def _too_slow_for_seconds(round_trips: Array, choice: Choice, unit: str | None) -> list[str]:
    first = choice.first
    if choice.sign == "-" or first.unit_in_cells or (choice.unit_of(first) or unit) != "s":
        return []
    answered = round_trips[np.isfinite(round_trips)]
    if 2 * np.count_nonzero(answered >= _SLOWEST_LINK) <= len(answered):
        return []
    cure = first.source.spell(unit="ms")
    return [
        f"{choice.subject} was read as seconds, with a median of {np.median(answered):.3g} s, but"
        f" seems to be in milliseconds; if it is, add {cure}"
    ]


def _doubts(choice: Choice, rest: list[Column]) -> list[str]:
    doubts = []
    if not choice.sign and choice.first.title.says(titles.ONE_WAY):
        doubts.append(f"{choice.subject} looks like one direction only, and is taken as both")
    if choice.first.title.says(titles.SUMMARY):
        doubts.append(f"{choice.subject} looks like a summary, which hides the slow rounds")
    for column in [] if any(map(lists_packets, rest)) else rest:
        hosts = {cell for cell in set(column.sample) if cells.absence(cell) is None}
        are_names = not column.is_numeric and (
            not column.title.text or all("." in h for h in hosts)
        )
        is_host = column.title.says(titles.HOST) or (
            are_names and "ok" not in map(str.lower, hosts)
        )
        if is_host and 1 < len(hosts) <= len(column.sample) / 2:
            doubts.append(f"column {column.label} names several hosts, which are taken as one link")
    return doubts
