"""The rules of the fallback, of bounds while running, and of re-arming. They follow the others."""

from math import inf, nan

from farloop_bridge.codecs.frame import frame, unframe
from farloop_bridge.messages import Action, Bound, Fault, GainsPart, Mode
from testkit.firmware.bench import CONFIG, OPTIONS, SAFE
from testkit.firmware.scenarios import (
    ARM,
    ENGAGE,
    HOLD,
    INPUT,
    PROBE,
    SCENARIOS,
    STATE,
    STOP,
    scenario,
)

__all__ = ["SCENARIOS"]

REARM = Action.REARM
GAINS = {"fallback_gains": GainsPart(0, (-4.0, -0.5)), "fallback_bias": (0.25,)}
TILTED, CAUGHT = (0.25, 1.0), (-1.25,)
"""A state, and what those gains make of it."""
BROKEN_EXTENSIONS = (
    b"\x04\x03\x01\x01\x01",
    b"\x04\x04" + (600_000_001).to_bytes(4, "little"),
    b"\x05\x00",
    b"\x05\x01\x00",
    b"\x05\x04" + bytes(4),
    b"\x05\x05\x00\x00\x00\x80\x7f",
    b"\x06\x00",
    b"\x06\x05" + bytes(5),
    b"\x06\x04\x00\x00\xc0\x7f",
)


def reboot(bench, fallback=0.0, **changes):
    return bench.reboot(8, bench.sample.k, OPTIONS, fallback=fallback, **changes)


def run_with(bench, gains=GAINS, action=ARM, **arm):
    bench.x = (0.0, 0.0)
    assert bench.round(action, **arm).mode is bench.round(HOLD, **gains).mode is Mode.WAITING
    bench.round()
    assert bench.round().u == (1.0,)
    bench.x = TILTED


def take_over(bench, fallback=1.0, **arm):
    reboot(bench, fallback)
    run_with(bench, **arm)
    sample = bench.wait(50).poll()
    assert (sample.mode, sample.u, sample.fallback) == (Mode.RUNNING, CAUGHT, 0.0)


def assert_cut_by_the_timer_after(bench, us):
    bench.wait(us=us - 1).guard()
    assert bench.device.mode is Mode.RUNNING
    bench.wait(us=1).guard()
    assert (bench.device.fault, bench.device.output) == (Fault.WATCHDOG, SAFE)


@scenario
def a_status_names_the_options_and_the_fallbacks_time(bench):
    assert reboot(bench).status[4:] == (75, 6, 0.0)
    assert reboot(bench, 15.0).status[4:] == (123, 7, 15.0)
    assert bench.round(ARM, fallback=16.0).status.fallback == 15.0
    bench.round(STOP)
    assert bench.round(ARM, fallback=2.0).status.fallback == 2.0
    assert bench.round(HOLD, fallback=9.0, wants_status=True).status.fallback == 2.0
    assert bench.round(STOP).status.fallback == 15.0


@scenario
def at_a_timeout_the_fallback_drives_at_every_poll_and_is_clipped(bench):
    take_over(bench)
    for bench.x, u in ((0.5, 0.0), -1.75), ((0.0, -99.0), 3.0), ((0.0, 99.0), -3.0):
        assert (bench.wait(1).poll(), bench.device.output) == (None, (u,))
    bench.x = (0.1, 0.7)
    assert bench.wait(47).poll().fallback == 0.05


@scenario
def three_timely_answers_in_a_row_end_a_takeover(bench):
    take_over(bench, 0.2)
    assert [bench.round()[2:4] for _ in range(2)] == [(CAUGHT, 0.01)] * 2
    assert bench.wait(50).poll().fallback == 0.07
    assert [bench.round().u for _ in range(3)] == [CAUGHT, CAUGHT, (1.0,)]
    assert bench.sample.fallback is None
    assert_cut_by_the_timer_after(bench, 300_000)
    assert bench.poll().fallback is None


@scenario
def the_timer_ends_a_takeover_at_the_fallbacks_time(bench):
    reboot(bench, 15.0)
    run_with(bench, fallback=0.5)
    for _ in range(4):
        assert bench.wait(100).poll().u == CAUGHT
    assert_cut_by_the_timer_after(bench, 200_000)
    sample = bench.poll()
    assert (sample.fallback, sample.may_rearm) == (0.5, True)
    assert bench.round(PROBE).fallback is None


