"""The look of every figure, how one is saved, and the figure of a run.

No pyplot: it needs no display, and leaves a caller's own figures and settings alone.
"""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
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
_STRETCHES = 1000  # about the pixels across a figure
_PHONE_WIDTH = 3.7  # inches: on a screen of 360 px, 9 pt text is then 12 px
_GAP = 5  # times the usual interval: no line is drawn through a longer wait for a sample
_VISIBLE_GAP = 1 / 500  # of the time axis, which is about a pixel

Pauses = Sequence[tuple[float, float]]
"""The start and the end of each time that the rig was not running."""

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


def narrow(figure: Figure) -> None:
    """Lay a figure out again for a phone: its text keeps its size, and its panels are stacked."""
    panels, height = figure.axes, figure.get_figheight()
    if len({panel.get_position(original=True).y0 for panel in panels}) < len(panels):
        grid, height = figure.add_gridspec(len(panels), 1), 0.85 * height * len(panels)
        for row, panel in enumerate(panels):
            panel.set_subplotspec(grid[row])
    for panel in panels:
        if panel.get_xscale() == "linear":
            panel.locator_params(axis="x", nbins=4)
    figure.set_size_inches(_PHONE_WIDTH, height)
    figure.set_layout_engine("constrained")


def save(figure: Figure, path: Path) -> None:
    path.write_bytes(render(figure, format_of(path)))


def mark_takeovers(figure: Figure, spans: Pauses) -> None:
    """Shade when the board balanced alone. Spans that would overlap on the page are joined."""
    left, right = figure.axes[0].get_xlim()
    joined: list[tuple[float, float]] = []
    for start, end in sorted(span for span in spans if span[0] <= span[1]):
        if joined and start - sum(joined[-1]) < (right - left) / _STRETCHES:
            start = joined.pop()[0]
        joined.append((start, end - start))
    for panel in figure.axes if joined else ():
        full_height = panel.get_xaxis_transform()
        panel.broken_barh(joined, (0, 1), transform=full_height, color=SKY, alpha=0.3, zorder=0)


def thinned(t: Array, y: Array, stretches: int = _STRETCHES) -> tuple[Array, Array]:
    """The lowest and highest point of each stretch, so that a long series keeps its spikes."""
    if len(y) <= 2 * stretches:
        return t, y
    width = -(-len(y) // stretches)
    rows = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    known = np.isfinite(rows)
    extremes = np.where(known, rows, np.inf).argmin(1), np.where(known, rows, -np.inf).argmax(1)
    kept = np.unique(np.minimum(np.arange(len(rows)) * width + np.array(extremes), len(y) - 1))
    return t[kept], y[kept]


def with_gaps(t: Array, y: Array, pauses: Pauses = ()) -> tuple[Array, Array]:
    """A series thinned for drawing, with a NaN to break its line wherever nothing is known."""
    known = np.isfinite(y)
    times, values = t[known], y[known]
    if len(times) < 2:
        return times, values
    longest = max(_GAP * float(np.median(np.diff(t))), _VISIBLE_GAP * float(np.ptp(t)))
    is_break = np.diff(times) > longest
    after = np.searchsorted(times, [(start + end) / 2 for start, end in pauses])
    is_break[after[(after > 0) & (after < len(times))] - 1] = True
    starts = np.flatnonzero(is_break) + 1
    pieces = []
    for own_t, own_y in zip(np.split(times, starts), np.split(values, starts), strict=True):
        share = max(1, _STRETCHES * len(own_t) // len(times))
        is_short = len(times) <= 2 * _STRETCHES
        pieces.append(np.array((own_t, own_y) if is_short else thinned(own_t, own_y, share)))
        pieces.append(np.array([[own_t[-1]], [np.nan]]))
    line = np.hstack(pieces[:-1])
    return line[0], line[1]


def _draw_line(panel: Axes, t: Array, y: Array, pauses: Pauses, **look: Any) -> None:
    t, y = with_gaps(t, y, pauses)
    panel.plot(t, y, **look)
    is_known = np.pad(np.isfinite(y), 1)
    if (is_alone := is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]).any():
        panel.plot(t[is_alone], y[is_alone], ".", markersize=3, color=look["color"])


def _shade(panel: Axes, t: Array, pauses: Pauses) -> bool:
    """Whether any of the pauses lies among these times."""
    first, last = (t.min(), t.max()) if len(t) else (0.0, 0.0)
    spans = [(start, end - start) for start, end in pauses if first < (start + end) / 2 < last]
    if spans:
        full_height = panel.get_xaxis_transform()
        panel.broken_barh(
            spans, (0, 1), transform=full_height, color=GREY, alpha=0.15, lw=0, label="stopped"
        )
    return bool(spans)


def draw_round_trips(
    panel: Axes, t: Array, round_trips: Array, timeout: float | None, pauses: Pauses = ()
) -> None:
    """Round trips against time. Infinity is a round that was never answered, and NaN unknown."""
    if len(t) <= 2 * _STRETCHES:
        panel.plot(t, 1e3 * round_trips, ".", markersize=3, color=BLUE)
    else:  # Thinned dots would look like two bands; a line fills in the rounds between them.
        _draw_line(panel, t, 1e3 * round_trips, pauses, linewidth=0.5, color=BLUE)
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
    if _shade(panel, t, pauses) or timeout is not None or lost.any():
        spacing = {"borderpad": 0, "columnspacing": 1, "handlelength": 1.5, "handletextpad": 0.4}
        panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, **spacing)


def run_figure(
    t: Array,
    states: Mapping[str, Array],
    inputs: Mapping[str, Array],
    round_trips: Array,
    *,
    timeout: float | None = None,
    title: str = "",
    pauses: Pauses = (),
    signals: Sequence[tuple[str, Array]] = (),
) -> Figure:
    """A panel for each state, input and signal, by its label, and one for the round trips."""
    series = [(name, y, BLUE, "default") for name, y in list(states.items())[:MAX_PANELS]]
    series += [(name, y, RED, "steps-post") for name, y in list(inputs.items())[:MAX_PANELS]]
    series += [(name, y, GREEN, "default") for name, y in signals[:MAX_PANELS]]
    rows = len(series) + 1
    with drawing(rows, size=(7.5, 0.8 + 1.35 * rows), sharex=True) as (figure, panels):
        for panel, (name, y, colour, steps) in zip(panels, series, strict=False):
            _draw_line(panel, t, y, pauses, color=colour, drawstyle=steps)
            _shade(panel, t, pauses)
            panel.set_ylabel(name)
        draw_round_trips(panels[-1], t, round_trips, timeout, pauses)
        panels[-1].set_xlabel("time (s)")
        if left_out := len(states) + len(inputs) + len(signals) - len(series):
            title = f"{title}\n({left_out} more signals are not shown)".strip()
        panels[0].set_title(title)
        figure.align_ylabels()
    return figure
