"""The numerical example of Y. Hosoe, "Stochastic Aperiodic Control of Networked Systems with
i.i.d. Time-Varying Communication Delays": its data, its printed answers, and its sample paths."""

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.plant.linear import Plant

_GRAVITY, _LENGTH, _MASS = 9.8, 0.2, 1.0
PLANT = Plant.from_arrays([[0.0, 1.0], [_GRAVITY / _LENGTH, 0.0]], [0.0, 1 / (_MASS * _LENGTH**2)])
LAW = DelayLaw(Delay(0.01, "exponential", 0.01), Delay(0.01, "exponential", 0.02))
SAMPLES = 1000
PATHS = 100
PRINTED_RATE = 0.7628
PRINTED_GAIN = np.array([[-5.5264, -0.7895, -0.8488]])

_POINTS_PER_ROUND = 8
_IS_NEXT_SAMPLE = [False] * _POINTS_PER_ROUND + [True]


def sample_path(F: Array, rng: np.random.Generator, seconds: float) -> tuple[Array, Array]:
    """Times, and [θ, θ', u] at each, between the samples too. It starts at θ = 1, with u = 0."""
    z, now = np.array([1.0, 0.0, 0.0]), 0.0
    loop, times, values = StaticLoop(PLANT, F), [], []
    while now < seconds:
        offsets = np.linspace(0, LAW.draw(rng, 1)[0], _POINTS_PER_ROUND)
        # The command takes effect at the last point, which is the next sample.
        during = loop.matrices(np.append(offsets, offsets[-1]), _IS_NEXT_SAMPLE) @ z
        times.append(now + offsets)
        values.append(during[:-1])
        z, now = during[-1], now + offsets[-1]
    return np.concatenate(times), np.concatenate(values)
