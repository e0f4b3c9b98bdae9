"""No sequence of messages, losses, replays and ticks breaks a promise of docs/safety.md."""

import pytest

from farloop_bridge.device import Device
from farloop_bridge.messages import Action, Fault
from testkit.firmware import build, script
from testkit.firmware.model_check import CLIPPED, EVENTS, FALLBACK, FULL, PLAIN, SAFE, Search
from tests.support import unguarded_devices as unguarded

pytestmark = pytest.mark.firmware


@pytest.mark.parametrize(
    ("board", "alone"), [(PLAIN, []), (FULL, [FALLBACK])], ids=["plain", "full"]
)
def test_every_reachable_state_keeps_the_promises_in_all_three_devices(board, alone):
    search = Search(board).run()
    assert all(len(tried) == len(EVENTS) for tried in search.edges.values())
    assert (search.outputs, search.faults) == ({SAFE, CLIPPED, *alone}, {None, *Fault})
    events, answers = search.bench.events, search.bench.answers
    script.assert_same(events, answers, build.c_answers(events))
    script.assert_same(events, answers, build.micropython_answers(events))


class AloneForEver(Device):
    def _balance(self, now_us, x):
        self.alone_since_us = now_us
        super()._balance(now_us, x)


class FedByAnswersWhileAlone(Device):
    def _take(self, command, now_us):
        if not (refusal := super()._take(command, now_us)):
            self._fed_us = now_us
        return refusal


class TakesALongerFallback(Device):
    def _arm(self, command):
        if is_armed := super()._arm(command):
            self._fallback_us = 1e6 * (command.fallback or self.config.fallback)
        return is_armed


class WidensWhileRunning(Device):
    def _set(self, command):
        if command.bounds:
            self._bounds = self._own_bounds()
        return super()._set(command)


class RearmsAfterAnything(Device):
    def _authorise(self, command):
        self._may_rearm |= command.action is Action.REARM and not self.armed
        return super()._authorise(command)


@pytest.mark.parametrize(
    ("device", "broken"),
    [
        (AloneForEver, "alone for too long"),
        (FedByAnswersWhileAlone, "held past the watchdog"),
        (TakesALongerFallback, "guard was loosened"),
        (WidensWhileRunning, "guard was loosened"),
        (RearmsAfterAnything, "armed unasked"),
        (unguarded.NoWatchdog, "held past the watchdog"),
        (unguarded.WatchdogFedByDroppedCommands, "held past the watchdog"),
        (unguarded.NoInputLimit, "drove what it should not"),
        (unguarded.EngagesAnywhere, "outside its limits"),
        (unguarded.DrivesUnarmed, "outside `running`"),
        (unguarded.IgnoresStop, "did not stop it"),
        (unguarded.IgnoresArmings, "armed unasked"),
        (unguarded.IgnoresOwner, "drove what it should not|held past the watchdog"),
    ],
)
def test_the_search_finds_a_guard_that_is_removed(monkeypatch, device, broken):
    monkeypatch.setattr(script, "Device", device)
    with pytest.raises(AssertionError, match=broken):
        Search(FULL).run()
