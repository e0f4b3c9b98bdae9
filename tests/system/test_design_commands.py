"""`farloop design`, `check` and `paper`, as processes."""

import json

import numpy as np
import pytest

from testkit.environment import farloop
from testkit.plants import PAPER_LAW, PENDULUM, plain_rate

PLANT = "[plant]\nA = [[0, 1], [49, 0]]\nB = [[0], [25]]\n"
PAPER_TIMES = '[timing]\nmin_interval = 0\ntimeout = "none"\nwatchdog = "none"\n'
LAW = """[delays]
up = { base = "10 ms", distribution = "exponential", mean = "10 ms" }
down = { base = "10 ms", distribution = "exponential", mean = "20 ms" }
"""
ROUND_TRIPS = PAPER_LAW.draw(np.random.default_rng(0), 400).round(6) / 2


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "auto.toml").write_text(PLANT)
    (tmp_path / "paper.toml").write_text(f"{PLANT}{PAPER_TIMES}{LAW}[design]\nQ = [1, 0.1]\n")
    for name, factor in (("fast", 0.5), ("usual", 1), ("slow", 8)):
        np.savetxt(tmp_path / f"{name}.csv", ROUND_TRIPS * factor, header="rtt_s", comments="")
    return tmp_path


def as_json(*arguments, code=0):
    result = farloop(*arguments, "--json")
    assert result.returncode == code, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_the_file_is_what_was_printed_and_check_agrees_with_it(folder):
    printed = as_json("design", "auto.toml", "usual.csv", "-o", "gains.json")
    assert json.loads((folder / "gains.json").read_text()) == printed
    F = np.hstack([printed["F1"], printed["F2"]])
    expected = plain_rate(PENDULUM, F, ROUND_TRIPS, printed["min_interval_s"], printed["timeout_s"])
    assert printed["lambda"] == pytest.approx(expected, abs=1e-7)
    assert printed["verdict"] == "holds"
    assert as_json("check", "auto.toml", "gains.json", "usual.csv") == printed
    assert as_json("check", "auto.toml", "gains.json", "slow.csv", code=1)["verdict"] == "fails"


def test_the_summary_compares_with_the_usual_designs():
    lines = farloop("design", "paper.toml").stdout.splitlines()
    assert lines[0] == "Verdict: holds for the assumed delay law"
    ours, blind, mean = (line.split()[-4:] for line in lines[-4:-1])
    assert ours == ["0.8229", "3.4735", "1.52", "stable"]
    assert blind[-2:] == ["0.887", "unstable"]
    assert float(mean[1]) > 3.4735


def test_several_logs_are_each_reported():
    text = farloop("design", "auto.toml", "fast.csv", "usual.csv").stdout
    rows = [line.split() for line in text.splitlines() if line.endswith("holds")]
    assert [row[0] for row in rows] == ["fast.csv", "usual.csv"]
    assert text.startswith("Verdict: holds for the ")
    assert text.splitlines()[0].endswith(" logged")


def test_check_by_lmi_takes_gains_typed_by_hand(folder):
    (folder / "typed.json").write_text('{"F1": [[-5.5264, -0.7895]], "F2": [[-0.8488]]}')
    printed = as_json("check", "paper.toml", "typed.json", "--method", "lmi")
    assert printed["lambda"] == pytest.approx(0.766490, abs=1e-6)
    assert printed["timeout_s"] is None
    assert printed["certificate"]["lambda"] == pytest.approx(0.766490, abs=2e-4)
    assert np.linalg.eigvalsh(printed["certificate"]["P"])[0] > 0


def test_check_uses_the_rigs_watchdog(folder):
    (folder / "g.json").write_text('{"F1": [-4.4, -0.67], "F2": -0.4, "watchdog_s": 2}')
    result = farloop("check", "auto.toml", "g.json", "usual.csv", "--json")
    assert json.loads(result.stdout)["watchdog_s"] == 0.3
    assert "The rig's is used" in result.stderr


def test_samples_replace_the_integral():
    printed = as_json("design", "paper.toml", "--samples", 500, "--seed", 3)
    draws = PAPER_LAW.draw(np.random.default_rng(3), 500)
    F = np.hstack([printed["F1"], printed["F2"]])
    assert printed["lambda"] == pytest.approx(plain_rate(PENDULUM, F, draws), abs=1e-7)


def test_without_gains_nothing_is_written(folder):
    (folder / "gains.json").write_text("earlier")
    printed = as_json("design", "auto.toml", "slow.csv", "-o", "gains.json", code=1)
    assert (printed["F1"], printed["F2"], printed["verdict"]) == (None, None, "fails")
    assert any("times faster" in reason for reason in printed["reasons"])
    assert (folder / "gains.json").read_text() == "earlier"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["auto.toml"], "auto.toml: found no [delays] table and no LOG"),
        (["auto.toml", "usual.csv", "-o", "usual.csv"], "found one of the inputs"),
        (["paper.toml", "usual.csv", "--samples", 9], "cannot go with a LOG"),
        (["paper.toml", "--factorisation", "remark"], "is for the method lmi"),
    ],
)
def test_bad_usage_exits_2(arguments, words):
    result = farloop("design", *arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr


def test_paper_reproduces_the_example(folder):
    printed = as_json("paper")
    assert printed["lambda"] == pytest.approx(0.766140, abs=1e-5)
    assert printed["F1"][0] == pytest.approx([-5.4758, -0.7823], rel=1e-3)
    assert printed["printed"]["lambda_true"] == pytest.approx(0.766490, abs=1e-6)
    assert 0.74 < printed["sampled"]["lambda"] < 0.80
    assert (printed["rank"], printed["G_A_shape"], printed["G_B_shape"]) == (3, [9, 3], [9, 1])
    assert (folder / printed["figure"]).read_bytes().startswith(b"\x89PNG")


def test_gains_too_slow_for_the_rigs_watchdog_fail(folder):
    times = '"min_interval_s": 0.6, "timeout_s": 0.7, "watchdog_s": 1'
    (folder / "slow.json").write_text(f'{{"F1": [[-5.5, -0.8]], "F2": [[-0.8]], {times}}}')
    assert as_json("check", "auto.toml", "slow.json", "usual.csv", code=1)["verdict"] == "fails"


def test_simulate_gives_the_rate_of_the_gains_as_the_rig_would_run_them(folder):
    static = {"F1": [[-4.5, -0.65]], "F2": [[-0.4]], "timeout_s": 0.03}
    fallback = {"K": [[-6, -0.9]], "duration_s": 5, "tick_s": 0.001}
    (folder / "both.json").write_text(json.dumps(static | {"fallback": fallback}))
    simulated = as_json("simulate", "auto.toml", "both.json", "usual.csv", "--paths", 1)
    plain = plain_rate(PENDULUM, np.array([[-4.5, -0.65, -0.4]]), ROUND_TRIPS, 0.001, 0.03)
    assert simulated["lambda"] == pytest.approx(plain, abs=1e-7)
