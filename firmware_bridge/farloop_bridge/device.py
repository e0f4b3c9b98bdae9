"""The device's state machine, without I/O. The C and MicroPython devices mirror it.

    disarmed --arm--> waiting --state inside `engage`--> running --watchdog or limit--> fault

The caller passes each command to `receive`, then calls `poll` with the state; it also polls at
`deadline_us`, and as often as it wants the limits checked. After any call it drives `output`.

With a fallback, a running device that times out drives u = u0 + K x at every `poll`, until timely
answers return. The caller then polls at each tick of its own.
"""

from array import array
from collections import Counter
from collections.abc import Sequence
from math import inf, isfinite

from farloop_bridge.guards import Bounds, DeviceConfig, inside, tightened
from farloop_bridge.messages import (
    ARMINGS_MODULUS,
    BOOT_MODULUS,
    CLOCK_MODULUS_US,
    HAND_BACK_ANSWERS,
    IDLE_TIMEOUT,
    K_MODULUS,
    LATE_WINDOW,
    MAX_FALLBACK,
    MAX_GAINS_PER_COMMAND,
    MAX_TIME,
    Action,
    BoundKind,
    Capability,
    Command,
    Fault,
    Mode,
    Sample,
    Status,
    Vector,
)

__all__ = ["PROBE_LAPSE_ROUNDS", "Device", "DeviceConfig"]

PROBE_LAPSE_ROUNDS = 3
"""A probe's times are forgotten after this many unanswered rounds: one or two may be losses."""

_IDLE_TIMEOUT_US = round(IDLE_TIMEOUT * 1e6)
_MAX_TIME_US = round(MAX_TIME * 1e6)


