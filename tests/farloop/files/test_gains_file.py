import json
import os
import stat
import sys
from pathlib import Path

import pytest

from farloop.files.gains import gains_document, load_gains, rig_times, write_gains
from farloop.files.rig import load_rig, parse_rig
from farloop_design import engine
from farloop_design.common.errors import InputError
from farloop_design.loop.timing import Timing, TimingRequest
from testkit.environment import ROOT

V1 = ROOT / "tests" / "fixtures" / "v1"
PLANT = "[plant]\nA = [[0, 1], [49, 0]]\nB = [[0], [25]]\n"
GAINS = '"F1": [[-5.5, -0.8]], "F2": [[-0.85]]'


@pytest.fixture
def typed(tmp_path):
    def load(text, rig=PLANT, encoding="utf-8"):
        path = tmp_path / "gains.json"
        path.write_text(text, encoding=encoding)
        return load_gains(path, parse_rig(rig))

    return load


def test_a_version_1_file_opens_whole():
    loaded = load_gains(V1 / "gains.json", load_rig(V1 / "rig.toml"))
    assert loaded.gains.F1.tolist() == [[-2.7705166800412955, -0.4613583463897908]]
    assert loaded.gains.F2.tolist() == [[-0.19893125178986318]]
    assert (loaded.gains.timing, loaded.verdict) == (Timing(0.005, 0.08, 0.4), "holds")
    assert loaded.document == json.loads((V1 / "gains.json").read_text(encoding="utf-8"))
    assert not loaded.warnings


def test_what_is_written_reads_back_to_the_last_bit(tmp_path):
    rig = load_rig(ROOT / "configs" / "reactor.toml")
    design = engine.design(rig.plant, rig.delays, rig.objective, TimingRequest(0.002, None, None))
    document = gains_document(design, rig, [Path("day [\n1].csv")])
    write_gains(tmp_path / "new" / "gains.json", document)
    loaded = load_gains(tmp_path / "new" / "gains.json", rig)
    assert loaded.gains.F1.tobytes() == design.gains.F1.tobytes()
    assert loaded.gains.F2.tobytes() == design.gains.F2.tobytes()
    assert loaded.gains.timing == Timing(0.002, None, None)
    assert loaded.document == document
    assert document.items() >= design.to_json().items()
    assert document["delays"] == {"source": "logs", "logs": ["day [\n1].csv"]}


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "gains.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"gains\.json: cannot write the file: No space"):
        write_gains(path, {"F1": [[1.0]]})
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has other links and permissions")
def test_a_write_keeps_a_link_and_the_permissions(tmp_path):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    write_gains(link, {"F1": [[1.0]]})
    assert link.is_symlink()
    assert (json.loads(real.read_text()), stat.S_IMODE(real.stat().st_mode)) == (
        {"F1": [[1]]},
        0o640,
    )


