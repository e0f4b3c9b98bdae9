"""Does the board catch the rig, wherever a stall finds it?"""

from math import ceil

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.loop.linear_loop import LinearLaw
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import growth
from farloop_design.verdict.simulator import Simulator
from farloop_design.verdict.stall import worst_moment

JUST_IN_TIME = 0.99
"""Of the timeout: the slowest round that the board leaves to the link."""
_E_FOLDS = 8.0  # After these, a rig that was lost by 0.03% of its range has fallen.
_FEWEST_ROUNDS, _MOST_ROUNDS = 10, 300  # The most bounds the work on a fast link.
_LONGEST = 10.0  # Seconds, for a plant that is slow to run away, or does not.


def settling_time(plant: Plant) -> float:
    """A rig that the board has held for this long is caught."""
    return _E_FOLDS / max(growth(plant), _E_FOLDS / _LONGEST)


def missed_catch(plant: Plant, law: LinearLaw, simulator: Simulator, usual: float) -> str | None:
    """How the rig falls, if it does, on rounds of the `usual` length and in a stall among them.

    The stall begins at the worst moment of its start, of steady running, and after its pushes. The
    last command before it is nearly a timeout old.
    """
    seconds, interval = settling_time(plant), max(usual, law.timing.min_interval, 1e-6)
    count = int(np.clip(ceil(seconds / interval), _FEWEST_ROUNDS, _MOST_ROUNDS))
    rounds: Array = np.full(count, usual)
    rig = simulator.release(law, 0, pushes_within=2 * count * interval)
    for _ in range(3):
        if (moment := worst_moment(plant, rig, rounds)) is None:
            return rig.fall
        moment.play(np.array([JUST_IN_TIME * (law.timing.timeout or 0.0)]))
        moment.stall(seconds + (law.timing.timeout or 0.0))
        moment.play(rounds)
        if moment.fall:
            return moment.fall
    return None
