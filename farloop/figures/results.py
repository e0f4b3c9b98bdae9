"""What `plot()` draws for each kind of result."""

from functools import partial, singledispatch
from math import inf

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from farloop.figures.plots import BLUE, GREY, RED, draw_round_trips, drawing, render
from farloop.figures.simulation import simulation_figure
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.delay_summary import LEVELS
from farloop_design.loop.gains import Gains
from farloop_design.loop.observer import Observer
from farloop_design.result import Design, Rivals
from farloop_design.stability.margins import binned, stretched_moments
from farloop_design.stability.mean_square import rate
from farloop_runtime.simulation.tally import Simulation

_MOST_SLOWING = 6.0  # A convention: the axis ends here if the margin is wider.
_LONGEST_NAME = 28  # Characters that fit in a legend. A path's last are those that tell.
_MOST_RATE = 1.5  # How far above 1 λ is matters little.


def figure_of(result: object) -> Figure:
    return for_notebook(draw(result))


def for_notebook(figure: Figure) -> Figure:
    """A notebook shows a figure that pyplot does not know only by this."""
    vars(figure)["_repr_png_"] = partial(render, figure, "png")
    return figure


@singledispatch
def draw(result: object) -> Figure:
    raise TypeError(f"a {type(result).__name__} has no figure")


@draw.register
def _log(log: DelayLog) -> Figure:
    with drawing() as (figure, (panel,)):
        t = np.arange(len(log), dtype=np.float64) if log.sent is None else log.sent
        draw_round_trips(panel, t, log.effective.round_trips, None)
        panel.set(xlabel="round" if log.sent is None else "time (s)")
        panel.set_title(log.name)
    return figure


@draw.register
def _gains(gains: Gains | Observer) -> Figure:
    columns = gains.to_dict()
    places, labels = np.arange(gains.F.shape[1]), columns.pop("on")
    with drawing(size=(7.5, 1.4 + 0.25 * len(places))) as (figure, (panel,)):
        height = 0.8 / len(columns)
        for index, (name, values) in enumerate(columns.items()):
            panel.barh(places - 0.4 + height * (index + 0.5), values, height, label=name)
        panel.set_yticks(places, labels)
        panel.invert_yaxis()
        panel.set_xlabel("gain")
        panel.legend()
    return figure


@draw.register
def _simulation(result: Simulation) -> Figure:
    return simulation_figure(result)


@draw.register
def _rivals(rivals: Rivals) -> Figure:
    rates = [min(row.rate, _MOST_RATE) for row in rivals]
    with drawing(size=(7.5, 2.4)) as (figure, (panel,)):
        colours = [BLUE if each < 1 else RED for each in rates]
        bars = panel.barh([row.name for row in rivals], rates, color=colours)
        panel.bar_label(
            bars,
            [f"{row.rate:.4g}" for row in rivals],
            padding=4,
            bbox={"color": "white", "pad": 1},
        )
        panel.axvline(1, color=GREY, linestyle="--")
        panel.invert_yaxis()
        panel.set(xlim=(0, 1.1 * _MOST_RATE), xlabel="λ: the error shrinks below 1")
    return figure


@draw.register
def _design(design: Design) -> Figure:
    with drawing(1, 2 if design.gains else 1) as (figure, panels):
        _draw_delays(panels[0], design)
        if design.gains:
            _draw_rates(panels[1], design)
        figure.suptitle(f"Verdict: {design.headline}")
    return figure


def _draw_delays(panel: Axes, design: Design) -> None:
    for log in design.per_log:
        delays = log.delays
        quantiles = 1e3 * np.array(delays.quantiles[:-1])
        later = delays.loss + (1 - delays.loss) * (1 - np.array(LEVELS[: len(quantiles)]))
        name = (
            delays.name if len(delays.name) <= _LONGEST_NAME else f"…{delays.name[-_LONGEST_NAME:]}"
        )
        panel.plot(quantiles, later, ".-", label=name)
    if design.timing.timeout:
        panel.axvline(1e3 * design.timing.timeout, color=GREY, linestyle="--", label="timeout")
    panel.set(yscale="log", xlabel="round trip (ms)", ylabel="share of rounds later, or lost")
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    panel.yaxis.set_minor_formatter(NullFormatter())
    panel.margins(x=0.05)
    panel.legend()


def _draw_rates(panel: Axes, design: Design) -> None:
    assert design.gains is not None
    assert design.problem is not None
    loop = design.gains.loop(design.problem.plant)
    widest = min(max(1.25 * (design.delay_margin or 2.0), 1.25), _MOST_SLOWING)
    factors = np.union1d(np.linspace(0.1, widest, 24), 1.0)
    for delays in map(binned, design.problem.delays):
        logs = (stretched_moments(loop, delays, design.timing, each) for each in factors)
        rates = [rate(log) if log else inf for log in logs]
        panel.plot(factors, rates, "o-", markevery=(factors == 1).tolist())
    panel.axhline(1, color=GREY, linestyle="--")
    panel.set(ylim=(0, _MOST_RATE), xlabel="round trips, times those given", ylabel="λ")
