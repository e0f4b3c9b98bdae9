"""The I/O that is generated for the built-in models, through its pins."""

import subprocess
from math import pi, tau

import pytest

from farloop.files.shipped import shipped_rig
from farloop.files.sketch import write_sketch
from testkit.environment import FARLOOP, farloop
from testkit.firmware import build
from testkit.firmware.host_board import Esp32Board, killed_at_the_end
from testkit.firmware.uno_rig import UnoRig, read_sample
from testkit.processes import wait_until, whole_lines
from testkit.shipped_rigs import shipped

pytestmark = pytest.mark.firmware


@pytest.mark.parametrize("name", ["rotary", "edukit"])
def test_an_uno_balances_it_and_brings_its_motor_to_rest_at_a_fault(tmp_path, name):
    assert farloop("init", name, tmp_path, "--sketch").returncode == 0
    rig, gains = tmp_path / "rig.toml", tmp_path / "gains.json"
    assert farloop("design", rig, "-o", gains).returncode == 0
    with UnoRig(build.uno_program(tmp_path / f"{name}_uno" / f"{name}_uno.ino"), name) as uno:
        command = *FARLOOP, "run", rig, gains, "--link", uno.url, "--log", tmp_path / "run.csv"
        with killed_at_the_end(command, stdout=subprocess.PIPE, text=True) as run:
            uno.next("command")
            uno.order("lift", 0.02)
            start = uno.next("light_on")
            uno.run_for(3)
            uno.order("push", 0.3)
            uno.run_for(3)
            assert not uno.times("light_off")
            assert (
                0.015
                < max(abs(state[2]) for state in uno.events["state"] if state[0] > start)
                < 0.2
            )
            uno.order("hold", 0.3)  # the motor speeds up after it, and a stepper passes a limit
            uno.run_for(0.1)
            assert uno.events["state"][-1][3] != 0
            uno.order("end_switch")
            tripped = uno.next("light_off")
            assert uno.next("motor_off", tripped - 0.002) < tripped + 0.08
            uno.run_for(0.3)
            assert not uno.times("motor_on", tripped)
            assert run.wait(60) == 1


@pytest.mark.parametrize(("name", "at_rest"), [("pendulum", (-pi, 0)), ("wheel", (-pi, 0, 0, 0))])
def test_each_state_is_in_its_place(tmp_path, name, at_rest):
    with UnoRig(build.uno_program(write_sketch(shipped(name), tmp_path))) as uno:
        assert uno.next_sample().x == pytest.approx(at_rest, abs=1e-5)


def esp32(folder, name):
    """Its limits let it start as it hangs, and its fallback drives a constant."""
    text = shipped_rig(name).replace("# fallback", "fallback").replace("# [swing_up]", "[swing_up]")
    return Esp32Board(folder, text.replace('"300 ms"', '"5 s"').replace('"15 s"', '"600 s"'))


def test_an_esp32_counts_its_encoders_and_scales_its_pwm(tmp_path):
    board = esp32(tmp_path, "rotary")
    with board.on_serial():
        board.trouble("turn")
        while (x := read_sample(board.port).x)[0] == 0 or x[2]:
            pass
        assert x[:2] == pytest.approx((100 * tau / 2048, 100 * tau / 2048 - pi))
        board.start_by_hand((0.0,), 2.5)
        wait_until(lambda: whole_lines(tmp_path / "pin18") == [str(round(2047 * 2.5 / 10))])
        assert whole_lines(tmp_path / "pin19") == ["1"]


def test_an_esp32_counts_its_steps_and_stops_stepping_at_a_limit(tmp_path):
    board = esp32(tmp_path, "edukit")
    with board.on_serial():
        board.start_by_hand((0.0,), -60.0)
        while (sample := read_sample(board.port)).fault is None:
            pass
        assert sample.fault == "limit"
        while (x := read_sample(board.port).x)[2]:
            pass
        pulses = int(whole_lines(tmp_path / "pin18")[-1])
        assert read_sample(board.port).x == x
        assert x[0] == pytest.approx(-pulses * tau / 3200)
        assert pulses > 100
