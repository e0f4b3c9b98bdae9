"""LQ on a Kalman estimate: the law as it is written to a file, and its closed loop."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from farloop_design.common.arrays import Array
from farloop_design.common.display import Displayed
from farloop_design.loop.fallback import Fallback
from farloop_design.loop.linear_loop import LinearLoop, RemoteLoop, fingerprint
from farloop_design.loop.takeover import with_fallback
from farloop_design.loop.timing import Timing
from farloop_design.plant.discretise import interval_costs, noise_covariances, transitions
from farloop_design.plant.lagged import Lags, with_unweighted_lags
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective

LawKind = Literal["static", "observer"]


@dataclass(frozen=True, eq=False)
class Estimator:
    """A Kalman filter of ξ = [x; the lags' states; offsets; loads], from the operating point.

    Its gain depends on the interval just ended and on nothing older, so rounds stay independent.
    """

    plant: Plant
    lags: Lags
    offsets: tuple[int, ...]
    """The states whose sensors may read wrong by a constant."""
    loads: tuple[int, ...]
    """The inputs to which a constant may be added."""
    Q: Array
    """The intensity of the noise that drives ξ."""
    R: Array
    """The covariance of a reading."""
    P: Array
    """The covariance of the error in ξ, after a reading."""
    starts_from: tuple[int, ...]
    """The states that the first estimate takes from its sample. The others start at rest."""

    @cached_property
    def model(self) -> Plant:
        """dξ/dt = A ξ + B u."""
        lagged, constants = self.lags.added_to(self.plant), len(self.offsets) + len(self.loads)
        A, B = np.pad(lagged.A, (0, constants)), np.pad(lagged.B, [(0, constants), (0, 0)])
        A[: lagged.n, len(A) - len(self.loads) :] = lagged.B[:, self.loads]
        return Plant.unnamed(A, B)

    @cached_property
    def C(self) -> Array:
        """The readings are C ξ."""
        offsets = np.equal.outer(self.lags.measured, self.offsets)
        loads = np.zeros((len(offsets), len(self.loads)))
        return np.hstack([self.lags.readings(self.plant), offsets, loads])

    @cached_property
    def load(self) -> Array:
        """The load on each input is this times ξ."""
        picks = np.equal.outer(range(self.plant.m), self.loads)
        return np.hstack([np.zeros((self.plant.m, self.model.n - len(self.loads))), picks])

    def first_estimate(self) -> Array:
        """ξ from [x; the input held], with the lags settled and no offset or load."""
        settled = self.lags.settled(self.plant)
        settled[:, [i for i in range(self.plant.n) if i not in self.starts_from]] = 0.0
        return np.pad(settled, [(0, self.model.n - len(settled)), (0, 0)])

    def predictions(self, h: ArrayLike) -> Array:
        """[A(h) B(h)], which takes [ξ; the input held] across each interval."""
        return transitions(self.model, h)[:, : self.model.n]

    def gains(self, h: ArrayLike) -> tuple[Array, Array]:
        """L(h), and the covariance that is left after it."""
        A = self.predictions(h)[..., : self.model.n]
        return corrected(
            A @ self.P @ A.mT + noise_covariances(self.model, self.Q, h), self.C, self.R
        )

    def updates(self, h: ArrayLike) -> Array:
        """What takes [ξ; the input held; the next reading] to the next ξ."""
        ahead, L = self.predictions(h), self.gains(h)[0]
        return np.concatenate([ahead - L @ self.C @ ahead, L], axis=2)


def corrected(P: Array, C: Array, R: Array) -> tuple[Array, Array]:
    """For each covariance before a reading: L = P C' (C P C' + R)^-1, and the covariance after."""
    L = np.linalg.solve(C @ P @ C.T + R, C @ P).mT
    kept = np.eye(C.shape[1]) - L @ C
    return np.asarray(L), kept @ P @ kept.mT + L @ R @ L.mT  # Joseph's form stays definite


@dataclass(frozen=True, eq=False)
class Friction:
    """Coulomb friction on a joint that one input drives directly."""

    rate: int
    input: int
    size: float
    """The input that cancels it while the rate is positive."""


@dataclass(frozen=True, eq=False, repr=False)
class Observer(Displayed):
    """v_k = F [x̂; the lags' states; v_{k-1}], where v is the input and the estimated load together.

    The dead zone and the friction are undone around that, and the loop takes them as gone.
    """

    kind: ClassVar[LawKind] = "observer"

    estimator: Estimator
    F: Array
    timing: Timing
    dead_zone: tuple[float, ...]
    friction: tuple[Friction, ...]
    usual_interval: float
    """The mean that it was designed for: friction is undone for the speed that far ahead."""
    true_lags: Lags
    """Those of the rig that it is judged on. They are no part of the law."""
    fallback: Fallback | None = None

    @property
    def is_linear(self) -> bool:
        """Whether its loop is all that it does."""
        return not (self.friction or any(self.dead_zone) or self.fallback)

    @cached_property
    def K(self) -> Array:
        """u_k = K [ξ; u_{k-1}]."""
        m, load = len(self.F), self.estimator.load
        on_states, on_held = self.F[:, :-m], self.F[:, -m:]
        on_states = np.pad(on_states, [(0, 0), (0, load.shape[1] - on_states.shape[1])])
        return np.hstack([on_states + (on_held - np.eye(m)) @ load, on_held])

    def loop(self, plant: Plant) -> LinearLoop:
        return with_fallback(ObserverLoop(plant, self), self.fallback)

    @property
    def fingerprint(self) -> str:
        estimator, lags = self.estimator, self.estimator.lags
        matrices = estimator.plant.A, estimator.plant.B, estimator.Q, estimator.R, estimator.P
        numbers = [float(each) for matrix in (*matrices, self.F) for each in matrix.flat]
        for indices in (lags.measured, estimator.starts_from, estimator.offsets, estimator.loads):
            numbers += [len(indices), *indices]
        numbers += [lags.motor, lags.sensor, self.usual_interval, *self.dead_zone]
        for each in self.friction:
            numbers += [each.rate, each.input, each.size]
        numbers += self.fallback.numbers if self.fallback else ()
        return fingerprint(numbers, self.timing)

    def to_dict(self) -> dict[str, Any]:
        """F: a row for each estimated state and each held input, and a column for each input."""
        plant = self.estimator.plant
        lags = [f"lag {i + 1}" for i in range(self.F.shape[1] - plant.n - plant.m)]
        on = [*plant.states, *lags, *(f"held {name}" for name in plant.inputs)]
        return {"on": on} | {f"u{j + 1}": row.copy() for j, row in enumerate(self.F)}

    def _facts(self) -> dict[str, object]:
        reads = [self.estimator.plant.states[i] for i in self.estimator.lags.measured]
        alone = {"fallback_s": self.fallback.duration} if self.fallback else {}
        return {"reads": reads, "F": self.F} | self.timing.to_json() | alone

    def to_json(self) -> dict[str, object]:
        estimator, lags = self.estimator, self.estimator.lags
        states, inputs = estimator.plant.states, estimator.plant.inputs
        own = {
            "states": states,
            "inputs": inputs,
            "A": estimator.plant.A,
            "B": estimator.plant.B,
            "measured": [states[i] for i in lags.measured],
            "starts_from": [states[i] for i in estimator.starts_from],
            "motor_lag_s": lags.motor,
            "sensor_lag_s": lags.sensor,
            "offsets": [states[i] for i in estimator.offsets],
            "loads": [inputs[j] for j in estimator.loads],
            "Q": estimator.Q,
            "R": estimator.R,
            "P": estimator.P,
            "F": self.F,
            "dead_zone": self.dead_zone,
            "friction": [
                {"rate": states[each.rate], "input": inputs[each.input], "size": each.size}
                for each in self.friction
            ],
            "usual_interval_s": self.usual_interval,
        }
        return {"law": self.kind, "observer": own} | (
            self.fallback.to_json() if self.fallback else {}
        )


class ObserverLoop(RemoteLoop):
    """z = [x; u; the lags' true states; ξ]. `plant` may differ from the one that the law assumes.

    An unanswered round is one whose command was late or lost: its sample still reaches the filter.
    """

    def __init__(self, plant: Plant, law: Observer) -> None:
        estimator, n, m = law.estimator, plant.n, plant.m
        self._law, self.moving = law, law.true_lags.added_to(plant)
        super().__init__(plant, self.moving.n - n + estimator.model.n)
        z, end = np.eye(self.size), self.moving.n + m
        # Rows that pick from z: the lagged plant's states, and those with the input held.
        self._true = np.vstack([z[:n], z[n + m : end]])
        self.picks = np.vstack([self._true, z[self.inputs]])
        self._estimate_and_held = np.vstack([z[end:], z[self.inputs]])
        self._readings, self._estimate = law.true_lags.readings(plant), slice(end, None)
        self.board_reads = np.eye(n, self.moving.n)
        self.board_reads[list(law.true_lags.measured)] = self._readings
        constants = z[self.size - len(estimator.offsets) - len(estimator.loads) :]
        self.offsets = np.eye(n)[:, list(estimator.offsets)] @ constants[: len(estimator.offsets)]
        self.loads, self.kept = estimator.load @ z[end:], constants.T @ constants
        self.kept[self.inputs] = law.K @ self._estimate_and_held

    def matrices(self, h: ArrayLike, answered: ArrayLike) -> Array:
        ahead = transitions(self.moving, h)[:, : self.moving.n] @ self.picks
        C, updates = self._taken_in(ahead, h)
        C[:, self._estimate] += updates @ self._estimate_and_held
        command, held = self._law.K @ self._estimate_and_held, np.eye(self.size)[self.inputs]
        C[:, self.inputs] = np.where(np.reshape(answered, (-1, 1, 1)), command, held)
        return C

    def restarted(self, z: Array) -> Array:
        """The input was not held, so the estimate starts again from the sample."""
        estimator = self._law.estimator
        read = self.board_reads @ self._true - self.offsets
        given = np.vstack([read, np.eye(self.size)[self.inputs] + self.loads])
        settled, first = estimator.lags.settled(estimator.plant), self._estimate.start
        z[:, first : first + len(settled)] = settled @ given @ z
        return z

    def start(self, x: Array, held: Array) -> Array:
        estimator, given = self._law.estimator, np.concatenate([x, held])
        lags = (self._law.true_lags.settled(self.plant) @ given)[self.plant.n :]
        return np.concatenate([given, lags, estimator.first_estimate() @ given])

    def disturbance(self, h: ArrayLike, answered: ArrayLike) -> Array:
        size = self.moving.n
        return self._taken_in(transitions(self.moving, h)[:, :size, size:], h)[0]

    def costs(self, objective: Objective, h: ArrayLike) -> Array:
        S = interval_costs(self.moving, with_unweighted_lags(objective, self.moving), h)
        return np.asarray(self.picks.T @ S @ self.picks)

    def _taken_in(self, true: Array, h: ArrayLike) -> tuple[Array, Array]:
        """z for these true states at a round's end, had ξ been zero; and the rest of ξ's update."""
        updates, count = self._law.estimator.updates(h), len(self._readings)
        z = self._true.T @ true
        z[:, self._estimate] = updates[..., -count:] @ self._readings @ true
        return z, updates[..., :-count]
