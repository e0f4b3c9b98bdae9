"""A law's loop on a board that takes over at a timeout, and hands back after timely answers.

Who drives is a Markov chain: mode 0 is the law, and mode 1 + j the board after j timely answers.
z gets a block for each mode, of which only the present one is not zero. A round then moves z to the
next mode's block by a matrix that depends on that round alone, so λ, the cost and the certificate
of independent rounds are exactly those of the chain.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farloop_design.common.arrays import Array
from farloop_design.loop.fallback import HAND_BACK_ANSWERS, Fallback
from farloop_design.loop.linear_loop import LinearLoop, RemoteLoop
from farloop_design.plant.discretise import interval_costs, transitions
from farloop_design.plant.lagged import with_unweighted_lags
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective


def with_fallback(remote: RemoteLoop, fallback: Fallback | None) -> LinearLoop:
    return FallbackLoop(remote, fallback) if fallback else remote


class FallbackLoop(LinearLoop):
    def __init__(self, remote: RemoteLoop, fallback: Fallback) -> None:
        self.fallback = fallback
        alone = [
            _Alone(remote, fallback, j + 1 == HAND_BACK_ANSWERS) for j in range(HAND_BACK_ANSWERS)
        ]
        self._modes = (_Remote(remote, fallback), *alone)
        self._blocks = [
            slice(i * remote.size, (i + 1) * remote.size) for i in range(len(self._modes))
        ]
        super().__init__(remote.plant, remote.memory + len(alone) * remote.size)

    @property
    def modes(self) -> tuple[LinearLoop, ...]:
        return self._modes

    def modes_of(self, answered: NDArray[np.bool_]) -> NDArray[np.int32]:
        k = np.arange(answered.shape[-1], dtype=np.int32)
        timed_out = np.maximum.accumulate(np.where(answered, -len(self._modes), k), axis=-1)
        since = (k - timed_out)[..., :-1]
        modes = np.zeros(answered.shape, np.int32)
        modes[..., 1:] = np.where(since < HAND_BACK_ANSWERS, since + 1, 0)
        return modes

    def matrices(self, h: ArrayLike, answered: ArrayLike) -> Array:
        h, answered = _rounds(h, answered)
        C, blocks = np.zeros((len(h), self.size, self.size)), self._blocks
        for i, mode in enumerate(self._modes):
            own, following = mode.matrices(h, answered), (i + 1) % len(blocks) if i else 0
            C[answered, blocks[following], blocks[i]] = own[answered]
            C[~answered, blocks[1], blocks[i]] = own[~answered]
        return C

    def start(self, x: Array, held: Array) -> Array:
        z = self._modes[0].start(x, held)
        return np.concatenate([z, np.zeros((self.size - len(z), *z.shape[1:]))])

    def disturbance(self, h: ArrayLike, answered: ArrayLike) -> Array:
        """In a round that the law drives. Each of `modes` has its own."""
        h, answered = _rounds(h, answered)
        own, z = (
            self._modes[0].disturbance(h, answered),
            np.zeros((len(h), self.size, self.plant.m)),
        )
        z[answered, self._blocks[0]], z[~answered, self._blocks[1]] = own[answered], own[~answered]
        return z

    def costs(self, objective: Objective, h: ArrayLike) -> Array:
        S = np.zeros((np.size(h), self.size, self.size))
        for mode, block in zip(self._modes, self._blocks, strict=True):
            S[:, block, block] = mode.costs(objective, h)
        return S


def _rounds(h: ArrayLike, answered: ArrayLike) -> tuple[Array, NDArray[np.bool_]]:
    lengths = np.asarray(h, dtype=np.float64).reshape(-1)
    return lengths, np.broadcast_to(np.asarray(answered, dtype=bool), lengths.shape)


class _Mode(LinearLoop):
    """Unless the law's command is applied as a round ends, the board's own is."""

    def __init__(self, remote: RemoteLoop, fallback: Fallback, obeys: bool = True) -> None:
        super().__init__(remote.plant, remote.memory)
        self._remote, self._obeys, self._tick = remote, obeys, fallback.tick
        self._K = fallback.K @ remote.board_reads
        self._states = remote.picks[: remote.moving.n]
        self._bias = -fallback.K @ remote.offsets - remote.loads

    @abstractmethod
    def _round(self, h: Array, answered: NDArray[np.bool_]) -> Array: ...
    @abstractmethod
    def _load(self, h: Array, answered: NDArray[np.bool_]) -> Array: ...

    def matrices(self, h: ArrayLike, answered: ArrayLike) -> Array:
        return self._ended(self._round(*_rounds(h, answered)), answered)

    def disturbance(self, h: ArrayLike, answered: ArrayLike) -> Array:
        return self._ended(self._load(*_rounds(h, answered)), answered)

    def start(self, x: Array, held: Array) -> Array:
        return self._remote.start(x, held)

    @np.errstate(over="ignore", invalid="ignore")
    def _ended(self, z: Array, answered: ArrayLike) -> Array:
        is_boards = ~np.reshape(np.logical_and(answered, self._obeys), (-1, 1, 1))
        np.copyto(z[:, self.inputs], (self._K @ self._states + self._bias) @ z, where=is_boards)
        return z


class _Remote(_Mode):
    def _round(self, h: Array, answered: NDArray[np.bool_]) -> Array:
        return self._remote.matrices(h, answered)

    def _load(self, h: Array, answered: NDArray[np.bool_]) -> Array:
        return self._remote.disturbance(h, answered)

    def costs(self, objective: Objective, h: ArrayLike) -> Array:
        return self._remote.costs(objective, h)


class _Alone(_Mode):
    """The board sets u at the sample, and again after each whole tick."""

    def _round(self, h: Array, answered: NDArray[np.bool_]) -> Array:
        return np.asarray(self._states.T @ self._ticked(h)[0] @ self._parts + self._remote.kept)

    def _load(self, h: Array, answered: NDArray[np.bool_]) -> Array:
        return np.asarray(self._states.T @ self._ticked(h)[0][..., -self.plant.m :])

    def _ended(self, z: Array, answered: ArrayLike) -> Array:
        return self._remote.restarted(super()._ended(z, answered))

    def costs(self, objective: Objective, h: ArrayLike) -> Array:
        S = self._ticked(_rounds(h, True)[0], objective)[1]
        return np.asarray(self._parts.T @ S @ self._parts)

    @cached_property
    def _parts(self) -> Array:
        """[the moving plant's states; K x; the bias] from z. The bias acts as a load does."""
        return np.vstack([self._states, np.eye(self.size)[self.inputs] - self._bias, self._bias])

    @cached_property
    def _loaded(self) -> Plant:
        """The moving plant, with a load beside each input."""
        moving = self._remote.moving
        return Plant.unnamed(moving.A, np.hstack([moving.B, moving.B]))

    @np.errstate(over="ignore", invalid="ignore")
    def _ticked(self, h: Array, objective: Objective | None = None) -> tuple[Array, Array]:
        """On [the moving plant's states; u; a load]: those states after h, and the cost of h."""
        moving, n, m = self._remote.moving, self._remote.moving.n, self.plant.m
        counts, rests = np.divmod(h, self._tick)
        lengths = np.append(rests, self._tick)
        G = transitions(self._loaded, lengths)
        G[:, n : n + m] = self._K @ G[:, :n]
        S = np.zeros_like(G)
        if objective:
            weights = with_unweighted_lags(objective, moving)
            summed = np.hstack([np.eye(n + m), np.eye(n + m)[:, n:]])
            S = summed.T @ interval_costs(moving, weights, lengths) @ summed
        (G, power), (S, whole) = (G[:-1], G[-1]), (S[:-1], S[-1])
        while counts.any():
            counts, bits = np.divmod(counts, 2)
            G[bits > 0], S[bits > 0] = G[bits > 0] @ power, whole + power.T @ S[bits > 0] @ power
            power, whole = power @ power, whole + power.T @ whole @ power
        return G[:, :n], S
