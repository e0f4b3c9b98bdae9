"""What a verdict asks of a simulation of the whole rig. The runtime provides one."""

from collections.abc import Mapping
from typing import Protocol, Self

from farloop_design.common.arrays import Array
from farloop_design.loop.linear_loop import LinearLaw
from farloop_design.plant.physical import PhysicalPlant


class SimulatedRig(Protocol):
    """A rig under a law, with no watchdog: the verdict judges trips apart from falls."""

    @property
    def t(self) -> float:
        """The time since it was let go."""

    @property
    def fall(self) -> str | None:
        """What happened, in words such as "theta passed its limit". None while it is up."""

    def play(self, round_trips: Array) -> tuple[Array, Array]:
        """Take a round for each round trip, or until it falls. An infinite one times out.

        Returns the time and the true state at each sample, from the one that it stood at.
        """

    def stall(self, seconds: float) -> None:
        """Go on until a command is accepted, when the link answers nothing for this long."""

    def fork(self) -> Self:
        """A copy that goes on by itself from here."""


class Simulator(Protocol):
    @property
    def physical(self) -> PhysicalPlant: ...

    @property
    def uncertainty(self) -> Mapping[str, float]:
        """± for the plant's numbers, by name."""

    def with_truth(self, numbers: Mapping[str, float]) -> Self:
        """The same rig and the same law, on a plant that really has these numbers."""

    @property
    def can_run(self) -> bool:
        """If not, the rig is too stiff, and its uncertainty is judged on the linear plant alone."""

    @property
    def is_bounded(self) -> bool:
        """Whether the rig says how far it can go. If not, its model comes back from anywhere."""

    @property
    def last_push(self) -> float:
        """When the last of the rig's own pushes comes. 0 if it has none."""

    def seconds_afforded(self, mean_interval: float) -> float:
        """How long to simulate in all. It comes from a count of steps, never from a clock."""

    def release(
        self, law: LinearLaw, seed: int, tilt: float = 1.0, pushes_within: float = 0.0
    ) -> SimulatedRig:
        """Let go from `tilt` times its usual start, with its pushes brought within that time."""
