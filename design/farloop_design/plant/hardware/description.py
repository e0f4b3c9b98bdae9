"""What real hardware adds to a plant's equations: the rig file's `[hardware]` table."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from math import inf, isfinite, tau
from typing import Literal

import numpy as np

from farloop_design.common.arrays import Array, shape_words
from farloop_design.common.errors import InputError, require_known
from farloop_design.common.words import time_words
from farloop_design.plant.linear import Plant
from farloop_design.plant.models import Model, rate_of

ByName = Mapping[str, float]
FaultKind = Literal["outage", "loss", "slower", "reboot", "stuck"]

MIN_PERIOD = 1e-4
"""The shortest period or lag, other than none. The emulator's work grows with its inverse."""
MAX_TIME = 60.0  # A convention: a longer lag or period is a slip of the unit.


@dataclass(frozen=True)
class Push:
    at: float
    """Seconds after the run starts."""
    change: ByName
    """Added to these states, at once."""


@dataclass(frozen=True)
class ScriptedFault:
    kind: FaultKind
    at: float
    """Seconds after the run starts."""
    lasts: float = inf
    size: float = 1.0
    """The chance of a `loss`, or how many times `slower`."""
    states: tuple[str, ...] = ()
    """Those that are `stuck`."""

    def __str__(self) -> str:
        names = {"loss": "burst of loss", "slower": "slower link", "stuck": "stuck sensor"}
        return f"the {names.get(self.kind, self.kind)} at {time_words(self.at)}"


