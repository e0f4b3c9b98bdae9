"""The figure of a simulation: its first paths, and the rms or the catches of all."""

from math import inf, tau

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from farloop.figures import plots
from farloop_design.common.arrays import Array
from farloop_runtime.simulation.tally import Simulation, Trajectory


def simulation_figure(result: Simulation, rate: float = inf) -> Figure:
    """A finite `rate` is drawn beside the rms."""
    labels, paths = result.labels, result.trajectories
    signals = tuple(dict.fromkeys(name for path in paths for name in path.signals))
    groups = {"x": labels.states, "u": labels.inputs, "signals": signals}
    series = [(k, i, name) for k in groups for i, name in enumerate(groups[k][: plots.MAX_PANELS])]
    rows = len(series) + 1 if paths else 1
    with plots.drawing(rows, size=(7.5, 1.5 + 1.4 * rows)) as (figure, panels):
        for panel, (kind, i, name) in zip(panels[:-1], series, strict=False):
            for path in paths:
                y = path.signals.get(name) if kind == "signals" else getattr(path, kind)[:, i]
                upright = labels.upright if kind == "x" else None
                if y is not None:
                    top = upright[1] if upright and upright[0] == i else None
                    _draw_path(panel, path, y, kind == "u", top)
            if kind == "x" and name in paths[0].reference:
                longest = max(paths, key=lambda path: path.t[-1])
                line = plots.thinned(longest.t, longest.reference[name])
                panel.plot(*line, "--", color="black", zorder=4, label="reference")
                panel.legend(loc="upper right")
            unit = labels.units.get(name) if kind != "signals" else None
            panel.set_ylabel(f"{name} ({unit})" if unit else name)
            panel.sharex(panels[0])
        if paths:
            marks = "× marks a fall" + ", and ○ a rescue" * bool(result.rescues)
            panels[0].set_title(f"{labels.name}: the first {len(paths)} paths; {marks}")
            panels[-2].set_xlabel("time (s)")
        if labels.upright:
            _draw_catches(panels[-1], result)
        else:
            _draw_rms(panels[-1], result, rate)
        figure.align_ylabels()
    return figure


def _draw_path(panel: Axes, path: Trajectory, y: Array, is_held: bool, top: float | None) -> None:
    t, y = plots.thinned(path.t, y)
    if top is not None:
        t, y = _within_a_turn(t, y, top)
    colour, layer = (plots.RED, 3) if path.fault else (plots.BLUE, 2)
    steps = "steps-post" if is_held else "default"
    panel.plot(t, y, color=colour, drawstyle=steps, lw=0.7, alpha=0.6, zorder=layer)
    if path.fault:
        panel.plot(t[-1], y[-1], "x", color=colour, zorder=layer)
    if path.rescue:
        at = np.nanargmin(np.abs(t - path.rescue.t))
        panel.plot(t[at], y[at], "o", color=plots.ORANGE, fillstyle="none", zorder=5)


def _within_a_turn(t: Array, angle: Array, upright: float) -> tuple[Array, Array]:
    """So that every upright is drawn at one height. The line breaks where it passes the bottom."""
    turns = np.round((angle - upright) / tau)
    breaks = np.flatnonzero(np.diff(turns)) + 1
    return np.insert(t, breaks, np.nan), np.insert(angle - tau * turns, breaks, np.nan)


def _draw_catches(panel: Axes, result: Simulation) -> None:
    times = sorted(result.catch_times)
    end = max([*times, *(path.t[-1] for path in result.trajectories)], default=0.0)
    panel.step([0, *times, end], [*range(len(times) + 1), len(times)], where="post")
    panel.set_title(
        f"{result.caught:,} of {result.paths:,} paths were caught; {result.fell:,} fell"
    )
    panel.set(xlabel="time (s)", ylabel="caught", ylim=(0, 1.05 * result.paths))


def _draw_rms(panel: Axes, result: Simulation, rate: float) -> None:
    rms = result.rms
    panel.set_title(f"{result.fell:,} of {result.paths:,} paths fell")
    panel.set(xlabel="round k", ylabel="rms")
    k = np.flatnonzero((rms > 1e-200) & (rms < 1e200))
    if not k.size:
        return
    panel.semilogy(*plots.thinned(k.astype(float), rms[k]), label="paths still up")
    if 0 < rate < inf:
        # Only the slope is certified, so the line is drawn through the rms at its peak, or start.
        through = k[rms[k].argmax()] if rate < 1 else k[0]
        ends = k[[0, -1]]
        decades = np.log10(rms[through]) + (ends - through) * np.log10(rate)
        share = min(1.0, 200 / max(abs(decades[1]), 1))
        line = ends[0] + np.diff(ends)[0] * np.array([0, share])
        heights = 10 ** np.interp(line, ends, decades)
        panel.set_ylim(panel.get_ylim())
        panel.plot(line, heights, "--", color=plots.GREY, label=f"slope of λ = {rate:.4f}")
    panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0)
