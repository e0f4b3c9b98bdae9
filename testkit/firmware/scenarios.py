"""The device's rules, one story each. They test the Python device, and their bytes are the vectors.

After a change, `python -m testkit.firmware.vectors` writes the vectors again.
"""

from math import inf, nan

from farloop_bridge.codecs.frame import frame, unframe
from farloop_bridge.messages import Action, Bound, BoundKind, Fault, Mode, Status
from testkit.firmware.bench import CONFIG, OWNER, SAFE, TEST_CAPABILITY

ARM, DRIVE, HOLD, PROBE, STOP = Action.ARM, Action.DRIVE, Action.HOLD, Action.PROBE, Action.STOP
INPUT, STATE, ENGAGE = BoundKind
OWN_STATUS = Status(0.3, CONFIG.input, CONFIG.state, CONFIG.engage, 75)
SCENARIOS = []


def scenario(story):
    SCENARIOS.append(story)
    return story


def assert_released(bench, fault):
    assert bench.device.output == SAFE
    sample = bench.poll()
    assert (sample.mode, sample.fault) == (Mode.FAULT if fault else Mode.DISARMED, fault)
    assert (sample.u, sample.owner, sample.status) == (SAFE, 0, OWN_STATUS)


@scenario
def it_boots_disarmed_and_samples_once_a_second(bench):
    first = bench.sample
    assert (first.mode, first.u, first.rtt, first.status) == (Mode.DISARMED, SAFE, None, OWN_STATUS)
    assert bench.wait(us=999_999).poll() is None
    second = bench.wait(us=1).poll()
    assert (second.k, second.status) == ((first.k + 1) % 2**32, None)
    assert (second.clock_us - first.clock_us) % 2**32 == 1_000_000


@scenario
def an_unarmed_device_times_the_link_and_never_drives(bench):
    for action in PROBE, DRIVE, HOLD:
        sample = bench.round(action)
        assert (sample.mode, sample.u, sample.rtt) == (Mode.DISARMED, SAFE, 0.01)
    assert bench.round(PROBE, boot=0, wants_status=True).status == OWN_STATUS


@scenario
def a_probes_times_lapse_after_three_silent_rounds(bench):
    bench.round(PROBE)
    assert all(bench.wait(50).poll() for _ in range(3))
    assert bench.wait(999).poll() is None
    assert bench.wait(1).poll()
    bench.round(PROBE, timeout=None)
    assert bench.wait(999).poll() is None
    assert bench.wait(1).poll()


@scenario
def a_late_probe_still_sets_the_times(bench):
    slow = bench.command(PROBE, timeout=2.0)
    bench.wait(1000).poll()
    bench.wait(500).send(**slow._asdict())
    assert bench.wait(1499).poll() is None
    assert bench.wait(1).poll().late == ((slow.k, 1.5),)


@scenario
def a_run_starts_only_inside_engage_and_with_the_next_command(bench):
    bench.x = (3.0, 0.0)
    armed = bench.round(ARM)
    assert (armed.mode, armed.owner, armed.armings) == (Mode.WAITING, OWNER, 1)
    for bench.x in (3.0, 0.0), (0.25, 0.0), (0.0, -2.0), (nan, 0.0), (0.0, inf):
        assert bench.round()[2:6] == (SAFE, 0.01, True, Mode.WAITING)
    bench.x = (0.125, -1.5)
    assert bench.round(HOLD).mode is bench.round(ARM).mode is Mode.WAITING
    started = bench.round()
    assert (started.mode, started.u, started.armings) == (Mode.RUNNING, SAFE, 1)
    assert started.status == OWN_STATUS
    assert bench.round(u=(-2.0,)).u == (-2.0,)


@scenario
def engaging_outside_the_state_limits_is_a_fault_and_never_drives(bench):
    bench.x = (0.0, 1.0)
    bench.round(ARM, bounds=(Bound(STATE, 1, -0.5, 0.5),))
    assert bench.round()[2:6] == (SAFE, 0.01, True, Mode.RUNNING)
    sample = bench.round()
    assert (sample.mode, sample.fault, sample.u) == (Mode.FAULT, Fault.LIMIT, SAFE)


