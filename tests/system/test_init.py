import json
import shlex

import pytest
from click.testing import CliRunner

from farloop.cli.commands.init import command
from farloop.files.rig import load_rig
from farloop.files.shipped import SHIPPED_RIGS
from testkit.environment import ROOT, farloop


def test_every_rig_in_configs_is_offered():
    assert {path.stem for path in (ROOT / "configs").glob("*.toml")} == set(SHIPPED_RIGS)


@pytest.mark.parametrize("model", SHIPPED_RIGS)
def test_it_writes_the_shipped_rig_with_its_comments(tmp_path, model):
    path = tmp_path / "a" / "b" / "rig.toml"
    result = CliRunner().invoke(command, [model, str(path.parent), "--json"])
    assert json.loads(result.stdout) == {"rig": str(path), "sketch": None}
    assert path.read_text("utf-8") == (ROOT / "configs" / f"{model}.toml").read_text("utf-8")
    assert load_rig(path).delays is not None


def test_the_steps_that_need_no_hardware_work_as_printed(tmp_path):
    printed = farloop("init", "paper", "my rig", cwd=tmp_path).stdout
    enter, *steps = map(shlex.split, printed.split("\n\n")[1].split("\n")[1:])
    assert len(steps) == 2
    for step in steps:
        assert farloop(*step[1:], cwd=tmp_path / enter[1]).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["paper"], "rig.toml: exists already"),
        (["paper", "rig.toml"], "found a file, expected a folder"),
        (["cart-pole", "new"], 'Did you mean "cartpole"?'),
    ],
)
def test_a_refusal_changes_nothing(tmp_path, arguments, words):
    (tmp_path / "rig.toml").write_text("mine")
    result = farloop("init", *arguments, cwd=tmp_path)
    assert result.returncode == 2
    assert words in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_sketch_is_made_from_the_rig_as_it_was_edited(tmp_path):
    text = (ROOT / "configs" / "cartpole.toml").read_text("utf-8").replace("[0.9,", "[0.625,")
    (tmp_path / "rig.toml").write_text(text, "utf-8")
    result = farloop("init", "cartpole", "--json", "--sketch", cwd=tmp_path)
    assert "0.625" in (tmp_path / json.loads(result.stdout)["sketch"]).read_text("utf-8")
    assert (tmp_path / "rig.toml").read_text("utf-8") == text
