"""Where does one set of gains hold a pendulum? λ over the link's mean round trip and its loss."""

import matplotlib.pyplot as plt
import numpy as np

import farloop

PLANT = [[0, 1], [49, 0]], [[0], [25]]


def link(mean_ms, loss):
    """Each way takes half of the round trip. Half of that is fixed, and the rest exponential."""
    one_way = farloop.Delay(mean_ms / 4000, "exponential", mean_ms / 4000)
    return farloop.DelayLaw(one_way, one_way, loss)


gains = farloop.design(PLANT, link(40, 0.02), min_interval=0.001, timeout=0.12, judge=False)
means, losses = np.linspace(5, 100, 50), np.linspace(0, 0.3, 50)
rates = [[farloop.rate(PLANT, gains, link(mean, loss)) for mean in means] for loss in losses]

figure, panel = plt.subplots(layout="constrained")
levels = np.linspace(0.8, 1.2, 17)
shades = panel.contourf(means, 100 * losses, rates, levels, cmap="RdBu_r", extend="both")
edge = panel.contour(means, 100 * losses, rates, [1], colors="black")
panel.clabel(edge, fmt="λ = %g")
panel.plot(40, 2, "k*", markersize=12, label="designed for")
panel.set(xlabel="mean round trip (ms)", ylabel="loss (%)")
panel.set_title("Mean-square stable where λ < 1, with a timeout of 120 ms")
panel.legend()
figure.colorbar(shades, label="λ")
figure.savefig("stability_region.png")