@pytest.mark.parametrize(
    ("timing", "more", "expected"),
    [
        ("", "", Timing(0.001, 0.3 / 3, 0.3)),
        ("watchdog = 'none'", "", Timing(0.001, None, None)),
        ("min_interval = 0\ntimeout = 'none'", "", Timing(0, None, 0.3)),
        ("timeout = 0.05", ', "timeout_s": null, "min_interval_s": 0.02', Timing(0.02, None, 0.3)),
        ("", ', "watchdog_s": 0.75, "note": "from the lecture"', Timing(0.001, 0.25, 0.75)),
    ],
)
def test_times_that_a_file_lacks_are_the_rigs(typed, timing, more, expected):
    rig = f"{PLANT}[timing]\n{timing}"
    loaded = typed(f"{{{GAINS}{more}}}", rig)
    assert (loaded.gains.timing, loaded.verdict) == (expected, None)
    assert loaded.document["timeout_s"] == expected.timeout
    assert more or rig_times(parse_rig(rig)) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_flat_row_from_any_editor(typed, encoding):
    gains = typed('{"F1": [-5.5, -0.8],\r\n"F2": -1, "by": "é"}', encoding=encoding).gains
    assert (gains.F1.tolist(), gains.F2.tolist()) == ([[-5.5, -0.8]], [[-1]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"F2": [[0]],\n"F1": [[1, 2, 3]]}', "line 2, F1: found 1×3, expected 1×2"),
        ('{"F1": [[1], [2]], "F2": [[0]]}', "found 2×1, expected 1×2"),
        ('{"F1": [[1, 2]], "F2": [0, 0]}', "F2: found a list of 2, expected 1×1"),
        ('{"F1": [[1, 2]]}', "F2: found no F2"),
        ('{"F1": [[1,\nNaN]], "F2": [[0]]}', "line 2, F1 (row 1, column 2): found nan"),
        ('{"F1": [[1, 1e999]], "F2": [[0]]}', "found inf"),
        ('{"F1": [[1, true]], "F2": [[0]]}', "found true"),
        ('{"F1": [[1, "2"]], "F2": [[0]]}', "no quotes"),
        ('{"F1": null, "F2": null}', "found none that stabilise"),
        ('{"f1": [[1, 2]], "F2": [[0]]}', 'expected "F1"'),
        (f'{{{GAINS}, "timeout": 0.08}}', 'expected "timeout_s"'),
        (f'{{{GAINS}, "min_interval_ms": 8}}', 'expected "min_interval_s"'),
        (f'{{{GAINS}, "timeout_s": 80}}', "to 16 s"),
        (f'{{{GAINS}, "min_interval_s": 0.2}}', "Times not in this file are the rig's"),
        (f'{{{GAINS}, "verdict": "fail"}}', 'Did you mean "fails"?'),
        (f'{{{GAINS}, "F2": [[0]]}}', '"F2" twice'),
        (f'{{{GAINS}, "version": 2}}', "Upgrade Farloop"),
        ('{"format": "farloop-run-log"}', 'expected "farloop-gains"'),
        (f"{{{GAINS},\n}}", "no comma before"),
        (f"{{{GAINS}", "ends too early"),
        ("{'F1': [[1, 2]]}", "double quotes"),
        ("{“F1”: [[1, 2]]}", "straight quotes"),
        ("{F1: [[1, 2]]}", "each key in quotes"),
        ('{"F1": [[−5.5, 2]]}', "plain minus"),
        ('{"F1": [-5,5, -0,8], "F2": [0]}', "a decimal comma?"),
        ('{"F2": -0,85}', "decimal comma"),
        ("[1, 2]", "expected an object"),
        ("", "an empty file"),
        ("// saved 2025-09-02\n{}", "no comments"),
        ("[" * 100_000, "over 32 deep"),
    ],
    ids=lambda value: value[:40],
)
def test_a_mistake_is_named(typed, text, words):
    with pytest.raises(InputError, match=r"gains\.json") as caught:
        typed(text)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("plant", "differs"),
    [
        ({"A": [[0, 1], [49.0000001, 0]], "B": [[0], [25]]}, None),
        ({"A": [[0, 1], [48, 0]], "B": [[0], [25]]}, "its A differs"),
        ({"A": [[0, 1], [49, 0]], "B": [[0], [-25]]}, "its B differs"),
        ({"A": [[0, 1], [49, 0]], "B": [[0], [25]], "operating_state": [1, 0]}, "operating_state"),
    ],
)
def test_gains_for_another_plant_draw_a_warning(typed, capsys, plant, differs):
    warning = "".join(typed(f'{{{GAINS}, "plant": {json.dumps(plant)}}}').warnings)
    assert capsys.readouterr() == ("", "")
    assert differs in warning if differs else not warning


def stored_v1(**changes):
    return json.loads((V1 / "gains.json").read_text(encoding="utf-8")) | changes


@pytest.mark.parametrize(
    "edit",
    [
        {"F1": [[2.7705166800412955, -0.4613583463897908]]},
        {"F2": [[-0.2]]},
        {"timeout_s": None},
        {"min_interval_s": 0.05},
        {"watchdog_s": 0.2},
        {"plant": {"A": [[0, 1], [1, 0]], "B": [[0], [1]]}},
    ],
    ids=lambda edit: next(iter(edit)),
)
@pytest.mark.parametrize(("stored", "left"), [("holds", None), ("fails", "fails")])
def test_an_edit_ends_a_good_verdict_but_not_a_bad_one(typed, edit, stored, left):
    rig = (V1 / "rig.toml").read_text(encoding="utf-8")
    loaded = typed(json.dumps(stored_v1(verdict=stored, **edit)), rig)
    assert loaded.verdict == loaded.document["verdict"] == left
    assert (loaded.document["lambda"] is None) == (left is None)
    assert "farloop check" in loaded.warnings[0]


def test_a_verdict_survives_a_program_that_keeps_fewer_digits(typed):
    document = stored_v1(F1=[-2.77051668004130, -0.461358346389791], F2=-0.198931251789863)
    loaded = typed(json.dumps(document, sort_keys=True), (V1 / "rig.toml").read_text("utf-8"))
    assert loaded.verdict == "holds"
    assert not loaded.warnings
