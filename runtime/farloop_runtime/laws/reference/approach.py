"""The way from where a run begins onto its plan.

A plan is already in motion at time 0, and the rig is at rest. Gains that were designed to balance
would close that gap at their own slow pace. So the target starts at the rig, and the gap
d = z - plan follows the model under an LQ law that cares most for the states that were asked for.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_discrete_are

from farloop_design.common.arrays import Array
from farloop_design.plant.discretise import transitions
from farloop_design.plant.linear import Plant

_CAUTIONS = (0.1, 0.3, 1.0)  # The weights tried, of all that is not asked for.
_INPUT_POINTS = 8  # An input takes about so many points to change: half of the time scale.
_DOUBLINGS = 10
POINTS = 1 << _DOUBLINGS
"""64 time scales."""
_LEFT = 1e-3  # Of a limit: a gap that is dropped at the end with no bump.
_ROOM = 0.5  # Of what the start and the plan leave of each limit. The rest is for the feedback.


class Approach:
    def __init__(self, plant: Plant, step: float, sizes: Array, states: Sequence[int]) -> None:
        """`sizes` is what counts as large, for each of [x; u]."""
        self._sizes, self._loops = sizes, list[Array]()
        G = transitions(plant, [step])[0] * sizes / sizes[:, None]
        H = np.eye(len(G))[:, plant.n :]  # The law sets the input's change.
        for caution in _CAUTIONS:
            weights = np.full(len(G), caution)
            weights[list(states)] = 1.0
            R = (caution * _INPUT_POINTS) ** 2 * np.eye(plant.m)
            try:
                P = solve_discrete_are(G, H, np.diag(weights**2), R)
            except (ValueError, np.linalg.LinAlgError):  # a mode that no input moves
                continue
            self._loops.append(G - H @ np.linalg.solve(R + H.T @ P @ H, H.T @ P @ G))

    def gaps(self, start: Array, planned: Array, reaches: Array) -> Array | None:
        """d at each point of `planned`, by the quickest law that has room. None if none has."""
        used = np.maximum(np.abs(start), np.abs(planned).max(axis=0))
        for loop in self._loops:
            d, power = ((start - planned[0]) / self._sizes)[None], loop.T
            for _ in range(_DOUBLINGS):
                d, power = np.vstack([d, d @ power]), power @ power
            has_room = np.abs(planned + d * self._sizes) <= used + _ROOM * (reaches - used)
            if has_room.all() and np.abs(d[-1]).max() < _LEFT:
                return np.asarray(d * self._sizes)
        return None