@scenario
def a_fallback_may_be_shorter_than_the_watchdog_or_last_ten_minutes(bench):
    take_over(bench, 0.001)
    assert_cut_by_the_timer_after(bench, 1000)
    reboot(bench, 600.0, watchdog=16.0)
    run_with(bench)
    assert [bench.wait(15_000).poll().fallback for _ in range(40)] == list(range(0, 600, 15))
    assert_cut_by_the_timer_after(bench, 15_000_000)
    assert bench.wait(5).poll().fallback == 600.0


@scenario
def without_polls_the_fallbacks_input_is_held_only_for_the_watchdog(bench):
    take_over(bench)
    bench.wait(40).send()
    assert_cut_by_the_timer_after(bench, 260_000)


@scenario
def limits_stops_and_trips_act_in_a_takeover(bench):
    for x, fault in ((0.875, 0.0), Fault.LIMIT), ((0.0, nan), Fault.SENSOR):
        take_over(bench)
        bench.x = x
        sample = bench.wait(2).poll()
        assert (sample.fault, sample.u, sample.fallback) == (fault, SAFE, 0.002)
        assert sample.may_rearm == (fault is Fault.LIMIT)
    take_over(bench)
    assert bench.round(STOP)[2:6] == (SAFE, None, True, Mode.DISARMED)
    take_over(bench)
    bench.trip()
    assert (bench.device.output, bench.poll().fault) == (SAFE, Fault.BOARD)


@scenario
def a_sum_beyond_float32_is_a_sensor_fault_and_not_full_power(bench):
    reboot(bench, 1.0)
    run_with(bench, GAINS | {"fallback_gains": GainsPart(1, (4.0,))})
    bench.x = (0.0, 3e38)
    sample = bench.wait(50).poll()
    assert (sample.fault, sample.u, sample.may_rearm) == (Fault.SENSOR, SAFE, False)


@scenario
def the_fallback_needs_this_armings_bias_and_a_time(bench):
    take_over(bench)
    for gains, arm in ({}, GAINS), (GAINS, {"fallback": 0.0}):
        bench.round(STOP)
        run_with(bench, gains, **arm)
        assert bench.wait(50).poll()[2:4] == ((1.0,), None)
        assert bench.sample.fallback is None
    bench.round(STOP)
    bench.round(ARM)
    bench.round(HOLD, fallback_bias=(0.5,))
    assert bench.wait(50).poll().u == SAFE
    bench.x = (0.125, 1.0)
    bench.round()
    assert bench.wait(50).poll().u == (0.5,)


@scenario
def a_running_device_takes_a_bias_but_no_gains(bench):
    reboot(bench, 1.0)
    run_with(bench, {"fallback_gains": GAINS["fallback_gains"]})
    assert bench.round(**GAINS) is None
    assert bench.round(fallback_bias=(1.25,), bounds=(Bound(INPUT, 1, 0.0, 1.0),)) is None
    assert bench.wait(30).poll().fallback is None
    bench.round(fallback_bias=(1.25,))
    assert (bench.wait(50).poll().u, bench.dropped) == ((-0.25,), {"invalid": 2})


@scenario
def gains_that_do_not_fit_are_invalid_and_broken_ones_malformed(bench):
    reboot(bench, 1.0)
    bench.round(ARM)
    bench.send(HOLD, fallback_gains=GainsPart(1, (1.0, 1.0)))
    bench.send(HOLD, fallback_bias=(1.0, 1.0))
    for extension in BROKEN_EXTENSIONS:
        bench.receive(frame(unframe(bench.frame(HOLD)) + extension))
    assert bench.dropped == {"invalid": 2, "malformed": len(BROKEN_EXTENSIONS)}


@scenario
def a_device_without_a_fallback_skips_its_extensions_broken_or_not(bench):
    for capabilities in 0, OPTIONS:
        bench.reboot(8, bench.sample.k, capabilities)
        run_with(bench, fallback=1.0)
        for extension in BROKEN_EXTENSIONS:
            bench.receive(frame(unframe(bench.frame(**GAINS)) + extension))
            assert bench.poll().rtt == 0
        assert (bench.wait(50).poll().u, bench.dropped) == ((1.0,), {})


