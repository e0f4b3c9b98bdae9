"""Gains that have no verdict, on their way to an emulated motor."""

import json
import os
import select
import subprocess

import pytest

from testkit.environment import FARLOOP
from testkit.processes import F1, F2, read_events, read_rows, wait_until

WRONG_SIGN = json.dumps({"F1": [[-f for f in F1]], "F2": [[F2]]})


class Terminal:
    """`farloop run`, with a person at a terminal."""

    def __init__(self, lab, url, *options):
        self.log, self._shown = lab.folder / "run.csv", b""
        self._keyboard, screen = os.openpty()
        command = [*FARLOOP, "run", lab.rig, lab.gains, "--link", url, "--log", self.log, *options]
        sized = os.environ | {"COLUMNS": "500"}
        self.process = subprocess.Popen(command, stdin=screen, stderr=screen, env=sized)
        for undo in (self.process.wait, self.process.kill):
            lab.callback(undo)
        for descriptor in (screen, self._keyboard):
            lab.callback(os.close, descriptor)

    def wait_until(self, condition):
        def check():
            while select.select([self._keyboard], [], [], 0)[0]:
                self._shown += os.read(self._keyboard, 1 << 16)
            return condition()

        return wait_until(check, lambda: self._shown[-2000:])

    def answer(self, question, line):
        self.wait_until(lambda: question.encode() in self._shown)
        self._shown = b""
        os.write(self._keyboard, f"{line}\n".encode())


def test_a_script_is_warned_and_goes_on(lab):
    lab.gains.write_text(WRONG_SIGN)
    run = lab.run(lab.emulate("pty").url, "--rounds", 3)
    assert run.exit_code() == 0
    assert "With −F1 they would be stable" in run.stderr


def test_a_person_who_only_presses_enter_arms_nothing(lab):
    lab.gains.write_text(WRONG_SIGN)
    plant = lab.emulate("pty")
    terminal = Terminal(lab, plant.url)
    terminal.answer("Arm the rig with them all the same?", "")
    terminal.wait_until(lambda: terminal.process.poll() is not None)
    plant.wait_for_rows(1)
    assert (terminal.process.returncode, plant.modes) == (1, ["disarmed"])
    assert not terminal.log.exists()


@pytest.mark.parametrize("options", [["--watch"], ["--watch", "--console"]])
def test_a_doubtful_swap_waits_for_a_yes(lab, options):
    terminal = Terminal(lab, lab.emulate("pty").url, *options)
    terminal.wait_until(lambda: read_rows(terminal.log))
    lab.gains.write_text(WRONG_SIGN)
    terminal.answer("Type yes", "no")
    lab.gains.write_text(json.dumps({"F1": [[0.001, 0.001]], "F2": [[0]]}))
    terminal.answer("Type yes", "yes")
    swaps = terminal.wait_until(lambda: read_events(terminal.log, "gains")[1:])
    assert [swap["gains"]["F1"] for swap in swaps] == [[[0.001, 0.001]]]
