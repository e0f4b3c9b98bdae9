"""The look of every figure, how one is saved, and the figure of a run.

No pyplot: it needs no display, and leaves a caller's own figures and settings alone.
"""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from cycler import cycler
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogFormatterMathtext, NullFormatter

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError

# Okabe and Ito's palette, which readers with a colour deficiency can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY = COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
    "#666666",
)
FORMATS = ("png", "svg", "pdf")
MAX_PANELS = 6
"""A figure has a panel for each of this many states, or inputs, and names those left out."""

_STYLE: dict[str, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.xmargin": 0.01,
    "figure.titlesize": 11,
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "legend.edgecolor": "none",
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
    "svg.fonttype": "none",
    "svg.hashsalt": "farloop",
    "text.parse_math": False,  # a user's name with $ in it stays text
}
# Without a date, the same figure is the same file.
_METADATA: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def drawing(
    rows: int = 1,
    columns: int = 1,
    *,
    size: tuple[float, float] = (7.5, 3.2),
    sharex: bool = False,
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure of `size` inches and its panels, row by row. Draw inside the `with` block."""
    with style.context(_STYLE, after_reset=True):
        figure = Figure(figsize=size, layout="constrained")
        yield figure, list(figure.subplots(rows, columns, sharex=sharex, squeeze=False).flat)


def format_of(path: Path) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"{path}: expected a figure's name to end in .png, .svg or .pdf")
    return suffix


def check_target(path: Path) -> None:
    """Refuse, before long work, a name that `save` could not use."""
    format_of(path)
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")


def render(figure: Figure, file_format: str) -> bytes:
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            # A logarithmic axis writes its labels as mathematics, which is turned off.
            if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
                axis.set_minor_formatter(NullFormatter())
    buffer = io.BytesIO()
    with style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(buffer, format=file_format, metadata=_METADATA.get(file_format))
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    path.write_bytes(render(figure, format_of(path)))


def thinned(t: Array, y: Array, stretches: int = 1000) -> tuple[Array, Array]:
    """The lowest and highest point of each stretch, so that a long series keeps its spikes."""
    if len(y) <= 2 * stretches:
        return t, y
    width = -(-len(y) // stretches)
    rows = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    known = np.isfinite(rows)
    extremes = np.where(known, rows, np.inf).argmin(1), np.where(known, rows, -np.inf).argmax(1)
    kept = np.unique(np.minimum(np.arange(len(rows)) * width + np.array(extremes), len(y) - 1))
    return t[kept], y[kept]


def draw_round_trips(panel: Axes, t: Array, round_trips: Array, timeout: float | None) -> None:
    """Round trips against time. Infinity is a round that was never answered, and NaN unknown."""
    times, shown = thinned(t, round_trips)
    # Thinned dots would look like two bands; a line fills in the rounds between them.
    look = "." if len(shown) == len(round_trips) else "-"
    panel.plot(times, 1e3 * shown, look, markersize=3, linewidth=0.5, color=BLUE)
    if timeout is not None:
        panel.axhline(1e3 * timeout, color=GREY, linestyle="--", label="timeout")
    lost = np.isinf(round_trips)
    if lost.any():
        times, marks = thinned(t, np.where(lost, 0.96, np.nan))
        top = panel.get_xaxis_transform()
        panel.plot(times, marks, "x", markersize=4, color=RED, transform=top, label="no answer")
    panel.margins(y=0.15)
    panel.set_ylim(bottom=0)
    panel.set_ylabel("round trip (ms)")
    if timeout is not None or lost.any():
        panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0)


def run_figure(
    t: Array,
    states: Mapping[str, Array],
    inputs: Mapping[str, Array],
    round_trips: Array,
    *,
    timeout: float | None = None,
    title: str = "",
) -> Figure:
    """A panel for each state and input, by its label, and one for the round trips."""
    series = [(name, y, BLUE, "default") for name, y in list(states.items())[:MAX_PANELS]]
    series += [(name, y, RED, "steps-post") for name, y in list(inputs.items())[:MAX_PANELS]]
    rows = len(series) + 1
    with drawing(rows, size=(7.5, 0.8 + 1.35 * rows), sharex=True) as (figure, panels):
        for panel, (name, y, colour, steps) in zip(panels, series, strict=False):
            known = np.isfinite(y)
            panel.plot(*thinned(t[known], y[known]), color=colour, drawstyle=steps)
            panel.set_ylabel(name)
        draw_round_trips(panels[-1], t, round_trips, timeout)
        panels[-1].set_xlabel("time (s)")
        if left_out := len(states) + len(inputs) - len(series):
            title = f"{title} ({left_out} more states and inputs are not shown)".strip()
        panels[0].set_title(title)
        figure.align_ylabels()
    return figure