@dataclass(frozen=True, eq=False)
class Hardware:
    """In the model's units and in seconds. `Hardware()` is ideal. Only simulations see it."""

    encoder_counts: ByName = field(default_factory=dict)
    """Counts a turn, for a state in radians."""
    resolution: ByName = field(default_factory=dict)
    """The size of a step, for any other state."""
    noise: ByName = field(default_factory=dict)
    """The standard deviation of each reading."""
    rate_filter: float | None = None
    """If set, rates are differences of measured positions, low-passed with this time constant."""
    sensor_lag: float = 0.0
    """A low-pass on each state that has a sensor of its own."""
    sensor_period: float = 0.001
    """Of the device's timer, which runs both filters."""

    saturation: ByName = field(default_factory=dict)
    """± around the operating point."""
    dead_zone: ByName = field(default_factory=dict)
    """± around zero. It is taken off every larger input too."""
    motor_lag: float = 0.0

    friction: ByName = field(default_factory=dict)
    """Coulomb's, against a rate: a force for a built-in model, otherwise a deceleration."""
    end_stops: ByName = field(default_factory=dict)
    """± around the operating point."""
    pushes: tuple[Push, ...] = ()
    disturbance: ByName = field(default_factory=dict)
    """The standard deviation of a random load, added to an input and drawn anew each period."""
    disturbance_period: float = 0.05

    parameters: ByName = field(default_factory=dict)
    """A model's true parameters, where they differ from the design's."""
    A: Array | None = None
    """With `B`: the true matrices of a plant that has no model."""
    B: Array | None = None

    rest: ByName = field(default_factory=dict)
    """Where the plant lies until the device is armed, and a hand lifts it to its start state."""
    lift_time: float = 2.0

    sensor_gain: ByName = field(default_factory=dict)
    """-1 is a flipped encoder, and 57.3 is degrees for radians."""
    motor_gain: ByName = field(default_factory=dict)
    swapped: tuple[str, ...] = ()
    """Two states that the device reports in each other's place."""
    stuck: tuple[str, ...] = ()
    """States whose reading never changes."""
    sensor_offset: ByName = field(default_factory=dict)
    """What a sensor reads when its state is zero."""

    faults: tuple[ScriptedFault, ...] = ()
    """For `emulate` and `simulate` alone. No design or verdict meets them."""

    @property
    def ideal(self) -> bool:
        """Whether the plant, once let go, is exactly the design's, scripted faults apart."""
        settings_alone = {"sensor_period", "disturbance_period", "rest", "lift_time", "faults"}
        optional = (self.rate_filter, self.A, self.B)
        return all(value is None for value in optional) and not any(
            getattr(self, f.name) for f in fields(self) if f.name not in settings_alone
        )

    def sensor_step(self, state: str) -> float:
        """In the state's unit. Zero for a sensor that has no steps."""
        counts = self.encoder_counts.get(state)
        return tau / counts if counts else self.resolution.get(state, 0.0)

    def sensor_variance(self, state: str) -> float:
        """Of a reading: its rounding and its noise."""
        return self.sensor_step(state) ** 2 / 12 + self.noise.get(state, 0.0) ** 2

    def check(self, plant: Plant, model: Model | None) -> None:
        """Raise an InputError that starts with the key, unless every setting suits this plant."""
        for key in ("encoder_counts", "resolution", "noise", "friction", "end_stops"):
            _check_values(key, getattr(self, key), plant.states, "a state", signed=False)
        for key in ("saturation", "dead_zone", "disturbance"):
            _check_values(key, getattr(self, key), plant.inputs, "an input", signed=False)
        for key in ("rest", "sensor_gain", "sensor_offset"):
            _check_values(key, getattr(self, key), plant.states, "a state", signed=True)
        _check_values("motor_gain", self.motor_gain, plant.inputs, "an input", signed=True)
        for key in ("swapped", "stuck", "faults"):
            with _about(key):
                for name in self._states_under(key):
                    require_known(name, plant.states, "a state")
        if self.swapped and (len(self.swapped) != 2 or self.swapped[0] == self.swapped[1]):
            raise InputError(f"swapped: found {list(self.swapped)}, expected two different states")
        for push in self.pushes:
            _check_values("pushes", push.change, plant.states, "a state", signed=True)
            if not (isfinite(push.at) and push.at >= 0):
                raise InputError(f"pushes: found at = {push.at!r}, expected a time of 0 or more")
        self._check_times()
        self._check_fit(plant, model)
        self._check_truth(plant, model)

    def _states_under(self, key: str) -> list[str]:
        if key == "faults":
            return [name for fault in self.faults for name in fault.states]
        return list(getattr(self, key))

    def _check_times(self) -> None:
        may_be_zero = ("rate_filter", "sensor_lag", "motor_lag")
        for key in (*may_be_zero, "sensor_period", "disturbance_period", "lift_time"):
            value = getattr(self, key)
            if not (key in may_be_zero and not value) and not MIN_PERIOD <= value <= MAX_TIME:
                raise InputError(
                    f"{key}: found {value:g} s, expected {MIN_PERIOD * 1e3:g} ms to {MAX_TIME:g} s"
                )

    def _check_fit(self, plant: Plant, model: Model | None) -> None:
        """Refuse a setting that would do nothing, or not what it says."""
        rates = [plant.states[rate] for rate in rate_of(plant).values()]
        if self.rate_filter is not None and not rates:
            raise InputError(
                "rate_filter: found no state that is the rate of another, expected a row of A "
                "that says dx_i/dt = x_j; `sensor_lag` filters any state"
            )
        for key in ("encoder_counts", "resolution", "noise", "stuck", "sensor_offset", "faults"):
            for name in self._states_under(key):
                if self.rate_filter is not None and name in rates:
                    raise InputError(
                        f"{key}: found {name!r}, which `rate_filter` estimates from its position; "
                        "expected a state with a sensor of its own"
                    )
        for name, counts in self.encoder_counts.items():
            if counts < 1:
                raise InputError(f"encoder_counts: found {name} = {counts:g}, expected 1 or more")
            unit = model.units.get(name, "rad") if model else "rad"
            if unit != "rad" or name in self.resolution:
                raise InputError(
                    f"encoder_counts: found {name!r}, expected an angle that has no `resolution`; "
                    "give any other state's step under `resolution` alone"
                )
        for name in self.friction:
            with _about("friction"):
                require_known(name, rates or plant.states, "a rate")
            if self.friction[name] and model and _is_imposed(name, plant, model):
                raise InputError(
                    f"friction: found {name!r}, whose acceleration the drive imposes whatever "
                    "the friction; expected a joint with no stepper"
                )
        for key in ("end_stops", "rest"):
            for name in getattr(self, key):
                if name in rates:
                    raise InputError(f"{key}: found the rate {name!r}, expected a position")

    def _check_truth(self, plant: Plant, model: Model | None) -> None:
        if model is not None:
            with _about("parameters"):
                model.with_parameters(self.parameters)
        elif self.parameters:
            raise InputError("parameters: this plant has no model; expected its true `A` and `B`")
        for key, true, designed in (("A", self.A, plant.A), ("B", self.B, plant.B)):
            if true is not None and model is not None:
                raise InputError(f"{key}: this plant has a model; expected its true `parameters`")
            if true is not None and (true.shape != designed.shape or not np.isfinite(true).all()):
                raise InputError(
                    f"{key}: found {shape_words(true)}, expected finite numbers, "
                    f"{shape_words(designed)} like the plant's"
                )


def _is_imposed(rate: str, plant: Plant, model: Model) -> bool:
    row = plant.states.index(rate)
    return model.drive == "acceleration" and not plant.A[row].any() and plant.B[row, 0] == 1


@contextmanager
def _about(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _check_values(key: str, values: ByName, names: Sequence[str], kind: str, signed: bool) -> None:
    for name, value in values.items():
        with _about(key):
            require_known(name, names, kind)
        if not (abs(value) < 1e15 and (signed or value >= 0)):
            expected = "a finite number" if signed else "a finite number, 0 or more"
            raise InputError(f"{key}: found {name} = {value!r}, expected {expected}")
