"""`[hardware] faults`, in virtual time."""

from dataclasses import replace

import numpy as np
import pytest

import farloop
from farloop.files.rig import parse_rig
from farloop.files.shipped import shipped_rig
from farloop_bridge.messages import Mode
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import Timing
from farloop_runtime.controller.driver import Driver
from farloop_runtime.emulator.core import EmulatedRig
from farloop_runtime.emulator.machine import Machine
from farloop_runtime.laws.linear import law_for
from farloop_runtime.simulation.loop import VirtualLoop
from farloop_runtime.simulation.path import SimulatedRun
from farloop_runtime.simulation.paths import simulate_paths
from farloop_runtime.simulation.simulator import simulator_for
from tests.support.wire import LIMITS, gains, paper_rig

STEADY = DelayLog(np.array([0.02]))
GAINS = gains(timing=Timing(0.0, 0.05))


def rig_with(faults, more=LIMITS):
    return paper_rig(f"{more}\n[hardware]\nfaults = [{faults}]\n")


def heard(faults, until, seed=0):
    """The rounds that the controller saw."""
    rng = np.random.default_rng(seed)
    run, rounds = SimulatedRun(rig_with(faults), GAINS, Playback(STEADY), rng=rng), []
    run.driver.on_round.append(rounds.append)
    assert run.run(until) is None
    return rounds


def test_an_outage_loses_samples_and_answers():
    rounds = heard('{ at = "1.01 s", outage = "150 ms" }', 2)
    seen = [row.t for row in rounds if row.x]
    assert [t for t in seen if 0.99 < t < 1.21] == pytest.approx([1.0, 1.2])


@pytest.mark.parametrize(
    ("fault", "reason", "time"),
    [('outage = "400 ms"', "watchdog", 1.3), ("reboot = true", "reboot", 1.01)],
)
def test_every_path_meets_it_however_many_there_are(fault, reason, time):
    rig = rig_with(f'{{ at = "1.01 s", {fault} }}')
    result = simulate_paths(rig, GAINS, STEADY, paths=130, rounds=70)
    assert (result.falls, result.warnings) == ({reason: 130}, [])
    path = result.trajectories[0]
    assert (path.t[-1], path.u[-1, 0]) == pytest.approx((time, 0))


def test_a_burst_of_loss_keeps_to_its_time_and_its_chance():
    lost = [
        [r.t for r in heard("{ at = 1, loss = 0.2, for = 6 }", 8, seed) if r.outcome == "timeout"]
        for seed in (0, 0, 1)
    ]
    assert lost[0] == lost[1] != lost[2]
    assert 1 <= min(lost[0]) < max(lost[0]) < 7
    assert len(lost[0]) == pytest.approx(0.2 * 6 / 0.026, rel=0.35)


def test_a_slower_link():
    rounds = heard("{ at = 1, slower = 1.5, for = 0.6 }", 2)
    expected = [0.03 if 0.999 < row.t < 1.599 else 0.02 for row in rounds]
    assert [row.rtt for row in rounds] == pytest.approx(expected)


def test_a_stuck_sensor_keeps_its_reading_and_then_works_again():
    rounds = heard('{ at = "100 ms", stuck = "x1", for = "90 ms" }', 0.5)
    theta = [row.x[0] for row in rounds]
    assert len(set(theta[5:10])) == 1
    assert len(set(theta)) == len(theta) - 4
    assert len({row.x[1] for row in rounds}) == len(rounds)


def test_an_estimated_rate_reads_zero_while_its_position_is_stuck():
    rig = parse_rig(shipped_rig("pendulum") + 'faults = [{ at = 0.1, stuck = "theta" }]')
    run = SimulatedRun(rig, GAINS, Playback(STEADY))
    assert run.run(10) == "unseen"
    assert run.core.machine.measure()[1] == 0


def test_with_no_timeout_and_no_watchdog_an_outage_stalls_the_loop():
    rig = rig_with("{ at = 0.51, outage = 0.1 }", LIMITS + '[timing]\nwatchdog = "none"')
    assert simulate_paths(rig, gains(timing=Timing()), STEADY, paths=1).falls == {"stalled": 1}


