"""Tells the A and B of x[k+1] = A x[k] + B u[k], given by mistake, from a continuous plant's."""

import numpy as np

from farloop_design.plant.linear import Plant

# A pole p becomes e^(pT), and any period T that is fit for control has |pT| under 1 for the
# plant's main poles.
_SLOW = 1.0
_LONE_POLE = 0.25  # A convention: one eigenvalue alone must be this near 1 to be evidence.
_SMALL_B = 0.2  # A convention: a sampled B is about T times the continuous one.
_ROUNDING = 0.05  # Of an eigenvalue, when a matrix is typed to a few digits.

DISCRETE_TIME_WARNING = (
    "A and B look discrete-time (x[k+1] = A x[k] + B u[k]), since A's eigenvalues lie near +1. "
    "They are taken as dx/dt = A x + B u, so if they are discrete, the gains and the verdict are "
    "for another plant. Convert them with their period T: in MATLAB, d2c(ss(A, B, C, D, T)); in "
    "Python, the top rows of scipy.linalg.logm([[A, B], [0, I]]) / T are the continuous [A, B]"
)


def looks_discrete(plant: Plant) -> bool:
    """Sampling puts slow poles near +1, and fast ones in the unit disc.

    Read as continuous, that is a plant with hardly a stable pole, and all its modes at about 1 /s.
    """
    A, z = plant.A, plant.eigenvalues.astype(np.complex128)
    if np.array_equal(A, A.round()):
        # Whole numbers are a textbook's continuous example, unless they are sampled integrators.
        is_chain = not np.array_equal(A, np.eye(plant.n))
        are_ones = bool((np.abs(z - 1) < _ROUNDING).all())
        return are_ones and (is_chain or 0 < float(np.abs(plant.B).max()) < _SMALL_B)
    is_slow = np.abs(np.log(np.where(z == 0, 1e-300, z))) < _SLOW
    slow, fast = z[is_slow], z[~is_slow]
    if (np.abs(fast) > 1 + _ROUNDING).any() or len(slow) <= (fast.real < -_ROUNDING).sum():
        return False
    all_decay = len(fast) > 0 and bool(((z.real > _ROUNDING) & (np.abs(z) < 1)).all())
    return len(slow) > 1 or all_decay or bool(abs(slow[0] - 1) < _LONE_POLE)
