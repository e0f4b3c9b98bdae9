"""What Windows needs of the printing. `make windows-test` runs these on its own Python too."""

import os
import subprocess
import sys

import pytest

from farloop_design.common import commands
from testkit.environment import FARLOOP

WORDS = [
    "my rig.toml",
    r"C:\lab data\\",
    "mqtt://h/p?user=a&ca=b",
    "delay(ms)",
    'a "b"',
    "it's",
    "",
]


@pytest.mark.parametrize("arguments", [["paper", "--help"], ["delays", "λ.csv"]])
def test_a_symbol_that_the_encoding_lacks_is_spelt_out(arguments):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    result = subprocess.run([*FARLOOP, *arguments], capture_output=True, env=environment)
    assert b"lambda" in result.stdout + result.stderr
    assert b"Traceback" not in result.stderr


def test_a_printed_command_reaches_its_program_word_for_word_through_this_shell():
    program = [sys.executable, "-c", "import sys; print(sys.argv[1:])"]
    line = commands.command_line([*program, *WORDS])
    assert subprocess.check_output(line, shell=True, text=True).strip() == str(WORDS)


def test_windows_gets_double_quotes(monkeypatch):
    monkeypatch.setattr(commands, "IS_WINDOWS", True)
    line = commands.command_line([r"lab\rig.toml", "my log.csv", "a&b", "my data\\"])
    assert line == r'lab\rig.toml "my log.csv" "a&b" "my data\\"'
