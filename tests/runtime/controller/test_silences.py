"""What a controller logs of an outage, from the real device through to the reader."""

import pytest

from farloop_design.delays.health import examine
from farloop_design.delays.readers import read_log
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.prober import Prober
from farloop_runtime.session.run_log import RunLog
from tests.support.wire import Wire, paper_rig, static_law


def after_quiet_rounds(controller):
    wire = Wire(controller)
    for _ in range(50):
        wire.round()
    wire.hear()
    return wire


def wait(wire, seconds):
    for _ in range(round(seconds / 0.05)):
        wire.now_us += 50_000
        wire.controller.poll(wire.now)


def longest_outage(wire, folder, has_events=True):
    kind = "probe" if isinstance(wire.controller, Prober) else "run"
    log = RunLog(folder / "log.csv", wire.controller.rig.plant, {"kind": kind})
    for row in wire.rows:
        log.add_round(row)
    for event in wire.events:
        log.add_event(event)
    log.close()
    if not has_events:
        log.path.with_suffix(".jsonl").unlink()
    outage = examine(read_log(log.path)).outage
    return pytest.approx(outage.seconds, abs=0.03), outage.is_open


@pytest.mark.parametrize("has_events", [True, False])
@pytest.mark.parametrize("seconds", [0.3, 4.0])
def test_a_probe_whose_time_is_up_in_a_silence(tmp_path, seconds, has_events):
    wire = after_quiet_rounds(Prober(paper_rig()))
    wait(wire, seconds)
    wire.controller.stop(wire.now)
    assert longest_outage(wire, tmp_path, has_events) == (seconds, True)


def test_a_probe_that_is_killed_in_a_silence(tmp_path):
    wire = after_quiet_rounds(Prober(paper_rig()))
    wait(wire, 3.2)
    seconds, is_open = longest_outage(wire, tmp_path)
    assert is_open
    assert 2.7 <= seconds.expected <= 3.2


@pytest.mark.parametrize("has_events", [True, False])
def test_a_stall_is_longer_than_the_watchdog_that_it_trips(tmp_path, has_events):
    wire = after_quiet_rounds(Driver(paper_rig(), static_law()))
    backlog = [wire.next_sample() for _ in range(3)]
    wait(wire, 1.7)
    wire.controller.receive(backlog, wire.now)
    assert wire.controller.fault == "watchdog"
    assert longest_outage(wire, tmp_path, has_events) == (2.0, True)


@pytest.mark.parametrize("has_events", [True, False])
def test_a_cut_of_nine_seconds(tmp_path, has_events):
    wire = Wire(Prober(paper_rig()))
    for _ in range(50):
        wire.round()
    cut_at = wire.now
    while wire.now < cut_at + 8.999:
        wire.next_sample()
    for _ in range(50):
        wire.round()
    wire.controller.stop(wire.now)
    assert longest_outage(wire, tmp_path, has_events) == (9.0, False)


def test_the_wait_for_a_lost_packet_is_no_outage_in_mid_probe_or_at_its_end(tmp_path):
    wire = Wire(Prober(paper_rig()))
    for _ in range(3):
        for _ in range(50):
            wire.round()
        wire.hear()
        wait(wire, 1.5)
        wire.next_sample()
    wire.controller.stop(wire.now - 0.5)
    assert longest_outage(wire, tmp_path) == (2.02, False)
    log = read_log(tmp_path / "log.csv")
    assert (log.silences, examine(log).lost) == ((), 2)


def test_a_run_that_is_stopped_in_an_ordinary_round_has_no_outage(tmp_path):
    wire = after_quiet_rounds(Driver(paper_rig(), static_law()))
    wire.controller.stop(wire.now + 0.015)
    assert wire.rows[-1].interval is None
    assert longest_outage(wire, tmp_path) == (0.02, False)
