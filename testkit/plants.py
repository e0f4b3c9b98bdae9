"""Plants and delays with published answers, and slow, plain formulas to check ours against."""

import numpy as np
from scipy.linalg import expm

from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.plant.linear import Plant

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
AWKWARD = {
    name: Plant.from_arrays(A, B)
    for name, (A, B) in {
        "double integrator": ([[0, 1], [0, 0]], [0, 1]),
        "defective": ([[2, 1, 0], [0, 2, 1], [0, 0, 2]], [0, 0, 1]),
        "stiff motor": ([[0, 1, 0], [0, -1, 100], [0, -50, -5000]], [0, 0, 1000]),
        "oscillator": ([[0, 1], [-1e4, 0]], [0, 1]),
        "stable": ([[-1, 1], [0, -3]], [0, 1]),
        "slow unreached mode": ([[0, 1, 1], [49, 0, 0], [0, 0, -1]], [0, 25, 0]),
        "fast unreached mode": ([[0, 1, 1], [49, 0, 0], [0, 0, -100]], [0, 25, 0]),
        "two separate plants": ([[7, 0], [0, 1]], np.eye(2)),
        "redundant inputs": ([[0, 1], [49, 0]], [[0, 0, 0], [25, 25, 0]]),
    }.items()
}
PAPER_LAW = DelayLaw(Delay(0.01, "exponential", 0.01), Delay(0.01, "exponential", 0.02))


def random_plant(rng, n, m, pace=3.0):
    return Plant.from_arrays(pace * rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, m)))


def plain_rounds(plant, F, round_trips, min_interval=0.0, timeout=np.inf):
    """The closed loop's matrix for each round, with an expm each."""
    M = np.block([[plant.A, plant.B], [np.zeros((plant.m, plant.n + plant.m))]])
    C = np.array([expm(M * h) for h in np.clip(round_trips, min_interval, timeout)])
    C[np.asarray(round_trips) <= timeout, plant.n :] = F
    return C


def plain_rate(*arguments, **times):
    """The root of the spectral radius of the mean of C ⊗ C."""
    mean = np.mean([np.kron(C, C) for C in plain_rounds(*arguments, **times)], axis=0)
    return np.sqrt(np.abs(np.linalg.eigvals(mean)).max())
