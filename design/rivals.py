"""The designs that people use in our place, to compare with. Each returns F = [F1, F2]."""

import numpy as np

from design.arrays import Array
from design.intervals import Intervals
from design.moments import moments
from design.objective import Objective
from design.plant import Plant
from design.riccati import synthesise


def delay_blind_lqr(plant: Plant, objective: Objective) -> Array | None:
    """The continuous-time LQR, with F2 = 0. None if its Riccati equation has no solution."""
    from scipy.linalg import solve_continuous_are

    try:
        P = solve_continuous_are(plant.A, plant.B, objective.Q, objective.R)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return np.hstack([-np.linalg.solve(objective.R, plant.B.T @ P), np.zeros((plant.m, plant.m))])


def mean_delay_lq(plant: Plant, objective: Objective, mean: float) -> Array | None:
    """The LQ gain for rounds that all last `mean` seconds. None if no gain stabilises those."""
    weights = Objective("lq", objective.Q, objective.R)
    best = synthesise(moments(plant, Intervals.constant(mean), weights))
    return best.F if best.rate < 1 else None
