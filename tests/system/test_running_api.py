"""`farloop.run`, `probe` and `read_run` on real links, and a user's law from the command line."""

import asyncio
import csv
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import farloop
from testkit.environment import FARLOOP
from testkit.processes import F1, F2, SLOW_RIG, wait_until

RIG = farloop.parse_rig(SLOW_RIG.format(name="slow", watchdog=16))
GAINS = [F1], [[F2]]
LAWS = """
import time

class Talker:
    def __init__(self):
        print("made")

    def __call__(self, t, x, u):
        print("called " * 9000, flush=True)
        signals = {"x1": 7, "=A1": "=1+1,\\n<b>"} | ({"late": t} if t > 0.51 else {})
        return -0.2 * x[0] + 0 / (t < 1.51), signals

def spins(t, x, u):
    while t > 0.3:
        open("hung", "w").close()
    return t

def sleeps(t, x, u):
    if t > 0.3:
        open("hung", "w").close()
        time.sleep(1000)
    return t
"""


@pytest.fixture
def rig():
    with farloop.emulate(RIG, "none", x0=[1, 0]) as emulation:
        yield emulation


def assert_stopped(rig):
    rig.wait_for(lambda moment: moment.mode == "running")
    assert (rig.latest.mode, rig.latest.fault, rig.latest.u) == ("disarmed", None, (0,))


async def test_it_works_inside_a_running_loop_with_no_log(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(farloop.probe(RIG, rig.url, rounds=20)) >= 19
    assert len(await farloop.probe_async(RIG, rig.url, rounds=20)) >= 19
    run = farloop.run(RIG, GAINS, link=rig.url, rounds=30)
    assert_stopped(rig)
    assert (run.rounds, run.fault, run.rescued, run.log) == (30, None, None, None)
    assert (run.x.shape, run.u.shape, run.round_trips.shape) == ((30, 2), (30, 1), (30,))
    assert run.u[0, 0] == pytest.approx(run.x[0] @ F1)
    assert run.metrics["peak_error"]["x1"] == pytest.approx(np.abs(run.x[:, 0]).max())
    assert list(run.to_dict()) == ["t_s", "rtt_s", "x1", "x2", "u1"]
    assert "rounds=30" in repr(run)
    assert farloop.design(RIG, run, judge=False).gains is not None
    assert not list(tmp_path.iterdir())


async def test_cancelling_stops_the_rig_first(rig):
    task = asyncio.create_task(farloop.run_async(RIG, GAINS, link=rig.url))
    await asyncio.to_thread(wait_until, lambda: rig.latest.u != (0,))
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert_stopped(rig)


def test_an_interrupt_stops_the_rig_first_and_ends_a_law_that_spins(rig, tmp_path):
    def law(t, x, u):
        if t > 0.2:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        while t > 0.2:
            pass
        return 0.1

    stdout = sys.stdout
    with pytest.raises(KeyboardInterrupt):
        farloop.run(RIG, GAINS, law, rig.url, tmp_path / "run.csv")
    assert_stopped(rig)
    assert farloop.read_run(tmp_path / "run.csv").fault is None
    assert sys.stdout is stdout
    wait_until(lambda: all(thread.name != "law" for thread in threading.enumerate()))


def test_sigterm_stops_the_rig_of_a_script(rig, lab):
    code = f"import farloop; farloop.run({str(lab.rig)!r}, {GAINS}, link={rig.url!r})"
    with subprocess.Popen([sys.executable, "-c", code]) as script:
        lab.callback(script.kill)
        wait_until(lambda: rig.latest.u != (0,))
        script.terminate()
        assert script.wait(10) == -signal.SIGTERM
    assert_stopped(rig)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rig": replace(RIG, timing=replace(RIG.timing, watchdog=None))}, "needs a watchdog"),
        ({"gains": ([[1]], [[0]])}, "F1 is"),
        ({"link": "mqtt://127.0.0.1/rig?qos=1"}, "qos=1"),
        ({"link": None}, r"no \[link\]"),
        ({"rounds": 5, "duration": 1}, "both"),
        ({"duration": float("nan")}, "seconds"),
        ({"excite": 5}, "excite: found a size of 5"),
        ({"reference": lambda t: {"x1": 30}}, "limit is -20 to 20"),
        ({"law": "law.py:pid"}, "cannot be called"),
        ({"swing_up": True}, "cannot be swung up"),
    ],
)
def test_a_refusal_leaves_nothing_behind(tmp_path, options, words):
    usual = {"rig": RIG, "gains": GAINS, "link": "mqtt://127.0.0.1/rig", "log": tmp_path / "a.csv"}
    with pytest.raises(farloop.InputError, match=words):
        farloop.run(**usual | options)
    assert not list(tmp_path.iterdir())


