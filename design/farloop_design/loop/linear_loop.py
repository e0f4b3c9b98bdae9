"""All that analysis knows of a law: the closed-loop matrix of one round."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Protocol
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farloop_design.common.arrays import Array
from farloop_design.loop.fallback import Fallback
from farloop_design.loop.timing import Timing
from farloop_design.plant.discretise import interval_costs, transitions
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective


class LinearLoop(ABC):
    """z_{k+1} = C z_k, where z_k = [x_k; u_{k-1}; the law's memory], from the set point.

    C may depend in any way on its own round, and on no earlier one. So a law that uses the interval
    just ended takes in x_{k+1} at the end of round k, and overrides `start` and `disturbance`.
    """

    fallback: Fallback | None = None
    """What drives in every mode but the first."""

    def __init__(self, plant: Plant, memory: int = 0) -> None:
        self.plant, self.memory = plant, memory
        self.size = plant.n + plant.m + memory
        self.inputs = slice(plant.n, plant.n + plant.m)
        """Where u is in z."""

    @abstractmethod
    def matrices(self, h: ArrayLike, answered: ArrayLike) -> Array:
        """C for each length in `h`, stacked. `answered` is a flag for each, or one for all."""

    @property
    def modes(self) -> "tuple[LinearLoop, ...]":
        """Where the rounds' order is known: the smaller loops that this one switches among."""
        return (self,)

    def modes_of(self, answered: NDArray[np.bool_]) -> NDArray[np.int32]:
        """The mode of each round, for rounds that run along the last axis."""
        return np.zeros(answered.shape, np.int32)

    def start(self, x: Array, held: Array) -> Array:
        """z at the first sample. x and `held` are vectors, or have a column for each start."""
        return np.concatenate([x, held, np.zeros((self.memory, *x.shape[1:]))])

    def disturbance(self, h: ArrayLike, answered: ArrayLike) -> Array:
        """What a unit load on each input, unknown to the law, adds to z in each of these rounds."""
        B = transitions(self.plant, h)[:, : self.plant.n, self.inputs]
        return np.pad(B, [(0, 0), (0, self.size - self.plant.n), (0, 0)])

    def costs(self, objective: Objective, h: ArrayLike) -> Array:
        """S for each length in `h`, where a round from z costs z' S z."""
        S, known = np.zeros((np.size(h), self.size, self.size)), self.inputs.stop
        S[:, :known, :known] = interval_costs(self.plant, objective, h)
        return S


class RemoteLoop(LinearLoop):
    """One that also says what it does while a board drives the plant in its place."""

    moving: Plant
    """The plant, with whatever lags the loop counts."""
    picks: Array
    """[its states; u] from z."""
    board_reads: Array
    """x as the board reads it, from its states."""
    offsets: Array
    loads: Array
    """What the law has learnt of each, from z. It has the board take them off."""
    kept: Array
    """What a round that the board drives makes of the command and the memory, from z."""

    def restarted(self, z: Array) -> Array:
        """z as such a round ends, once the law has seen the sample."""
        return z


class LinearLaw(Protocol):
    """A law as it is written to a file, with the times that it is valid with."""

    @property
    def timing(self) -> Timing: ...
    def loop(self, plant: Plant) -> LinearLoop: ...


def fingerprint(numbers: Iterable[float], timing: Timing) -> str:
    """Ties a stored verdict to a law's numbers, to the digits that other programs keep.

    Files hold it, so how it is made must never change.
    """
    times = (time or 0.0 for time in (timing.min_interval, timing.timeout, timing.watchdog))
    # Adding zero turns -0.0 into 0.0.
    text = " ".join(f"{number + 0.0:.6e}" for number in (*numbers, *times))
    return f"{crc32(text.encode()):08x}"


class StaticLoop(RemoteLoop):
    """u_k = F z_k. With no F it is the open loop, the paper's Â, which synthesis closes."""

    def __init__(self, plant: Plant, F: Array | float = 0.0) -> None:
        super().__init__(plant)
        self._F = F
        self.moving, self.picks, self.board_reads = plant, np.eye(self.size), np.eye(plant.n)
        self.offsets, self.loads = np.vsplit(np.zeros((self.size,) * 2), [plant.n])
        self.kept = np.zeros((self.size,) * 2)
        self.kept[self.inputs] = F

    def matrices(self, h: ArrayLike, answered: ArrayLike) -> Array:
        """[A(h) B(h); F1 F2] if answered, and otherwise [A(h) B(h); 0 I]: the input is held."""
        C = transitions(self.plant, h)
        np.copyto(C[:, self.inputs], self._F, where=np.reshape(answered, (-1, 1, 1)))
        return C
