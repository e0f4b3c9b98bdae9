"""An exhaustive search of the shipped device: every event, from every state that can be reached.

Time goes in ticks of a second, so that all its times are a few ticks. The search is one long walk
through a `Bench`, which can then be played on the C and MicroPython devices too.
"""

from collections import deque
from dataclasses import dataclass
from math import nan

from farloop_bridge.messages import (
    ARMINGS_MODULUS,
    K_MODULUS,
    Action,
    Bound,
    BoundKind,
    Capability,
    GainsPart,
    Mode,
)
from testkit.firmware.bench import OWNER, Bench

TICK_US = 1_000_000
SAFE, CLIPPED, FALLBACK = (0.125,), (3.0,), (-1.0,)
"""The output tells where it came from. A command that must not act asks for none of these."""
PLAIN = {"state": ((-2.0, 2.0),), "engage": ((-1.0, 1.0),), "watchdog": 3.0}
FULL = PLAIN | {"fallback": 4.0, "capabilities": Capability.RUNNING_BOUNDS | Capability.REARM}
_ARMED = (Mode.WAITING, Mode.RUNNING)
_LONGEST_TICKS = 5  # beyond every time above, so that all greater ages are alike

_WIDE = tuple(Bound(kind, 0, -99.0, 99.0) for kind in BoundKind)
_FRESH = {
    "probe": {"action": Action.PROBE},
    "arm": {"action": Action.ARM},
    "arm, looser": {"action": Action.ARM, "watchdog": 16.0, "fallback": 600.0, "bounds": _WIDE},
    "arm, tighter": {"action": Action.ARM, "watchdog": 2.0, "fallback": 3.0},
    "rearm": {"action": Action.REARM},
    "hold": {"action": Action.HOLD},
    "drive": {},
    "drive, no timeout": {"timeout": None},
    "drive, looser": {"watchdog": 16.0, "fallback": 600.0, "bounds": _WIDE},
    "drive, narrower": {"bounds": (Bound(BoundKind.STATE, 0, -1.0, 1.0),)},
    "drive, with a bias": {"fallback_bias": FALLBACK},
    "drive, with gains": {"fallback_gains": GainsPart(0, (0.0,))},
}
_UNFIT = {
    "a replay": lambda last: {"k": (last.k - 1) % K_MODULUS},
    "a replayed arm": lambda last: {"action": Action.ARM, "k": (last.k - 1) % K_MODULUS},
    "another boot's": lambda last: {"boot": last.boot + 1},
    "another boot's arm": lambda last: {"action": Action.ARM, "boot": last.boot + 1},
    "an earlier arming's stop": lambda last: {"action": Action.STOP, "armings": _before(last)},
    "no number": lambda _: {"u": (nan,)},
    "no number for a bias": lambda _: {"fallback_bias": (nan,), "u": ()},
}
_STATES = {"inside": 0.0, "past engage": 1.5, "past the limit": 3.0, "broken": nan}
EVENTS = (
    *_FRESH,
    *_UNFIT,
    *_STATES,
    *("another's", "an earlier arming's arm", "an earlier arming's rearm"),
    *("stop", "anyone's stop", "trip", "reboot", "tick"),
)
"""A loss is a message that is not sent, and a hung loop is ticks with no poll."""


def _before(sample):
    return (sample.armings - 1) % ARMINGS_MODULUS


@dataclass
class History:
    """What the promises speak of, kept from outside the device. Ages are in ticks."""

    held: int = 0
    alone: int = 0
    answered: bool = False
    has_bias: bool = False
    may_rearm: bool = False


