"""The link as a probe's log shows it, through its pace and the gaps of its resumptions."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.words import counted, time_words
from farloop_design.delays.delay_log import DelayLog, Silence
from farloop_design.delays.logged_rounds import LoggedRounds
from farloop_design.delays.readers.reading import quoted
from farloop_design.delays.readers.run_events import Event, cuts, events_of, number_in


@dataclass(frozen=True, eq=False)
class ProbeColumns:
    arrivals: Array
    unix_times: Array
    breaks: Array
    resumes: Array
    every: float = 0.0

    @classmethod
    def of(cls, columns: Sequence[Array]) -> "ProbeColumns":
        arrivals, unix_times, breaks, resumes, *every = columns
        pace = float(np.nan_to_num(every[0], posinf=0.0).max(initial=0.0)) if every else 0.0
        return cls(arrivals, unix_times, np.nan_to_num(breaks), np.nan_to_num(resumes), pace)

    @property
    def spans(self) -> list[slice]:
        """The rows of each probe that wrote to the log."""
        edges = [0, *(np.flatnonzero(np.diff(self.resumes)) + 1).tolist(), len(self.resumes)]
        return list(map(slice, edges, edges[1:]))

    @property
    def epochs(self) -> Array:
        """A number for each stretch in which the two ends' clocks ran on unbroken."""
        changes = (np.diff(self.breaks, prepend=0) != 0) | (np.diff(self.resumes, prepend=0) != 0)
        return np.cumsum(changes, dtype=float)

    def wall_clock(self, row_times: Array, times: Array) -> Array | None:
        """Each of `times` goes by the last row before it, so drift and steps do not add up."""
        known = np.isfinite(self.unix_times)
        if not known.any():
            return None
        rows = (np.searchsorted(row_times[known], times, "right") - 1).clip(0)
        clock: Array = times + (self.unix_times - row_times)[known][rows]
        return clock


def probe_delays(
    rounds: LoggedRounds, columns: ProbeColumns, events: list[Event]
) -> tuple[DelayLog, Array]:
    """Each probe's rows are read by themselves, and joined with the gaps cut out."""
    by_probe: dict[float, list[Event]] = defaultdict(list)
    number = 0.0
    for event in events:
        number = number_in(event, "resumes") if event["event"] == "resume" else number
        by_probe[number].append(event)
    parts = []
    for rows in columns.spans:
        own = by_probe[columns.resumes[rows][0]] if len(rounds.t) else []
        table = rounds.k, rounds.t, rounds.round_trips, rounds.intervals
        k, t, round_trips, intervals = (column[rows] for column in table)
        breaks = columns.breaks[rows] if columns.every else None
        known = list(cuts(own, is_probe=True)), columns.every, breaks
        parts.append(LoggedRounds(k, t, round_trips, intervals, 0.0, False, *known).delays())
    log = _joined([log for log, _ in parts if len(log)] or [parts[0][0]])
    arrivals = np.full((len(log), 2), np.nan)
    measured = np.column_stack([columns.arrivals - rounds.t, columns.epochs])
    arrivals[np.isfinite(log.round_trips)] = measured[np.isfinite(rounds.round_trips)]
    return replace(log, arrivals=arrivals), np.concatenate([t for _, t in parts])


def _joined(logs: list[DelayLog]) -> DelayLog:
    if len(logs) == 1:
        return logs[0]
    sent, row, start = [], 0, 0.0
    silences: list[Silence] = []
    for log in logs:
        assert log.sent is not None
        sent.append(log.sent + start)
        silences += [s._replace(row=s.row + row) for s in log.silences]
        usual = np.median(np.diff(log.sent)) if len(log) > 1 else 0.0
        last = max(usual, np.nan_to_num(log.round_trips[-1], posinf=0.0))
        start += max([log.sent[-1] + last, *(log.sent[s.row] + s.seconds for s in log.silences)])
        row += len(log)
    extra = np.concatenate(
        [np.zeros(len(log)) if log.turnarounds is None else log.turnarounds for log in logs]
    )
    return replace(
        logs[0],
        round_trips=np.concatenate([log.round_trips for log in logs]),
        sent=np.concatenate(sent),
        turnarounds=extra if extra.any() else None,
        silences=tuple(silences),
    )


def probe_details(columns: ProbeColumns, t: Array, events: list[Event]) -> list[str]:
    details = [f"paced at one every {time_words(columns.every)}"] if columns.every else []
    if firsts := [rows.start for rows in columns.spans[1:]]:
        left_out = time_words(float(sum(t[row] - t[row - 1] for row in firsts)))
        details.append(f"{counted(len(firsts), 'gap')} before a resumption left out ({left_out})")
    for sizes in events_of(events, "sizes")[-1:]:
        down, up = (number_in(sizes, f"{kind}_bytes") for kind in ("command", "sample"))
        details.append(f"commands of {down:,.0f} bytes and samples of {up:,.0f}")
    notes = [event.get("note") for event in events_of(events, "start", "resume")]
    texts = dict.fromkeys(note for note in notes if note and isinstance(note, str))
    return details + [f"noted {quoted(text)}" for text in list(texts)[-3:]]
