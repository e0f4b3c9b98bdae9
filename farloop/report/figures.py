"""The report's figures. Each is thinned so that it stays small and keeps its spikes."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from farloop.figures import plots
from farloop.figures.runs import draw_run
from farloop.report.journal import DesignedFor
from farloop.report.subject import Subject
from farloop_design.common.arrays import Array
from farloop_design.delays.health.bins import bin_edges

_BINS = 80
_TAIL_POINTS = 400
_LONG_TAIL = 8
"""The slowest round over the median, beyond which an axis of round trips is logarithmic."""


def signals(subject: Subject, start: float, end: float) -> Figure:
    """The states, the inputs and the round trips of a run, between two times."""
    run = subject.run
    assert run is not None
    rows = np.flatnonzero((run.t >= start) & (run.t <= end))
    timeout = _if_near(subject.timeout_at(end), run.round_trips[rows])
    inputs = subject.journal.start.inputs if subject.journal.start else []
    figure = draw_run(run, inputs, subject.units, rows, timeout)
    spans = ((each.start_s, each.start_s + each.seconds) for each in subject.journal.takeovers)
    plots.mark_takeovers(figure, [(max(a, start), min(b, end)) for a, b in spans])
    return figure


def delays(subject: Subject, rows: slice) -> Figure:
    """Against time, or against the round's number if the log has no times."""
    trips, times = subject.log.round_trips, subject.times
    x = np.arange(1.0, len(trips) + 1) if times is None else times
    with plots.drawing(size=(7.5, 2.8)) as (figure, (panel,)):
        timeout = _if_near(subject.timeout_at(x[rows][-1]), trips[rows])
        plots.draw_round_trips(panel, x[rows], trips[rows], timeout, subject.pauses)
        panel.set_xlabel("round" if times is None else "time (s)")
        panel.ticklabel_format(axis="x", style="plain", useOffset=False)
    return figure


def _if_near(timeout: float | None, trips: Array) -> float | None:
    """A timeout far beyond every round, as a probe's is, would squeeze them into a corner."""
    answered = trips[np.isfinite(trips)]
    is_far = timeout is not None and len(answered) > 0 and timeout >= 3 * answered.max()
    return None if is_far else timeout


def mark_stretch(figure: Figure, start: float, end: float) -> None:
    for panel in figure.axes:
        panel.axvspan(start, end, facecolor=plots.ORANGE, edgecolor=plots.ORANGE, alpha=0.2)


def mark_moments(figure: Figure, times: Sequence[float], colour: str, style: str) -> None:
    for panel in figure.axes:
        full_height = panel.get_xaxis_transform()
        panel.vlines(times, 0, 1, color=colour, linestyle=style, lw=1, transform=full_height)


def distribution(subject: Subject) -> Figure:
    trips = subject.log.round_trips
    answered = trips[np.isfinite(trips)].round(9)
    edges = bin_edges(answered, min(_BINS, 5 + int(np.sqrt(len(answered)))))
    shares = np.histogram(answered, edges)[0] / len(trips)
    with plots.drawing(1, 2, size=(7.5, 2.9)) as (figure, (bulk, tail)):
        _scale(bulk, answered)
        # An area stands for a share of the rounds on either scale, so that the slow ones show.
        is_log = bulk.get_xscale() == "log"
        if is_log:
            edges[0] = edges[0] or answered.min()
        widths = np.diff(np.log10(edges) if is_log else 1e3 * edges)
        per = "decade" if is_log else "ms"
        bulk.stairs(100 * shares / widths, 1e3 * edges, fill=True, color=plots.BLUE)
        bulk.set(title="Distribution", xlabel="round trip (ms)", ylabel=f"rounds (% per {per})")
        _draw_tail(tail, trips, subject.timeout_at(np.inf), None)
        tail.set_title("Tail")
    return figure


def against_design(trips: Array, designs: list[DesignedFor], timeout: float | None) -> Figure:
    with plots.drawing(size=(7.5, 3.0)) as (figure, (panel,)):
        for design, colour, marker in zip(designs, plots.COLOURS[1:], "os^vDP", strict=False):
            known = {level: time for level, time in design.quantiles.items() if level < 1}
            slower = design.loss + (1 - design.loss) * (1 - np.array(list(known)))
            label = "designed for" + f": {design.name[-40:]}" * (len(designs) > 1)
            times = 1e3 * np.array(list(known.values()))
            panel.plot(times, 100 * slower, "--", marker=marker, ms=4, color=colour, label=label)
        _draw_tail(panel, trips, timeout, "measured")
    return figure


def tails(logs: Mapping[str, Array]) -> Figure:
    with plots.drawing(size=(7.5, 3.0)) as (figure, (panel,)):
        for (label, trips), colour in zip(logs.items(), cycle(plots.COLOURS)):
            _draw_tail(panel, trips, None, f" {label}", colour)  # A leading _ would hide it.
    return figure


def _draw_tail(
    panel: Axes, trips: Array, timeout: float | None, label: str | None, colour: str = plots.BLUE
) -> None:
    """The share of rounds that took each time or longer, the lost ones among them."""
    ordered = np.sort(trips[np.isfinite(trips)])
    from_end = np.geomspace(1, len(ordered), _TAIL_POINTS), np.linspace(1, len(ordered), 100)
    ranks = np.unique(len(ordered) - np.concatenate(from_end).round().astype(int))
    slower = 100 * (len(trips) - ranks) / len(trips)
    panel.plot(1e3 * ordered[ranks], slower, drawstyle="steps-pre", color=colour, label=label)
    panel.plot(1e3 * ordered[-1], slower[-1], ".", color=colour)
    if (timeout := _if_near(timeout, ordered)) is not None:
        panel.axvline(1e3 * timeout, color=plots.GREY, linestyle="--", label="timeout")
    panel.set(yscale="log", xlabel="round trip (ms)", ylabel="rounds at least as slow (%)")
    _scale(panel, ordered)
    if panel.get_legend_handles_labels()[1]:
        panel.legend(loc="lower left")


def _scale(panel: Axes, answered: Array) -> None:
    if answered.max() > _LONG_TAIL * np.median(answered) and answered.min() > 0:
        panel.set_xscale("log")
        if answered.max() < 100 * answered.min():
            panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