class Search:
    def __init__(self, board):
        self.board, self.bench = board, Bench(now_us=2**32 - 20 * TICK_US)
        self.story = deque(maxlen=25)
        self.edges, self.outputs, self.faults = {}, set(), set()
        self._numbers = {}
        self._boot()
        self._compiled = self.bench.sample.status

    def run(self):
        """Raises AssertionError, with the last events, at the first promise that is broken."""
        state = self._state()
        while (way := self._way_to_untried(state)) is not None:
            for event in way:
                self._play(event)
                after = self._state()
                # Otherwise `_state` would be leaving out something that matters.
                assert self.edges[state].setdefault(event, after) == after, self.story
                state = after
        return self

    def _way_to_untried(self, start):
        ways, queue = {start: ()}, deque([start])
        while queue:
            state = queue.popleft()
            tried = self.edges.setdefault(state, {})
            if len(tried) < len(EVENTS):
                return (*ways[state], EVENTS[len(tried)])
            for event, after in tried.items():
                if after not in ways:
                    ways[after] = (*ways[state], event)
                    queue.append(after)
        return None

    def _state(self):
        """All of the device but its counters, with each instant as an age."""
        device, now_us = self.bench.device, self.bench._board._now_us
        fields = dict(vars(device))
        for name in ("config", "boot", "k", "dropped", "_armings", "_late", "_rtt_us"):
            del fields[name]
        del fields["_ended_since_us"], fields["_silent_rounds"]  # one tick is the idle timeout too
        for name in ("_sent_us", "_fed_us", "alone_since_us"):
            if fields[name] is not None:
                fields[name] = min((now_us - fields[name]) // TICK_US, _LONGEST_TICKS)
        fields["_sent_us"] = min(fields["_sent_us"], 2)  # past a timeout of one tick
        fields["_fed_us"] *= device.armed
        fields["_timely_answers"] *= device.alone_since_us is not None
        fields["_unanswered"] = device.k in fields["_unanswered"]
        fields["_answer"] = fields["_answer"] and fields["_answer"].action is Action.DRIVE
        is_current = self.bench.sample.armings == device._armings
        state = repr(fields), is_current, *vars(self.history).values()
        return self._numbers.setdefault(state, len(self._numbers))

    def _boot(self):
        self.bench.reboot(self.bench.sample.boot % 60000 + 1, **self.board)
        self.history = History()

    def _play(self, event):
        self.story.append(event)
        if event == "reboot":
            return self._boot()
        device, history = self.bench.device, self.history
        was, output, armings, guards = device.mode, device.output, device._armings, device._status()
        is_first_answer = self._send(event, was in _ARMED)
        mode, is_new_arming = device.mode, device._armings != armings
        self.outputs.add(device.output)
        self.faults.add(device.fault)

        def promise(holds, what):
            assert holds, f"{what}, after: {', '.join(self.story)}"

        if is_new_arming or (was not in _ARMED and mode in _ARMED):
            is_allowed = history.may_rearm or was is Mode.RUNNING
            is_asked = event.startswith("arm") or (event == "rearm" and is_allowed)
            promise(is_first_answer and is_asked, "it was armed unasked")
            promise(mode is Mode.WAITING, "an arming did not wait")
            history.has_bias = history.may_rearm = False
            guards = self._compiled
        elif event in ("stop", "anyone's stop") and (event != "stop" or self._names_this_arming()):
            promise(mode not in _ARMED, "a stop did not stop it")
            history.may_rearm = False
        elif was in _ARMED and mode not in _ARMED:
            history.may_rearm = event not in ("trip", "broken")
        history.may_rearm &= event != "trip"
        promise(event != "trip" or mode not in _ARMED, "an end switch did not stop it")
        promise(_within(device._status(), self._compiled), "a compiled-in guard was loosened")
        promise(mode not in _ARMED or _within(device._status(), guards), "a guard was loosened")
        promise(mode is Mode.RUNNING or device.output == SAFE, "it drove outside `running`")

        history.has_bias |= is_first_answer and event == "drive, with a bias"
        is_alone = device.output == FALLBACK
        is_renewed = event in _STATES if is_alone or output == FALLBACK else is_first_answer
        history.held = (history.held + (event == "tick")) * (mode in _ARMED and not is_renewed)
        history.alone = (history.alone + (event == "tick")) * is_alone
        history.has_bias &= mode in _ARMED
        if mode is Mode.RUNNING:
            promise(device.output in (SAFE, CLIPPED, FALLBACK), "it drove what it should not")
            promise(history.held < guards.watchdog, "an input was held past the watchdog")
            promise(not is_alone or history.has_bias, "it balanced alone unasked")
            promise(not is_alone or history.alone < guards.fallback, "it was alone for too long")
            (low, high), *_ = guards.state if was is Mode.RUNNING else guards.engage
            promise(was is Mode.RUNNING or event in _STATES, "it engaged without a reading")
            promise(low <= _STATES.get(event, 0.0) <= high, "it ran outside its limits")
        return None

    def _names_this_arming(self):
        return self.bench.sample.armings == self.bench.device._armings

    def _send(self, event, is_armed):
        """True for the first fit answer to the newest sample that is not dropped."""
        bench, last = self.bench, self.bench.sample
        common = {"timeout": TICK_US / 1e6, "u": (2.0,)}
        dropped = bench.device.dropped.total()
        if event in _STATES:
            bench.x = (_STATES[event],)
            self.history.answered &= bench.poll() is None
        elif event == "tick":
            bench.wait(us=TICK_US).guard()
        elif event == "trip":
            bench.trip()
        elif event.endswith("stop") and event not in _UNFIT:
            bench.send(Action.STOP, boot=last.boot * (event == "stop"))
        elif event in _UNFIT:
            bench.send(**common | _UNFIT[event](last))
        elif event == "another's":
            if is_armed:  # an unarmed device has no owner to be foreign to
                bench.send(**common, owner=OWNER + 1)
        else:
            action = Action.REARM if event.endswith("rearm") else Action.ARM
            changes = _FRESH.get(event, {"action": action, "armings": _before(last)})
            bench.send(**common | {"u": (9.0,)} | changes)
            if bench.device.dropped.total() == dropped and not self.history.answered:
                self.history.answered = True
                return True
        return False


def _within(inner, outer):
    pairs = zip(
        inner.input + inner.state + inner.engage,
        outer.input + outer.state + outer.engage,
        strict=True,
    )
    times = inner.watchdog <= outer.watchdog and inner.fallback <= outer.fallback
    return times and all(wide[0] <= narrow[0] and narrow[1] <= wide[1] for narrow, wide in pairs)
