"""The states from which a balancing law keeps its rig inside the balancing limits."""

from dataclasses import replace
from math import ceil

import numpy as np
from scipy.linalg import solve_discrete_are

from farloop_design.loop.gains import AnyGains, Gains
from farloop_design.loop.observer import Observer
from farloop_design.loop.timing import Timing
from farloop_design.plant.discretise import transitions
from farloop_runtime.rig import Rig
from farloop_runtime.rig.swing_up import free_angles, pendulum_of

_LARGEST_TILT = 0.35  # Radians. Up to here, the linear model is within about 6%.
_ROOM = 0.65  # The share of a limit that a catch may plan on. The rest is for a wrong model.
_INPUT_ROOM = 1.2  # A command that is clipped by this little, and briefly, does no harm.
_FASTEST_JOINT = 0.6  # In w / k. An arm that turns faster flings its pendulum out of the model.
_FURTHEST_JOINT = 1.5  # In 1 / k. A catch that takes more room is too violent to trust.
_HORIZON = 15.0  # In radians of a small swing. A cart has turned back well before that.
_MOST_ROUNDS = 400  # Bounds the work on a fast link, where only every few rounds are checked.


class CatchRegion:
    """A state is inside if the linear loop's whole response to it is: one product of matrices."""

    def __init__(self, rig: Rig, gains: AnyGains | None, interval: float, is_own_law: bool):
        """A user's law loses the rig for good if the catch takes it past `limits.rescue`."""
        pendulum, plant = pendulum_of(rig), rig.plant
        self.interval = interval
        room = _ROOM * np.array(rig.reaches.state)
        if is_own_law and rig.limits.rescue:
            room = np.minimum(room, _ROOM * np.array(rig.limits.rescue))
        reaches = np.append(room, _INPUT_ROOM * rig.reaches.input[0])
        reaches[pendulum.angle] = min(reaches[pendulum.angle], _LARGEST_TILT)
        if pendulum.joint:
            fastest = _FASTEST_JOINT * pendulum.frequency / abs(pendulum.coupling)
            reaches[pendulum.joint[1]] = min(reaches[pendulum.joint[1]], fastest)
            if pendulum.joint[0] not in free_angles(rig):
                furthest = _FURTHEST_JOINT / abs(pendulum.coupling)
                reaches[pendulum.joint[0]] = min(reaches[pendulum.joint[0]], furthest)
        if isinstance(gains, Observer):  # At a catch it inherits every state, measured or not.
            told = replace(gains.estimator, starts_from=tuple(range(plant.n)))
            gains = replace(gains, estimator=told)
        loop = (gains or _stand_in(rig, interval)).loop(plant)
        rounds = ceil(_HORIZON / pendulum.frequency / interval)
        stride = ceil(rounds / _MOST_ROUNDS)
        C = np.linalg.matrix_power(loop.matrices([interval], True)[0], stride)
        z = np.array([loop.start(each[:-1], each[-1:]) for each in np.eye(plant.n + 1)]).T
        responses = []
        self._is_stable = np.abs(np.linalg.eigvals(C)).max() <= 1 + 1e-6  # 1 is a state let drift.
        with np.errstate(all="ignore"):
            for _ in range(rounds // stride + 1):
                responses.append(z[: plant.n + 1] / reaches[:, None])
                z = C @ z
        responses[0][-1] = 0.0  # The input that is held is not the balancing law's.
        self._shares = np.vstack(responses)

    def holds(self, x: list[float], held: float, share: float) -> bool:
        """`x` is from the operating point, with no whole turns. `share` shrinks the region."""
        return bool(self._is_stable and np.abs(self._shares.dot([*x, held])).max() <= share)


def _stand_in(rig: Rig, interval: float) -> Gains:
    """For a law that has no gains to judge: LQ with the rig's weights, on a steady link."""
    n = rig.plant.n
    A = np.vstack([transitions(rig.plant, [interval])[0, :n], np.zeros(n + 1)])
    B, R = np.eye(n + 1)[:, n:], rig.objective.R
    # A little weight on every state, so that each has a finite cost to go.
    Q = np.pad(rig.objective.Q, (0, 1)) + 1e-6 * R[0, 0] * np.eye(n + 1)
    P = solve_discrete_are(A, B, Q, R)
    return Gains.of(-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), Timing())
