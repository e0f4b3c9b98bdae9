"""A sensor's zero: by gravity where the pendulum can hang, and otherwise by a hand."""

from contextlib import suppress
from dataclasses import dataclass
from math import degrees, inf, pi, radians, remainder, tau

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.plant.models import rate_of
from farloop_runtime.diagnosis.doctor.moves import amount, move_distances
from farloop_runtime.rig import Rig

HANG_TIME = 2.0  # A swing or two, so that what is left of one averages out.
_BY_HAND = radians(4)  # A convention: how near to upright a person holds a rod by eye.
_BY_GRAVITY = radians(0.5)  # Three steps of an encoder of 2048.
_SWING = radians(1)  # In rms. The mean over HANG_TIME is then good to about 0.3°.


@dataclass(frozen=True)
class Zero:
    error: float
    """What the sensor reads at the operating point, less what it should."""
    allowed: float
    words: str = ""
    """How it was checked."""


def hanging_angle(rig: Rig) -> int | None:
    """The angle that, by the model, comes to rest half a turn from zero with the motor off."""
    for state, rate in rate_of(rig.plant).items():
        if rig.model and _is_tilt(rig, state) and rig.plant.A[rate, state] > 0:
            x = [pi if i == state else value for i, value in enumerate(rig.operating_x)]
            with suppress(InputError):
                pulls_back = rig.model.linearise(x).A[rate, state] < 0
                if pulls_back and rig.hardware.end_stops.get(rig.plant.states[state], inf) > pi:
                    return state
    return None


def hang_request(rig: Rig, state: int) -> str:
    return (
        f"Let the pendulum hang straight down ({rig.plant.states[state]} = 3.1416 rad), calm its "
        "swing, and take your hand away. Gravity then shows its zero. Skip this if it cannot hang."
    )


def find_zero(rig: Rig, state: int, held: float, hanging: Array | None) -> Zero:
    """`held` is the reading at the operating point, and `hanging` those of it hanging, if any."""
    error = held - rig.operating_x[state]
    if not _is_tilt(rig, state):
        engage = rig.limits.engage[state]
        allowed = max(move_distances(rig)[state] / 5, engage if engage < inf else 0)
        within = amount(rig, rig.plant.states[state], allowed)
        return Zero(error, allowed, f"Its zero is checked by your hand alone, to {within}.")
    why = ""
    if hanging is not None:
        slip = remainder(float(hanging.mean()) - pi - error, tau)
        if hanging.std() > _SWING:
            why = " It did not hang still."
        elif abs(slip) <= 2 * _BY_HAND:
            words = f"Hanging, it shows its zero to be {_in_degrees(error + slip)} out."
            return Zero(error + slip, _BY_GRAVITY, words)
        else:
            why = (
                f" Hanging, it read {_in_degrees(slip)} from where it should by your hand: it did "
                "not hang freely, or its scale is wrong."
            )
    words = (
        f"Its zero read {_in_degrees(error)} out, but a hand is true only to about "
        f"{degrees(_BY_HAND):.0f}°, so a smaller error is not checked: `farloop identify` finds it."
    )
    return Zero(error, _BY_HAND, words + why)


def _is_tilt(rig: Rig, state: int) -> bool:
    """An angle that the equations depend on, so that its zero is not a matter of choice."""
    return rig.units.get(rig.plant.states[state]) == "rad" and bool(rig.plant.A[:, state].any())


def _in_degrees(angle: float) -> str:
    return f"{abs(degrees(remainder(angle, tau))):.1f}°"
