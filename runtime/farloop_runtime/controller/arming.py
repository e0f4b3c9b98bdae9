"""The handshake that arms a device: read its guards, arm it once, then tighten its limits."""

from math import inf, isclose

from farloop_bridge.device import DeviceConfig
from farloop_bridge.messages import (
    K_MODULUS,
    MAX_BOUNDS_PER_COMMAND,
    MAX_GAINS_PER_COMMAND,
    Action,
    Bound,
    BoundKind,
    Capability,
    Command,
    GainsPart,
    Interval,
    Sample,
    Status,
    Vector,
)
from farloop_design.loop.timing import Timing

PROBE_TIMEOUT = 2.0  # far above any round trip that a plant could be balanced on
ANSWERS_WITHOUT_STATUS = 20  # with half of all samples lost, 20 statuses in a row is 1 in 10⁶
_FLOAT32_TOLERANCE = 1e-6  # a board rounds a bound to 32 bits, which is 6e-8 of it
_FLASH = "Flash it with a sketch that `farloop init --sketch` has made for this rig"
_LACKS = {
    Capability.FALLBACK: "has no fallback, which the rig and the gains count on",
    Capability.RUNNING_BOUNDS: "cannot narrow its limits at the catch, which a swing-up needs",
    Capability.REARM: "cannot tell a fault from a stop for a retry, which --retries needs",
}
Intervals = tuple[Interval, ...]


class CannotArm(Exception):
    """The device does not match the rig or the gains."""


class Arming:
    """One attempt. It names one boot and one count of armings, so it can never arm twice."""

    def __init__(
        self,
        wanted: DeviceConfig,
        run_id: int,
        gains: Vector = (),
        action: Action = Action.ARM,
        own: Status | None = None,
    ) -> None:
        """`wanted.capabilities` are those needed, and `gains` the fallback's in the board's units.

        `own` is the device's status while it is not armed, if that is known already.
        """
        self.run_id = run_id
        self.named: tuple[int, int] | None = None
        """The boot and the count of armings that the arm names, once it has been sent."""
        self.status = self.own = own
        self.tightened = False
        self._wanted, self._gains, self._action = wanted, gains, action
        self._asked = self._gains_taken = 0
        self._gains_k: int | None = None

    def answer(self, sample: Sample, timing: Timing) -> Command | None:
        """The next step, or None once the device is ours and within the rig's limits."""
        command = Command(
            sample.k,
            self._wanted.safe_output,
            Action.PROBE,
            boot=sample.boot,
            armings=sample.armings,
            wants_status=True,
        )
        # An owner may arm its running device anew, and then only the count tells that it has.
        is_new = self.named not in (None, (sample.boot, sample.armings))
        ours = sample.owner == self.run_id and (is_new or self._action is Action.ARM)
        # Only an answered round shows that the device is there now, and hears us.
        is_probed = self._asked and sample.rtt is not None
        if sample.status is not None and (ours or is_probed):
            self.status = sample.status
            self.own = self.own or sample.status
        if self.status is None:
            self._asked += sample.rtt is not None or not self._asked
            if self._asked > ANSWERS_WITHOUT_STATUS:
                raise CannotArm("the device reports a mode but not its watchdog and limits")
            return command._replace(timeout=PROBE_TIMEOUT)
        self._check_watchdog(self.status, timing)
        missing = self._missing_bounds(self.status)
        self._check_capabilities(self.status)
        command = command._replace(
            min_interval=timing.min_interval, timeout=timing.timeout, owner=self.run_id
        )
        if not ours:
            self.named = (sample.boot, sample.armings)
            fallback = self._wanted.fallback or None
            # The fallback's time takes the place of a bound, so that no board needs more room.
            bounds = tuple(missing[: MAX_BOUNDS_PER_COMMAND - bool(fallback)])
            return command._replace(
                action=self._action,
                watchdog=self._wanted.watchdog,
                bounds=bounds,
                fallback=fallback,
            )
        command = command._replace(action=Action.HOLD)
        if missing or sample.status is None:
            return command._replace(bounds=tuple(missing[:MAX_BOUNDS_PER_COMMAND]))
        self._check_times_taken(sample.status)
        self._gains_taken += MAX_GAINS_PER_COMMAND * is_confirmed(self._gains_k, sample)
        if part := self._gains[self._gains_taken :][:MAX_GAINS_PER_COMMAND]:
            self._gains_k = sample.k
            return command._replace(fallback_gains=GainsPart(self._gains_taken, part))
        self.tightened = True
        return None

    def _check_watchdog(self, status: Status, timing: Timing) -> None:
        if status.watchdog is None or timing.watchdog is None:
            return
        if is_shorter(status.watchdog, timing.watchdog):
            raise CannotArm(
                f"the device's watchdog is {status.watchdog * 1e3:g} ms, shorter than the "
                f"{timing.watchdog * 1e3:g} ms that the gains were judged with. Set `watchdog` "
                "in the rig file to the device's and design again"
            )

    def _check_times_taken(self, status: Status) -> None:
        if _exceeds(status.watchdog or inf, (self._wanted.watchdog or inf) + 1e-6):
            raise CannotArm("the device did not shorten its watchdog to the rig's")
        if self._wanted.fallback and _exceeds(status.fallback, self._wanted.fallback + 1e-6):
            raise CannotArm("the device did not shorten its fallback to the rig's")

    def _check_capabilities(self, status: Status) -> None:
        wanted = self._wanted
        for lacking in status.lacking(Capability(wanted.capabilities)):
            raise CannotArm(f"the device {_LACKS[lacking]}. {_FLASH}")
        if _exceeds(wanted.fallback, status.fallback + 1e-6):
            raise CannotArm(
                f"the device may balance alone for {status.fallback:g} s, less than the "
                f"{wanted.fallback:g} s of `fallback`. {_FLASH}; or set `fallback` in the rig "
                "file to the device's and design again"
            )
        if wanted.capabilities & Capability.RUNNING_BOUNDS:
            _check_room_to_swing(BoundKind.STATE, wanted.state, status.state)
            _check_room_to_swing(BoundKind.ENGAGE, wanted.engage, status.engage)

    def _missing_bounds(self, status: Status) -> list[Bound]:
        return [
            *missing_bounds(BoundKind.INPUT, self._wanted.input, status.input),
            *missing_bounds(BoundKind.STATE, self._wanted.state, status.state),
            *missing_bounds(BoundKind.ENGAGE, self._wanted.engage, status.engage),
        ]


