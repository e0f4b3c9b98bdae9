"""Farloop's own log: a CSV, the parts that continue it, and the events beside it."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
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
from farloop_design.delays.readers.probe_columns import ProbeColumns, probe_places
from farloop_design.delays.readers.probe_rounds import probe_delays, probe_details
from farloop_design.delays.readers.reading import MAX_ROUNDS, Reading, Tally, check_rounds
from farloop_design.delays.readers.run_events import (
    Event,
    add_late_answers,
    cuts,
    min_intervals,
    number_in,
)
from farloop_design.delays.readers.source import Source
from farloop_design.delays.readers.table.column import LARGEST_COUNT, LATEST_TIME, Column
from farloop_design.delays.readers.table.dialect import split
from farloop_design.delays.readers.table.layout import LONGEST_ROW, Layout, find_layout
from farloop_design.delays.readers.table.order import gap_warning
from farloop_design.delays.readers.table.rows import Block, Rows
from farloop_design.delays.readers.table.titles import Title

FORMAT, VERSION = "farloop-run-log", 1
COLUMNS = ("k", "t_s", "rtt_s", "interval_s", "outcome", "late_rtt_s")
_OUTCOMES = {"answered": 0.0, "timeout": np.inf, "unknown": np.nan}
_LAST_COLUMN = re.compile("(applied|excitation|reference)[_ ](.+)", re.IGNORECASE)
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
        return [event for event in self.events if event["event"] == kind]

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
        links = (start.get("link") for start in self.events_of("start"))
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
        return Reading(
            log.round_trips,
            log.sent,
            "a run log",
            "column 'rtt_s'",
            details,
            warnings,
            reply_clocked=log.reply_clocked,
            timer_clocked=is_timed,
            turnarounds=log.turnarounds,
            silences=log.silences,
            injected=is_injected,
            arrivals=log.arrivals,
            clock=self.probe.wall_clock(self.t, self.delays[1]) if self.probe else None,
            datagrams=next((str(link).startswith("udp:") for link in links if link), None),
        )


def last_columns(states: Sequence[str], inputs: Sequence[str]) -> list[str]:
    """Those after the commands. Underscores are added for as long as the rig has such a name."""
    names = [f"{kind}_{name}" for kind in ("applied", "excitation") for name in inputs]
    while not {*states, *inputs}.isdisjoint(names):
        names = [f"{name}_" for name in names]
    return names


def fallback_column(rigs_own: Sequence[str]) -> str:
    name = "fallback"
    while name in rigs_own:
        name += "_"
    return name


def is_reserved(name: str, columns: Sequence[str]) -> bool:
    """Whether a signal's column of this name could be taken for another."""
    is_ours = _LAST_COLUMN.fullmatch(name) or _key(name).rstrip("_") in ("", "fallback", *COLUMNS)
    return bool(is_ours) or _key(name) in map(_key, columns)


def _law_columns_in(names: list[str], events: list[Event]) -> dict[int, str]:
    """The signal in each, by its place. Without the events, they are all that follow our own."""
    if events:
        named = [event.get("columns") for event in events if event["event"] == "signals"]
        columns = named[-1] if named and isinstance(named[-1], dict) else {}
        return {names.index(column): name for name, column in columns.items() if column in names}
    ours = [i for i, name in enumerate(names) if is_reserved(name, ())]
    is_ours_last = ours and _key(names[ours[-1]]).startswith(("fallback", "reference"))
    is_as_written = tuple(map(_key, names[: len(COLUMNS)])) == COLUMNS
    first = (
        ours[-1] + 1 if is_as_written and is_ours_last and len(ours) > len(COLUMNS) + 2 else None
    )
    return dict(list(enumerate(names))[first:]) if first else {}


def _law_values(texts: list[str], is_comma_decimal: bool) -> NDArray[Any]:
    try:
        numbers = [text.replace(",", ".") for text in texts] if is_comma_decimal else texts
        return np.array([float(text or "nan") for text in numbers])
    except ValueError:
        return np.array([_unguarded(text) for text in texts], dtype=object)


def _unguarded(text: str) -> str:
    """The apostrophe only keeps a spreadsheet from running the text as a formula."""
    return re.sub(r"^'(?=[=+\-@])", "", text)


