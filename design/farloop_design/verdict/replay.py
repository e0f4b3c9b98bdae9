"""Does the order of the rounds do harm? λ assumes that they are independent, and they rarely are.

White noise pushes on every input. The state's covariance then obeys X' = C X C' + W from round to
round, so no luck in the noise enters. The error is the rms of the states, each in units of its own
usual size.
"""

from math import inf, isqrt

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.delays.histogram import Histogram
from farloop_design.loop.linear_loop import LinearLoop
from farloop_design.stability.lyapunov import Frame
from farloop_design.verdict.facts import BEYOND_MEASURE, DIVERGENCE, HARMFUL_ORDER, Order, Stretch
from farloop_design.verdict.rounds import Rounds

Kinds = NDArray[np.int32]

_BITS = 6  # Bins of 2^-6, or 1.6%.
_MOST_SHUFFLES = 15  # A convention. Only their median is used.
_UNREACHED = 1e-12
"""A variance this far below the other states' is rounding, in a state that no input reaches."""
_NEGLIGIBLE = 1e-24  # A variance, so an error of 1e-12 of the usual.
_SHUFFLE_WORK = 6e7
"""Rounds times size³ to spend on shuffles. A long log gets fewer, and at least one."""
_SEGMENT_ENTRIES = 16_000
"""The entries of all the matrices that are stepped together, few enough to stay in the cache."""


@np.errstate(over="ignore", invalid="ignore")
def replayed_errors(loop: LinearLoop, rounds: Rounds, frame: Frame | None) -> Array:
    """The error after each round."""
    replay = Replay(loop, rounds, frame)
    errors: Array = replay.errors(replay.kinds[None])[0]
    return errors


