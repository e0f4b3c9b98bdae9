"""The real Uno sketch in simavr, balancing a cart-pole through its pins for the real commands."""

import csv
import json
import os
import random
import subprocess
from contextlib import contextmanager
from math import pi
from types import SimpleNamespace

import pytest

from testkit.environment import FARLOOP, farloop
from testkit.firmware import build
from testkit.firmware.uno_rig import UnoRig

pytestmark = pytest.mark.firmware

WATCHDOG_S = 0.3
HARDWARE_WATCHDOG_S = 0.033


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """What a newcomer does: init, flash, probe, design."""
    folder = tmp_path_factory.mktemp("cartpole")
    assert farloop("init", "cartpole", folder, "--sketch").returncode == 0
    sketch = build.uno_program(folder / "cartpole_uno" / "cartpole_uno.ino")
    rig, log, gains = folder / "rig.toml", folder / "probe.csv", folder / "gains.json"
    with UnoRig(sketch) as uno:
        probed = farloop("probe", rig, "--link", uno.url, "--log", log, "--rounds", 500, "--json")
        assert probed.returncode == 0, probed.stderr
        assert not uno.times("motor_on")
    designed = farloop("design", rig, log, "-o", gains, "--json")
    assert designed.returncode == 0, designed.stderr
    reports = {"probe": json.loads(probed.stdout), "design": json.loads(designed.stdout)}
    return SimpleNamespace(sketch=sketch, rig=rig, gains=gains, **reports)


@pytest.fixture
def uno(project):
    with UnoRig(project.sketch) as uno:
        yield uno


@contextmanager
def balancing(project, uno, log):
    """Start `farloop run`, lift the pole by hand, and let go when the board's light comes on."""
    arguments = "run", project.rig, project.gains, "--link", uno.url, "--log", log, "--json"
    with subprocess.Popen([*FARLOOP, *arguments], stdout=subprocess.PIPE, text=True) as run:
        try:
            uno.next("command")
            uno.order("lift", 0.02)
            uno.next("light_on")
            yield run
        finally:
            run.kill()


def lean_on_the_motor(uno):
    """With the pole held at a tilt the force is never zero, so its end can be timed."""
    uno.order("hold", 0.3)
    uno.run_for(0.3)
    assert abs(uno.events["state"][-1][3]) > 1


def assert_off_by_the_watchdog_time(uno, fed, earliest):
    off = uno.next("motor_off", fed)
    uno.run_for(0.3)
    print(f"motor off {1e3 * (off - fed):.2f} ms after the last command")
    assert earliest < off - fed <= WATCHDOG_S
    assert not uno.times("motor_on", off)


def fault_of(run):
    report, _ = run.communicate(timeout=120)
    assert run.returncode == 1
    return json.loads(report)["fault"]


def test_the_link_is_probed_and_the_design_holds(project):
    assert (project.probe["rounds"], project.probe["timeouts"]) == (500, 0)
    assert project.design["verdict"] != "fails"
    assert project.design["lambda"] < 1


def test_it_balances_for_20_s_through_a_clock_wrap_and_stops_when_killed(project, uno, tmp_path):
    # micros() is 1024 times this count.
    wrap = uno.store("timer0_overflow_count", (2**32 - 15_000_000) // 1024) + 15
    with balancing(project, uno, tmp_path / "run.csv") as run:
        start = uno.next("light_on")
        uno.run_for(8)
        uno.order("push", 0.3)
        uno.next("state", start + 20)
        states = [state for state in uno.events["state"] if state[0] > start]
        position, theta = (max(abs(state[i]) for state in states) for i in (1, 2))
        print(f"within {position:.3f} m and {theta:.3f} rad")
        assert start < wrap < start + 19
        assert not uno.times("light_off")
        assert position < 0.5
        assert 0.02 < theta < 0.2
        lean_on_the_motor(uno)
        run.kill()
        run.wait()
        uno.run_for(0.1)
        assert_off_by_the_watchdog_time(uno, uno.times("command")[-1], WATCHDOG_S - 0.003)
    with (tmp_path / "run.csv").open() as file:
        rows = list(csv.DictReader(file))[:-1]
    times = [float(row["t_s"]) for row in rows]
    assert times == sorted(times)
    assert times[-1] - times[0] == pytest.approx(uno.times("command")[-1] - start, abs=1.5)


def test_the_timer_cuts_the_motor_when_loop_hangs(project, uno, tmp_path):
    with balancing(project, uno, tmp_path / "run.csv") as run:
        lean_on_the_motor(uno)
        uno.order("hang_loop")
        hung = uno.next("hung")
        fed = max(time for time in uno.times("command") if time < hung)
        # The hang may have come before loop() had read that command.
        assert_off_by_the_watchdog_time(uno, fed, WATCHDOG_S - 0.05)
        reset = uno.next("uart_on", hung)
        assert 1 < reset - hung < 1.01 + HARDWARE_WATCHDOG_S
        assert uno.next("sample", hung + 0.02) > reset
        assert fault_of(run)


def test_the_hardware_watchdog_cuts_it_when_interrupts_hang_too(project, uno, tmp_path):
    with balancing(project, uno, tmp_path / "run.csv"):
        lean_on_the_motor(uno)
        uno.order("hang_all")
        hung = uno.next("hung")
        off = uno.next("motor_off", hung)
        print(f"motor off {1e3 * (off - hung):.2f} ms after the hang")
        assert off - hung < HARDWARE_WATCHDOG_S
        uno.next("sample", off)
        uno.run_for(0.3)
        assert not uno.times("motor_on", off)


def test_a_reboot_ends_the_run_and_nothing_arms_again(project, uno, tmp_path):
    with balancing(project, uno, tmp_path / "run.csv") as run:
        uno.order("hold", 0.02)
        uno.run_for(0.3)
        reset = uno.order("reset")
        assert fault_of(run) == "reboot"
        uno.order("hold", pi)  # This is upright to a board that took its zero at the top.
        uno.run_for(1.2)
        assert not uno.times("motor_on", reset) + uno.times("light_on", reset)


def test_noise_on_the_line_is_ridden_out_and_an_end_switch_is_not(project, uno, tmp_path):
    noise = random.Random(0).randbytes
    os.write(uno.board_end, b"bootloader 1.0\r\n" + noise(3000))
    with balancing(project, uno, tmp_path / "run.csv") as run:
        for _ in range(5):
            os.write(uno.board_end, noise(40))
            os.write(uno.port, noise(40))
            uno.run_for(0.3)
        lean_on_the_motor(uno)
        assert not uno.times("light_off")
        closed = uno.order("end_switch")
        assert uno.next("motor_off", closed) - closed < 0.005
        assert fault_of(run) == "board"


def test_each_boot_is_safe_at_once_and_has_a_new_number():
    with UnoRig(build.uno_example()) as uno:
        uno.next("sample")
        for _ in range(2):
            uno.next("sample", uno.order("reset"))
        samples = uno.unread_samples()
        assert [sample.boot for sample in samples if sample.k == 0] == [1, 2, 3]
        assert samples[0].x == pytest.approx((0, 0, -pi, 0))
        assert uno.times("pins_on") == [0.0]
        assert not uno.times("pins_off") + uno.times("motor_on")


def test_it_is_silent_until_the_pole_hangs_still():
    with UnoRig(build.uno_example()) as uno:
        uno.order("push", 0.2)
        reset = uno.order("reset")
        uno.run_for(2)
        stilled = uno.order("hold", pi)
        assert uno.next("sample", reset) > stilled + 0.7
