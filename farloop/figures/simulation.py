"""The figure of a simulation: its first paths, and the rms of all beside the certified rate."""

from math import inf

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from farloop.figures import plots
from farloop_runtime.rig import Rig
from farloop_runtime.simulation.tally import Simulation


def simulation_figure(rig: Rig, result: Simulation, rate: float) -> Figure:
    plant, paths = rig.plant, result.trajectories
    units = rig.units
    names = plant.states + plant.inputs
    columns = [*range(plant.n)[: plots.MAX_PANELS], *range(plant.n, len(names))[: plots.MAX_PANELS]]
    rows = len(columns) + 1 if paths else 1
    with plots.drawing(rows, size=(7.5, 1.5 + 1.4 * rows)) as (figure, panels):
        for panel, column in zip(panels[:-1], columns, strict=False):
            for path in paths:
                t, y = plots.thinned(path.t, np.hstack([path.x, path.u])[:, column])
                colour, layer = (plots.RED, 3) if path.fault else (plots.BLUE, 2)
                steps = "default" if column < plant.n else "steps-post"
                panel.plot(t, y, color=colour, drawstyle=steps, lw=0.7, alpha=0.6, zorder=layer)
                if path.fault:
                    panel.plot(t[-1], y[-1], "x", color=colour, zorder=layer)
            name = names[column]
            panel.set_ylabel(f"{name} ({units[name]})" if units.get(name) else name)
        if paths:
            panels[0].set_title(f"{rig.name}: the first {len(paths)} paths; × marks a fall")
            panels[-2].set_xlabel("time (s)")
        _draw_rms(panels[-1], result, rate)
        figure.align_ylabels()
    return figure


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