@scenario
def an_arm_must_name_this_boot_this_count_and_an_owner(bench):
    for changes in {"boot": 0}, {"boot": 8}, {"armings": 1}, {"owner": 0}:
        assert bench.round(ARM, **changes) is None
    assert (bench.device.mode, bench.dropped) == (Mode.DISARMED, {"invalid": 3, "stale": 1})


@scenario
def commands_are_clipped_and_the_sample_says_so(bench):
    bench.start()
    assert [bench.round(u=(u,)).u[0] for u in (3.5, -1e300, 3.0, -0.5)] == [3, -3, 3, -0.5]


@scenario
def an_early_command_waits_for_the_minimum_interval(bench):
    bench.start()
    assert bench.round(u=(2.0,), min_interval=0.025) is None
    assert bench.wait(us=14_999).poll() is None
    assert bench.device.output == (1.0,)
    bench.x = (0.5, 0.25)
    sample = bench.wait(us=1).poll()
    assert (sample.x, sample.u, sample.rtt) == ((0.5, 0.25), (2.0,), 0.01)


@scenario
def a_timeout_keeps_the_input_and_the_late_answer_is_only_timed(bench):
    bench.start()
    late = bench.command(u=(2.0,))
    assert bench.wait(us=49_999).poll() is None
    assert bench.wait(us=1).poll()[2:4] == ((1.0,), None)
    bench.wait(20).send(**late._asdict())
    bench.send(**late._asdict())
    assert (bench.poll(), bench.device.output) == (None, (1.0,))
    assert bench.round().late == ((late.k, 0.07),)
    assert (bench.round().late, bench.dropped) == ((), {"late": 1, "stale": 1})


@scenario
def an_answer_at_the_timeout_counts_and_one_after_it_does_not(bench):
    bench.start()
    bench.wait(50).send(u=(2.0,))
    assert bench.poll()[2:4] == ((2.0,), 0.05)
    bench.wait(us=50_001).send(u=(-2.0,))
    assert bench.poll()[2:4] == ((2.0,), None)


@scenario
def after_a_backlog_only_the_newest_answer_is_applied(bench):
    bench.start()
    bench.round(timeout=0.02)
    backlog = []
    for _ in range(10):
        backlog.append(bench.command(u=(-3.0,)))
        bench.wait(20).poll()
    bench.receive(b"".join(bench.frame(**old._asdict()) for old in reversed(backlog)))
    assert (bench.poll(), bench.device.output) == (None, (1.0,))
    sample = bench.round(u=(2.0,))
    assert (sample.u, bench.dropped) == ((2.0,), {"late": 7, "stale": 3})
    assert [k for k, _ in sample.late] == [old.k for old in backlog[3:]]


@scenario
def an_answer_too_late_for_a_message_is_not_reported(bench):
    bench.round(PROBE, timeout=16.0)
    bench.wait(16_001).send(PROBE)
    assert (bench.poll().late, bench.dropped) == ((), {"late": 1})


@scenario
def the_watchdog_acts_from_the_timer_alone_and_latches(bench):
    bench.start()
    bench.wait(us=299_999).guard()
    assert bench.device.output == (1.0,)
    bench.wait(us=1).guard()
    assert_released(bench, Fault.WATCHDOG)
    for action in DRIVE, PROBE, HOLD:
        assert bench.round(action)[2:7] == (SAFE, 0.01, True, Mode.FAULT, Fault.WATCHDOG)
    bench.send(STOP)
    assert bench.device.mode is Mode.FAULT
    bench.start()
    assert (bench.sample.fault, bench.sample.armings) == (None, 2)


@scenario
def a_command_cannot_revive_a_watchdog_that_has_run_out(bench):
    bench.start()
    bench.round(timeout=None)
    assert bench.wait(299).poll() is None
    bench.wait(1).send(timeout=None)
    assert_released(bench, Fault.WATCHDOG)


@scenario
def the_watchdog_while_waiting_is_no_fault(bench):
    bench.round(ARM)
    bench.wait(300).guard()
    bench.trip()
    assert_released(bench, None)