class Device:
    def __init__(self, config: DeviceConfig, boot: int, first_k: int = 0) -> None:
        """`boot`, from 1 to 65535, must differ from the last boot's."""
        if not 0 < boot < BOOT_MODULUS:
            raise ValueError(f"found the boot {boot}, expected 1 to {BOOT_MODULUS - 1}")
        self.config = config
        self.boot = boot
        self.mode = Mode.DISARMED
        self.fault: Fault | None = None
        self.output = config.safe_output
        self.k = (first_k - 1) % K_MODULUS
        self.dropped: Counter[str] = Counter()
        self.alone_since_us: int | None = None
        """When the fallback took over, while it drives."""
        self._capabilities = int(config.capabilities) & ~int(Capability.FALLBACK)
        self._capabilities |= int(Capability.FALLBACK) if config.fallback else 0
        self._may_rearm = False
        self._fallback_us = _microseconds(config.fallback)
        self._gains: list[float] = []
        self._bias: Vector | None = None
        self._timely_answers = 0
        self._ended_since_us: int | None = None
        self._armings = 0
        self._owner = 0
        self._bounds = self._own_bounds()
        self._watchdog_us = _microseconds(config.watchdog)
        self._fed_us = 0
        self._min_interval_us = 0
        self._timeout_us: float = _IDLE_TIMEOUT_US
        self._sent_us = 0
        self._answer: Command | None = None
        self._rtt_us: int | None = None
        self._unanswered: dict[int, int] = {}
        self._late: list[tuple[int, float]] = []
        self._silent_rounds = 0
        # A boot or a change of mode is announced at once, with the guards in force.
        self._announce = True

    @property
    def armed(self) -> bool:
        return self._owner != 0

    @property
    def deadline_us(self) -> float:
        """The time by which `poll` must next be called."""
        if self._announce:
            return self._sent_us
        due = self._sent_us + (self._timeout_us if self._answer is None else self._min_interval_us)
        if self.alone_since_us is not None:
            due = min(due, self.alone_since_us + self._fallback_us)
        return min(due, self._fed_us + self._watchdog_us) if self._owner else due

    def receive(self, command: Command, now_us: int) -> None:
        if command.action is Action.REARM and not self._capabilities & Capability.REARM:
            self.dropped["malformed"] += 1  # as to a device that has never heard of it
            return
        self.guard(now_us)
        refusal = self._take(command, now_us)
        if refusal:
            self.dropped[refusal] += 1

    def guard(self, now_us: int) -> None:
        """Enforce the two times alone, as a timer interrupt does."""
        since_us = self.alone_since_us
        if (self._owner and now_us - self._fed_us >= self._watchdog_us) or (
            since_us is not None and now_us - since_us >= self._fallback_us
        ):
            self._release(Fault.WATCHDOG if self.mode is Mode.RUNNING else None, may_rearm=True)

    def trip(self) -> None:
        """Latch a fault of the board's own, such as an end switch."""
        if self._owner:
            self._release(Fault.BOARD)
        self._forbid_rearm()

    def poll(self, now_us: int, x: Vector) -> Sample | None:
        """Check the guards; if the round is over, apply its command and return the next sample."""
        self.guard(now_us)
        if self.mode is Mode.RUNNING and not inside(x, self._bounds[BoundKind.STATE]):
            is_finite = all(map(isfinite, x))
            self._release(Fault.LIMIT if is_finite else Fault.SENSOR, may_rearm=is_finite)
        if self.alone_since_us is not None:
            self._balance(now_us, x)
        answer = self._answer
        wait_us = self._timeout_us if answer is None else self._min_interval_us
        if now_us - self._sent_us < wait_us and not self._announce:
            return None
        if answer is None:
            self._count_silence()
            self._take_over(now_us, x)
        elif answer.action is Action.DRIVE:
            self._drive(answer.u, x)
        return self._sample(now_us, x)

    def _take(self, command: Command, now_us: int) -> str | None:
        """Act on a command, or say why it is dropped."""
        if command.action is Action.STOP:
            return self._stop(command)
        if command.boot != self.boot and (command.boot or self._owner):
            return "stale"
        if self._owner and command.owner != self._owner:
            return "foreign"
        if not self._is_valid(command):
            return "invalid"
        sent_us = self._unanswered.get(command.k)
        if sent_us is None:
            return "stale"
        rtt_us = now_us - sent_us
        if command.k != self.k or rtt_us > self._timeout_us or self._announce:
            del self._unanswered[command.k]
            if rtt_us <= _MAX_TIME_US:
                self._late.append((command.k, rtt_us / 1e6))
            if command.action is Action.PROBE and not self._owner:
                self._take_times(command)
            return "late"
        if not self._authorise(command):
            return "invalid"
        del self._unanswered[command.k]
        if self._owner or command.action is Action.PROBE:
            self._take_times(command)
        self._answer, self._rtt_us = command, rtt_us
        if self.alone_since_us is None:  # or the input held is the fallback's, which this leaves
            self._fed_us = now_us
        return None

    def _stop(self, command: Command) -> str | None:
        # Anyone may stop the rig, but a stop that names an earlier run must not end this one.
        if command.boot and (command.boot, command.armings) != (self.boot, self._armings):
            return "stale"
        if self._owner:
            self._release(None)
        self._forbid_rearm()
        return None

    def _forbid_rearm(self) -> None:
        if self._may_rearm:
            self._may_rearm, self._announce = False, True

    def _is_valid(self, command: Command) -> bool:
        longest = MAX_TIME if command.timeout is None else command.timeout
        return (
            len(command.u) == len(self.output)
            and all(map(isfinite, command.u))
            and 0 <= command.min_interval <= longest
            and 1e-6 <= longest <= MAX_TIME
            and (command.watchdog is None or 1e-6 <= command.watchdog <= MAX_TIME)
            and (not self.config.fallback or self._is_valid_for_fallback(command))
        )

    def _is_valid_for_fallback(self, command: Command) -> bool:
        bias = command.fallback_bias
        first, gains = command.fallback_gains or (0, ())
        return (
            0 <= (command.fallback or 0.0) <= MAX_FALLBACK
            and (bias is None or len(bias) == len(self.output))
            and len(gains) <= MAX_GAINS_PER_COMMAND
            and 0 <= first <= len(self.output) * len(self.config.state) - len(gains)
            and all(map(isfinite, (*gains, *(bias or ()))))
        )

    def _authorise(self, command: Command) -> bool:
        """Whether a fresh command suits the mode. If so, its arming and its bounds take effect."""
        action = command.action
        if self.mode is Mode.RUNNING:
            if action is not Action.DRIVE:
                return action is Action.REARM and self._arm(command)
            if command.bounds and not self._capabilities & Capability.RUNNING_BOUNDS:
                return False
            return not (command.fallback_gains and self.config.fallback) and self._set(command)
        if self.mode is Mode.WAITING:
            return action is not Action.PROBE and self._set(command)
        if action is Action.REARM:
            return self._may_rearm and self._arm(command)
        return action is not Action.ARM or self._arm(command)

    def _set(self, command: Command) -> bool:
        """Take an owner's bounds and its part of the fallback, all together or not at all."""
        if command.bounds:
            if (bounds := tightened(self._bounds, command)) is None:
                return False
            self._bounds = bounds
        if self._fallback_us:
            if command.fallback_gains is not None:
                first, gains = command.fallback_gains
                self._gains[first : first + len(gains)] = gains
            if command.fallback_bias is not None:
                self._bias = command.fallback_bias
        return True

    def _arm(self, command: Command) -> bool:
        """An arm's gains and bias are ignored."""
        bounds = tightened(self._own_bounds(), command)
        named = command.boot == self.boot and command.armings == self._armings
        if bounds is None or not named or not command.owner:
            return False
        self._release(None)
        self.mode, self._owner = Mode.WAITING, command.owner
        self._fallback_us = min(self._fallback_us, _microseconds(command.fallback))
        self._gains = [0.0] * (len(self.output) * len(self.config.state))
        self._armings = (self._armings + 1) % ARMINGS_MODULUS
        self._bounds = bounds
        self._watchdog_us = min(map(_microseconds, (self.config.watchdog, command.watchdog)))
        return True

    def _take_times(self, command: Command) -> None:
        self._min_interval_us = round(command.min_interval * 1e6)
        self._timeout_us = _microseconds(command.timeout)
        if command.timeout is None and not self._owner:
            self._timeout_us = _IDLE_TIMEOUT_US
        self._silent_rounds = 0

    def _count_silence(self) -> None:
        self._silent_rounds = min(self._silent_rounds + 1, PROBE_LAPSE_ROUNDS)
        if self._silent_rounds == PROBE_LAPSE_ROUNDS and not self._owner:
            self._min_interval_us, self._timeout_us = 0, _IDLE_TIMEOUT_US

    def _drive(self, u: Vector, x: Vector) -> None:
        if self.alone_since_us is not None:
            self._timely_answers += 1
            if self._timely_answers < HAND_BACK_ANSWERS:
                return
            self.alone_since_us = None
        if self.mode is Mode.RUNNING:
            self._put_out(u)
        elif self.mode is Mode.WAITING and inside(x, self._bounds[BoundKind.ENGAGE]):
            # This command was made for a state outside `engage`, so the run starts with the next.
            self.mode, self._announce = Mode.RUNNING, True

    def _put_out(self, u: Sequence[float]) -> None:
        limits = zip(u, self._bounds[BoundKind.INPUT], strict=True)
        self.output = tuple([min(max(value, low), high) for value, (low, high) in limits])

    def _take_over(self, now_us: int, x: Vector) -> None:
        """A round has timed out."""
        self._timely_answers = 0
        if self._bias is not None and self.mode is Mode.RUNNING and self.alone_since_us is None:
            self.alone_since_us = now_us
            self._balance(now_us, x)

    def _balance(self, now_us: int, x: Vector) -> None:
        assert self._bias is not None
        size = "f" if self.config.float32 else "d"
        u, state, term = array(size, self._bias), array(size, x), array(size, [0.0])
        for index, gain in enumerate(array(size, self._gains)):
            row, column = divmod(index, len(x))
            term[0] = gain * state[column]
            u[row] += term[0]
        if all(map(isfinite, u)):
            self._put_out(u)
            self._fed_us = now_us
        else:  # clipping would turn it into full power
            self._release(Fault.SENSOR)

    def _release(self, fault: Fault | None, may_rearm: bool = False) -> None:
        self.output = self.config.safe_output
        self._may_rearm = may_rearm and bool(self._capabilities & Capability.REARM)
        if self.alone_since_us is not None:
            self._ended_since_us, self.alone_since_us = self.alone_since_us, None
        self._fallback_us, self._bias = _microseconds(self.config.fallback), None
        self.mode, self.fault = Mode.FAULT if fault else Mode.DISARMED, fault
        self._owner, self._answer, self._announce = 0, None, True
        self._bounds = self._own_bounds()
        self._watchdog_us = _microseconds(self.config.watchdog)
        self._min_interval_us, self._timeout_us = 0, _IDLE_TIMEOUT_US

    def _sample(self, now_us: int, x: Vector) -> Sample:
        wants_status = self._announce or (self._answer is not None and self._answer.wants_status)
        self.k = (self.k + 1) % K_MODULUS
        late = self._late
        if late:
            late.sort(key=lambda report: (report[0] - self.k) % K_MODULUS)
            self._late = []
        rtt_us = self._rtt_us
        since_us = self._ended_since_us if self.alone_since_us is None else self.alone_since_us
        sample = Sample(
            self.k,
            x,
            self.output,
            None if rtt_us is None else min(rtt_us, _MAX_TIME_US) / 1e6,
            True,
            self.mode,
            self.fault,
            self.boot,
            self._armings,
            self._owner,
            now_us % CLOCK_MODULUS_US,
            tuple(late),
            self._status() if wants_status else None,
            None if since_us is None else min((now_us - since_us) / 1e6, MAX_FALLBACK),
            self._may_rearm,
        )
        self._unanswered.pop((self.k - LATE_WINDOW) % K_MODULUS, None)
        self._unanswered[self.k] = self._sent_us = now_us
        self._answer = self._rtt_us = self._ended_since_us = None
        self._announce = False
        return sample

    def _status(self) -> Status:
        return Status(
            None if self._watchdog_us == inf else self._watchdog_us / 1e6,
            self._bounds[BoundKind.INPUT],
            self._bounds[BoundKind.STATE],
            self._bounds[BoundKind.ENGAGE],
            self.config.max_command_bytes,
            self._capabilities,
            self._fallback_us / 1e6,
        )

    def _own_bounds(self) -> Bounds:
        return {
            BoundKind.INPUT: self.config.input,
            BoundKind.STATE: self.config.state,
            BoundKind.ENGAGE: self.config.engage,
        }


def _microseconds(seconds: float | None) -> float:
    return inf if seconds is None else round(seconds * 1e6)
