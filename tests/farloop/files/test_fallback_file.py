"""A gains file with a fallback, and what `check` makes of it."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import farloop
from farloop.cli.commands import check, design
from farloop_design.common.errors import InputError

FOLDER = Path(__file__).parents[2] / "fixtures" / "v2"
RIG, GAINS = FOLDER / "fallback.toml", FOLDER / "fallback.json"


def edited(tmp_path, change):
    document = json.loads(GAINS.read_text(encoding="utf-8"))
    change(document)
    (path := tmp_path / "gains.json").write_text(json.dumps(document))
    return path


def test_the_stored_file_opens_with_its_verdict():
    found = farloop.load_gains(GAINS, farloop.load_rig(RIG))
    assert (found.verdict, found.warnings) == ("holds", ())
    fallback = found.gains.fallback
    assert (fallback.K.shape, fallback.duration, fallback.tick) == ((1, 2), 15.0, 0.001)


@pytest.mark.parametrize("law", ["static", "observer"])
def test_design_writes_version_2_and_check_agrees(tmp_path, law):
    (rig := tmp_path / "rig.toml").write_text(RIG.read_text().replace("static", law))
    path = tmp_path / "gains.json"
    made = CliRunner().invoke(design.command, [str(rig), "-o", str(path)])
    assert "Fallback, u = K x on the board every 1 ms, for up to 15 s" in made.stdout
    stored = json.loads(path.read_text(encoding="utf-8"))
    assert (stored["version"], stored["law"]) == (2, law)
    checked = json.loads(CliRunner().invoke(check.command, [str(rig), str(path), "--json"]).stdout)
    for key in ("verdict_for", "fallback", "fallback_share", "verdict"):
        assert checked[key] == stored[key]
    assert checked["lambda"] == pytest.approx(stored["lambda"])


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d["fallback"].update(K=[[-9, -1]]),
        lambda d: d["fallback"].update(duration_s=20),
        lambda d: d.pop("fallback"),
    ],
)
def test_an_edit_ends_the_verdict(tmp_path, change):
    found = farloop.load_gains(edited(tmp_path, change), farloop.load_rig(RIG))
    assert (found.verdict, found.document["fallback_share"]) == (None, None)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d["fallback"].update(K=[[1, 2, 3]]), r"fallback\.K.*expected 1×2"),
        (lambda d: d["fallback"].update(duration_s=601), r"fallback\.duration_s"),
        (lambda d: d["fallback"].pop("tick_s"), "tick_s"),
        (lambda d: d.update(version=1), "expected version 2"),
        (lambda d: d.update(timeout_s=None), "found no timeout"),
    ],
)
def test_damage_is_named(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        farloop.load_gains(edited(tmp_path, change), farloop.load_rig(RIG))


def test_check_says_what_will_run(tmp_path):
    (rig := tmp_path / "rig.toml").write_text(RIG.read_text().replace('fallback = "15 s"', ""))
    bare = edited(tmp_path, lambda d: d.pop("fallback"))
    for files, words in (((rig, GAINS), "no timing.fallback"), ((RIG, bare), "gains have none")):
        result = CliRunner().invoke(check.command, [*map(str, files), "--json"])
        assert words in " ".join(result.stderr.split())
        document = json.loads(result.stdout)
        assert (document["version"], "fallback" in document) == (1, False)
