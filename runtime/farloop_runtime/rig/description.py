"""A rig: the plant, the device's guards and the link, as a rig file describes them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from pathlib import Path

from farloop_bridge.device import DeviceConfig
from farloop_bridge.links import LinkUrl, parse_url
from farloop_bridge.messages import Capability, Vector
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.loop.observer import LawKind
from farloop_design.loop.timing import TimingRequest
from farloop_design.plant.discrete import looks_discrete
from farloop_design.plant.hardware.description import Hardware
from farloop_design.plant.linear import Plant
from farloop_design.plant.models import Model, rate_of
from farloop_design.plant.objective import Objective
from farloop_design.plant.physical import PhysicalPlant
from farloop_design.synthesis.fallback.gains import Board
from farloop_design.synthesis.fallback.structure import FallbackStructure
from farloop_design.synthesis.structures import STATIC, ObserverStructure, Structure
from farloop_runtime.rig.calibration import Calibration, Channel
from farloop_runtime.rig.link import Delays, on_link


@dataclass(frozen=True)
class Limits:
    """Each is ± around the operating point, and infinite where the rig sets none."""

    input: Vector
    state: Vector
    engage: Vector
    swing_up: Vector | None = None
    """In place of `state` and `engage` until the catch, if the rig may be swung up."""
    give_up: float = 30.0
    """The seconds for which a swing-up may wait for rest, and then those for which it may swing."""
    rescue: Vector | None = None
    """Beyond this, the gains take over from a user's law."""


@dataclass(frozen=True, eq=False)
class Rig:
    """All values are in the model's units, and absolute: not measured from the operating point."""

    name: str
    plant: Plant
    """Linear about the operating point."""
    model: Model | None
    """The non-linear equations, if the rig has any."""
    units: Mapping[str, str]
    """Of the states and inputs, by name, where known. They only label figures."""
    operating_x: Vector
    operating_u: Vector
    safe_input: Vector
    objective: Objective
    timing: TimingRequest
    limits: Limits
    calibration: Calibration
    hardware: Hardware
    """What the emulator adds to the equations."""
    delays: DelayLaw | None
    link: str | None
    source: str
    """The rig as TOML, without its comments, for logs and reports."""
    warnings: tuple[str, ...] = ()
    """What in the file is allowed, but is probably a mistake."""
    law: LawKind = "static"
    """The kind that `design` makes."""
    sensors: tuple[str, ...] | None = None
    """`plant.measured`, if the file gives it."""
    uncertainty: Mapping[str, float] = field(default_factory=dict)
    """± for the plant's numbers by name, as `plant_numbers` gives them. Others are exact."""
    folder: Path = Path()
    """That of its file, from which the files that `link` names are found."""

    @property
    def link_url(self) -> LinkUrl | None:
        return None if self.link is None else parse_url(self.link, self.folder)

    @property
    def built_in_model(self) -> Model | None:
        """A user's model may have the name of a built-in one, but it has no drive."""
        return self.model if self.model is not None and self.model.drive else None

    @cached_property
    def measured(self) -> tuple[int, ...]:
        """The states that have a sensor of their own, in order: by default, all but the rates."""
        states = range(self.plant.n)
        if self.sensors is None:
            return tuple(i for i in states if i not in rate_of(self.plant).values())
        return tuple(i for i in states if self.plant.states[i] in self.sensors)

    @property
    def sensed(self) -> tuple[int, ...]:
        """The states for which a sample has a value to go by: all, unless the file names some."""
        return tuple(range(self.plant.n)) if self.sensors is None else self.measured

    @cached_property
    def reaches(self) -> Limits:
        """The limits, or the end stops and the motor's saturation where those come first."""
        limits, stops, states = self.limits, self.hardware.end_stops, self.plant.states

        def nearer(reaches: Vector, ends: Mapping[str, float], names: tuple[str, ...]) -> Vector:
            return tuple(map(min, reaches, (ends.get(name, inf) for name in names)))

        return replace(
            limits,
            input=nearer(limits.input, self.hardware.saturation, self.plant.inputs),
            state=nearer(limits.state, stops, states),
            swing_up=limits.swing_up and nearer(limits.swing_up, stops, states),
        )

    @property
    def looks_discrete(self) -> bool:
        """Whether its typed A and B look sampled. A model's are continuous-time for sure."""
        return self.model is None and looks_discrete(self.plant)

    @property
    def structure(self) -> Structure:
        """With this, `engine.design` makes the kind of law that the file asks for."""
        remote = STATIC
        if self.law == "observer":
            remote = ObserverStructure(self.physical, self.measured, self.sensed)
        if self.timing.fallback is None:
            return remote
        board = Board(self.physical, self.sensed, self.limits.input, self.limits.state)
        return FallbackStructure(remote, board, self.timing.fallback)

    @cached_property
    def physical(self) -> PhysicalPlant:
        return PhysicalPlant(
            self.plant, self.model, self.operating_x, self.operating_u, self.hardware
        )

    def on_its_link(self, delays: Delays) -> Delays:
        return on_link(delays, self.link_url)

    def device_config(self, swinging: bool = False) -> DeviceConfig:
        """The guards for balancing, or for a swing-up until its catch, in the board's units."""
        states, inputs = self.calibration.states, self.calibration.inputs
        wide = self.limits.swing_up if swinging else None
        state, engage = wide or self.limits.state, wide or self.limits.engage
        return DeviceConfig(
            safe_output=tuple(map(Channel.to_board, inputs, self.safe_input)),
            input=tuple(map(Channel.interval, inputs, self.operating_u, self.limits.input)),
            state=tuple(map(Channel.interval, states, self.operating_x, state)),
            engage=tuple(map(Channel.interval, states, self.operating_x, engage)),
            watchdog=self.timing.watchdog,
            fallback=self.timing.fallback or 0.0,
        )

    def board_config(self) -> DeviceConfig:
        """What a board made for this rig has compiled in: the widest that any run of it needs."""
        capabilities = Capability.RUNNING_BOUNDS | Capability.REARM
        return replace(self.device_config(swinging=True), capabilities=capabilities)
