"""What the log says of each round, from a probe of the real device."""

import pytest

from farloop_bridge.messages import Mode
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.events import LateAnswer
from farloop_runtime.controller.prober import Prober
from tests.support.wire import Wire, paper_rig, static_law


def probing(timeout=0.1):
    wire = Wire(Prober(paper_rig(), timeout=timeout))
    wire.round()
    return wire


def outcomes(wire):
    wire.hear()
    wire.controller.stop(wire.now)
    return [(row.k, row.outcome, row.rtt, row.late_rtt) for row in wire.rows[1:]]


def test_a_probe_times_each_round_and_never_drives():
    wire = probing()
    for rtt in (0.0003, 0.05):
        wire.round(rtt)
        assert (wire.device.mode, wire.device.output) == (Mode.DISARMED, (0.0,))
    assert outcomes(wire) == [
        (1, "answered", 0.0003, None),
        (2, "answered", 0.05, None),
        (3, "unknown", None, None),
    ]
    assert [row.t for row in wire.rows] == pytest.approx([0, 0.02, 0.0203, 0.0703])


def test_a_late_answer_is_kept_in_its_own_row():
    wire = probing()
    late = wire.lose_answer()
    wire.deliver(late, 0.03)
    wire.round(0.01)
    assert outcomes(wire)[:2] == [(1, "timeout", None, 0.13), (2, "answered", 0.04, None)]
    assert wire.rows[1].interval == pytest.approx(0.1)
    assert wire.controller.tracker.timeouts == 1


def test_an_answer_too_late_for_its_row_becomes_an_event():
    wire = probing(timeout=1.0)
    late = wire.lose_answer()
    answer = wire.hear()
    wire.controller.poll(wire.now + 0.65)
    assert wire.rows[-1].k == 1
    wire.deliver(late, 0.7)
    wire.deliver(answer)
    wire.next_sample()
    wire.hear()
    assert LateAnswer(k=1, rtt_s=1.7) in wire.events


def test_samples_never_seen_get_rows_and_the_round_before_them_is_unknown():
    wire = probing()
    wire.round()
    wire.next_sample()
    wire.next_sample()
    assert [row[:2] for row in outcomes(wire)] == [
        (1, "unknown"),
        (2, "timeout"),
        (3, "timeout"),
        (4, "unknown"),
    ]
    assert [row.x for row in wire.rows[2:4]] == [None, None]


def test_a_link_slower_than_the_devices_own_timeout_can_be_measured():
    wire = Wire(Prober(paper_rig()))
    first = wire.lose_answer()
    second = wire.hear()
    wire.deliver(first, 0.5)
    wire.deliver(second, 1.0)
    wire.next_sample()
    wire.round(1.5)
    assert [row[2] for row in outcomes(wire)] == [1.5, 1.5, None]


def test_a_probe_hands_the_usual_timeout_back():
    wire = probing(timeout=10.0)
    wire.controller.stop(wire.now)
    wire.round()
    assert wire.controller.done
    assert wire.device.deadline_us - wire.now_us == 1e6


def test_a_probe_goes_on_through_a_reboot():
    wire = probing()
    wire.round()
    wire.reboot()
    wire.round(0.03)
    assert outcomes(wire)[-2] == (0, "answered", 0.03, None)
    assert [event.kind for event in wire.events].count("restart") == 1


def test_a_probe_sends_nothing_to_a_rig_that_is_owned():
    sample = Wire(Driver(paper_rig(), static_law())).until_running().sample
    prober = Prober(paper_rig())
    assert prober.receive([sample], 0.0) is None
    assert "another controller" in prober.refusal


@pytest.mark.parametrize("seen", [slice(None), slice(-1, None)], ids=["backlog", "gap"])
def test_a_count_of_rounds_is_never_overshot(seen):
    wire = Wire(Prober(paper_rig(), Until(rounds=3), timeout=0.1))
    wire.round()
    wire.hear()
    wire.controller.receive([wire.next_sample() for _ in range(4)][seen], wire.now)
    wire.controller.poll(wire.now)
    assert [row.k for row in wire.rows] == [0, 1, 2]
    assert (wire.controller.tracker.count, wire.rows[-1].u) == (3, None)
