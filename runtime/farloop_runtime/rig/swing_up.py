"""Whether a rig can be swung up, which of its states swing, and its limits until the catch."""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import inf, pi, sqrt, tau

import numpy as np

from farloop_bridge.messages import Vector
from farloop_design.common.errors import InputError
from farloop_design.plant.models import rate_of
from farloop_runtime.rig.description import Rig


@dataclass(frozen=True)
class Pendulum:
    """Upright, θ'' = frequency² θ + coupling a.

    a is the acceleration of the joint: the cart, the arm or the wheel. With none, it is the input.
    """

    angle: int
    rate: int
    joint: tuple[int, int] | None
    """Its position and its speed."""
    frequency: float
    """Of small swings with the joint held still, in rad/s."""
    coupling: float
    hanging: Vector


@lru_cache(maxsize=8)
def pendulum_of(rig: Rig) -> Pendulum:
    """Read from the equations, so a user's own model serves too. Raises InputError if none."""
    plant, rates = rig.plant, rate_of(rig.plant)
    cannot = f"{rig.name} cannot be swung up: found"
    if rig.model is None:
        raise InputError(f"{cannot} A and B, which hold only near upright; expected a `model`")
    if plant.m != 1 or plant.n != 2 * len(rates) or len(rates) > 2:
        raise InputError(
            f"{cannot} the states {', '.join(plant.states)} and {plant.m} input(s); expected one "
            "input, a pendulum's angle and rate, and at most one other position and its rate"
        )
    if unseen := [plant.states[i] for i in rates if i not in rig.sensed]:
        raise InputError(f"{cannot} no {unseen[0]} in plant.measured; expected every position")
    for angle, rate in rates.items():
        joint = next((pair for pair in rates.items() if pair[0] != angle), None)
        drive = plant.B[joint[1], 0] if joint else 1.0
        if not (drive and plant.B[rate, 0] and _repeats_each_turn(rig, angle)):
            continue
        coupling = float(plant.B[rate, 0] / drive)
        square = plant.A[rate, angle] - (coupling * plant.A[joint[1], angle] if joint else 0.0)
        hanging = _turned(rig.operating_x, angle, pi)
        drift = rig.model.equations.derivative(hanging, rig.operating_u)[rate]
        if square > 0 and abs(drift) < 0.01 * square:  # Within a degree, as a typed π is.
            return Pendulum(angle, rate, joint, sqrt(square), coupling, hanging)
    raise InputError(
        f"{cannot} no angle that is upright at the operating point and hangs half a turn from it"
    )


def travel(rig: Rig, state: int) -> float:
    """How far from the operating point a state may go in a swing-up."""
    return (rig.reaches.swing_up or rig.reaches.state)[state]


def past_swing_up_limit(rig: Rig, x: Vector) -> tuple[str, float] | None:
    """The name and the limit of the first state that has reached it, to a board's 32 bits."""
    reaches = rig.limits.swing_up or rig.limits.state
    for name, at, centre, reach in zip(rig.plant.states, x, rig.operating_x, reaches, strict=True):
        if abs(at - centre) >= reach * (1 - 1e-6):
            return name, reach
    return None


def free_angles(rig: Rig) -> tuple[int, ...]:
    """The states whose whole turns do not matter: the pendulum's, and a wheel's with no limit."""
    pendulum = pendulum_of(rig)
    if rig.model is None or pendulum.joint is None or travel(rig, pendulum.joint[0]) < inf:
        return (pendulum.angle,)
    # A cart or an arm turns a hanging pendulum the other way, and a wheel the same way.
    hanging = rig.model.jacobians(pendulum.hanging, rig.operating_u)[1]
    is_wheel = hanging[pendulum.rate, 0] * rig.plant.B[pendulum.rate, 0] > 0
    return (pendulum.angle, pendulum.joint[0]) if is_wheel else (pendulum.angle,)


def _repeats_each_turn(rig: Rig, state: int) -> bool:
    """Whether it is an angle: 2π more leaves the equations as they were."""
    assert rig.model is not None
    derivative, x = rig.model.equations.derivative, tuple(x + 0.1 for x in rig.operating_x)
    here, there = (derivative(at, rig.operating_u) for at in (x, _turned(x, state, tau)))
    return rig.units.get(rig.plant.states[state], "rad") == "rad" and np.allclose(here, there)


def with_swing_up(rig: Rig) -> Rig:
    """The rig, with limits for a swing-up. Raises InputError if it cannot be swung up.

    Unless it has its own, they are its balancing limits with the pendulum's angle and rate freed.
    """
    pendulum = pendulum_of(rig)
    if rig.limits.swing_up is not None:
        return rig
    freed = pendulum.angle, pendulum.rate
    wide = tuple(inf if i in freed else reach for i, reach in enumerate(rig.limits.state))
    return replace(rig, limits=replace(rig.limits, swing_up=wide))


def check_swing_up_limits(rig: Rig) -> None:
    """Raise InputError unless the rig's own leave room for a swing, and for balancing."""
    pendulum, names = pendulum_of(rig), rig.plant.states
    wide = rig.limits.swing_up or ()
    for name, reach, narrow in zip(names, wide, rig.limits.state, strict=True):
        if reach < narrow:
            raise InputError(
                f"found {reach:g} for {name}, expected at least the {narrow:g} of limits.state"
            )
    if (reach := wide[pendulum.angle]) <= tau:
        raise InputError(
            f"found {reach:g} for {names[pendulum.angle]}, expected inf, or more than 2π: the "
            "pendulum hangs at π, and swings to both sides of that"
        )
    if (reach := wide[pendulum.rate]) <= (fastest := 2 * pendulum.frequency):
        raise InputError(
            f"found {reach:g} for {names[pendulum.rate]}, expected inf, or more than the "
            f"{fastest:.3g} at which the pendulum must pass the bottom to reach the top"
        )


def _turned(x: Vector, state: int, by: float) -> Vector:
    return (*x[:state], x[state] + by, *x[state + 1 :])
