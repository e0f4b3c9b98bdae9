"""Several logs side by side: how each ended, its metrics and its link."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from farloop.figures import plots
from farloop.figures.runs import overlaid
from farloop.report import figures
from farloop.report.conclusion import Conclusion, conclude
from farloop.report.exhibits import Exhibit
from farloop.report.link_summary import outage_length
from farloop.report.sections import METRICS_NOTE, Section, figure_words
from farloop.report.subject import Subject
from farloop_design.common.words import percent_words, time_words

MAX_LOGS = 24  # Past this, neither the table nor the figures can be read.
_MEASURES = {"rms_error": "Rms error", "peak_error": "Peak error", "settling_s": "Settling time"}
_SAME_LENGTH = 1.05  # Beyond this ratio of their times, two costs mislead.


def labels_of(subjects: Sequence[Subject]) -> list[str]:
    """The files' names, with as much of their folders as tells them apart."""
    paths = [Path(subject.log.name).parts for subject in subjects]
    for depth in range(1, max(map(len, paths)) + 1):
        if len(set(labels := ["/".join(parts[-depth:]) for parts in paths])) == len(labels):
            return labels
    return [f"{place}: {parts[-1]}" for place, parts in enumerate(paths, 1)]


def compare(subjects: Sequence[Subject]) -> tuple[Conclusion, list[Section]]:
    named = dict(zip(labels_of(subjects), subjects, strict=True))
    runs = {label: each for label, each in named.items() if each.run and not each.is_probe}
    sentences = [f"{label}: {conclude(each).headline}" for label, each in named.items()]
    conclusion = Conclusion("plain", f"{len(named)} logs, side by side.", sentences)
    made = _metrics(runs), _motion(runs), _links(named)
    return conclusion, [section for section in made if section]


def _metrics(runs: dict[str, Subject]) -> Section | None:
    if not runs:
        return None

    def row(title: str, cell: Callable[[Subject], str]) -> list[str]:
        return [title, *map(cell, runs.values())]

    rows = [
        row("Law", _law),
        row("Ran for", lambda each: time_words(each.running_time)),
        row("Fault", _last_fault),
        row("Cost", lambda each: figure_words(each.metrics and each.metrics["cost"])),
    ]
    states = dict.fromkeys(name for each in runs.values() for name in each.states)
    for key, title in _MEASURES.items():
        for name in list(states)[: plots.MAX_PANELS]:
            cells = [each.measure(key, name) for each in runs.values()]
            rows.append([f"{title}, {name}", *cells])
    return Section("Metrics", [METRICS_NOTE, *_caveats(runs)], header=["", *runs], rows=rows)


def _last_fault(subject: Subject) -> str:
    journal = subject.journal
    if journal.faults:
        return journal.faults[-1].reason
    return "–" if journal.has_end else "unknown"


def _law(subject: Subject) -> str:
    start, rescue = subject.journal.start, subject.journal.rescue
    if start is None:
        return "unknown"
    if start.law is None:
        return "the gains"
    return start.law[:40] + (f", rescued at {rescue.t_s or 0:,.1f} s" if rescue else "")


def _caveats(runs: dict[str, Subject]) -> Iterator[str]:
    times = [each.running_time for each in runs.values()]
    if max(times) > _SAME_LENGTH * min(times):
        yield "The runs differ in length, and a cost grows with time."
    starts = [each.journal.start for each in runs.values() if each.journal.start]
    if len({_weights(start.metrics) for start in starts} - {None}) > 1:
        yield "The runs have different weights Q and R, so their costs do not compare."
    if len({start.rig.name for start in starts}) > 1:
        yield "The runs are of different rigs."
    records = {label: each.run for label, each in runs.items() if each.run}
    if len({bool(run.reference) for run in records.values()}) > 1:
        yield "Only some runs followed a reference, so they were not set the same task."
    if excited := [label for label, run in records.items() if run.largest_excitation]:
        yield f"Excitation was added in {' and '.join(excited)}, which adds to errors and cost."


def _weights(basis: dict[str, object]) -> str | None:
    return repr((basis.get("Q"), basis.get("R"))) if basis else None


def _motion(runs: dict[str, Subject]) -> Section | None:
    records = {label: each.run for label, each in runs.items() if each.run}
    names = list(dict.fromkeys(name for run in records.values() for name in run.signals))
    if not names:
        return None
    units = {name: unit for each in runs.values() for name, unit in each.units.items()}
    caption = "Each run from its own start."
    caption += " A dashed line is a reference." * any(run.reference for run in records.values())
    figure = overlaid(records, names[: plots.MAX_PANELS + 2], units)
    return Section("The states and the input", exhibit=Exhibit.of("runs", caption, figure))


def _links(named: dict[str, Subject]) -> Section | None:
    answered = {label: each for label, each in named.items() if each.has_answers}
    if not answered:
        return None
    healths = [each.health for each in answered.values()]
    rows = [
        ["Rounds", *(f"{health.answered + health.lost:,}" for health in healths)],
        ["Median", *(time_words(health.quantiles["median"]) for health in healths)],
        ["99%", *(time_words(health.quantiles["p99"]) for health in healths)],
        ["Lost", *(percent_words(health.loss) for health in healths)],
        ["Longest wait", *map(outage_length, healths)],
    ]
    timed = [label for label, each in answered.items() if each.log.timer_clocked]
    sentences = [f"{label} sampled on a timer, so these are not its link's." for label in timed]
    trips = {label: each.log.round_trips for label, each in answered.items()}
    caption = "How often a round is slow. A loss counts as slowest."
    exhibit = Exhibit.of("tails", caption, figures.tails(trips))
    return Section("The round trips", sentences, exhibit, ["", *answered], rows)
