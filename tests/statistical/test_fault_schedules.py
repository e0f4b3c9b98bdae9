"""Whatever the link, the controllers and the board do, the plant's input keeps its invariants."""

import inspect
import sys
from collections import Counter
from types import ModuleType

import pytest

from farloop_bridge import device
from farloop_bridge.codecs import binary, frame, text
from farloop_bridge.messages import Fault, Mode
from farloop_runtime.controller.arming import Arming
from farloop_runtime.controller.driver import Driver
from tests.support import invariants
from tests.support.fault_schedules import MESSAGE_FAULTS, ROUND_FAULTS, SAMPLES, Schedule
from tests.support.invariants import Violation

SCHEDULES = 10_000


def run_schedules(device_class=device.Device):
    tally = Counter()
    for seed in range(SCHEDULES):
        try:
            tally.update(Schedule(seed, device_class).run())
        except Exception as error:
            error.add_note(f"Repeat it with Schedule({seed}).run()")
            raise
    return tally


def test_the_invariants_hold_in_every_schedule():
    tally = run_schedules()
    # A rig that never moved would keep every invariant too.
    assert tally["applied"] > 5 * SCHEDULES
    outcomes = (Fault.WATCHDOG, Fault.LIMIT, Fault.SENSOR, "malformed", "retained", "k wrapped")
    assert [name for name in MESSAGE_FAULTS + ROUND_FAULTS + outcomes if tally[name] < 300] == []


def test_with_nothing_wrong_the_rig_runs_through_the_wrap_of_its_clock_and_k():
    for seed in range(100):
        schedule = Schedule(seed, faults=[])
        schedule.run()
        assert schedule.device.mode is Mode.RUNNING
        rows = [row for run in schedule.runs for row in run.ledger.recent]
        assert len(rows) > SAMPLES / 2
        assert all(row.outcome == "answered" and 0.0099 < row.interval < 0.02 for row in rows)


WAKING = {"min(due, self._fed_us + self._watchdog_us) if self._owner else due": "due"}
# Each guard: the invariant that breaks without it, and the edits to the device that remove it.
GUARDS = {
    "watchdog": (
        invariants.PAST_WATCHDOG,
        {"now_us - self._fed_us >= self._watchdog_us": "False", **WAKING},
    ),
    "waking for the watchdog": (invariants.PAST_WATCHDOG, WAKING),
    "only a fresh command feeds the watchdog": (
        invariants.PAST_WATCHDOG,
        {"self.dropped[refusal] += 1": "self._fed_us = now_us"},
    ),
    "the controller's shorter watchdog": (
        invariants.PAST_WATCHDOG,
        {">= self._watchdog_us": ">= 1e6 * self.config.watchdog", **WAKING},
    ),
    "input limit": (invariants.PAST_INPUT_LIMIT, {"min(max(value, low), high)": "value"}),
    "state limit": (invariants.PAST_STATE_LIMIT, {"Mode.RUNNING and not _inside(": "False and ("}),
    "finite state": (invariants.PAST_STATE_LIMIT, {" and isfinite(value))": ")"}),
    "engage": (invariants.ENGAGED_OUTSIDE, {"and _inside(x, self._bounds[BoundKind.ENGAGE])": ""}),
    "drive only when running": (
        invariants.DRIVEN_OUTSIDE_RUNNING,
        {"RUNNING:\n            limits": "RUNNING or not self._owner:\n            limits"},
    ),
    "safe output at a fault": (
        invariants.DRIVEN_OUTSIDE_RUNNING,
        {"= self.config.safe_output": "= self.output if fault else self.config.safe_output"},
    ),
    "stop": (invariants.STOP_IGNORED, {"return self._stop(command)": "return None"}),
    "newest sample": (
        invariants.STALE_APPLIED,
        {"command.k != self.k or rtt_us > self._timeout_us or ": ""},
    ),
    "timeout": (invariants.STALE_APPLIED, {"rtt_us > self._timeout_us or ": ""}),
    "owner": (invariants.STALE_APPLIED, {"command.owner != self._owner": "False"}),
    "count of armings": (invariants.REARMED, {" and command.armings == self._armings": ""}),
    "boot": (
        invariants.REARMED,
        {"command.boot != self.boot and": "False and", "command.boot == self.boot and ": ""},
    ),
}


def edited(module, edits, monkeypatch):
    source = inspect.getsource(module)
    for old, new in edits.items():
        assert source.count(old) == 1, f"{module.__name__} has changed: update the edit of {old!r}"
        source = source.replace(old, new)
    copy = ModuleType("edited")
    monkeypatch.setitem(sys.modules, copy.__name__, copy)
    exec(source, copy.__dict__)
    return copy


@pytest.mark.parametrize("guard", GUARDS)
def test_a_device_without_a_guard_is_caught(guard, monkeypatch):
    invariant, edits = GUARDS[guard]
    with pytest.raises(Violation) as caught:
        run_schedules(edited(device, edits, monkeypatch).Device)
    assert caught.value.invariant == invariant


def test_numbers_that_are_not_finite_meet_two_guards(monkeypatch):
    for codec in (binary, text):
        monkeypatch.setattr(codec, "check_finite", lambda *_: None)
    for seed in range(200):
        Schedule(seed, faults=["wild value"]).run()
    with pytest.raises(Violation):
        run_schedules(edited(device, {"and all(map(isfinite, command.u))": ""}, monkeypatch).Device)


def test_a_frame_without_its_checksum_is_caught(monkeypatch):
    unchecked = edited(frame, {"crc32(body) != _CRC_RESIDUE": "False"}, monkeypatch)
    monkeypatch.setattr(binary, "unframe", unchecked.unframe)
    with pytest.raises(Violation):
        run_schedules()


@pytest.mark.parametrize("at", ["_released", "_restarted"])
def test_a_controller_that_arms_again_by_itself_is_caught(at, monkeypatch):
    def start_over(self, *_):
        self._arming, self._owned = Arming(self.rig.device_config(), self._arming.run_id), None

    monkeypatch.setattr(Driver, at, start_over)
    with pytest.raises(Violation) as caught:
        run_schedules()
    assert caught.value.invariant == invariants.REARMED