def test_a_fault_changes_nothing_before_its_time_and_one_not_met_is_warned_of():
    late, law = rig_with('{ at = "60 s", loss = 0.5 }'), ([[-4.5, -0.66]], [[-0.72]])
    delays = np.linspace(0.01, 0.03, 50)
    with pytest.warns(UserWarning, match="3 of 3 paths ended before the burst of loss at"):
        result = farloop.simulate(late, law, delays, paths=3)
    assert (result.rms == farloop.simulate(rig_with(""), law, delays, paths=3).rms).all()


def test_each_run_meets_the_faults_anew():
    rig = rig_with('{ at = "500 ms", reboot = true }')
    core, lasted = EmulatedRig(rig, Machine(rig), Playback(STEADY)), []
    for _ in range(2):
        loop, running = VirtualLoop(core, Driver(rig, law_for(rig, GAINS))), []
        while (sample := loop.next_sample(100)).mode is Mode.RUNNING or not running:
            running += [loop.now] * (sample.mode is Mode.RUNNING)
        lasted.append(loop.now - running[0])
    assert lasted == pytest.approx([0.5, 0.5])
    assert core.device.boot == 3


def test_no_verdict_meets_them():
    assert simulator_for(rig_with("{ at = 0, reboot = true }", "")) is None
    driven = simulator_for(rig_with("{ at = 0.1, reboot = true }")).release(GAINS, 0)
    driven.play(np.full(50, 0.02))
    assert driven.fall is None


@pytest.mark.parametrize("sent", [False, True])
def test_an_outage_in_a_log_happens_in_every_seed_from_its_start_row(sent):
    log = DelayLog(np.array([0.02] * 250 + [0.6] + [0.02] * 750))
    log = replace(log, sent=np.cumsum(log.round_trips) - log.round_trips) if sent else log

    def falls(**options):
        return simulate_paths(paper_rig(LIMITS), GAINS, log, **options).falls

    for seed in range(5):
        assert falls(paths=1, seed=seed, duration=5.4, start_row=1) == {"watchdog": 1}
    assert not falls(paths=2, duration=5.2, start_row=1)
    assert falls(paths=130, rounds=10, start_row=251).total() == 130
    assert not falls(paths=130, rounds=10, start_row=252)


def test_a_duration_ends_each_path_at_that_time():
    rig, delays = paper_rig(LIMITS), DelayLog(np.linspace(0.01, 0.03, 400))
    result = simulate_paths(rig, GAINS, delays, paths=5, duration=2)
    assert all(1.97 <= path.t[-1] <= 2 for path in result.trajectories)
    assert result.standing.tolist() == [5] * min(len(path.t) for path in result.trajectories)
    assert len(simulate_paths(rig, GAINS, delays, paths=1, duration=2, rounds=7).rms) == 8
    assert len(simulate_paths(rig, GAINS, STEADY, paths=1, duration=50).rms) == 2501


@pytest.mark.parametrize(
    "bad",
    [{"duration": 0}, {"duration": "1"}, {"duration": 1e9}, {"start_row": 0}, {"start_row": 2}],
)
def test_a_bad_duration_or_row(bad):
    with pytest.raises(InputError, match=r"duration|start row"):
        simulate_paths(paper_rig(), GAINS, STEADY, **bad)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("{ outage = 1 }", "no `at`"),
        ("{ at = 1 }", "found no fault"),
        ("{ at = 1, outage = 1, reboot = true }", "outage and reboot"),
        ("{ at = 1, outtage = 1 }", 'Did you mean "outage"'),
        ("{ at = -1, outage = 1 }", "faults.at"),
        ("{ at = 1, outage = 0 }", "above 0"),
        ("{ at = 1, outage = 1, for = 1 }", "itself the length"),
        ("{ at = 1, loss = 30 }", "0.3 for 30%"),
        ('{ at = 1, slower = "50 ms" }', "how many times"),
        ("{ at = 1, reboot = false }", "expected true"),
        ('{ at = 1, stuck = "thetta" }', "thetta"),
        ('"outage"', "a table"),
    ],
)
def test_a_bad_entry_is_refused_with_its_place(entry, words):
    with pytest.raises(InputError, match=r"line \d+, hardware.faults") as caught:
        rig_with(entry)
    assert words in str(caught.value)
