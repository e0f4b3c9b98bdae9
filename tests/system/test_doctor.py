"""`farloop doctor` against `farloop emulate`, with this test typing into both as a person would."""

import os
import re
import signal
import subprocess

from testkit.processes import Plant, Process
from tests.support.doctor_prompts import obey

# Slow, and behind a long delay, so that a busy machine's pauses are small beside both.
RIG = """
[plant]
A = [[0, 1], [1, 0]]
B = [[0], [4]]
states = ["theta", "omega"]
[timing]
watchdog = "5 s"
[limits]
input = [3]
state = [0.8, inf]
[delays]
up = { base = "100 ms" }
"""


def start(lab, hardware, *options, **popen):
    rig = lab.folder / "rig.toml"
    rig.write_text(f"{RIG}[hardware]\n{hardware}")
    plant = lab.start("emulate", rig, "--link", "pty", "--hand", kind=Plant, stdin=subprocess.PIPE)
    lab.callback(plant.popen.stdin.close)
    doctor = Process(lab.folder / "doctor", ["doctor", rig, "--link", plant.url, *options], **popen)
    lab.callback(doctor.kill)
    return plant, doctor


def results(doctor):
    return {check["name"] or check["check"]: check["result"] for check in doctor.summary["checks"]}


def test_a_person_at_a_terminal_passes_a_healthy_rig(lab):
    keyboard, terminal = os.openpty()
    for descriptor in (keyboard, terminal):
        lab.callback(os.close, descriptor)
    plant, doctor = start(lab, "", "--json", stdin=terminal)
    obey(plant, doctor, keyboard, prompts=4)
    assert doctor.exit_code() == 0, doctor.stderr
    assert set(results(doctor).values()) == {"passed"}
    assert plant.end() == 0
    assert plant.modes == ["disarmed", "waiting", "running", "disarmed"]
    assert 0 < max(float(row["u1"]) for row in plant.rows) <= 0.75


def test_a_flipped_encoder_gets_its_line(lab):
    plant, doctor = start(lab, "sensor_gain = { theta = -1 }", "--pulse", stdin=subprocess.PIPE)
    with doctor.popen.stdin as keyboard:
        obey(plant, doctor, keyboard.fileno(), prompts=2)
        assert doctor.exit_code() == 1
    printed = (lab.folder / "doctor.out").read_text()
    assert re.search(r"rig\.toml, under \[calibration\], set:\s+theta = \{ sign = -1 \}", printed)
    assert plant.modes == ["disarmed"]


def test_a_yes_from_a_pipe_is_no_consent(lab):
    plant, doctor = start(lab, "", "--json", stdin=subprocess.PIPE)
    doctor.popen.communicate(b"skip\nyes\n\nyes\n")
    assert (doctor.exit_code(), doctor.summary["result"]) == (1, "incomplete")
    assert [name for name, result in results(doctor).items() if result != "passed"] == [
        "theta",
        "omega",
        "u1",
    ]
    assert "--pulse" in doctor.summary["checks"][-1]["text"]
    assert plant.modes == ["disarmed"]


def test_the_flag_is_consent_with_nobody_there(lab):
    _, doctor = start(lab, "motor_gain = { u1 = -1 }", "--json", "--pulse")
    assert doctor.exit_code() == 1
    assert doctor.summary["checks"][-1]["change"] == "[calibration]\nu1 = { sign = -1 }"


def test_ctrl_c_at_a_prompt_reports_the_rest_as_not_checked(lab):
    _, doctor = start(lab, "", "--json", stdin=subprocess.PIPE)
    with doctor.popen.stdin:
        doctor.wait_for("Press Enter")
        doctor.signal(signal.SIGINT)
        assert doctor.exit_code() == 1
    assert list(results(doctor).values()) == ["passed"] * 3 + ["not_checked"] * 3
