"""The command as a whole, and the package's public names."""

import subprocess
import sys
from importlib import import_module

import pytest

import farloop as api
from farloop.cli.main import SUBCOMMANDS
from testkit.environment import ROOT, farloop


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)


def test_help_imports_nothing_heavy():
    result = python(
        "import sys, farloop.cli.main\nsys.argv[1:] = ['--help']\n"
        "try: farloop.cli.main.main()\nfinally: print(*sys.modules, file=sys.stderr)"
    )
    heavy = {"numpy", "scipy", "cvxpy", "matplotlib", "pydantic", "rich", "asyncio", "paho"}
    assert not heavy & set(result.stderr.split())
    assert all(name in result.stdout for name in SUBCOMMANDS)


@pytest.mark.parametrize("name", SUBCOMMANDS)
def test_a_command_that_reads_a_log_or_a_rig_takes_their_options(name):
    parameters = import_module(f"farloop.cli.commands.{name}").command.params
    flags = {flag for each in parameters for flag in each.opts}
    given = " ".join(each.metavar or "" for each in parameters if "--log" not in each.opts)
    assert "LOG" not in given or {"--lost", "--pattern"} <= flags
    assert "RIG" not in given or "--model" in flags


def test_every_command_module_is_listed():
    modules = {path.stem for path in (ROOT / "farloop/cli/commands").glob("[a-z]*.py")}
    assert modules == set(SUBCOMMANDS)


def test_every_public_name_loads():
    assert [getattr(api, name).__name__ for name in api.__all__] == api.__all__
    with pytest.raises(AttributeError):
        _ = api.Session


@pytest.mark.parametrize("theirs", ["design.py", "runtime/__init__.py", "firmware_bridge.py"])
def test_a_users_own_modules_hide_none_of_ours(tmp_path, theirs):
    (tmp_path / theirs).parent.mkdir(exist_ok=True)
    (tmp_path / theirs).write_text("raise SystemExit('their module was run')")
    assert farloop("init", "paper", cwd=tmp_path).returncode == 0
    result = python("from farloop import *; print(design.__name__)", cwd=tmp_path)
    assert (result.stdout, result.stderr) == ("design\n", "")
