"""The handshake that arms a device: read its guards, arm it once, then tighten its limits."""

from math import inf, isclose

from farloop_bridge.device import DeviceConfig
from farloop_bridge.messages import (
    MAX_BOUNDS_PER_COMMAND,
    Action,
    Bound,
    BoundKind,
    Command,
    Sample,
    Status,
)
from farloop_design.loop.timing import Timing

PROBE_TIMEOUT = 2.0  # far above any round trip that a plant could be balanced on
ANSWERS_WITHOUT_STATUS = 20  # with half of all samples lost, 20 statuses in a row is 1 in 10⁶
_FLOAT32_TOLERANCE = 1e-6  # a board rounds a bound to 32 bits, which is 6e-8 of it


class CannotArm(Exception):
    """The device does not match the rig or the gains."""


class Arming:
    """One attempt. It names one boot and one count of armings, so it can never arm twice."""

    def __init__(self, wanted: DeviceConfig, run_id: int) -> None:
        self.run_id = run_id
        self.named: tuple[int, int] | None = None
        """The boot and the count of armings that the arm names, once it has been sent."""
        self.status: Status | None = None
        self.tightened = False
        self._wanted = wanted
        self._asked = 0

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
        ours = sample.owner == self.run_id
        # Only an answered round shows that the device is there now, and hears us.
        if sample.status is not None and (ours or (self._asked and sample.rtt is not None)):
            self.status = sample.status
        if self.status is None:
            self._asked += sample.rtt is not None or not self._asked
            if self._asked > ANSWERS_WITHOUT_STATUS:
                raise CannotArm("the device reports a mode but not its watchdog and limits")
            return command._replace(timeout=PROBE_TIMEOUT)
        self._check_watchdog(self.status, timing)
        missing = self._missing_bounds(self.status)
        if ours and not missing and sample.status is not None:
            if _exceeds(sample.status.watchdog or inf, (self._wanted.watchdog or inf) + 1e-6):
                raise CannotArm("the device did not shorten its watchdog to the rig's")
            self.tightened = True
            return None
        if not ours:
            self.named = (sample.boot, sample.armings)
        return command._replace(
            action=Action.HOLD if ours else Action.ARM,
            min_interval=timing.min_interval,
            timeout=timing.timeout,
            owner=self.run_id,
            watchdog=None if ours else self._wanted.watchdog,
            bounds=tuple(missing[:MAX_BOUNDS_PER_COMMAND]),
        )

    def _check_watchdog(self, status: Status, timing: Timing) -> None:
        if status.watchdog is None or timing.watchdog is None:
            return
        if is_shorter(status.watchdog, timing.watchdog):
            raise CannotArm(
                f"the device's watchdog is {status.watchdog * 1e3:g} ms, shorter than the "
                f"{timing.watchdog * 1e3:g} ms that the gains were judged with. Set `watchdog` "
                "in the rig file to the device's and design again"
            )

    def _missing_bounds(self, status: Status) -> list[Bound]:
        missing = []
        for kind, wanted, in_force in (
            (BoundKind.INPUT, self._wanted.input, status.input),
            (BoundKind.STATE, self._wanted.state, status.state),
            (BoundKind.ENGAGE, self._wanted.engage, status.engage),
        ):
            if len(wanted) != len(in_force):
                raise CannotArm(f"the device has {len(in_force)} {kind} limits, not {len(wanted)}")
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


def is_shorter(time: float, other: float) -> bool:
    """By more than a microsecond, to which a device rounds its times."""
    return time < other - 1e-6


def _exceeds(value: float, bound: float) -> bool:
    return value > bound and not isclose(value, bound, rel_tol=_FLOAT32_TOLERANCE)
