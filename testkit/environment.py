"""What tests need from the machine. Each skips, with the reason, where it is missing."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
FARLOOP = [sys.executable, "-m", "farloop"]


def program(name, package=None):
    path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if sys.platform == "win32":
        pytest.skip(f"needs {name} as it is on Linux")
    if path is None:
        pytest.skip(f"needs {name}: install {package or name}")
    return path


def make_raw(terminal):
    pytest.importorskip("tty", reason="needs a pty, which Windows lacks").setraw(terminal)


def trace(name):
    """One of the public delay logs, which are other people's and are not kept in this project."""
    path = Path(os.environ.get("FARLOOP_TRACES", ROOT.parent / "shared" / "traces")) / name
    if not path.exists():
        pytest.skip(f"needs the public delay log {name}: set FARLOOP_TRACES to its folder")
    return path


def farloop(*arguments, **options):
    """Run the command to its end, as a user would."""
    command = [*FARLOOP, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result
