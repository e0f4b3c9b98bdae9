"""The device's state machine, without I/O. It obeys the same test vectors as the C library.

`now` is a value of `time.ticks_us()`. A timer may call `guard`, and read `safe_output`, in the
middle of any other call: the guard only raises a flag, which the next of those calls acts on.
"""

from math import isfinite
from time import ticks_diff

from . import wire
from .wire import ARM, DRIVE, MAX_TIME_US, NO_TIME, PROBE, STOP

DISARMED, WAITING, RUNNING, FAULT = 1, 2, 3, 4
_NO_FAULT, _WATCHDOG, _LIMIT, _SENSOR, _BOARD = range(5)
_INPUT, _STATE, _ENGAGE = range(3)
_IDLE_TIMEOUT_US = 1_000_000
_PROBE_LAPSE_ROUNDS = 3
_LATE_WINDOW = 8
_MASK_32 = 0xFFFFFFFF


class Device:
    def __init__(self, boot, watchdog_us, safe_output, input, state, engage):
        """`input`, `state` and `engage` hold a (low, high) for each channel."""
        self._own_bounds = tuple(input), tuple(state), tuple(engage)
        if not 0 < len(state) == len(engage) <= 16 or not 0 < len(input) == len(safe_output) <= 8:
            raise ValueError("expected 1 to 16 states and 1 to 8 inputs, with a limit for each")
        if not all(_is_interval(*ends) for group in self._own_bounds for ends in group):
            raise ValueError("expected low <= high in each limit")
        if not (0 < boot < 65536 and 0 < watchdog_us <= MAX_TIME_US):
            raise ValueError("expected a boot from 1 to 65535, and a watchdog of at most 16 s")
        if not all(map(isfinite, safe_output)):
            raise ValueError("expected a finite safe output")
        self.safe_output = tuple(safe_output)
        self.dropped = {"malformed": 0, "stale": 0, "foreign": 0, "invalid": 0, "late": 0}
        self._boot, self._own_watchdog_us = boot, int(watchdog_us)
        self._max_command_bytes = 71 + 4 * len(input)
        self._capabilities = 0  # set only by the code that provides one
        self._k, self._armings, self._silent_rounds = _MASK_32, 0, 0
        self._sampled = self._fed = self._clock_us = 0
        self._rtt_us, self._unanswered, self._late = NO_TIME, {}, {}
        self._partial = b""
        self._release(_NO_FAULT)

    @property
    def mode(self):
        if self._expired and self._is_armed():
            return FAULT if self._mode == RUNNING else DISARMED
        return self._mode

    @property
    def output(self):
        return self._output if self.mode == RUNNING else self.safe_output

    def guard(self, now):
        """The watchdog, for a timer. False whenever the output must be the safe one."""
        if self._is_armed() and _has_passed(self._watchdog_us, self._fed, now):
            self._expired = True
        return self.mode == RUNNING

    def trip(self):
        """Latch a fault of the board's own, such as an end switch."""
        self._release_if_expired()
        if self._is_armed():
            self._release(_BOARD)

    def receive(self, data, now):
        """Take any bytes from the link."""
        frames = (self._partial + data).split(b"\0")
        self._partial = frames.pop()[: self._max_command_bytes + 2]
        for stuffed in frames:
            refusal = stuffed and self._receive_frame(stuffed, now)
            if refusal:
                self.dropped[refusal] += 1

    def poll(self, now, x):
        """Check the guards. True when the round is over: drive `output`, then send `sample`."""
        if len(x) != len(self._bounds[_STATE]):
            raise ValueError(f"found {len(x)} states, expected {len(self._bounds[_STATE])}")
        self.guard(now)
        self._release_if_expired()
        if self._mode == RUNNING and not self._inside(x, _STATE):
            self._release(_LIMIT if all(map(isfinite, x)) else _SENSOR)
        answer = self._answer
        wait_us = self._timeout_us if answer is None else self._min_interval_us
        if not self._announce and not _has_passed(wait_us, self._sampled, now):
            return False
        if answer is None:
            self._count_silence()
        elif answer.action == DRIVE:
            self._drive(answer.u, x)
        return True

    def sample(self, now, x):
        """Start the next round, and give its sample's bytes."""
        k = self._k = (self._k + 1) & _MASK_32
        self._clock_us = (self._clock_us + ticks_diff(now, self._sampled)) & _MASK_32
        names = k, self._boot, self._armings, self._owner
        payload = wire.sample_head(
            x, self._output, self._mode, self._fault, *names, self._clock_us, self._rtt_us
        )
        for age in range(_LATE_WINDOW if self._late else 0, 0, -1):
            if (k - age) & _MASK_32 in self._late:
                payload += wire.late_extension(age, self._late.pop((k - age) & _MASK_32))
        if self._announce or (self._answer and self._answer.wants_status):
            payload += wire.status_extensions(
                self._watchdog_us, self._max_command_bytes, self._bounds, self._capabilities
            )
        self._unanswered.pop((k - _LATE_WINDOW) & _MASK_32, None)
        self._unanswered[k] = self._sampled = now
        self._answer, self._rtt_us, self._announce = None, NO_TIME, False
        return wire.frame(payload)

    def _is_armed(self):
        return self._mode in (WAITING, RUNNING)

    def _receive_frame(self, stuffed, now):
        if len(stuffed) > self._max_command_bytes + 1:
            return "malformed"
        try:
            command = wire.Command(stuffed)
        except ValueError:
            return "malformed"
        self.guard(now)
        self._release_if_expired()
        return self._stop(command) if command.action == STOP else self._take(command, now)

    def _stop(self, command):
        if command.boot and not self._is_named_by(command):
            return "stale"
        if self._is_armed():
            self._release(_NO_FAULT)
        return None

    def _take(self, command, now):
        armed = self._is_armed()
        if command.boot != self._boot and (command.boot or armed):
            return "stale"
        if armed and command.owner != self._owner:
            return "foreign"
        if not self._is_valid(command):
            return "invalid"
        if command.k not in self._unanswered:
            return "stale"
        rtt_us = ticks_diff(now, self._unanswered[command.k])
        if command.k != self._k or not 0 <= rtt_us <= self._timeout_us or self._announce:
            del self._unanswered[command.k]
            if 0 <= rtt_us <= MAX_TIME_US:
                self._late[command.k] = rtt_us
            if command.action == PROBE and not armed:
                self._take_times(command)
            return "late"
        if not self._authorise(command, now):
            return "invalid"
        del self._unanswered[command.k]
        if self._is_armed() or command.action == PROBE:
            self._take_times(command)
        self._answer, self._rtt_us, self._fed = command, rtt_us, now
        return None

    def _is_named_by(self, command):
        return command.boot == self._boot and command.armings == self._armings

    def _is_valid(self, command):
        return (
            len(command.u) == len(self.safe_output)
            and command.min_interval_us <= command.timeout_us
            and command.timeout_us > 0
            and command.watchdog_us > 0
        )

    def _authorise(self, command, now):
        if self._mode == RUNNING:
            return command.action == DRIVE and not command.bounds
        if self._mode == WAITING:
            return command.action != PROBE and self._tighten(command.bounds)
        if command.action != ARM:
            return True
        if not (self._is_named_by(command) and command.owner and self._tighten(command.bounds)):
            return False
        self._fault, self._owner, self._announce = _NO_FAULT, command.owner, True
        self._armings = (self._armings + 1) & 0xFF
        self._watchdog_us, self._fed = min(self._watchdog_us, command.watchdog_us), now
        self._mode = WAITING  # Last, so that the guard sees only this arming's times.
        return True

    def _tighten(self, asked):
        bounds = [list(group) for group in self._bounds]
        for kind, channel, low, high in asked:
            if channel >= len(bounds[kind]):
                return False
            own_low, own_high = bounds[kind][channel]
            bounds[kind][channel] = max(low, own_low), min(high, own_high)
            if not _is_interval(*bounds[kind][channel]):
                return False
        self._bounds = bounds
        return True

    def _take_times(self, command):
        self._min_interval_us, self._timeout_us = command.min_interval_us, command.timeout_us
        if command.timeout_us == NO_TIME and not self._is_armed():
            self._timeout_us = _IDLE_TIMEOUT_US
        self._silent_rounds = 0

    def _count_silence(self):
        self._silent_rounds = min(self._silent_rounds + 1, _PROBE_LAPSE_ROUNDS)
        if self._silent_rounds == _PROBE_LAPSE_ROUNDS and not self._is_armed():
            self._min_interval_us, self._timeout_us = 0, _IDLE_TIMEOUT_US

    def _drive(self, u, x):
        if self._mode == RUNNING:
            limits = self._bounds[_INPUT]
            self._output = tuple(min(max(u[i], low), high) for i, (low, high) in enumerate(limits))
        elif self._mode == WAITING and self._inside(x, _ENGAGE):
            self._mode, self._announce = RUNNING, True

    def _inside(self, x, kind):
        for i, (low, high) in enumerate(self._bounds[kind]):
            if not (low <= x[i] <= high and isfinite(x[i])):
                return False
        return True

    def _release_if_expired(self):
        if self._expired:
            self._release(_WATCHDOG if self._mode == RUNNING else _NO_FAULT)

    def _release(self, fault):
        self._mode = FAULT if fault else DISARMED  # First, so that the guard keeps away.
        self._expired, self._fault, self._owner = False, fault, 0
        self._answer, self._announce = None, True
        self._output, self._bounds = self.safe_output, self._own_bounds
        self._watchdog_us = self._own_watchdog_us
        self._min_interval_us, self._timeout_us = 0, _IDLE_TIMEOUT_US


def _has_passed(wait_us, since, now):
    """After nine minutes a board's ticks look like the future, so that counts as passed too."""
    return not 0 <= ticks_diff(now, since) < wait_us


def _is_interval(low, high):
    return low <= high and (low < 0 or isfinite(low)) and (high > 0 or isfinite(high))
