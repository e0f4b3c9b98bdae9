"""One cart-pole's true motion, under the file's gains and under the fitted observer."""

import numpy as np
from matplotlib.figure import Figure

from farloop.figures import plots
from farloop_runtime.simulation.unlike_rig import Motion


def before_and_after(before: Motion, after: Motion, settling: float) -> Figure:
    runs = (
        ("The file's model, static gains", before, plots.RED),
        ("Fitted model, observer", after, plots.BLUE),
    )
    with plots.drawing(2, size=(7.5, 4.4), sharex=True) as (figure, (place, angle)):
        for name, run, colour in runs:
            how = "fell" if run.fault else f"{run.rms(settling)[0] * 1e3:,.0f} mm rms"
            place.plot(run.t, run.x[:, 0], color=colour, label=f"{name}: {how}")
            angle.plot(run.t, np.degrees(run.x[:, 2]), color=colour)
            if run.fault:
                place.plot(run.t[-1], run.x[-1, 0], "x", color=colour)
        place.set_title("A simulated cart-pole that is 25% unlike its file, with its angle 1° out")
        place.set_ylabel("cart (m)")
        angle.set_ylabel("pole (degrees)")
        angle.set_xlabel("time (s)")
        figure.legend(*place.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
