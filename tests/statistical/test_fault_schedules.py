"""Whatever the link, the controllers and the board do, the plant's input keeps its invariants."""

from collections import Counter
from unittest.mock import ANY

import pytest

from farloop_bridge.codecs import binary, frame, text
from farloop_bridge.device import Device
from farloop_bridge.messages import Fault, Mode
from farloop_runtime.controller.arming import Arming
from farloop_runtime.controller.peers import DevicePeer
from farloop_runtime.controller.unattended.retries import Retries
from farloop_runtime.controller.unattended.running_guards import RunningGuards
from tests.support import invariants
from tests.support import unguarded_devices as unguarded
from tests.support.fault_schedules import LIMITS, MESSAGE_FAULTS, ROUND_FAULTS, SAMPLES, Schedule
from tests.support.invariants import Violation

SCHEDULES = 10_000


def run_schedules(device_class=Device, options=None):
    tally = Counter()
    for seed in range(SCHEDULES):
        try:
            tally.update(Schedule(seed, device_class, options=options).run())
        except Exception as error:
            error.add_note(f"Repeat it with Schedule({seed}, options={options}).run()")
            raise
    return tally


def test_the_invariants_hold_in_every_schedule():
    tally = run_schedules()
    # A rig that never moved would keep every invariant too.
    assert tally["applied"] > 5 * SCHEDULES
    outcomes = (Fault.WATCHDOG, Fault.LIMIT, Fault.SENSOR, "malformed", "retained", "k wrapped")
    outcomes += (Fault.BOARD, "takeover", "ran out", "balancing", "lowering", "down", "retry")
    assert [name for name in MESSAGE_FAULTS + ROUND_FAULTS + outcomes if tally[name] < 300] == []


def test_with_nothing_wrong_the_rig_runs_through_the_wrap_of_its_clock_and_k():
    for seed in range(100):
        schedule = Schedule(seed, faults=[], options=[])
        schedule.run()
        assert schedule.device.mode is Mode.RUNNING
        rows = [row for run in schedule.runs for row in run.tracker.recent]
        assert len(rows) > SAMPLES / 2
        assert all(row.outcome == "answered" and 0.0099 < row.interval < 0.02 for row in rows)


# Each device lacks one guard, and this is the invariant that then breaks.
GUARDS = {
    unguarded.NoWatchdog: invariants.PAST_WATCHDOG,
    unguarded.NoWakingForWatchdog: invariants.PAST_WATCHDOG,
    unguarded.WatchdogFedByDroppedCommands: invariants.PAST_WATCHDOG,
    unguarded.OwnWatchdogOnly: invariants.PAST_WATCHDOG,
    unguarded.NoInputLimit: invariants.PAST_INPUT_LIMIT,
    unguarded.NoStateLimit: invariants.PAST_STATE_LIMIT,
    unguarded.TakesInfiniteState: invariants.PAST_STATE_LIMIT,
    unguarded.EngagesAnywhere: invariants.ENGAGED_OUTSIDE,
    unguarded.DrivesUnarmed: invariants.DRIVEN_OUTSIDE_RUNNING,
    unguarded.KeepsOutputAtFault: invariants.DRIVEN_OUTSIDE_RUNNING,
    unguarded.IgnoresStop: invariants.STOP_IGNORED,
    unguarded.TakesOlderAnswers: invariants.STALE_APPLIED,
    unguarded.TakesAnswersAfterTimeout: invariants.STALE_APPLIED,
    unguarded.IgnoresOwner: invariants.STALE_APPLIED,
    unguarded.IgnoresArmings: invariants.REARMED,
    unguarded.IgnoresBoot: invariants.REARMED,
}
GUARDS_OF_OPTIONS = {
    unguarded.OwnFallbackTimeOnly: invariants.PAST_FALLBACK,
    unguarded.FallbackTimeRestarts: invariants.PAST_FALLBACK,
    unguarded.NoWatchdogWhileAlone: invariants.PAST_WATCHDOG,
    unguarded.NoInputLimitWhileAlone: invariants.PAST_INPUT_LIMIT,
    unguarded.NoStateLimitWhileAlone: invariants.PAST_STATE_LIMIT,
    unguarded.IgnoresStopWhileAlone: invariants.STOP_IGNORED,
    unguarded.HandsBackAtOnce: invariants.HANDED_BACK_WRONGLY,
    unguarded.KeepsItsBias: invariants.ALONE_UNASKED,
    unguarded.NeverNarrows: invariants.PAST_STATE_LIMIT,
    unguarded.RearmsAfterStop: invariants.REARMED,
    unguarded.RearmsAfterAnyFault: invariants.REARMED,
}


@pytest.mark.parametrize("device_class", GUARDS | GUARDS_OF_OPTIONS)
def test_a_device_without_a_guard_is_caught(device_class):
    with pytest.raises(Violation) as caught:
        run_schedules(device_class, [] if device_class in GUARDS else None)
    assert caught.value.invariant == (GUARDS | GUARDS_OF_OPTIONS)[device_class]


def test_numbers_that_are_not_finite_meet_two_guards(monkeypatch):
    for codec in (binary, text):
        monkeypatch.setattr(codec, "check_finite", lambda *_: None)
    for seed in range(200):
        Schedule(seed, faults=["wild value"]).run()
    with pytest.raises(Violation):
        run_schedules(unguarded.TakesNonFiniteInput)


def test_a_frame_without_its_checksum_is_caught(monkeypatch):
    monkeypatch.setattr(frame, "_CRC_RESIDUE", ANY)
    with pytest.raises(Violation):
        run_schedules()


@pytest.mark.parametrize("at", ["_released", "restarted"])
def test_a_controller_that_arms_again_by_itself_is_caught(at, monkeypatch):
    def start_over(self, *_):
        self.arming, self._owned = Arming(LIMITS, self.arming.run_id), None

    monkeypatch.setattr(DevicePeer, at, start_over)
    with pytest.raises(Violation) as caught:
        run_schedules()
    assert caught.value.invariant == invariants.REARMED


@pytest.mark.parametrize(
    ("part", "name", "mistake", "invariant"),
    [
        (Retries, "are_left", property(lambda self: self.allowed > 0), invariants.REARMED),
        (RunningGuards, "_narrowing", lambda *_: None, invariants.ALONE_UNASKED),
    ],
)
def test_endless_retries_and_a_bias_before_the_catch_are_caught(
    part, name, mistake, invariant, monkeypatch
):
    monkeypatch.setattr(part, name, mistake)
    with pytest.raises(Violation) as caught:
        run_schedules()
    assert caught.value.invariant == invariant
