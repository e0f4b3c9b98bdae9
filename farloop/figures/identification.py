"""The figure of a fit: what the old and the new model predict, on data that was not fitted."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from farloop.figures import plots
from farloop_design.identification.result import Identification
from farloop_runtime.rig import Rig

_WINDOWS_SHOWN = 12  # More, and one prediction cannot be told from the next.
_MOST_POINTS = 3000


def fit_figure(rig: Rig, fit: Identification) -> Figure:
    names = fit.measured[: plots.MAX_PANELS]
    with plots.drawing(len(names), 2, size=(10, 1.0 + 2.6 * len(names))) as (figure, panels):
        if grid := panels[0].get_gridspec():
            grid.set_width_ratios([2.3, 1])
        for column, name in enumerate(names):
            unit = f" ({rig.units[name]})" if rig.units.get(name) else ""
            in_time, against = panels[2 * column : 2 * column + 2]
            _draw_in_time(in_time, fit, column)
            _draw_against(against, fit, column)
            in_time.set(xlabel="time (s)", ylabel=name + unit)
            against.set(xlabel=f"measured change{unit}", ylabel=f"predicted change{unit}")
        panels[0].set_title("One stretch. Each line is predicted from the inputs alone")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        verdict = "; the fit is poor" if fit.poor else ""
        figure.suptitle(f"{rig.name}: predicted and measured, on data that was not fitted{verdict}")
        figure.align_ylabels()
    return figure


def _draw_in_time(panel: Axes, fit: Identification, column: int) -> None:
    after = fit.after
    if not len(after.t):
        return
    rows = np.flatnonzero(after.segment == np.bincount(after.segment).argmax())
    rows = rows[np.isin(after.window[rows], np.unique(after.window[rows])[:_WINDOWS_SHOWN])]
    breaks = np.flatnonzero(np.diff(after.window[rows])) + 1
    t, y = after.t[rows], after.measured[rows, column]
    panel.plot(t, y, ".", color="black", ms=3, label="measured", zorder=3)
    reach = 0.35 * np.ptp(y) or 1.0
    panel.set_ylim(y.min() - reach, y.max() + reach)
    for forecast, colour, label in ((fit.before, plots.ORANGE, "old"), (after, plots.BLUE, "new")):
        guess = forecast.predicted[rows, column].clip(-1e100, 1e100)
        line = np.insert(t, breaks, np.nan), np.insert(guess, breaks, np.nan)
        panel.plot(*line, color=colour, lw=1.5, label=f"{label} model")


def _draw_against(panel: Axes, fit: Identification, column: int) -> None:
    y = fit.after.measured[:, column]
    _, firsts, window = np.unique(fit.after.window, return_index=True, return_inverse=True)
    start, shown = y[firsts][window], slice(None, None, len(y) // _MOST_POINTS + 1)
    reach = 1.3 * np.abs(y - start).max(initial=0.0) or 1.0
    panel.set(xlim=(-reach, reach), ylim=(-reach, reach))
    panel.axline((0, 0), slope=1, color=plots.GREY, lw=0.6)
    for forecast, colour in ((fit.before, plots.ORANGE), (fit.after, plots.BLUE)):
        change = (forecast.predicted[:, column] - start).clip(-1e100, 1e100)
        panel.plot((y - start)[shown], change[shown], ".", color=colour, ms=2.5, alpha=0.7)
    old, new = (each.error[column] for each in (fit.before, fit.after))
    panel.set_title(f"All the predictions. The rms error:\n{old:.2g} old, {new:.2g} new")
