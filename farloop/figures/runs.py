"""A run with its reference and its law's signals, and several runs side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from farloop.figures import plots
from farloop.figures.results import for_notebook
from farloop_design.common.arrays import Array
from farloop_design.delays.readers.run_events import number_in
from farloop_design.delays.readers.run_log import RunRecord

_LARGEST = 1e150  # Beyond this, a figure's own arithmetic overflows.
_LONGEST_LABEL = 24  # Characters that fit beside a panel.


def labelled(name: str, units: Mapping[str, str]) -> str:
    return f"{name} ({units[name]})" if units.get(name) else name


def figure_of_run(run: RunRecord, inputs: Sequence[str], units: Mapping[str, str]) -> Figure:
    figure = draw_run(run, inputs, units, np.arange(len(run.t)))
    spans = (
        (number_in(event, "start_s"), number_in(event, "start_s") + number_in(event, "seconds"))
        for event in run.events_of("takeover_end")
    )
    plots.mark_takeovers(figure, list(spans))
    return for_notebook(figure)


def draw_run(
    run: RunRecord,
    inputs: Sequence[str],
    units: Mapping[str, str],
    rows: NDArray[np.intp],
    timeout: float | None = None,
) -> Figure:
    """A panel for each state, input and signal that has a number, and one for the round trips."""
    t, pauses = run.t[rows], run.rounds.pauses
    known = {name: y for name, y in run.signals.items() if np.isfinite(y).any()}
    states = [name for name in known if name not in inputs]
    x, u = (
        {labelled(name, units): _drawable(known[name][rows]) for name in names if name in known}
        for names in (states, inputs)
    )
    signals = [
        (name if len(name) <= _LONGEST_LABEL else f"{name[:_LONGEST_LABEL]}…", _drawable(y[rows]))
        for name, y in run.law_signals.items()
        if y.dtype.kind == "f"
    ]
    trips = run.round_trips[rows]
    figure = plots.run_figure(t, x, u, trips, timeout=timeout, pauses=pauses, signals=signals)
    for panel, name in zip(figure.axes, states[: plots.MAX_PANELS], strict=False):
        if name in run.reference:
            line = plots.with_gaps(t, _drawable(run.reference[name][rows]), pauses)
            panel.plot(*line, "--", color="black", linewidth=1, label="reference")
    for event in run.events_of("rescue"):
        at = number_in(event, "t_s")
        for panel in figure.axes if len(t) and t.min() <= at <= t.max() + 1e-6 else ():
            label = "the gains take over" if panel is figure.axes[0] else "_"
            panel.axvline(at, color=plots.ORANGE, linewidth=1.5, label=label)
    if figure.axes[0].get_legend_handles_labels()[1] and len(figure.axes) > 1:
        place: dict[str, Any] = {"bbox_to_anchor": (1, 1), "borderpad": 0, "frameon": False}
        figure.axes[0].legend(loc="lower right", ncols=2, **place)
    return figure


def overlaid(
    runs: Mapping[str, RunRecord], names: Sequence[str], units: Mapping[str, str]
) -> Figure:
    """A panel for each of `names`, with a line for each run that has it."""
    size = 7.5, 1.0 + 0.25 * len(runs) + 1.35 * len(names)
    with plots.drawing(len(names), size=size, sharex=True) as (figure, panels):
        lines: dict[str, Any] = {}
        for place, (label, run) in enumerate(runs.items()):
            colour = plots.COLOURS[place % len(plots.COLOURS)]
            for panel, name in zip(panels, names, strict=True):
                for source, style in ((run.signals, "-"), (run.reference, "--")):
                    if name in source and (style == "-" or name not in run.applied):
                        line = plots.with_gaps(run.t, _drawable(source[name]), run.rounds.pauses)
                        drawn = panel.plot(*line, style, color=colour, linewidth=1)
                        lines.setdefault(label, drawn[0])
                panel.set_ylabel(labelled(name, units))
        panels[-1].set_xlabel("time (s)")
        figure.legend(lines.values(), lines, loc="outside upper left")
        figure.align_ylabels()
    return figure


def _drawable(y: Array) -> Array:
    return np.where(np.abs(y) <= _LARGEST, y, np.nan)