def _last_columns_in(names: list[str], events: list[Event]) -> dict[int, tuple[str, str]]:
    """The kind and the input of each, by its place."""
    starts = [event for event in events if event["event"] == "start"]
    given = [start.get(key) for start in starts[:1] for key in ("states", "inputs")]
    rigs_own = [name for each in given if isinstance(each, list) for name in each]
    found = {}
    for place, name in enumerate(names):
        if name not in rigs_own and (match := _LAST_COLUMN.fullmatch(name)):
            # The longest, since an input's own name may end in an underscore.
            fits = [
                each for each in names if each and re.fullmatch(f"{re.escape(each)}_*", match[2])
            ]
            if fits:
                found[place] = match[1].lower(), max(fits, key=len)
    marks = [n for n in names if n not in rigs_own and _key(n).rstrip("_") == "fallback"]
    if marks:
        found[names.index(max(marks, key=len))] = "fallback", ""
    return found


def is_run_log(layout: Layout) -> bool:
    return set(COLUMNS[:5]) <= {_key(title.text) for title in layout.titles}


def empty_layout(source: Source) -> Layout | None:
    """Of a run that ended before its first row was whole, and so shows no layout by its rows."""
    header, *rows = source.head
    if len(rows) > 1 or max(map(len, source.head)) > LONGEST_ROW:
        return None
    separator = max(",;\t", key=header.count)
    names = split(header, separator)
    layout = Layout(separator, list(map(Title.of, names)), header, 2, 0, [[""] * len(names)])
    is_empty = all(len(split(row, separator)) < len(names) for row in rows)
    return layout if is_empty and is_run_log(layout) else None


def _key(title: str) -> str:
    """As we wrote it, before anyone tidied the header."""
    return re.sub(r" \(.*\)", "", title).lower().replace(" ", "_")


def read_run(source: Source, layout: Layout, with_signals: bool) -> RunRecord:
    path = source.content if isinstance(source.content, Path) else None
    warnings: list[str] = []
    events = list(_events(path, warnings)) if path else []
    later = _later_parts(path, events, warnings) if path else []
    names = [title.text for title in layout.titles]
    # By their places, since a state may be called K or T_s.
    keys = list(map(_key, names))
    own = {key: keys.index(key) for key in COLUMNS if key in keys}
    of_probe = probe_places(keys, names, events)
    wanted = list(own.values())
    plain = list(map(_unguarded, names))
    of_law = {} if of_probe else _law_columns_in(plain, events)
    others = [i for i, name in enumerate(names) if name and i not in (*own.values(), *of_law)]
    others = [i for i in others if i not in of_probe] if with_signals else []
    texts: dict[int, list[str]] = {place: [] for place in of_law if with_signals}
    last = _last_columns_in(plain, events)
    command = max(set(range(len(names))) - {*last, *of_law})
    holds_one_input = bool(of_probe) or _holds_one_input(source, layout, command)
    blocks: list[list[Array]] = []
    for part in (source, *later):
        if part is not source:
            if not any(line.strip() for line in part.head[1:]):
                continue  # the run ended as the part began
            layout = empty_layout(part) or find_layout(part)
            if [title.text for title in layout.titles] != names:
                raise InputError(f"{part.name}: its header is not that of {source.name}")
        rows = Rows(part, layout, ends_lines=True)
        columns = [Column(part, layout, place) for place in wanted + others + of_probe]
        for block in rows.blocks([*(column.index for column in columns), *texts]):
            for kept, more in zip(texts.values(), block.columns[len(columns) :], strict=True):
                kept += more
            blocks.append(_read_block(columns, len(wanted), block))
        warnings += rows.warnings
        check_rounds(source.name, sum(len(block[0]) for block in blocks))
    k, t, round_trips, timed_out, intervals, *values = map(
        np.concatenate, zip(*blocks, strict=True)
    )
    probe = ProbeColumns.of(values[len(others) :]) if of_probe else None
    add_late_answers(events, k, round_trips, probe.unix_times if probe else None)
    if lost := sum(number_in(event, "count") for event in events if event["event"] == "rows_lost"):
        warnings.append(f"{counted(int(lost), 'row')} could not be written during the run")
    if (np.diff(t) < 0).any():
        warnings.append("t_s goes back in time; if the rows were sorted, use the log as recorded")
    # With events, a gap is a pause in the run, or rows that were lost and are counted above.
    is_whole = not (probe and (probe.every or probe.epochs.any()))
    if (
        not events
        and is_whole
        and (missing := int(np.nansum((np.diff(k) - 1).clip(0, MAX_ROUNDS))))
    ):
        warnings.append(gap_warning(missing, "'k'", is_counted=False))
    found: dict[str, dict[str, Array]] = {
        kind: {} for kind in ("signals", "applied", "excitation", "fallback", "reference")
    }
    for place, column in zip(others, values, strict=False):
        kind, name = last.get(place, ("signals", plain[place]))
        found[kind][name] = column
    signals, applied, excitation, marks, reference = found.values()
    inputs = applied, excitation, marks.get("", np.zeros(len(k))) > 0
    own_signals = {
        of_law[i]: _law_values(each, layout.separator != ",") for i, each in texts.items()
    }
    rounds = k, t, round_trips, timed_out > 0, intervals
    return RunRecord(
        *rounds,
        signals,
        events,
        1 + len(later),
        warnings,
        holds_one_input,
        *inputs,
        reference,
        own_signals,
        probe,
    )


