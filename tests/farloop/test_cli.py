"""The command as a whole, and the package's public names."""

import subprocess
import sys

import pytest

import farloop as api
from farloop.cli import SUBCOMMANDS
from tests.support.environment import ROOT, farloop


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)


def test_help_imports_nothing_heavy():
    result = python(
        "import sys, farloop.cli\nsys.argv[1:] = ['--help']\n"
        "try: farloop.cli.main()\nfinally: print(*sys.modules, file=sys.stderr)"
    )
    heavy = {"numpy", "scipy", "cvxpy", "matplotlib", "pydantic", "rich", "asyncio", "aiomqtt"}
    assert not heavy & set(result.stderr.split())
    assert all(name in result.stdout for name in SUBCOMMANDS)


def test_every_command_module_is_listed():
    modules = {path.stem for path in (ROOT / "farloop/commands").glob("[a-z]*.py")}
    assert modules == set(SUBCOMMANDS)


def test_every_public_name_loads():
    assert [getattr(api, name).__name__ for name in api.__all__] == api.__all__
    with pytest.raises(AttributeError):
        _ = api.Session


@pytest.mark.parametrize("name", ["design", "runtime"])
def test_a_users_module_that_hides_ours_is_named(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("raise SystemExit('their module was run')")
    result = farloop("init", "paper", cwd=tmp_path)
    assert result.returncode == 2
    assert f"{name}.py hides Farloop's own package `{name}`" in result.stderr
    assert "hides Farloop's own" in python("from farloop import design", cwd=tmp_path).stderr