def missing_bounds(kind: BoundKind, wanted: Intervals, in_force: Intervals) -> list[Bound]:
    if len(wanted) != len(in_force):
        raise CannotArm(f"the device has {len(in_force)} {kind} limits, not {len(wanted)}")
    missing = []
    for channel, (low, high) in enumerate(wanted):
        own_low, own_high = in_force[channel]
        if low > own_high or high < own_low:
            raise CannotArm(
                f"the device keeps {kind} {channel + 1} within [{own_low:g}, "
                f"{own_high:g}], and the rig asks for [{low:g}, {high:g}], in the "
                "board's units. Check the rig's calibration and operating point"
            )
        if _exceeds(own_high, high) or _exceeds(low, own_low):
            missing.append(Bound(kind, channel, low, high))
    return missing


def _check_room_to_swing(kind: BoundKind, wanted: Intervals, own: Intervals) -> None:
    for _, channel, own_low, own_high in missing_bounds(kind, own, wanted):
        low, high = wanted[channel]
        raise CannotArm(
            f"the device keeps {kind} {channel + 1} within [{own_low:g}, {own_high:g}], and a "
            f"swing-up needs [{low:g}, {high:g}], in the board's units. Give the rig file a "
            f"[swing_up] table. {_FLASH}"
        )


def is_confirmed(k: int | None, sample: Sample) -> bool:
    """Whether this sample shows that the device took the answer to sample `k`."""
    return k is not None and sample.rtt is not None and (sample.k - k) % K_MODULUS == 1


def is_shorter(time: float, other: float) -> bool:
    """By more than a microsecond, to which a device rounds its times."""
    return time < other - 1e-6


def _exceeds(value: float, bound: float) -> bool:
    return value > bound and not isclose(value, bound, rel_tol=_FLOAT32_TOLERANCE)
