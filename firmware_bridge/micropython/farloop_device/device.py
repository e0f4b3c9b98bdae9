"""The device's state machine, without I/O. It obeys the same test vectors as the C library.

`now` is a value of `time.ticks_us()`. A timer may call `guard`, and read `safe_output`, in the
middle of any other call: the guard only raises a flag, which the next of those calls acts on.
"""

from array import array
from math import isfinite
from time import ticks_add, ticks_diff

from . import wire
from .wire import ARM, DRIVE, MAX_FALLBACK_US, MAX_TIME_US, NO_TIME, PROBE, REARM, STOP

DISARMED, WAITING, RUNNING, FAULT = 1, 2, 3, 4
_NO_FAULT, _WATCHDOG, _LIMIT, _SENSOR, _BOARD = range(5)
_INPUT, _STATE, _ENGAGE = range(3)
_IDLE_TIMEOUT_US = 1_000_000
_PROBE_LAPSE_ROUNDS = 3
_LATE_WINDOW = 8
_HAND_BACK_ANSWERS = 3
_MAX_GAINS_PER_COMMAND = 8
_MASK_32 = 0xFFFFFFFF


class Device:
    def __init__(self, boot, watchdog_us, safe_output, input, state, engage, fallback_us=None):
        """`input`, `state` and `engage` hold a (low, high) for each channel.

        `fallback_us` is the longest that it may balance alone. Giving it, even as 0, also allows
        bounds while running, and re-arming.
        """
        self._own_bounds = tuple(input), tuple(state), tuple(engage)
        if not 0 < len(state) == len(engage) <= 16 or not 0 < len(input) == len(safe_output) <= 8:
            raise ValueError("expected 1 to 16 states and 1 to 8 inputs, with a limit for each")
        if not all(_is_interval(*ends) for group in self._own_bounds for ends in group):
            raise ValueError("expected low <= high in each limit")
        if not (0 < boot < 65536 and 0 < watchdog_us <= MAX_TIME_US):
            raise ValueError("expected a boot from 1 to 65535, and a watchdog of at most 16 s")
        if not all(map(isfinite, safe_output)):
            raise ValueError("expected a finite safe output")
        if not 0 <= (fallback_us or 0) <= MAX_FALLBACK_US:
            raise ValueError("expected a fallback of at most 10 minutes")
        if fallback_us and (len(state), len(input)) == (16, 8):
            raise ValueError(
                "expected at most 15 states or 7 inputs, for a fallback to fit a frame"
            )
        self.safe_output = tuple(safe_output)
        self.dropped = {"malformed": 0, "stale": 0, "foreign": 0, "invalid": 0, "late": 0}
        self._boot, self._own_watchdog_us = boot, int(watchdog_us)
        self._own_fallback_us = int(fallback_us or 0)
        self._max_command_bytes = 71 + 4 * len(input)
        self._capabilities = 0 if fallback_us is None else wire.CAN_BOUND_RUNNING | wire.CAN_REARM
        if self._own_fallback_us:
            self._capabilities |= wire.CAN_FALL_BACK
            self._max_command_bytes += 44 + 4 * len(input)
        # A takeover's time is summed from poll to poll, since ticks span only nine minutes.
        self._alone_us, self._balanced, self._timely_answers = None, 0, 0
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

    @property
    def is_alone(self):
        """Whether the fallback drives. Then poll at each tick, and drive `output` after each."""
        return self._alone and not self._expired

    def guard(self, now):
        """The watchdog and the fallback's time, for a timer. False if the output must be safe."""
        if self._is_armed() and _has_passed(self._watchdog_us, self._fed, now):
            self._expired = True
        return self.mode == RUNNING

    def trip(self):
        """Latch a fault of the board's own, such as an end switch."""
        self._release_if_expired()
        if self._is_armed():
            self._release(_BOARD)
        self._forbid_rearm()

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
            is_finite = all(map(isfinite, x))
            self._release(_LIMIT if is_finite else _SENSOR, is_finite)
        if self._alone:
            self._balance(now, x)
        answer = self._answer
        wait_us = self._timeout_us if answer is None else self._min_interval_us
        if not self._announce and not _has_passed(wait_us, self._sampled, now):
            return False
        if answer is None:
            self._count_silence()
            self._take_over(now, x)
        elif answer.action == DRIVE and self._hand_back(now):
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
            guards = self._watchdog_us, self._max_command_bytes, self._bounds
            payload += wire.status_extensions(*guards, self._capabilities, self._fallback_us)
        if self._alone_us is not None:
            payload += wire.takeover_extension(self._alone_us + _since(self._balanced, now))
            if not self._alone:
                self._alone_us = None
        if self._may_rearm:
            payload += wire.MAY_REARM_EXTENSION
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
            command = wire.Command(stuffed, self._capabilities)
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
        self._forbid_rearm()
        return None

    def _forbid_rearm(self):
        if self._may_rearm:
            self._may_rearm, self._announce = False, True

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
        self._answer, self._rtt_us = command, rtt_us
        if not self._alone:  # or the input held is the fallback's, which this leaves
            self._fed = now
        return None

    def _is_named_by(self, command):
        return command.boot == self._boot and command.armings == self._armings

    def _is_valid(self, command):
        return (
            len(command.u) == len(self.safe_output)
            and command.min_interval_us <= command.timeout_us
            and command.timeout_us > 0
            and command.watchdog_us > 0
            and (command.bias is None or len(command.bias) == len(command.u))
            and len(command.gains) <= _MAX_GAINS_PER_COMMAND
            and command.first_gain + len(command.gains) <= self._gain_count()
        )

    def _gain_count(self):
        return len(self.safe_output) * len(self._bounds[_STATE])

    def _authorise(self, command, now):
        action = command.action
        if self._mode == RUNNING:
            if action != DRIVE:
                return action == REARM and self._arm(command, now)
            if command.bounds and not self._capabilities & wire.CAN_BOUND_RUNNING:
                return False
            return not command.gains and self._set(command)
        if self._mode == WAITING:
            return action != PROBE and self._set(command)
        if action == REARM:
            return self._may_rearm and self._arm(command, now)
        return action != ARM or self._arm(command, now)

    def _set(self, command):
        bounds = _tightened(self._bounds, command.bounds)
        if not bounds:
            return False
        self._bounds = bounds
        if self._fallback_us:
            for index, gain in enumerate(command.gains, command.first_gain):
                self._gains[index] = gain
            self._bias = command.bias or self._bias
        return True

    def _arm(self, command, now):
        bounds = _tightened(self._own_bounds, command.bounds)
        if not (bounds and self._is_named_by(command) and command.owner):
            return False
        self._release(_NO_FAULT)
        self._owner, self._bounds = command.owner, bounds
        self._armings = (self._armings + 1) & 0xFF
        self._watchdog_us, self._fed = min(self._watchdog_us, command.watchdog_us), now
        self._fallback_us = min(self._fallback_us, command.fallback_us)
        self._gains = array("f", [0] * (self._gain_count() if self._fallback_us else 0))
        self._mode = WAITING  # Last, so that the guard sees only this arming's times.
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
            self._put_out(u)
        elif self._mode == WAITING and self._inside(x, _ENGAGE):
            self._mode, self._announce = RUNNING, True

    def _put_out(self, u):
        limits = self._bounds[_INPUT]
        self._output = tuple(min(max(u[i], low), high) for i, (low, high) in enumerate(limits))

    def _take_over(self, now, x):
        self._timely_answers = 0
        if self._bias and self._mode == RUNNING and not self._alone:
            self._alone, self._alone_us, self._balanced = True, 0, now
            self._balance(now, x)

    def _hand_back(self, now):
        """A round has been answered in time. Whether that answer drives."""
        if self._alone:
            self._timely_answers += 1
            if self._timely_answers == _HAND_BACK_ANSWERS:
                self._alone, self._alone_us, self._fed = False, None, now
        return not self._alone

    def _balance(self, now, x):
        # Arrays round each step to float32, on a port with doubles too.
        u, x, term = array("f", self._bias), array("f", x), array("f", (0,))
        for index, gain in enumerate(self._gains):
            term[0] = gain * x[index % len(x)]
            u[index // len(x)] += term[0]
        self._alone_us += _since(self._balanced, now)
        self._balanced = now
        if not all(map(isfinite, u)):  # clipping would turn it into full power
            self._release(_SENSOR)
            return
        self._put_out(u)
        # Near the end the feed is dated back, so that the guard also enforces the fallback's time.
        self._fed = ticks_add(now, min(0, self._fallback_us - self._alone_us - self._watchdog_us))

    def _inside(self, x, kind):
        for i, (low, high) in enumerate(self._bounds[kind]):
            if not (low <= x[i] <= high and isfinite(x[i])):
                return False
        return True

    def _release_if_expired(self):
        if self._expired:
            self._release(_WATCHDOG if self._mode == RUNNING else _NO_FAULT, True)

    def _release(self, fault, may_rearm=False):
        self._mode = FAULT if fault else DISARMED  # First, so that the guard keeps away.
        self._expired, self._fault, self._owner = False, fault, 0
        self._answer, self._announce = None, True
        self._output, self._bounds = self.safe_output, self._own_bounds
        self._watchdog_us, self._fallback_us = self._own_watchdog_us, self._own_fallback_us
        self._alone, self._bias = False, None
        self._may_rearm = may_rearm and self._capabilities & wire.CAN_REARM
        self._min_interval_us, self._timeout_us = 0, _IDLE_TIMEOUT_US


def _has_passed(wait_us, since, now):
    """After nine minutes a board's ticks look like the future, so that counts as passed too."""
    return not 0 <= ticks_diff(now, since) < wait_us


def _since(then, now):
    return max(0, ticks_diff(now, then))


def _is_interval(low, high):
    return low <= high and (low < 0 or isfinite(low)) and (high > 0 or isfinite(high))


def _tightened(bounds, asked):
    """The bounds within both; None if those asked for are no good."""
    if asked:
        bounds = [list(group) for group in bounds]
    for kind, channel, low, high in asked:
        if channel >= len(bounds[kind]):
            return None
        own_low, own_high = bounds[kind][channel]
        bounds[kind][channel] = max(low, own_low), min(high, own_high)
        if not _is_interval(*bounds[kind][channel]):
            return None
    return bounds