@scenario
def nothing_but_a_fresh_finite_command_of_the_owner_feeds_the_watchdog(bench):
    bench.start()
    old = bench.command()
    for _ in range(5):
        bench.wait(50).poll()
    bench.wait(40)
    for changes in (
        {"u": (nan,)},
        {"u": (-inf,)},
        {"k": (bench.sample.k + 1) % 2**32},
        {"boot": 0},
        {"boot": 8},
        {"owner": 5},
        {"u": ()},
        {"u": (1.0, 1.0)},
        {"timeout": 0.0},
        {"watchdog": 0.0},
        {"min_interval": 0.06},
        {"action": ARM},
        {"action": HOLD},
        {"action": PROBE},
        {"action": PROBE, "k": old.k},
        {"bounds": (Bound(INPUT, 0, -1.0, 1.0),)},
    ):
        bench.send(**{"u": (2.0,)} | changes)
    assert (bench.poll(), bench.device.output) == (None, (1.0,))
    assert bench.dropped == {"malformed": 2, "stale": 3, "foreign": 1, "invalid": 9, "late": 1}
    bench.wait(10).guard()
    assert_released(bench, Fault.WATCHDOG)


@scenario
def a_broken_limit_or_sensor_is_a_fault_at_once(bench):
    for x, fault in (
        ((0.875, 0.0), Fault.LIMIT),
        ((-0.875, 0.0), Fault.LIMIT),
        ((nan, 0.0), Fault.SENSOR),
        ((0.0, -inf), Fault.SENSOR),
    ):
        bench.x = (0.0, 0.0)
        bench.start()
        bench.x = (0.75, 2.0**100)
        assert bench.round(u=(2.0,), min_interval=0.02) is None
        bench.x = x
        sample = bench.wait(1).poll()
        assert (sample.mode, sample.fault, sample.u) == (Mode.FAULT, fault, SAFE)


@scenario
def the_board_may_raise_a_fault_of_its_own(bench):
    bench.trip()
    assert bench.device.mode is Mode.DISARMED
    bench.start()
    bench.trip()
    assert_released(bench, Fault.BOARD)


@scenario
def anyone_may_stop_it_but_not_a_stop_from_an_earlier_run(bench):
    bench.start()
    earlier = bench.frame(STOP)
    bench.receive(earlier)
    assert_released(bench, None)
    bench.start()
    bench.receive(earlier)
    bench.send(STOP, boot=8)
    assert (bench.device.mode, bench.dropped) == (Mode.RUNNING, {"stale": 2})
    bench.send(u=(2.0,), min_interval=0.02)
    bench.send(STOP, k=0, u=(), boot=0, armings=0, owner=0)
    assert_released(bench, None)


@scenario
def a_second_controller_cannot_take_an_armed_device(bench):
    bench.round(ARM)
    assert bench.round(ARM, owner=5) is bench.round(PROBE, owner=0) is bench.round(PROBE) is None
    assert bench.round(standby=9).owner == OWNER


@scenario
def a_replayed_run_moves_nothing(bench):
    first_k, recording = bench.sample.k, [bench.frame(ARM)]
    for _ in range(3):
        bench.wait(10).receive(recording[-1])
        bench.poll()
        recording.append(bench.frame())
    assert bench.device.output == (1.0,)
    bench.wait(300).poll()
    for reboot in False, True:
        if reboot:
            bench.reboot(8, first_k)
        for data in recording:
            bench.wait(10).receive(data)
            bench.poll()
            assert (bench.device.armed, bench.device.output) == (False, SAFE)


@scenario
def guards_tighten_until_the_next_arming_and_never_loosen(bench):
    asked = Bound(INPUT, 0, -1.0, 9.0), Bound(STATE, 1, -inf, 2.0), Bound(STATE, 1, -4.0, inf)
    status = bench.round(ARM, watchdog=0.1, bounds=asked).status
    assert status[:3] == (0.1, ((-1.0, 3.0),), ((-0.75, 0.75), (-4.0, 2.0)))
    asked = Bound(INPUT, 0, -3.0, 0.5), Bound(ENGAGE, 0, -1.0, 0.0), Bound(ENGAGE, 1, 0.0, 0.0)
    status = bench.round(HOLD, bounds=asked, wants_status=True).status
    assert (status.input, status.engage) == (((-1.0, 0.5),), ((-0.125, 0.0), (0.0, 0.0)))
    bench.round()
    assert bench.round().u == (0.5,)
    bench.wait(100).guard()
    assert_released(bench, Fault.WATCHDOG)
    assert bench.round(ARM, watchdog=5.0).status == OWN_STATUS