def order(loop: LinearLoop, rounds: Rounds, frame: Frame | None) -> tuple[Order, Array]:
    """And the error after each round."""
    with np.errstate(over="ignore", invalid="ignore"):
        replay = Replay(loop, rounds, frame)
        errors = replay.errors(replay.kinds[None])[0]
        work = len(errors) * max(loop.modes[0].size, 6) ** 3
        count = int(np.clip(_SHUFFLE_WORK // work, 1, _MOST_SHUFFLES))
        shuffles = np.random.default_rng(0).permuted(np.tile(replay.kinds, (count, 1)), axis=1)
        shuffled = replay.errors(shuffles)
    peak = float(errors.max())
    # A replay that is far off for most of its length must not pass that for its usual error.
    usual = float(min(np.median(errors), np.median(shuffled[0])))
    over_usual = _ratio(peak, usual)
    over_shuffled = _ratio(peak, float(np.median(shuffled.max(axis=1))))
    worst = _worst_stretch(rounds, errors, usual, over_usual)
    harms, diverges = over_shuffled > HARMFUL_ORDER, over_usual > DIVERGENCE
    return Order(over_usual, over_shuffled, worst, harms, diverges), errors


def _worst_stretch(rounds: Rounds, errors: Array, usual: float, over_usual: float) -> Stretch:
    last = int(errors.argmax())
    if over_usual > BEYOND_MEASURE:
        # The first such rise is the one to name, up to where answers come again.
        last = int((errors >= usual * BEYOND_MEASURE).argmax())
        last += int(np.append(np.isfinite(rounds.round_trips[last:-1]), True).argmax())
    level = usual * min(over_usual**0.2, 1.5)
    usual_rounds = np.flatnonzero((errors[:last] <= level) & np.isfinite(rounds.round_trips[:last]))
    return rounds.stretch(int(usual_rounds[-1]) + 1 if usual_rounds.size else 0, last)


class Replay:
    """The loop's C and W for each mode and kind of round. Intervals within 1.6% are one kind.

    They are in the coordinates of `frame`. In the plant's own, rounding alone makes a loop with
    large gains diverge.
    """

    def __init__(self, loop: LinearLoop, rounds: Rounds, frame: Frame | None = None) -> None:
        n = loop.plant.n
        labels = np.where(np.isinf(rounds.round_trips), inf, rounds.intervals)
        histogram = Histogram.of(labels, _BITS)
        self.kinds = histogram.bin_of(labels).astype(np.int32)
        answered = np.isfinite(histogram.round_trips)
        h = np.where(answered, histogram.round_trips, rounds.intervals[labels.argmax()])
        self._answered, self._modes_of, size = answered, loop.modes_of, loop.modes[0].size
        C = np.concatenate([mode.matrices(h, answered) for mode in loop.modes])
        if frame and size < loop.size:  # The first mode's part of it suits the others well enough.
            upper = np.linalg.qr(frame.T[:, size - 1 :: -1]).R
            frame = Frame.of(C[:1], np.asarray(upper[::-1, ::-1], dtype=np.float64))
        frame = frame or Frame.scaled(C, np.ones(size))
        roots = np.sqrt(h.clip(1e-300))[:, None, None]
        push = np.concatenate([frame.T @ m.disturbance(h, answered) / roots for m in loop.modes])
        self.C, self.W = frame.carrying(C).C, push @ push.mT
        self._transposed = np.ascontiguousarray(self.C.mT)
        middle = np.searchsorted(np.cumsum(histogram.counts), histogram.counts[answered].sum() / 2)
        self.start = _steady_covariance(self.C[middle], self.W[middle])
        states = frame.inverse[:n] / np.linalg.norm(frame.inverse[:n], axis=1, keepdims=True)
        variances = (states @ self.start * states).sum(axis=1)
        moved = variances > _UNREACHED * variances.max()
        self._weights = (states[moved].T / (n * variances[moved]) @ states[moved]).ravel()

    def errors(self, kinds: Kinds) -> Array:
        """The error after each round, for each row of `kinds`. An overflow is infinite.

        A row is cut into segments that are stepped together, each from rest. That gives each its
        true start, whose transient is then added for as long as it lasts.
        """
        kinds = kinds + np.int32(len(self._answered)) * self._modes_of(self._answered[kinds])
        count, length = kinds.shape
        size = len(self.start)
        segments = min(isqrt(2 * length), _SEGMENT_ENTRIES // (count * size * size))
        segments = segments if segments * count >= 32 and segments > 2 else 1
        padded = np.pad(kinds, [(0, 0), (0, -length % segments)], mode="edge")
        steps = np.ascontiguousarray(padded.reshape(count * segments, -1).T)
        starts = np.tile(self.start, (count * segments, 1, 1))
        X = starts if segments == 1 else 0 * starts
        carried, squares = np.broadcast_to(np.eye(size), X.shape), np.empty(steps.shape)
        for step, kind in enumerate(steps):
            C = self.C.take(kind, 0)
            X = C @ X @ self._transposed.take(kind, 0)
            X += self.W.take(kind, 0)
            squares[step] = X.reshape(len(X), -1) @ self._weights
            if segments > 1:
                carried = C @ carried
                if step % 32 == 0:
                    # What has died away would go on as subnormal numbers, which are slow.
                    carried[np.abs(carried) < 1e-150] = 0.0
        for segment in range(segments - 1):
            at = np.s_[segment::segments]
            starts[segment + 1 :: segments] = carried[at] @ starts[at] @ carried[at].mT + X[at]
        if segments > 1:
            self._add_transients(squares, steps, starts)
        errors: Array = np.sqrt(np.abs(squares.T.reshape(count, -1)[:, :length]))
        errors[np.isnan(errors)] = inf
        return errors

    def _add_transients(self, squares: Array, steps: Kinds, X: Array) -> None:
        for step, kind in enumerate(steps):
            X = self.C.take(kind, 0) @ X @ self._transposed.take(kind, 0)
            squares[step] += X.reshape(len(X), -1) @ self._weights
            if step % 32 == 0 and np.abs(X).max() < _NEGLIGIBLE * np.abs(self.start).max():
                return


def _steady_covariance(C: Array, W: Array) -> Array:
    """The covariance after many rounds of one kind, or after a few if it does not settle."""
    stable = np.isfinite(C).all() and np.abs(np.linalg.eigvals(C)).max() < 1 - 1e-9
    for _ in range(36 if stable else 3):  # Doublings: 2^36 rounds settle a radius of 1 - 1e-9.
        W, C = W + C @ W @ C.T, C @ C
    return W


def _ratio(peak: float, level: float) -> float:
    if peak == inf:
        return inf
    return peak / level if level else 1.0
