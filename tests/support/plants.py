"""Plants and delays with published answers, and slow, plain formulas to check ours against."""

import numpy as np
from scipy.linalg import expm

from design.laws import Delay, DelayLaw
from design.plant import Plant

PENDULUM = Plant.from_arrays([[0, 1], [49, 0]], [0, 25])
CART_POLE = Plant.from_arrays(
    [[0, 1, 0, 0], [0, -0.1818, 2.6727, 0], [0, 0, 0, 1], [0, -0.4545, 31.1818, 0]],
    [0, 1.8182, 0, 4.5455],
)
REACTOR = Plant.from_arrays(
    [
        [1.38, -0.2077, 6.715, -5.676],
        [-0.5814, -4.29, 0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ],
    [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]],
)
PAPER_LAW = DelayLaw(Delay(0.01, "exponential", 0.01), Delay(0.01, "exponential", 0.02))


def random_plant(rng, n, m, pace=3.0):
    return Plant.from_arrays(pace * rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, m)))


def plain_rate(plant, F, round_trips, min_interval=0.0, timeout=np.inf):
    """The root of the spectral radius of the mean of C ⊗ C, with an expm for each round."""
    M = np.block([[plant.A, plant.B], [np.zeros((plant.m, plant.n + plant.m))]])
    total = 0.0
    for round_trip in round_trips:
        C = expm(M * max(min(round_trip, timeout), min_interval))
        if round_trip <= timeout:
            C[plant.n :] = F
        total = total + np.kron(C, C) / len(round_trips)
    return np.sqrt(np.abs(np.linalg.eigvals(total)).max())
