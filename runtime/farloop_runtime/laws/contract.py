"""All that a controller knows of control."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, TypeVar

from farloop_bridge.messages import Vector
from farloop_design.common.arrays import Array
from farloop_design.loop.gains import AnyGains
from farloop_design.loop.timing import Timing

SetPoint = tuple[Vector, Vector]
"""(x*, u*): a state, and the input that holds the plant there."""
Signals = Mapping[str, float | str]
_Kind = TypeVar("_Kind", bound="Law")


class Target(NamedTuple):
    """What a round would show, and be answered with, if the plant were on its planned motion."""

    x: Vector
    read: Vector
    """The state as lagging sensors give it."""
    motors: Vector
    held: Vector
    u: Vector


class Unanswered(Exception):
    """A law gives no command, and the run must end: in this `fault`, or as by a stop."""

    def __init__(self, fault: str | None) -> None:
        self.fault = fault


class Stage(StrEnum):
    """What a law is doing. One that only balances is always `BALANCING`."""

    HOMING = "homing"
    """It waits for rest, and brings the cart or the arm to the middle."""
    SWINGING = "swinging"
    BALANCING = "balancing"
    LOWERING = "lowering"
    DOWN = "down"
    """An orderly end is complete."""
    GAVE_UP = "gave up"


@dataclass(frozen=True)
class Belief:
    """What a law has learnt of its rig by the round last observed, for the law that follows it."""

    x: Vector
    motors: Vector
    """What each motor gives, behind its lag. The load is in it."""
    offsets: Vector
    """By how much each state reads too high."""
    loads: Vector
    """What is added to each input."""

    @classmethod
    def of(cls, x: Array, motors: Array, offsets: Array, loads: Array) -> "Belief":
        return cls(*(tuple(part.tolist()) for part in (x, motors, offsets, loads)))


class Law(ABC):
    """Values are plain floats, absolute and in the model's units.

    The driver calibrates, clips, checks that a command is finite, and logs. A law does none of it.
    """

    timing: Timing
    """The times that the device keeps while this law runs."""
    gains: AnyGains | None = None
    """What the monitor and the post-mortem may judge, if anything."""
    needs_every_state = False
    """Otherwise it is given NaN for the states that a bare plant does not send."""
    sees_repeats = True
    """Whether to `observe` a sample that a bare plant sends again, unchanged."""
    added: Vector | None = None
    """The excitation in the last command, for the log."""
    swings: bool = False
    """It starts from wherever the plant hangs, so the rig is armed with its swing-up limits."""
    stage: Stage = Stage.BALANCING
    """As of the last `observe`. The balancing limits and the fallback are for `BALANCING` alone."""
    turns: Vector | None = None
    """Once it has caught: the whole turns in each state, which x has beyond the operating point."""

    signals: Signals | None = None
    """What came with the last command, for the log."""
    reference: Vector | None = None
    """[x; u] that a reference asks for, as of the last `observe` that had a reading."""
    resting: SetPoint | None = None
    """The equilibrium nearest to that, for a board that must go on alone."""

    def begin(self) -> None:  # noqa: B027
        """A new run or simulated path. Forget even what outlasts an arming."""

    def find(self, kind: type[_Kind]) -> _Kind | None:
        """Itself, or the law of that kind which it wraps."""
        return self if isinstance(self, kind) else None

    def swapped(self, law: "Law") -> "Law":
        """What runs once `law` has taken the place of the gains."""
        return law

    def reset(self) -> None:  # noqa: B027
        """Forget every round. Called before the first round of each arming, path or swap."""

    def observe(self, t: float, interval: float, x: Vector | None, held: Vector) -> None:  # noqa: B027
        """Every round, in order, whether or not it will be answered.

        `t` is the log's time, and `interval` the time since the last call: 0 after a reset. `x` is
        None if the sample was lost. `held` is u_{k-1}, which the plant has until the next call.
        """

    def note_takeover(self) -> None:  # noqa: B027
        """Before the `observe` of each round in which the board balanced alone, about `resting`."""

    def wind_down(self) -> bool:
        """Asked at an orderly end. True if it wants more rounds, until its stage is `DOWN`."""
        return False

    def belief(self) -> Belief | None:
        """Asked at a swap. None if it has learnt nothing."""
        return None

    def inherit(self, belief: Belief) -> None:  # noqa: B027
        """At a swap, after the first `observe`: go on from this, so as to make no bump."""

    @abstractmethod
    def command(self, set_point: SetPoint) -> Vector:
        """u_k for the round last observed, which had a reading. Only `held` tells if it acted."""

    def track(self, target: Target) -> Vector:
        """In place of `command`, while the target moves."""
        return self.command((target.x, target.held))


class WrappingLaw(Law):
    """It goes around another law, and keeps that one's times, gains and belief."""

    def __init__(self, law: Law) -> None:
        self.around(law)

    def around(self, law: Law) -> None:
        """Go on as before, around another law."""
        self.law, self.timing, self.gains = law, law.timing, law.gains
        self.needs_every_state, self.sees_repeats = law.needs_every_state, law.sees_repeats

    def begin(self) -> None:
        self.law.begin()

    def find(self, kind: type[_Kind]) -> _Kind | None:
        return self if isinstance(self, kind) else self.law.find(kind)

    def swapped(self, law: Law) -> Law:
        self.around(self.law.swapped(law))
        return self

    def note_takeover(self) -> None:
        self.law.note_takeover()

    def wind_down(self) -> bool:
        return self.law.wind_down()

    def belief(self) -> Belief | None:
        return self.law.belief()

    def inherit(self, belief: Belief) -> None:
        self.law.inherit(belief)
