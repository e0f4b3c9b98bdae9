"""The report's sections below its conclusion, in their order."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from farloop.figures import plots
from farloop.report import figures
from farloop.report.exhibits import Exhibit
from farloop.report.journal import moments
from farloop.report.link_summary import facts, outage_words
from farloop.report.subject import Subject
from farloop_design.common.arrays import Array
from farloop_design.common.words import counted, percent_words, time_words
from farloop_design.delays.logged_rounds import SHORTEST_SILENCE
from farloop_design.delays.readers.run_log import RunRecord
from farloop_runtime.metrics import SETTLED

SECONDS_BEFORE_FAULT = 5.0  # a fall takes under a second; the rest shows what led to it
MAX_ROWS = 200
"""Of any list on the page."""
METRICS_NOTE = (
    "Errors are from the set point or the reference. The cost is the integral of e'Qe + v'Rv, and a"
    f" state has settled once its error stays within {SETTLED:.0%} of its peak."
)
_ROUNDING = 1e-6
"""Of the times in the CSV."""
_FIGURE_BYTES = 4_200_000  # with the text, the page stays under 5 MB
_MAX_FAULT_FIGURES = 20
_LEVELS = {"Median": 0.5, "90%": 0.9, "99%": 0.99, "Slowest": 1.0}


@dataclass
class Section:
    title: str
    sentences: list[str] = field(default_factory=list)
    exhibit: Exhibit | None = None
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    """Each starts with its label."""
    listing: str | None = None
    """Text whose lines matter, such as a traceback."""
    parts: list["Section"] = field(default_factory=list)

    def exhibits(self) -> Iterator[Exhibit]:
        yield from filter(None, [self.exhibit])
        for part in self.parts:
            yield from part.exhibits()


def sections(subject: Subject) -> list[Section]:
    makers = (_run, _rescue, _metrics, _delays, _distribution, _against_design, _worst_stretch)
    possible = makers if subject.has_answers else makers[:1]
    made = [section for make in possible if (section := make(subject))]
    used = sum(exhibit.size for section in made for exhibit in section.exhibits())
    return [*made, *filter(None, [_faults(subject, _FIGURE_BYTES - used), _moments(subject)])]


def _has_signals(subject: Subject) -> bool:
    signals = subject.run.signals.values() if subject.run else ()
    return any(np.isfinite(values).any() for values in signals) and not subject.is_probe


def _run(subject: Subject) -> Section | None:
    if not _has_signals(subject):
        return None
    figure = figures.signals(subject, -np.inf, np.inf)
    caption = "The states, the input and the round trips over the whole run."
    caption += " A line breaks where the log has no value."
    caption += " Grey marks when the rig was stopped." * bool(subject.pauses)
    journal = subject.journal
    caption += " Light blue marks when the board balanced alone." * bool(journal.takeovers)
    caption += " The angle counts on through whole turns, unless it wraps." * bool(journal.stages)
    if swaps := [change.t_s for change in journal.gains[1:] if change.t_s is not None]:
        figures.mark_moments(figure, swaps[:MAX_ROWS], plots.GREEN, ":")
        caption += " A dotted line marks new gains."
    if faults := [fault.t_s for fault in journal.faults if fault.t_s is not None]:
        figures.mark_moments(figure, faults[:MAX_ROWS], "black", "-.")
        caption += " A dash-dotted line marks a fault."
    if not subject.units:
        caption += " States and inputs are in the units of the rig file's plant."
    return Section("The states and the input", exhibit=Exhibit.of("run", caption, figure))


def _rescue(subject: Subject) -> Section | None:
    rescue = subject.journal.rescue
    if rescue is None or not rescue.traceback:
        return None
    return Section("Where the law raised", listing=rescue.traceback[-10_000:])


def _metrics(subject: Subject) -> Section | None:
    if subject.metrics is None or not subject.states:
        return None
    keys = "rms_error", "peak_error", "settling_s"
    rows = [[name, *(subject.measure(key, name) for key in keys)] for name in subject.states]
    sentences = [f"The cost was {figure_words(subject.metrics['cost'])}. {METRICS_NOTE}"]
    header = ["", "Rms error", "Peak error", "Settling time"]
    return Section("Metrics", sentences, header=header, rows=rows)


def figure_words(value: float | None) -> str:
    return "–" if value is None else f"{value:.4g}"


def _delays(subject: Subject) -> Section:
    caption = "Every round trip, in the order of the log."
    if len(subject.log.round_trips) > 2000:
        caption = (
            "The fastest and the slowest round trip of each moment, so that no spike is hidden."
        )
    exhibit = Exhibit.of("delays", caption, figures.delays(subject, slice(None)))
    rows = [list(row) for row in facts(subject.health, subject.log, subject.times)]
    if subject.run is not None:
        timed_out = int(subject.run.timed_out.sum())
        late = int(np.isfinite(subject.run.round_trips[subject.run.timed_out]).sum())
        words = f"{timed_out:,}, of which {late:,} answered late" if timed_out else "none"
        rows.insert(1, ["Timed out", words])
    return Section("The delays", exhibit=exhibit, rows=rows)


def _distribution(subject: Subject) -> Section:
    caption = "How the round trips are spread, and how often one is slow. A loss counts as slowest."
    exhibit = Exhibit.of("distribution", caption, figures.distribution(subject))
    return Section("Their distribution and their tail", exhibit=exhibit)


def _against_design(subject: Subject) -> Section | None:
    changes = subject.journal.gains
    if not changes:
        return None
    section = Section("Designed for, and measured", header=["", "Mean", *_LEVELS, "Lost"])
    last = None
    for number, change in list(enumerate(changes, 1))[-MAX_ROWS // 10 :]:
        prefix = f"Gains {number}, " * (len(changes) > 1)
        trips = subject.round_trips_under(change)
        designs = [design for design in change.gains.per_log[:6] if design.quantiles]
        for design in designs:
            label = f"{prefix}designed for {design.name}"
            section.rows.append(_figures(label, design.mean_s, design.quantiles, design.loss))
        if designs and np.isfinite(trips).any():
            section.rows.append(_measured(f"{prefix}measured", trips))
            last = number, trips, designs, change.gains.timeout_s
    if last is None:
        return Section(section.title, ["The gains do not say which delays they were designed for."])
    number, trips, designs, timeout = last
    caption = "Where the measured line lies to the right, the link was slower than designed for."
    caption += f" These are gains {number}." * (len(changes) > 1)
    section.exhibit = Exhibit.of("design", caption, figures.against_design(trips, designs, timeout))
    return section


def _measured(label: str, trips: Array) -> list[str]:
    answered = trips[np.isfinite(trips)]
    quantiles = {level: float(np.quantile(answered, level)) for level in _LEVELS.values()}
    return _figures(label, float(answered.mean()), quantiles, 1 - len(answered) / len(trips))


def _figures(
    label: str, mean: float | None, quantiles: dict[float, float], loss: float
) -> list[str]:
    times = [mean, *map(quantiles.get, _LEVELS.values())]
    cells = ["–" if time is None else time_words(time) for time in times]
    return [label[0].upper() + label[1:], *cells, percent_words(loss)]


def _worst_stretch(subject: Subject) -> Section:
    title = "The worst stretch"
    if subject.log.is_sorted:
        return Section(title, ["The log is sorted, so it has no stretches."])
    order = subject.judgement.order if subject.judgement else None
    if order is not None and order.harms:
        first, last = order.worst.first_row - 1, order.worst.last_row - 1
        words = (
            f"Rounds {first + 1:,} to {last + 1:,} would do most harm: replayed under a steady"
            f" disturbance, they multiply the usual error by {order.peak_over_usual:,.3g}."
        )
    else:
        first, last = subject.health.outage.first_row, subject.health.outage.last_row
        words = f"The longest outage: {outage_words(subject.health, subject.log, subject.times)}."
    times, count = subject.times, len(subject.log.round_trips)
    last = min(last, count - 1)
    margin = max(40, last - first)
    rows = slice(max(0, first - margin), min(count, last + margin + 1))
    if times is not None and _has_signals(subject):
        figure = figures.signals(subject, times[rows][0], times[rows][-1])
    else:
        figure = figures.delays(subject, rows)
    if times is None:
        figures.mark_stretch(figure, first + 0.5, last + 1.5)
    else:
        figures.mark_stretch(figure, times[first], _end_of(subject, times, first, last))
    caption = "The worst stretch, shaded, with the rounds around it."
    return Section(title, [words], Exhibit.of("worst-stretch", caption, figure))


def _end_of(subject: Subject, times: Array, first: int, last: int) -> float:
    # After an outage that has no end, the next round comes after a pause, or never.
    for silence in subject.log.silences:
        if silence.is_open and first <= silence.row <= last:
            return float(times[silence.row] + silence.seconds)
    return float(times[min(last + 1, len(times) - 1)])


def _faults(subject: Subject, room: int) -> Section | None:
    faults, run = subject.journal.faults, subject.run
    if run is None or not faults:
        return None
    section = Section("Faults")
    drawn = 0
    # The last comes first, since it may be the one that ended the run.
    for number, fault in list(enumerate(faults, 1))[::-1][:MAX_ROWS]:
        when = "" if fault.t_s is None else f", at {fault.t_s:,.2f} s"
        part = Section(f"Fault {number}{when}: {fault.reason[:100]}", [fault.explanation[:2000]])
        # One with no time came before the first round.
        end = -np.inf if fault.round_time is None else fault.round_time + _ROUNDING
        at = end if fault.t_s is None else fault.t_s
        before = (run.t >= end - SECONDS_BEFORE_FAULT) & (run.t <= end)
        is_after_silence = before.any() and at - end > SHORTEST_SILENCE
        if is_after_silence:
            part.sentences.append(f"The log has no round in the {time_words(at - end)} before it.")
        part.sentences.append(_rounds_before(run, before, "that" if is_after_silence else "it"))
        if before.any() and drawn < _MAX_FAULT_FIGURES and room > 0:
            exhibit = _figure_before(subject, end, at, number)
            room -= exhibit.size
            part.exhibit = exhibit if room > 0 else None
            drawn += part.exhibit is not None
        section.parts.insert(0, part)
    if drawn < len(faults) and len(run.t):
        section.sentences.append(
            f"Of {counted(len(faults), 'fault')}, {len(faults) - drawn:,} are not drawn."
            " The .jsonl file beside the log has the rounds before each."
        )
    return section


def _rounds_before(run: RunRecord, before: NDArray[np.bool_], what: str) -> str:
    trips = run.round_trips[before]
    if not len(trips):
        return f"The log has no round in the {SECONDS_BEFORE_FAULT:g} s before it."
    words = f"The {SECONDS_BEFORE_FAULT:g} s before {what} have {counted(len(trips), 'round')}"
    if not np.isfinite(trips).any():
        return f"{words}, and no answer."
    slowest = time_words(trips[np.isfinite(trips)].max())
    return f"{words}: {run.timed_out[before].sum():,} timed out, and the slowest took {slowest}."


def _figure_before(subject: Subject, end: float, at: float, number: int) -> Exhibit:
    figure = figures.signals(subject, end - SECONDS_BEFORE_FAULT, end)
    figures.mark_moments(figure, [at], "black", "-.")
    caption = "The seconds before the fault, which the dash-dotted line marks."
    return Exhibit.of(f"fault-{number}", caption, figure)


def _moments(subject: Subject) -> Section | None:
    found = moments(subject.run, subject.name_states) if subject.run else []
    if not found:
        return None
    rows, when = [], "Before"
    for t, words in found:
        # Once the rounds have begun, only an event whose time was not logged has none.
        when = f"{t:,.2f} s" if t is not None else "Before" if when == "Before" else "Later"
        rows.append([when, words[:400]])
    sentences = [f"The last {MAX_ROWS} of {len(rows):,}."] * (len(rows) > MAX_ROWS)
    if not subject.journal.has_own_times:
        sentences.append("This log gives each event the time of the last round before it.")
    return Section("Events", sentences, rows=rows[-MAX_ROWS:])