def test_a_design_that_fails_is_refused(rig):
    design = farloop.check(RIG, ([[1.0, 1.0]], [[0.0]]), [0.01] * 100)
    with pytest.raises(farloop.InputError, match=r"`fails`.*allow_failing"):
        farloop.run(RIG, design, link=rig.url, rounds=5)
    assert farloop.run(RIG, design, link=rig.url, rounds=5, allow_failing=True).rounds == 5


def with_law(lab, url, name, *more):
    (lab.folder / "laws.py").write_text(LAWS)
    return lab.run(url, "--law", f"laws.py:{name}", *more, cwd=lab.folder)


def test_a_law_and_a_reference_from_the_command_to_the_report(lab, rig):
    (lab.folder / "ramp.csv").write_text("t_s,x1\n0,1\n10,2\n")
    command = with_law(lab, rig.url, "Talker", "--reference", "ramp.csv", "--duration", "2.5")
    assert command.exit_code() == 0
    summary, run = command.summary, farloop.read_run(command.log)
    assert "ZeroDivisionError" in summary["rescued"]
    assert "made" in command.stderr
    assert "called" in command.stderr
    for key in ("rescued", "metrics", "law_time", "rounds"):
        assert getattr(run, key) == summary[key]
    assert run.reference[:, 0] == pytest.approx(1 + run.t / 10, abs=1e-5)
    drove = (run.t < 1.51) & np.isfinite(run.u[:, 0])
    assert run.u[drove, 0] == pytest.approx(-0.2 * run.x[drove, 0])
    assert (run.signals["x1"][0], run.signals["=A1"][0]) == (7, "=1+1, <b>")
    assert (np.isfinite(run.signals["late"]) == drove & (run.t > 0.51)).all()
    header, *rows = csv.reader(command.log.read_text().splitlines())
    assert (header[-3:], rows[0][-2]) == (["law_x1", "'=A1", "late"], "'=1+1, <b>")
    assert {len(row) for row in rows} == {len(header)}
    assert [panel.get_ylabel() for panel in run.plot().axes][3:5] == ["x1", "late"]

    plain = farloop.run(RIG, GAINS, link=rig.url, log=lab.folder / "<i>.csv", rounds=20)
    pages = []
    for logs in ([command.log], [command.log, plain.log]):
        page = lab.folder / "page.html"
        subprocess.run([*FARLOOP, "report", *logs, "-o", page], check=True, capture_output=True)
        pages.append(page.read_text())
        assert f"{run.metrics['cost']:.4g}" in pages[-1]
        assert "the gains took over from its own law" in pages[-1]
        assert "<i>" not in pages[-1]
    assert "laws.py" in pages[0]
    assert "on this link" not in pages[0]
    assert f"{plain.metrics['cost']:.4g}" in pages[1]
    assert "Only some runs followed a reference" in pages[1]

    command.log.with_suffix(".jsonl").unlink()
    bare = farloop.read_run(command.log)
    assert (bare.states, bare.metrics, len(bare.signals)) == (("x1", "x2"), None, 3)
    assert farloop.read_run(command.log, RIG).metrics == run.metrics


@pytest.mark.parametrize(("name", "number"), [("spins", signal.SIGINT), ("sleeps", signal.SIGTERM)])
def test_a_signal_ends_a_run_whose_law_hangs(lab, rig, name, number):
    command = with_law(lab, rig.url, name)
    command.wait_until((lab.folder / "hung").exists)
    began = time.monotonic()
    command.signal(number)
    assert command.exit_code() == 0
    assert time.monotonic() - began < RIG.timing.watchdog / 2
    assert_stopped(rig)


def test_a_law_that_hangs_is_not_left_to_the_fallback_or_blamed_on_the_link(lab):
    lab.rig = lab.write_rig("alone", '2\nfallback = "600 s"')
    fallback = '"fallback": {"K": [[-0.3, -0.2]], "duration_s": 600, "tick_s": 0.001}'
    lab.gains.write_text(
        f'{{"version": 2, "law": "static", {fallback}, {lab.gains.read_text()[1:]}'
    )
    with farloop.emulate(lab.rig, "none", x0=[1, 0]) as rig:
        command = with_law(lab, rig.url, "sleeps", "--retries", "2")
        assert command.exit_code() == 1
        assert_stopped(rig)
    assert (command.summary["fault"], command.summary["retries"]) == ("watchdog", 0)
    assert "time.sleep(1000)" in command.summary["explanation"]
    assert not farloop.read_log(command.log).silences


def test_a_loaded_rig_finds_its_key_beside_its_file(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text('[plant]\nA = [[1]]\nB = [[1]]\n[link]\nurl = "udp://127.0.0.1:9?key_file=k"')
    (tmp_path / "k").write_text("too short")
    with pytest.raises(farloop.LinkSettingError, match="expected the key alone"):
        farloop.probe(farloop.load_rig(path), rounds=1)
