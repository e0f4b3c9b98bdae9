"""The figure of `farloop delays`: the distribution, its tail, and the time of day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from farloop.figures.plots import COLOURS, GREY, drawing
from farloop_design.common.arrays import Array
from farloop_design.delays.fitting import Fit
from farloop_design.delays.health.bins import bin_edges

_MINUTE, _DAY = 60, 86_400
_SLOTS = 96  # A quarter of an hour each, over a whole day.
_FEWEST_IN_A_SLOT = 20
_TICKS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600)  # Seconds.


class Drawn(NamedTuple):
    name: str
    round_trips: Array
    clock: Array | None
    fit: Fit | None


def delays_figure(logs: Sequence[Drawn]) -> Figure:
    timed = [log.clock for log in logs if log.clock is not None]
    rows = 4 if timed else 2
    with drawing(rows, size=(7.5, 0.4 + 2.3 * rows)) as (figure, panels):
        answers = [np.sort(log.round_trips[np.isfinite(log.round_trips)]) for log in logs]
        # The bulk has the first panel, and the tail the second.
        reach = max(a[int(0.99 * len(a))] for a in answers)
        bulk = np.concatenate([a[a <= reach][:: 1 + len(a) // 5000] for a in answers])
        # Bins narrower than any log's clock tick would leave gaps in it.
        tick = max(min(np.diff(np.unique(a[:10_000].round(9))), default=0.0) for a in answers)
        bins = int(np.clip(np.ptp(bulk) / max(tick, 1e-9), 10, 50))
        edges = bin_edges(np.append(bulk, reach), bins)
        axis = _time_axis(timed) if timed else (0.0, 0.0)
        for place, (log, ordered) in enumerate(zip(logs, answers, strict=True)):
            colour = COLOURS[place % len(COLOURS)]
            _distribution(panels[0], panels[1], log, ordered, edges, colour)
            if log.clock is not None:
                _time_of_day(panels[2], panels[3], log.round_trips, log.clock, axis, colour)
        panels[0].set(title="Distribution, up to the 99th percentile", ylabel="% of the answers")
        panels[1].set(title="Tail", ylabel="share of answers as slow", yscale="log")
        panels[1].set_ylim(0.3 / max(len(log.round_trips) for log in logs), 1.5)
        for panel, low, high in (
            (panels[0], edges[0], edges[-1]),
            (panels[1], min(a[0] for a in answers), max(a[-1] for a in answers)),
        ):
            panel.set_xlabel("round trip (ms)")
            if high > 20 * low > 0:
                panel.set_xscale("log")
                panel.xaxis.set_major_locator(
                    LogLocator(subs=(1, 2, 5) if high < 2e3 * low else (1,))
                )
        if timed:
            _label_the_day(panels[2], panels[3], axis)
        figure.legend(*panels[1].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def _distribution(
    bulk: Axes, tail: Axes, log: Drawn, ordered: Array, edges: Array, colour: str
) -> None:
    counts = np.diff(np.searchsorted(ordered, edges - 1e-10))
    bulk.stairs(100 * counts / len(ordered), edges * 1e3, color=colour, linewidth=1.2)
    rounds, lost = len(log.round_trips), len(log.round_trips) - len(ordered)
    ranks = np.unique(np.geomspace(1, len(ordered), 600).round().astype(int))[::-1]
    name = f"{log.name} ({lost / rounds:.2%} lost)".lstrip("_")  # a legend hides "_name"
    tail.step(ordered[-ranks] * 1e3, ranks / len(ordered), color=colour, label=name)
    if log.fit is not None:
        fit, times = log.fit, np.geomspace(max(ordered[0], 1e-6), max(ordered[-1], 1e-6), 300)
        tail.plot(times * 1e3, fit.above(times), "--", color=colour, label=f"fitted: {fit.name}")
        middles = (edges[1:] + edges[:-1]) / 2
        bulk.plot(middles * 1e3, -100 * np.diff(fit.above(edges)), "--", color=colour)


def _time_axis(clocks: list[Array]) -> tuple[float, float]:
    """Its start and length: the least part of the day that holds every round."""
    times = np.sort(
        np.concatenate([np.append(c[:: 1 + len(c) // 5000], c[-1]) % _DAY for c in clocks])
    )
    gaps = np.diff(times, append=times[0] + _DAY)
    if gaps.max() < 60 * _MINUTE:
        return 0.0, _DAY
    return float(times[(gaps.argmax() + 1) % len(times)]), max(_DAY - float(gaps.max()), 1.0)


def _time_of_day(
    times: Axes, losses: Axes, trips: Array, clock: Array, axis: tuple[float, float], colour: str
) -> None:
    start, length = axis
    since = (clock - start) % _DAY
    slots = min(_SLOTS, max(1, len(trips) // _FEWEST_IN_A_SLOT))
    edges = np.linspace(since.min(), max(min(since.max(), length), since.min() + 1e-3), slots + 1)
    order = np.argsort(since, kind="stable")
    figures = np.full((slots, 3), np.nan)
    for slot, own in enumerate(np.split(trips[order], np.searchsorted(since[order], edges[1:-1]))):
        if (answered := own[np.isfinite(own)]).size:
            figures[slot, :2] = 1e3 * np.quantile(answered, [0.5, 0.99])
        if own.size:
            figures[slot, 2] = 100 * (1 - answered.size / own.size)
    for panel, values, line in zip((times, times, losses), figures.T, "-:-", strict=True):
        panel.stairs(values, start + edges, baseline=None, color=colour, ls=line, linewidth=1.2)


def _label_the_day(times: Axes, losses: Axes, axis: tuple[float, float]) -> None:
    start, length = axis
    step = next(tick for tick in _TICKS if length <= 8 * tick)

    def words(seconds: float, _: object) -> str:
        minutes, rest = divmod(round(seconds) % _DAY, _MINUTE)
        return f"{minutes // 60:02}:{minutes % 60:02}" + f":{rest:02}" * (step < _MINUTE)

    times.set(title="Round trip by time of day", ylabel="ms", ylim=(0, 1.2 * times.get_ylim()[1]))
    lines = [times.plot([], line, color=GREY)[0] for line in "-:"]
    times.legend(lines, ["median", "99th percentile"], ncols=2, loc="upper right")
    top = max(losses.get_ylim()[1], 1.0)
    losses.set(title="Loss by time of day", ylabel="% of the rounds", ylim=(-0.02 * top, top))
    losses.yaxis.set_major_locator(MaxNLocator(5))
    for panel in (times, losses):
        panel.set_xticks(np.arange(np.ceil(start / step) * step, start + length + 1e-6, step))
        panel.set(xlim=(start, start + length), xlabel="as the log writes it; UTC if it has a zone")
        panel.xaxis.set_major_formatter(FuncFormatter(words))
