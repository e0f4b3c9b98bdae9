"""Farloop's own log: a CSV, the parts that continue it, and the events beside it."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.common.words import counted, time_words
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.logged_rounds import LoggedRounds
from farloop_design.delays.readers.clock import stamp_seconds
from farloop_design.delays.readers.probe_rounds import ProbeColumns, probe_delays, probe_details
from farloop_design.delays.readers.reading import MAX_ROUNDS, Reading, Tally, check_rounds
from farloop_design.delays.readers.run_columns import COLUMNS, Header, key, unguarded
from farloop_design.delays.readers.run_events import (
    Event,
    add_late_answers,
    cuts,
    events_of,
    min_intervals,
    number_in,
)
from farloop_design.delays.readers.source import Source
from farloop_design.delays.readers.table.column import LARGEST_COUNT, LATEST_TIME, Column
from farloop_design.delays.readers.table.dialect import split
from farloop_design.delays.readers.table.layout import LONGEST_ROW, Block, Layout, find_layout
from farloop_design.delays.readers.table.order import gap_warning
from farloop_design.delays.readers.table.rows import Rows
from farloop_design.delays.readers.table.titles import Title

FORMAT, VERSION = "farloop-run-log", 1
_OUTCOMES = {"answered": 0.0, "timeout": np.inf, "unknown": np.nan}
_OVERLAP = 3.0  # A convention: well past the jitter between two clocks, and far below 1,000.
_TELLING_ROWS = 200  # A law that has not moved its command by then is at rest.


@dataclass(frozen=True, eq=False)
class RunRecord:
    """Every row of a run log."""

    k: Array
    t: Array
    round_trips: Array
    """A late answer's own; infinite if never answered, and NaN if the outcome is unknown."""
    timed_out: NDArray[np.bool_]
    intervals: Array
    """NaN for a round that timed out, or that the log gives none."""
    signals: dict[str, Array]
    """The states and inputs by name, if they were asked for."""
    events: list[Event]
    parts: int
    warnings: list[str]
    holds_one_input: bool
    """Its first rows all have the same command. Without the events, that tells a probe."""
    applied: dict[str, Array]
    """By input: what the plant had from this row to the next. Empty if the log does not say."""
    excitation: dict[str, Array]
    fallback: NDArray[np.bool_]
    """The board balanced alone, so `applied` was the input only as the round began.

    It is read with the signals.
    """
    reference: dict[str, Array]
    """By state and input, if one was followed."""
    law_signals: dict[str, NDArray[Any]]
    """What a user's law returned, by name: numbers, or else text."""
    probe: ProbeColumns | None = None

    @property
    def largest_excitation(self) -> float:
        sizes = (np.nan_to_num(np.abs(each)).max(initial=0) for each in self.excitation.values())
        return float(max(sizes, default=0))

    def events_of(self, kind: str) -> list[Event]:
        return events_of(self.events, kind)

    @cached_property
    def delays(self) -> tuple[DelayLog, Array]:
        """The link as the rows and the events show it, and the `t` of each of its rounds."""
        if self.probe is not None:
            return probe_delays(self.rounds, self.probe, self.events)
        return self.rounds.delays()

    @cached_property
    def rounds(self) -> LoggedRounds:
        starts = self.events_of("start")
        is_probe = starts[0].get("kind") == "probe" if starts else self.holds_one_input
        paces = 0.0 if is_probe and starts else min_intervals(self.events, self.t)
        rows = self.k, self.t, self.round_trips, self.intervals
        return LoggedRounds(*rows, paces, not is_probe, list(cuts(self.events, is_probe)))

    def reading(self) -> Reading:
        log = self.delays[0]
        late = int(np.sum(self.timed_out & np.isfinite(self.round_trips)))
        details = ["column 'rtt_s' in s"]
        details += [f"{self.parts} parts"] * (self.parts > 1)
        details += [f"{counted(late, 'late answer')} counted as answered"] * (late > 0)
        if (unknown := len(self.t) - len(log.round_trips)) > 0:
            details.append(f"{counted(unknown, 'round')} of unknown outcome left out")
        if log.turnarounds is not None:
            mean = time_words(float(log.turnarounds[np.isfinite(log.round_trips)].mean()))
            details.append(f"a turnaround of {mean} at the far end, which a design adds")
        details += probe_details(self.probe, self.t, self.events) if self.probe else []
        warnings = list(self.warnings)
        if is_injected := bool(self.events_of("injected")):
            warnings.append(
                "its far end injected delay of its own, so these are not the real link's round"
                " trips. For those, probe `farloop echo`"
            )
        if outage := log.open_outage:
            warnings.append(
                f"it has an outage of at least {time_words(outage.seconds)}, from round"
                f" {outage.row + 1:,}, whose end it does not show"
            )
        if is_timed := bool(self.events_of("timer_clocked")):
            warnings.append(
                "its far end sampled on a timer without waiting for answers, so these are not the"
                " link's round trips. Mend the firmware, and probe again"
            )
        warnings += _longer_than_their_rounds(log)
        links = (start.get("link") for start in self.events_of("start"))
        datagrams = next((str(link).startswith("udp:") for link in links if link), None)
        log = replace(log, timer_clocked=is_timed, injected=is_injected, datagrams=datagrams)
        said = "a run log", "column 'rtt_s'", details, warnings
        return Reading(log.round_trips, log.sent, *said, self._wall_clock(), log)

    def _wall_clock(self) -> Array | None:
        t = self.delays[1]
        if self.probe and (clock := self.probe.wall_clock(self.t, t)) is not None:
            return clock
        stamps = (stamp_seconds(str(event.get("time"))) for event in self.events_of("first_row"))
        return None if (began := next(stamps, None)) is None else began + t


