"""`farloop delays`: several logs, a window, a fit and a plot; and every command's log options."""

import json
import re
from datetime import datetime, timedelta

import click
import numpy as np
import pytest
from click.testing import CliRunner

from farloop import load_rig
from farloop.cli.commands.delays import command
from farloop.cli.main import cli
from farloop.files.shipped import shipped_rig


@pytest.fixture
def delays(tmp_path, monkeypatch):
    """night.csv has a round a minute from 22:00, each hour 10 ms slower than the last."""
    monkeypatch.chdir(tmp_path)
    start, rng = datetime(2025, 6, 1, 22), np.random.default_rng(0)
    rows = [(start + timedelta(minutes=i), 10 + 10 * (i // 60) + i % 2) for i in range(240)]
    (tmp_path / "night.csv").write_text("time,rtt_ms\n" + "".join(f"{t},{v}\n" for t, v in rows))
    (tmp_path / "night.txt").write_text("".join(f"{t:%X} -> RTT: {v} ms\n" for t, v in rows))
    trips = np.where(rng.random(2000) < 0.05, -1, 20 + rng.exponential(8, 2000))
    np.savetxt(tmp_path / "plain.csv", trips, "%.3f", header="rtt_ms", comments="")
    return lambda *words: CliRunner().invoke(command, [*words, "--lost", "-1"])


@pytest.mark.parametrize("log", ["night.csv", "night.txt"])
@pytest.mark.parametrize(
    ("window", "rounds", "fastest"),
    [
        (["--from", "1h", "--to", "7200"], 60, 0.02),
        (["--from", "23:00", "--to", "1:00"], 120, 0.02),
        (["--from", "00:30"], 90, 0.03),
        (["--from", "21:00", "--to", "22:10"], 10, 0.01),
        (["--to", "06:00"], 240, 0.01),
    ],
)
def test_a_window(delays, log, window, rounds, fastest):
    found = json.loads(delays(log, *window, "--json").stdout)
    assert (found["answered"], found["min_s"]) == (
        pytest.approx(rounds, abs=log[-1] == "t"),
        fastest,
    )


def test_a_window_by_date(delays):
    found = json.loads(delays("night.csv", "--from", "2025-06-02 01:00", "--json").stdout)
    assert (found["answered"], found["min_s"]) == (60, 0.04)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["night.csv", "--from", "5 h"], "no rounds in that window.*from 2025-06-01 22:00:00"),
        (["night.csv", "--from", "2 h", "--to", "1 h"], "no rounds in that window"),
        (["night.csv", "--to", "25:00"], "found the time '25:00'"),
        (["night.txt", "--to", "2025-06-02"], "no dates"),
        (["plain.csv", "--to", "14:00"], "no wall-clock times"),
        (["plain.csv", "--to", "10"], "no send times"),
    ],
)
def test_a_window_that_cannot_be_cut(delays, words, message):
    assert re.search(message, str(delays(*words).exception))


def test_several_logs_stand_side_by_side(delays):
    alone = json.loads(delays("plain.csv", "--json").stdout)
    first, second = json.loads(delays("night.csv", "plain.csv", "--json").stdout)["logs"]
    assert (first["answered"], second) == (240, alone | {"name": "plain.csv"})
    table = delays("night.csv", "plain.csv").stdout
    assert re.search(rf"night.csv +plain.csv\nAnswered +240 +{alone['answered']:,}\n", table)


@pytest.mark.parametrize("log", ["plain.csv", "night.csv"])
def test_the_fitted_table_pastes_into_a_rig(delays, tmp_path, log):
    printed = delays(log, "--fit").stdout
    rig = re.sub(r"(?ms)^\[delays\].*?(?=^\[)", "", shipped_rig("paper"))
    (tmp_path / "rig.toml").write_text(rig + "\n" + printed[printed.index("[delays]") :])
    law, found = load_rig(tmp_path / "rig.toml").delays, delays(log, "--fit", "--json").stdout
    found = json.loads(found)
    assert (law.down.mean, law.loss) == (found["law"]["down"]["mean"], found["law"]["loss"])
    assert law.loss == pytest.approx(found["loss"], rel=1e-3)
    assert ("not independent" in printed) == (log == "night.csv")
    assert "exponential + exponential (the paper's)" in printed


@pytest.mark.parametrize("logs", [["plain.csv"], ["night.txt", "plain.csv"]])
def test_the_time_of_day_is_drawn_only_from_a_wall_clock(delays, tmp_path, logs):
    assert delays(*logs, "--plot", "link.svg").exit_code == 0
    drawn = (tmp_path / "link.svg").read_text(encoding="utf-8")
    assert all(words in drawn for words in ("Distribution", "Tail", *logs))
    assert ("time of day" in drawn and ">23:00<" in drawn) == (len(logs) > 1)


def test_a_run_log_is_on_the_wall_clock_of_its_first_row(delays, tmp_path):
    rows = "".join(f"{k},{k}.0,0.01{k % 3},1.0,answered,,0.1,0.0\n" for k in range(20))
    (tmp_path / "run.csv").write_text("k,t_s,rtt_s,interval_s,outcome,late_rtt_s,x,u\n" + rows)
    start = {"event": "start", "format": "farloop-run-log", "version": 1, "kind": "probe"}
    events = [start, {"event": "first_row", "time": "2025-06-01T12:00:00+02:00"}]
    (tmp_path / "run.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    for moment in ("10:00:15", "12:00:15+02:00"):
        assert json.loads(delays("run.csv", "--from", moment, "--json").stdout)["answered"] == 5


def test_each_command_that_reads_a_log_takes_lost_and_pattern():
    context = click.Context(cli)
    options = {
        name: {option.name for option in cli.get_command(context, name).params}
        for name in cli.list_commands(context)
    }
    of_delays = {name for name in options if "column" in options[name]}
    assert len(of_delays) >= 7
    marked = {name for name in options if options[name] >= {"lost", "pattern"}}
    assert marked == of_delays | {"identify"}  # which reads its columns by their names