def _holds_one_input(source: Source, layout: Layout, place: int) -> bool:
    rows = [split(line, layout.separator) for line in source.head[1:_TELLING_ROWS]]
    return len({row[place] for row in rows if len(row) == len(layout.titles)} - {""}) <= 1


def _read_block(columns: list[Column], fixed: int, block: Block) -> list[Array]:
    """k, t, the round trips, the timeouts and the intervals; then each signal."""
    own = {
        _key(c.title.text): (c, texts)
        for c, texts in zip(columns[:fixed], block.columns, strict=False)
    }

    def numbers(name: str) -> Array:
        if name not in own or not any(own[name][1]):
            return np.full(len(block.lines), np.nan)
        largest = LATEST_TIME if name.endswith("_s") else LARGEST_COUNT
        return own[name][0].read(own[name][1], block.lines, "s", largest)

    words = own["outcome"][1]
    meaning = {word: _OUTCOMES.get(word.strip().lower(), -1.0) for word in set(words)}
    outcomes = np.fromiter(map(meaning.__getitem__, words), float, len(words))
    k, t, prompt, late = map(numbers, ("k", "t_s", "rtt_s", "late_rtt_s"))
    checks = (
        ("outcome", outcomes == -1, "answered, timeout or unknown"),
        ("t_s", ~np.isfinite(t), "a time"),
        ("rtt_s", (outcomes == 0) & ~((prompt >= 0) & np.isfinite(prompt)), "0 or more seconds"),
        ("late_rtt_s", late < 0, "0 or more seconds"),
    )
    for name, bad, expected in checks:
        if bad.any():
            (column, texts), row = own[name], int(bad.argmax())
            raise column.refusal(texts[row], block.lines[row], expected)
    timed_out = np.isinf(outcomes)
    round_trips = np.where(outcomes == 0, prompt, outcomes)
    round_trips = np.where(timed_out & ~np.isnan(late), late, round_trips)
    signals = zip(columns[fixed:], block.columns[fixed:], strict=False)
    values = [column.read(texts, block.lines, "s", np.inf) for column, texts in signals]
    intervals = np.where(timed_out, np.nan, numbers("interval_s"))
    intervals[np.isinf(intervals)] = np.nan
    return [k, t, round_trips, timed_out.astype(float), intervals, *values]


def _as_written(path: Path) -> Path:
    """Without the ".gz" of a file that has been packed since."""
    return path.with_name(path.name.removesuffix(".gz")) if path.suffix == ".gz" else path


def _as_stored(path: Path) -> Path | None:
    return next(filter(Path.is_file, (path, path.with_name(f"{path.name}.gz"))), None)


def _later_parts(path: Path, events: list[Event], warnings: list[str]) -> list[Source]:
    plain = _as_written(path)
    first = plain.with_name(re.sub(r"\.\d{3,}$", "", plain.stem) + plain.suffix)
    if first != plain and first.exists():
        warnings.append(f"this is one part of a run; {first.name} would give all of it")
    parts: list[Source] = []
    while True:
        name = f"{plain.stem}.{len(parts) + 2:03d}{plain.suffix}"
        if (part := _as_stored(plain.with_name(name))) is None:
            break
        parts.append(Source(str(part), part))
    after_gap = plain.with_name(f"{plain.stem}.{len(parts) + 3:03d}{plain.suffix}")
    if after_gap.exists() or len(parts) < sum(event["event"] == "part" for event in events):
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