def _longer_than_their_rounds(log: DelayLog) -> list[str]:
    """A device that waits for each answer cannot have round trips longer than its rounds."""
    answered = np.isfinite(log.round_trips[:-1])
    if not (log.reply_clocked and answered.any()) or log.sent is None:
        return []
    round_trip = float(np.median(log.round_trips[:-1][answered]))
    apart = float(np.median(np.diff(log.sent)[answered]))
    if not 0 < _OVERLAP * apart < round_trip:
        return []
    return [
        f"its round trips of {time_words(round_trip)} are only {time_words(apart)} apart, so the"
        " device seems to send `rtt` in milliseconds; make it send seconds, and measure again"
    ]


def is_run_log(layout: Layout) -> bool:
    return set(COLUMNS[:5]) <= {key(title.text) for title in layout.titles}


def layout_of(source: Source, wants_columns: bool = False) -> Layout:
    """Of any table. A run that ended before its first row was whole shows it only by its header."""
    header, *rows = source.head
    if len(rows) <= 1 and max(map(len, source.head)) <= LONGEST_ROW:
        separator = max(",;\t", key=header.count)
        names = split(header, separator)
        layout = Layout(separator, list(map(Title.of, names)), header, 2, 0, [[""] * len(names)])
        if is_run_log(layout) and all(len(split(row, separator)) < len(names) for row in rows):
            return layout
    return find_layout(source, wants_columns)


def read_run(source: Source, layout: Layout, with_signals: bool) -> RunRecord:
    path = source.content if isinstance(source.content, Path) else None
    warnings: list[str] = []
    events = list(_events(path, warnings)) if path else []
    later = _later_parts(path, events, warnings) if path else []
    header = Header([title.text for title in layout.titles], events)
    of_rig, of_law = (header.rig, header.law) if with_signals else ({}, {})
    holds_one_input = bool(header.probe) or _holds_one_input(source, layout, header.command)
    blocks: list[list[Array]] = []
    texts: dict[int, list[str]] = {place: [] for place in of_law}
    # A run may end as a part begins.
    for part in (source, *(each for each in later if "".join(each.head[1:]).strip())):
        own_layout = layout if part is source else layout_of(part)
        if own_layout.titles != layout.titles:
            raise InputError(f"{part.name}: its header is not that of {source.name}")
        rows = Rows(part, own_layout, ends_lines=True)
        own = {name: Column(part, own_layout, place) for name, place in header.own.items()}
        others = [Column(part, own_layout, place) for place in (*of_rig, *header.probe)]
        for block in rows.blocks([*header.own.values(), *of_rig, *header.probe, *of_law]):
            blocks.append(_rounds_in(block, own) + [c.read(block, "s", np.inf) for c in others])
            for place, kept in texts.items():
                kept += block.cells[place]
        warnings += rows.warnings
        check_rounds(source.name, sum(len(block[0]) for block in blocks))
    k, t, trips, timed_out, intervals, *values = map(np.concatenate, zip(*blocks, strict=True))
    probe = ProbeColumns.of(values[len(of_rig) :]) if header.probe else None
    add_late_answers(events, k, trips, probe.unix_times if probe else None)
    if lost := sum(number_in(event, "count") for event in events_of(events, "rows_lost")):
        warnings.append(f"{counted(int(lost), 'row')} could not be written during the run")
    if (np.diff(t) < 0).any():
        warnings.append("t_s goes back in time; if the rows were sorted, use the log as recorded")
    # With events, a gap is a pause in the run, or rows that were lost and are counted above.
    may_skip = events or (probe and (probe.every or probe.epochs.any()))
    if not may_skip and (missing := int(np.nansum((np.diff(k) - 1).clip(0, MAX_ROUNDS)))):
        warnings.append(gap_warning(missing, "'k'", is_counted=False))
    found: dict[str, dict[str, Array]] = defaultdict(dict)
    for (kind, name), column in zip(of_rig.values(), values, strict=False):
        found[kind][name] = column
    return RunRecord(
        *(k, t, trips, timed_out > 0, intervals),
        signals=found["signals"],
        events=events,
        parts=1 + len(later),
        warnings=warnings,
        holds_one_input=holds_one_input,
        applied=found["applied"],
        excitation=found["excitation"],
        fallback=found["fallback"].get("", np.zeros(len(k))) > 0,
        reference=found["reference"],
        law_signals={of_law[i]: _law_values(texts[i], layout.separator != ",") for i in texts},
        probe=probe,
    )


