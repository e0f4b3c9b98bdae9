import gzip
import json

import numpy as np
import pytest

import farloop
from farloop.api.launching import new_probe
from farloop.files.rig import parse_rig
from farloop_bridge.links import parse_url
from farloop_design.common.errors import InputError
from farloop_design.delays.readers import read_log_and_run
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.rounds import Outcome, Round
from testkit.collecting import URL, VirtualProbe
from testkit.processes import read_events


@pytest.fixture
def path(tmp_path):
    return tmp_path / "probe.csv"


def killed(path, seconds=10, **settings):
    probe = VirtualProbe(path, **{"every": 0.1, "resume": True, **settings})
    probe.play(seconds)
    probe.kill()
    return probe


def go_on(probe, gap=500, **settings):
    probe.play(gap)
    probe.start(**settings)
    probe.play(10)
    probe.stop()
    return farloop.read_log(probe.path)


def files(path):
    return {file.name: file.read_bytes() for file in path.parent.iterdir()}


@pytest.mark.parametrize("every", [None, 0.1])
@pytest.mark.parametrize("tail", [b"", b"77,9.1,0.00", b"77,9" + bytes(70_000)])
@pytest.mark.parametrize("step", [0, -3600])
def test_the_gap_is_neither_an_outage_nor_covered(path, every, tail, step):
    probe = killed(path, every=every, rows_per_part=400 if every is None else 40)
    newest = max(path.parent.glob("probe.0*.csv"))
    for file in (newest, path.with_suffix(".jsonl")):
        file.write_bytes(file.read_bytes() + tail)
    probe.wall_step = step
    log = go_on(probe, note="second")
    assert len(log) == probe.rows_made - 1
    assert not (log.warnings)
    assert not (log.silences)
    assert 18.5 < log.summary()["covers_s"] < 20.1
    assert "1 gap before a resumption" in log.understood
    assert [event["note"] for event in read_events(path, "resume")] == ["second"]
    assert (np.diff(read_log_and_run(path)[1].t) > 0).all()


@pytest.mark.parametrize("begun", ["", "k,t_s,rt"])
def test_a_part_that_was_only_begun_is_gone_on_with(path, begun):
    probe = killed(path, seconds=4.05, rows_per_part=40)
    assert probe.rows_made == 40
    path.with_name("probe.002.csv").write_text(begun)
    assert len(go_on(probe)) == probe.rows_made - 1


def test_earlier_parts_may_be_packed(path):
    probe = killed(path, rows_per_part=40)
    part = path.with_name("probe.002.csv")
    part.with_suffix(".csv.gz").write_bytes(gzip.compress(part.read_bytes()))
    part.unlink()
    assert len(go_on(probe)) == probe.rows_made - 1


def test_an_outage_at_the_kill_keeps_only_the_length_that_was_seen(path):
    probe = VirtualProbe(path, every=0.1, resume=True)
    probe.play(10)
    probe.is_cut = True
    probe.play(30)
    probe.kill()
    probe.is_cut = False
    (silence,) = go_on(probe).silences
    assert silence.is_open
    assert silence.seconds == pytest.approx(30, abs=0.7)


def test_a_resumption_that_hears_nothing_keeps_the_log(path):
    probe = killed(path)
    probe.start()
    log = probe.run.log
    probe.kill()
    log.discard()
    assert len(go_on(probe)) == probe.rows_made - 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"every": 1}, "the period in seconds 0.1, and this probe has 1"),
        ({"every": None}, "this probe has none"),
        ({"size": 300}, "size in bytes"),
        ({"timeout": 1}, "timeout"),
        ({"url": parse_url("udp://127.0.0.1:7401")}, "7400.*7401"),
        ({"rig": parse_rig("[plant]\nA = [[1]]\nB = [[1]]")}, "states"),
        ({"resume": False}, "never overwritten"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_changed(path, change, words):
    killed(path)
    path.write_bytes(path.read_bytes() + b"1,2")
    before = files(path)
    same = {"rig": None, "url": parse_url(URL), "every": 0.1, "resume": True}
    with pytest.raises(InputError, match=words):
        new_probe(log=path, until=Until(), **same | change)
    assert files(path) == before


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ({"kind": "run"}, "not the log of a probe"),
        ({"host": "-"}, "host"),
        (None, "no probe.jsonl"),
    ],
)
def test_another_kind_of_log_is_refused(path, start, words):
    probe, journal = killed(path), path.with_suffix(".jsonl")
    if start is None:
        journal.unlink()
    else:
        journal.write_text(json.dumps(read_events(path, "start")[0] | start) + "\n")
    before = files(path)
    with pytest.raises(InputError, match=words):
        probe.start()
    assert files(path) == before


def test_the_new_columns_clash_with_no_state(path):
    states = ["arrival_s", "unix_time_s", "breaks", "resumes", "every_s"]
    rig = parse_rig(f"[plant]\nA = {np.eye(5).tolist()}\nB = {[[1]] * 5}\nstates = {states}")
    log = new_probe(rig, parse_url(URL), path, Until()).log
    x = (1.0, 2.0, 3.0, 4.0, 5.0)
    log.add_round(Round(0, 0.0, x, (0.0,), (0.0,), Outcome.ANSWERED, 0.01, arrival=(0.0, 9.0, 0)))
    log.close()
    header = path.read_text().splitlines()[0].split(",")
    assert header[-4:] == ["arrival_s_", "unix_time_s_", "breaks_", "resumes_"]
    run = farloop.read_run(path)
    assert run.x.tolist() == [list(x)]
    assert run.delays.reply_clocked
