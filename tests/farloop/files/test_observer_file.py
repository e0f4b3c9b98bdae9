"""Version 2 of the gains file, which holds an observer."""

import json
from copy import deepcopy
from dataclasses import replace
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

from farloop import InputError, load_gains, load_rig
from farloop.files.gains import gains_document, write_gains
from farloop_design.stability.plausibility import doubt
from farloop_runtime.laws.linear import law_for
from tests.support.observers import designed

FOLDER = Path(__file__).parents[2] / "fixtures" / "v2"
RIG = load_rig(FOLDER / "cart.toml")
STORED = json.loads((FOLDER / "observer.json").read_text())
GONE = object()


def commands(gains):
    law, found = law_for(RIG, gains), []
    for k in range(6):
        law.observe(0.017 * k, 0.017 * (k > 0), (0.01 * k, 0.0, 0.002 * k, 0.0), (0.3,))
        found += law.command((RIG.operating_x, RIG.operating_u))
    return found


@pytest.fixture
def edited(tmp_path):
    def load(place, value):
        document, (*parents, key) = deepcopy(STORED), place
        table = reduce(getitem, parents, document)
        if value is GONE:
            del table[key]
        else:
            table[key] = value
        (tmp_path / "gains.json").write_text(json.dumps(document, indent=1))
        return load_gains(tmp_path / "gains.json", RIG)

    return load


def test_the_stored_file_keeps_its_verdict_and_its_commands():
    loaded = load_gains(FOLDER / "observer.json", RIG)
    assert (loaded.verdict, loaded.warnings, loaded.document) == ("holds", (), STORED)
    assert commands(loaded.gains) == pytest.approx(
        [0.1042, -4.0391, -1.9322, -1.2643, -0.5285, 0.1279], abs=1e-3
    )


def test_it_reads_back_to_the_last_bit_and_static_gains_stay_at_version_1(tmp_path):
    design = designed(RIG)
    write_gains(tmp_path / "gains.json", document := gains_document(design, RIG))
    loaded = load_gains(tmp_path / "gains.json", RIG)
    assert (document["version"], "F1" in document, loaded.warnings) == (2, False, ())
    assert commands(loaded.gains) == commands(design.gains)
    (tmp_path / "plain.json").write_text(json.dumps(design.to_json()))
    assert commands(load_gains(tmp_path / "plain.json", RIG).gains) == commands(design.gains)
    static = gains_document(designed(RIG, law="static"), RIG)
    assert (static["version"], "law" in static, "dead_zone" in static["plant"]) == (1, False, False)


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("observer", "A", 3, 2), 30.0),
        (("observer", "B", 1, 0), 2.0),
        (("observer", "Q", 0, 0), 1.0),
        (("observer", "R", 0, 0), 1.0),
        (("observer", "P", 0, 0), 1.0),
        (("observer", "F", 0, 0), 1.0),
        (("observer", "motor_lag_s"), 0.01),
        (("observer", "sensor_lag_s"), 0.01),
        (("observer", "offsets"), ["position"]),
        (("observer", "starts_from"), []),
        (("observer", "dead_zone"), [0.2]),
        (("observer", "friction"), []),
        (("observer", "usual_interval_s"), 0.05),
        (("timeout_s",), 0.11),
        (("verdict_for",), GONE),
    ],
)
def test_an_edit_withdraws_the_verdict(edited, place, value):
    loaded = edited(place, value)
    assert (loaded.verdict, loaded.document["lambda"]) == (None, None)
    assert "changed since they were judged" in loaded.warnings[0]


@pytest.mark.parametrize(
    ("effect", "key"),
    [
        ({"motor_lag": 0.0}, "motor_lag_s"),
        ({"sensor_lag": 0.02}, "sensor_lag_s"),
        ({"dead_zone": {}}, "dead_zone"),
        ({"friction": {}}, "friction"),
    ],
)
def test_other_hardware_withdraws_the_verdict(effect, key):
    rig = replace(RIG, hardware=replace(RIG.hardware, **effect))
    loaded = load_gains(FOLDER / "observer.json", rig)
    assert loaded.verdict is None
    assert f"its {key} differs" in loaded.warnings[0]


def test_with_no_verdict_a_wrong_sign_is_doubted(edited):
    turned = edited(("observer", "F", 0, 2), -STORED["observer"]["F"][0][2]).gains
    assert "let the error grow" in doubt(RIG.plant, turned, RIG.delays)
    assert doubt(RIG.plant, edited(("verdict",), GONE).gains, RIG.delays) is None


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        (("version",), 3, "Upgrade Farloop"),
        (("version",), 1, "expected version 2"),
        (("law",), "kalman", 'expected "observer"'),
        (("F1",), [[1, 2, 3, 4]], "expected one law"),
        (("observer",), GONE, "found no observer"),
        (("observer", "P"), GONE, "found no P"),
        (("observer", "states", 0), "x", "observer.states: found"),
        (("observer", "F"), [[1, 2]], "observer.F: found 1×2, expected 1×8"),
        (("observer", "F", 0, 1), "1", "row 1, column 2"),
        (("observer", "P", 0, 0), -1.0, "observer.P: found no covariance"),
        (("observer", "Q", 1, 3), 7.0, "observer.Q: found no covariance"),
        (("observer", "R"), [[0, 0], [0, 0]], "positive definite"),
        (("observer", "A", 3, 2), 1e20, "overflows"),
        (("observer", "measured"), [], "at least one state"),
        (("observer", "measured", 1), "thet", 'Did you mean "theta"'),
        (("observer", "measured", 1), "position", "twice"),
        (("observer", "measured", 0), "speed", "not in the rig's plant.measured"),
        (("observer", "offsets"), ["omega"], "expected one of position, theta"),
        (("observer", "motor_lag_s"), -1, "observer.motor_lag_s"),
        (("observer", "dead_zone"), [10.0], "less than the rig's limit"),
        (("observer", "dead_zone"), [], "one for each input"),
        (("observer", "friction", 0, "rate"), "theta", "a rate that force drives"),
        (("observer", "friction", 0, "size"), 50, "less than the rig's limit"),
        (("observer", "usual_interval_s"), 0, "observer.usual_interval_s"),
    ],
)
def test_damage_is_named(edited, place, value, words):
    with pytest.raises(InputError, match=r"gains\.json") as caught:
        edited(place, value)
    assert words in str(caught.value)