@scenario
def a_running_device_narrows_its_bounds_and_never_widens_them(bench):
    reboot(bench, 1.0)
    run_with(bench)
    assert bench.round(bounds=(Bound(INPUT, 0, -0.5, 0.5),)).u == (0.5,)
    status = bench.round(bounds=(Bound(INPUT, 0, -9.0, inf),), wants_status=True).status
    assert status.input == ((-0.5, 0.5),)
    assert bench.wait(50).poll().u == (-0.5,)
    assert bench.round(bounds=(Bound(STATE, 0, -0.125, 0.125),)).fault is Fault.LIMIT


@scenario
def a_rearm_may_follow_only_the_watchdog_or_a_limit(bench):
    reboot(bench)
    assert bench.round(REARM) is None
    bench.start()
    assert bench.wait(300).poll().may_rearm
    assert bench.round(REARM, armings=0) is None
    assert bench.round(PROBE).may_rearm
    assert bench.round(REARM)[5:9] == (Mode.WAITING, None, 8, 2)
    assert not bench.round(REARM).may_rearm
    assert bench.wait(300).poll().mode is Mode.DISARMED
    run_with(bench, action=REARM)
    bench.x = (1.0, 0.0)
    assert bench.poll().fault is Fault.LIMIT
    run_with(bench, action=REARM)
    for end in bench.trip, lambda: bench.send(STOP):
        end()
        assert not bench.poll().may_rearm
        assert bench.round(REARM) is None
        run_with(bench)


@scenario
def a_stop_or_a_trip_after_the_fault_forbids_a_rearm(bench):
    reboot(bench)
    for end in bench.trip, lambda: bench.send(STOP):
        bench.start()
        assert bench.wait(300).poll().may_rearm
        end()
        assert (bench.poll().fault, bench.sample.may_rearm) == (Fault.WATCHDOG, False)
        end()
        assert bench.round(REARM) is None


@scenario
def the_owner_may_rearm_a_running_device_within_the_compiled_in_guards(bench):
    take_over(bench, bounds=(Bound(STATE, 0, 0.0, 0.5),))
    for wrong in {"owner": 5}, {"armings": 0}, {"bounds": (Bound(STATE, 0, 1.0, 2.0),)}:
        assert (bench.round(REARM, **wrong), bench.device.output) == (None, CAUGHT)
    sample = bench.round(REARM, bounds=(Bound(STATE, 0, -2.0, -0.25),))
    assert (sample.mode, sample.u, sample.armings, sample.fallback) == (Mode.WAITING, SAFE, 2, 0.04)
    assert sample.status.state == ((-0.75, -0.25), CONFIG.state[1])


@scenario
def to_a_device_without_the_options_a_rearm_is_malformed(bench):
    bench.start()
    bench.wait(300).send(REARM)
    assert not bench.poll().may_rearm
    assert (bench.round(REARM), bench.dropped) == (None, {"malformed": 2})


@scenario
def the_widest_rigs_fit_with_the_options(bench):
    wide = (-1.2345678, 1.2345678)
    for n, m, fallback in (16, 8, 0.0), (16, 7, 16.843009), (15, 8, 16.843009):
        guards = {"input": (wide,) * m, "state": (wide,) * n, "engage": (wide,) * n}
        reboot(bench, fallback, safe_output=(0.1,) * m, **guards)
        bench.x = (0.3,) * n
        bench.round(ARM)
        if fallback:
            assert bench.round(HOLD, fallback_gains=GainsPart(0, (0.1,) * 9)) is None
            assert bench.round(
                HOLD,
                watchdog=0.1,
                bounds=(Bound(ENGAGE, 0, -1.1, 1.1),) * 3,
                standby=5,
                fallback=1.0,
                fallback_gains=GainsPart(n * m - 8, (0.1,) * 8),
                fallback_bias=(0.1,) * m,
            )
        bench.round()
        bench.round(timeout=0.01)
        backlog = []
        for _ in range(8):
            bench.wait(10).poll()
            backlog.append(bench.frame())
        bench.wait(11).receive(b"".join(backlog))
        bench.x = (2.1,) * n
        sample = bench.poll()
        assert (len(sample.late), sample.may_rearm) == (8, True)
        assert sample.fallback == (0.081 if fallback else None)
