"""What a simulation adds up over its paths."""

import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import Array
from farloop_design.common.display import Displayed
from farloop_runtime.laws.rescue import Rescue
from farloop_runtime.metrics import Metrics
from farloop_runtime.rig import Rig
from farloop_runtime.rig.swing_up import pendulum_of
from farloop_runtime.simulation.scores import Scores


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One path, with a row for each sample: its time, the true state, and the input held."""

    t: Array
    x: Array
    u: Array
    fault: str | None
    """If it fell, the last row is the fall."""
    metrics: Metrics | None = None
    reference: Mapping[str, Array] = field(default_factory=dict)
    """By the name of each state that it moves."""
    signals: Mapping[str, Array] = field(default_factory=dict)
    """The numbers that a law of yours names. NaN at a sample that it did not answer."""
    rescue: Rescue | None = None


class Labels(NamedTuple):
    """As much of the rig as a figure needs. A rig may hold a user's code, and then not pickle."""

    name: str = ""
    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    units: Mapping[str, str] = {}
    upright: tuple[int, float] | None = None
    """In a swing-up, the pendulum's angle and its value at the top."""


@dataclass(eq=False, repr=False)
class Simulation(Displayed):
    """Arrays have an entry for each k, from 0 to the number of rounds.

    Given a duration, that is the fewest rounds of a path that lasted it.
    """

    paths: int
    standing: NDArray[np.int64]
    """How many paths have not fallen."""
    squares: Array
    """Their sum of ‖x_k‖² + ‖u_{k-1}‖², from the operating point or the reference."""
    falls: Counter[str] = field(default_factory=Counter)
    """How many fell, by reason."""
    trajectories: list[Trajectory] = field(default_factory=list)
    """The first few paths in full."""
    catch_times: list[float] = field(default_factory=list)
    """In a swing-up, the second of the catch, for each path that had one."""
    seconds: float = 0.0
    """Of the paths that went through the device, as every path with a fallback does."""
    fallback_seconds: float = 0.0
    rescues: list[Rescue] = field(default_factory=list)
    """One for each path in which the gains took over from a law of yours."""
    labels: Labels = field(default_factory=Labels)
    scores: Scores = field(default_factory=lambda: Scores(()))
    doubts: Counter[str] = field(default_factory=Counter)
    """How many paths each warning is about."""
    shortest: int = sys.maxsize
    """The fewest samples of a path that did not fall."""

    @classmethod
    def empty(
        cls, paths: int, rounds: int, rig: Rig | None = None, swings: bool = False
    ) -> "Simulation":
        standing, squares = np.zeros(rounds + 1, dtype=np.int64), np.zeros(rounds + 1)
        if rig is None:
            return cls(paths, standing, squares)
        plant, upright = rig.plant, None
        if swings:
            upright = (angle := pendulum_of(rig).angle), rig.operating_x[angle]
        labels = Labels(rig.name, plant.states, plant.inputs, dict(rig.units), upright)
        return cls(paths, standing, squares, labels=labels, scores=Scores(plant.states))

    def to_dict(self) -> dict[str, Any]:
        """A row for each path: its fault and its metrics."""
        return self.scores.columns()

    def _facts(self) -> Mapping[str, object]:
        some = {"falls": dict(self.falls), "rescued": self.rescued, "warnings": self.warnings}
        return {
            "paths": self.paths,
            "fell": self.fell,
            **({"caught": self.caught} if self.labels.upright else {}),
            **({"fallback_share": self.fallback_share} if self.fallback_seconds else {}),
            **{name: value for name, value in some.items() if value},
            "cost": self.metrics["cost"],
        }

    @property
    def metrics(self) -> Metrics:
        """Of the paths that stayed up: the mean cost and square error, else the worst."""
        return self.scores.summary()

    @property
    def path_metrics(self) -> list[Metrics]:
        """Of each path, up to its last sample before any fall."""
        return self.scores.each()

    @property
    def rescued(self) -> int:
        return len(self.rescues)

    def resize(self, samples: int) -> None:
        more = (0, max(samples - len(self.standing), 0))
        self.standing = np.pad(self.standing[:samples], more)
        self.squares = np.pad(self.squares[:samples], more)

    @property
    def warnings(self) -> list[str]:
        return [
            f"{count:,} of {self.paths:,} paths {doubt}" for doubt, count in self.doubts.items()
        ]

    @property
    def fell(self) -> int:
        return self.falls.total()

    @property
    def caught(self) -> int:
        """One that fell after its catch is counted in `fell` too."""
        return len(self.catch_times)

    @property
    def fallback_share(self) -> float:
        """Of the time, over all paths, for which the device balanced alone."""
        return self.fallback_seconds / self.seconds if self.seconds else 0.0

    @property
    def rms(self) -> Array:
        """NaN once every path has fallen."""
        return np.sqrt(self.squares / np.where(self.standing, self.standing, np.nan))