@scenario
def one_bad_bound_voids_the_whole_command(bench):
    good = Bound(INPUT, 0, -1.0, 1.0)
    for action in ARM, HOLD:
        for bad in (
            Bound(INPUT, 1, -1.0, 1.0),
            Bound(STATE, 2, -1.0, 1.0),
            Bound(STATE, 0, 0.5, -0.5),
            Bound(STATE, 0, 1.0, 2.0),
            Bound(STATE, 1, inf, inf),
            Bound(STATE, 1, -inf, -inf),
            Bound(STATE, 1, nan, 1.0),
            Bound(STATE, 1, 1.0, nan),
            Bound(INPUT, 0, 2.0, 3.0),
        ):
            bench.send(action, bounds=(good, bad))
        assert bench.poll() is None
        assert bench.round(action, wants_status=True).status == OWN_STATUS
    assert bench.dropped == {"invalid": 14, "malformed": 4}


@scenario
def unknown_extensions_are_skipped_and_broken_payloads_refused(bench):
    bench.start()
    payload = bytes(unframe(bench.frame(u=(2.0,))))
    broken = [
        b"\x22" + payload[1:],
        b"\x11" + payload[1:],
        payload[:19],
        payload[:23],
        payload[:2] + b"\x05" + payload[3:],
        payload[:14] + b"\xff\xff\xff" + payload[17:],
        payload[:17] + b"\xfe\xff\xff" + payload[20:],
        payload + b"\x63",
        payload + b"\x63\x02\x00",
        payload + b"\x01\x02\x01\x01",
        payload + b"\x01\x03\xff\xff\xff",
        payload + b"\x02\x01\x00",
        payload + b"\x02\x0a\x03" + bytes(9),
        payload + b"\x03\x00",
        payload + b"\x63\x2e" + bytes(46),
        b"",
    ]
    bench.receive(b"".join(map(frame, broken)) + b"\x01\x00" + b"\x55" * 300 + b"\x00")
    assert (bench.poll(), bench.dropped) == (None, {"malformed": len(broken) + 2})
    bench.receive(frame(payload + b"\x63\x2d" + bytes(45)))
    assert bench.poll().u == (2.0,)


@scenario
def the_widest_rig_fits_with_every_extension(bench, capabilities=0):
    wide = (-1.2345678, 1.2345678)
    guards = {"input": (wide,) * 8, "state": (wide,) * 16, "engage": (wide,) * 16}
    bench.reboot(8, bench.sample.k, capabilities, safe_output=(0.1,) * 8, **guards)
    bench.x = (0.3,) * 16
    bench.start()
    bench.round(timeout=0.01)
    backlog = []
    for _ in range(8):
        bench.wait(10).poll()
        backlog.append(bench.frame())
    bench.receive(bench.frame(STOP) + b"".join(backlog))
    sample = bench.poll()
    assert (len(sample.late), len(sample.status.engage)) == (8, 16)


@scenario
def capabilities_come_with_every_status_and_with_no_other_sample(bench):
    status = OWN_STATUS._replace(capabilities=TEST_CAPABILITY)
    assert bench.reboot(8, capabilities=TEST_CAPABILITY).status == status
    assert bench.round(PROBE).status is None
    assert bench.round(PROBE, wants_status=True).status == status
    assert bench.round(ARM).status == bench.round().status == status
    assert bench.round().status is None
    assert bench.round(STOP).status == status
    assert bench.reboot(9).status == OWN_STATUS


@scenario
def the_widest_rig_fits_with_capabilities_too(bench):
    the_widest_rig_fits_with_every_extension(bench, TEST_CAPABILITY)
    assert bench.sample.status.capabilities == TEST_CAPABILITY
