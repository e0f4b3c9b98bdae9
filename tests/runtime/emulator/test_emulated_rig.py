"""The emulator's core, against the real controllers in virtual time."""

from math import inf

import numpy as np
import pytest
from scipy.linalg import expm

from farloop_bridge.messages import Action, Command, Fault, Mode
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import Timing
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.prober import Prober
from farloop_runtime.emulator.core import LIMIT_CHECK_US, EmulatedRig
from farloop_runtime.emulator.delay_line import DelayLine
from farloop_runtime.emulator.machine import Machine
from farloop_runtime.laws.static import StaticLaw
from farloop_runtime.simulation.loop import VirtualLoop
from tests.support.wire import LIMITS, TIMING, gains, paper_rig, recorded


def replay(*round_trips):
    return Playback(DelayLog(np.array(round_trips, dtype=float)))


def joined(controller, delays):
    rig = controller.rig
    return VirtualLoop(EmulatedRig(rig, Machine(rig), delays), controller)


def running(rig=None, timing=TIMING):
    rig = rig or paper_rig()
    loop = joined(Driver(rig, StaticLaw(rig, gains(timing=timing))), replay(0.02))
    while loop.next_sample().mode is not Mode.RUNNING:
        pass
    return loop


def probed(delays, rounds, timeout=0.1):
    prober = Prober(paper_rig(), Until(rounds=rounds + 1), timeout)
    rows, _ = recorded(prober)
    joined(prober, delays).run()
    return [(row.rtt, row.late_rtt) for row in rows[:rounds]]


def test_a_probe_reads_back_the_log_in_order_with_its_losses():
    found = probed(replay(0.011, 0.0234, inf, 0.005), 6)
    assert [rtt for rtt, _ in found] == [0.011, 0.0234, None, 0.005, 0.011, 0.0234]


def test_a_stall_holds_up_the_rounds_behind_it_and_their_answers_are_timed():
    found = probed(replay(0.01, 0.25, 0.01, 0.01, 0.01), 5)
    assert found == [(0.01, None), (None, 0.25), (None, 0.15), (0.05, None), (0.01, None)]


def test_rows_are_not_spent_while_nobody_answers():
    rig = paper_rig()
    core = EmulatedRig(rig, Machine(rig), replay(0.011, 0.022, 0.033, 0.044))
    for _ in range(3):
        sample = core.step()
    core.accept(Command(sample.k, (0.0,), Action.PROBE), core.now_us)
    assert core.step().rtt == 0.011


@pytest.mark.parametrize(("transport_us", "due_us"), [(4000, 10_000), (13_000, 13_000)])
def test_the_transports_own_time_is_part_of_the_round_trip(transport_us, due_us):
    line = DelayLine(replay(0.01))
    line.sent(0, 0)
    line.put(Command(0, (0.0,)), transport_us)
    assert line.due_us == due_us
    assert line.error.worst == pytest.approx((due_us - 10_000) / 1e6)


def test_two_answers_to_one_sample_share_its_round_trip_and_a_stop_waits_behind_them():
    line = DelayLine(replay(0.01, inf, 0.5))
    line.sent(0, 0)
    line.sent(1, 10)
    first, second, lost = Command(0, (1.0,)), Command(0, (2.0,)), Command(1, (3.0,))
    stop = Command(1, (), Action.STOP)
    for command in (first, second, lost, stop):
        line.put(command, 100)
    assert [(line.due_us, line.take()) for _ in range(3)] == [
        (10_000, command) for command in (first, second, stop)
    ]
    assert (line.due_us, line.lost) == (inf, 1)


def test_the_plant_moves_exactly_while_an_answer_is_in_flight():
    loop = running()
    loop.core.line.inject(replay(0.0137, 0.061, inf, 0.0002))
    M = np.array([[0, 1, 0], [49, 0, 25], [0, 0, 0]])
    for interval in (0.0137, 0.061, 0.1, 0.001):
        z, before = [*loop.core.x, *loop.core.u], loop.now
        sample = loop.next_sample()
        assert loop.now - before == pytest.approx(interval)
        assert sample.x == pytest.approx((expm(M * interval) @ z)[:2], abs=1e-13)


def test_the_output_goes_safe_at_the_watchdog_time_and_the_hand_puts_the_plant_back():
    loop = running()
    start = loop.core.x
    assert 0 < start[0] < 0.15
    loop.next_sample()
    fed, core = loop.now, loop.core
    core.line.inject(replay(inf))
    while core.u != (0.0,):
        sample = loop.next_sample()
    assert (loop.now - fed, sample.fault) == (pytest.approx(0.3), Fault.WATCHDOG)
    assert core.x != start
    loop.next_sample(until=loop.now + 0.001)
    assert (core.x, core.u, core.device.mode) == (start, (0.0,), Mode.FAULT)


def test_a_limit_is_caught_between_two_samples():
    rig = paper_rig("[limits]\nstate = [0.1, inf]\n[timing]\nwatchdog = 1")
    loop = running(rig, Timing(0.001))
    loop.core.line.inject(replay(inf))
    started, tilt = loop.now, loop.core.x[0]
    assert loop.next_sample().fault is Fault.LIMIT
    assert 0 <= loop.now - started - np.arccosh(0.1 / tilt) / 7 <= LIMIT_CHECK_US / 1e6


def test_a_board_in_its_own_units_moves_the_plant_just_the_same():
    calibration = """
        [calibration]
        x1 = { scale = 0.003, offset = 512, sign = -1 }
        u1 = { scale = 0.01, offset = 128 }
    """
    plain, counts = running(), running(paper_rig(LIMITS + calibration))
    for _ in range(20):
        true, raw = plain.next_sample(), counts.next_sample()
        assert counts.core.x + counts.core.u == pytest.approx(plain.core.x + plain.core.u)
        assert (raw.x[0], raw.u[0]) == pytest.approx(
            (512 - true.x[0] / 0.003, 128 + true.u[0] * 100)
        )