def _holds_one_input(source: Source, layout: Layout, place: int) -> bool:
    rows = [split(line, layout.separator) for line in source.head[1:_TELLING_ROWS]]
    return len({row[place] for row in rows if len(row) == len(layout.titles)} - {""}) <= 1


def _rounds_in(block: Block, columns: dict[str, Column]) -> list[Array]:
    """k, t, the round trips, the timeouts and the intervals."""

    def numbers(name: str) -> Array:
        if name not in columns or not any(block.cells[columns[name].index]):
            return np.full(len(block.lines), np.nan)
        return columns[name].read(block, "s", LARGEST_COUNT if name == "k" else LATEST_TIME)

    outcomes = columns["outcome"].convert(block, lambda c: _OUTCOMES.get(c.strip().lower(), -1))
    k, t, prompt, late = map(numbers, ("k", "t_s", "rtt_s", "late_rtt_s"))
    for name, is_bad, expected in (
        ("outcome", outcomes == -1, "answered, timeout or unknown"),
        ("t_s", ~np.isfinite(t), "a time"),
        ("rtt_s", (outcomes == 0) & ~((prompt >= 0) & np.isfinite(prompt)), "0 or more seconds"),
        ("late_rtt_s", late < 0, "0 or more seconds"),
    ):
        if name in columns:
            columns[name].refuse(block, is_bad, expected)
    timed_out, intervals = np.isinf(outcomes), numbers("interval_s")
    round_trips = np.where(outcomes == 0, prompt, outcomes)
    round_trips = np.where(timed_out & ~np.isnan(late), late, round_trips)
    intervals[timed_out | np.isinf(intervals)] = k[np.isinf(k)] = np.nan
    return [k, t, round_trips, timed_out.astype(float), intervals]


def _law_values(texts: list[str], is_comma_decimal: bool) -> NDArray[Any]:
    try:
        numbers = [text.replace(",", ".") for text in texts] if is_comma_decimal else texts
        return np.array([float(text or "nan") for text in numbers])
    except ValueError:
        return np.array(list(map(unguarded, texts)), dtype=object)


def _as_written(path: Path) -> Path:
    """Without the ".gz" of a file that has been packed since."""
    return path.with_name(path.name.removesuffix(".gz")) if path.suffix == ".gz" else path


def _as_stored(path: Path) -> Path | None:
    return next(filter(Path.is_file, (path, path.with_name(f"{path.name}.gz"))), None)


def _later_parts(path: Path, events: list[Event], warnings: list[str]) -> list[Source]:
    plain = _as_written(path)
    first = plain.with_name(re.sub(r"\.\d{3,}$", "", plain.stem) + plain.suffix)
    if first != plain and (stored := _as_stored(first)):
        warnings.append(f"this is one part of a run; {stored.name} would give all of it")
    parts: list[Source] = []
    while True:
        name = f"{plain.stem}.{len(parts) + 2:03d}{plain.suffix}"
        if (part := _as_stored(plain.with_name(name))) is None:
            break
        parts.append(Source(str(part), part))
    after_gap = plain.with_name(f"{plain.stem}.{len(parts) + 3:03d}{plain.suffix}")
    if _as_stored(after_gap) or len(parts) < len(events_of(events, "part")):
        warnings.append(f"its part {name} is missing, so the run is read only up to there")
    return parts


def _events(path: Path, warnings: list[str]) -> Iterator[Event]:
    journal = _as_stored(_as_written(path).with_suffix(".jsonl"))
    if journal is None or journal == path:
        return
    unreadable = Tally()
    for first, text in Source(str(journal), journal).blocks():
        for number, line in enumerate(text.split("\n"), first):
            try:
                event = json.loads(line)
            except (ValueError, RecursionError):
                event = None
            if isinstance(event, dict) and isinstance(event.get("event"), str):
                if event["event"] == "start" and number_in(event, "version") > VERSION:
                    raise InputError(
                        f"{journal}: found format version {event['version']}, expected"
                        f" {VERSION} at most; upgrade Farloop to read it"
                    )
                yield event
            elif line.strip():
                unreadable.add(number, line)
    warnings += unreadable.warnings(f"of {journal.name} cut short or damaged, and left out")
