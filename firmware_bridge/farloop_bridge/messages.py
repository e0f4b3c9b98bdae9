"""The two messages of the loop, apart from their encodings.

Values are in the device's own units, and times in seconds. These are named tuples because one of
each is made every round, and a frozen dataclass costs several times as much.
"""

from enum import IntFlag, StrEnum
from typing import NamedTuple

PROTOCOL_VERSION = 1
K_MODULUS = 1 << 32
CLOCK_MODULUS_US = 1 << 32
BOOT_MODULUS = 1 << 16
ARMINGS_MODULUS = 1 << 8
MAX_TIME = 16.0
"""The longest round trip, timeout or watchdog that a message can carry: 2**24 µs, rounded down."""
MAX_BOUNDS_PER_COMMAND = 3
"""Keeps a command within a small board's buffer; more bounds take more rounds."""
LATE_WINDOW = 8
"""A device times the answers to this many samples, the newest included: a bit each in one byte."""
IDLE_TIMEOUT = 1.0
"""An unarmed device samples again after this much silence, so a new controller soon hears it."""
MAX_FALLBACK = 600.0
"""The longest that a device may balance alone: well inside the wrap of a 32-bit clock."""
HAND_BACK_ANSWERS = 3
"""Timely answers in a row that end a takeover. With one, a fast pole falls on a marginal link."""
MAX_GAINS_PER_COMMAND = 8
"""Of the fallback's gains; more take more rounds."""

Vector = tuple[float, ...]
Interval = tuple[float, float]


class Mode(StrEnum):
    DISARMED = "disarmed"
    WAITING = "waiting"
    RUNNING = "running"
    FAULT = "fault"


class Fault(StrEnum):
    WATCHDOG = "watchdog"
    LIMIT = "limit"
    SENSOR = "sensor"
    """A state that is not a finite number."""
    BOARD = "board"
    """Raised by the board's own code, or a reason newer than this release."""


class Action(StrEnum):
    PROBE = "probe"
    """Answers an unarmed device, so that it times the link."""
    ARM = "arm"
    HOLD = "hold"
    """Answers a waiting device without letting it engage, while its limits are tightened."""
    DRIVE = "drive"
    STOP = "stop"
    REARM = "rearm"
    """An arm that no person asked for just now, so the device decides whether it may follow."""


class BoundKind(StrEnum):
    INPUT = "input"
    STATE = "state"
    ENGAGE = "engage"


class Capability(IntFlag):
    """What a device can do beyond version 1 of the protocol. docs/protocol.md lists the bits."""

    NONE = 0
    FALLBACK = 1
    RUNNING_BOUNDS = 2
    REARM = 4


class Bound(NamedTuple):
    """Asks the device to keep one input or state within [low, high] until it is next armed."""

    kind: BoundKind
    channel: int
    low: float
    high: float


class GainsPart(NamedTuple):
    """Some entries of the fallback's K, which is counted row by row from 0."""

    first: int
    values: Vector


class Status(NamedTuple):
    """The guards in force. Sent with the first sample, at a change of mode, and on request."""

    watchdog: float | None
    input: tuple[Interval, ...]
    state: tuple[Interval, ...]
    engage: tuple[Interval, ...]
    max_command_bytes: int = 0
    """The longest payload and checksum that the device can take; 0 for no limit of its own."""
    capabilities: int = 0
    """The bits of `Capability`, and perhaps some that only a later release knows."""
    fallback: float = 0.0
    """The longest that it may balance alone."""

    def lacking(self, needed: Capability) -> Capability:
        """Those of `needed` that the device does not have. Iterate over it for their names."""
        return needed ^ (needed & self.capabilities)


class Sample(NamedTuple):
    """x_k, from the device. A bare plant gives only `k` and `x`, and perhaps `u` and `rtt`."""

    k: int
    x: Vector
    u: Vector | None = None
    """The input now held, u_{k-1}."""
    rtt: float | None = None
    """Round k - 1's round trip; None if it timed out or is not reported."""
    reports_rtt: bool = False
    mode: Mode | None = None
    fault: Fault | None = None
    boot: int = 0
    armings: int = 0
    owner: int = 0
    """The id of the run that armed the device; 0 while it is not armed."""
    clock_us: int | None = None
    late: tuple[tuple[int, float], ...] = ()
    """The k and round trip of each answer that came too late, since the last sample."""
    status: Status | None = None
    fallback: float | None = None
    """How long the fallback has driven, while it drives and when it ends in a release."""
    may_rearm: bool = False
    """It was released by the watchdog or a limit, and has had no stop or trip since."""
    injects: bool = False
    """It is a stand-in that adds delay of its own to the link's. Said only while it is unarmed."""


class Command(NamedTuple):
    """u_k, from the controller, in answer to sample k."""

    k: int
    u: Vector
    action: Action = Action.DRIVE
    min_interval: float = 0.0
    timeout: float | None = None
    boot: int = 0
    """The boot that this is meant for; 0 names none."""
    armings: int = 0
    owner: int = 0
    wants_status: bool = False
    watchdog: float | None = None
    """With an arm: a watchdog to use if it is shorter than the device's own."""
    bounds: tuple[Bound, ...] = ()
    standby: int = 0
    """Set by a standby, so that two controllers can tell which should yield. Devices ignore it."""
    fallback: float | None = None
    """With an arm: a time to balance alone, to use if it is shorter than the device's own."""
    fallback_gains: GainsPart | None = None
    """For a waiting device. An arm sets all of K to zero."""
    fallback_bias: Vector | None = None
    """The u0 of u = u0 + K x. The fallback may act only once an arming has been given one."""
    size: int = 0
    """With a probe: asks for samples that are padded to so many bytes. Boards ignore it."""
