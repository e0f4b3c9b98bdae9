"""A run ends when it is told to, and leaves nothing behind, whatever its surroundings do."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from testkit.environment import FARLOOP
from testkit.processes import PATIENCE, read_events, read_rows, wait_until


def full_pipe(lab):
    ends = os.pipe()
    for end in ends:
        lab.callback(os.close, end)
    os.set_blocking(ends[1], False)
    with suppress(BlockingIOError):
        while True:
            os.write(ends[1], b"x")
    os.set_blocking(ends[1], True)
    return ends


def start(lab, plant, log, *options, **streams):
    command = [*FARLOOP, "run", lab.rig, lab.gains, "--link", plant.url, "--log", log, "--json"]
    run = lab.enter_context(subprocess.Popen([*command, *options], **streams))
    lab.callback(run.kill)
    return run


@pytest.mark.parametrize("both", [False, True], ids=["stderr", "both"])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda n: n.name)
def test_one_signal_ends_a_run_whose_output_nobody_reads(lab, number, both):
    plant, log, (_, full) = lab.emulate("pty"), lab.folder / "run.csv", full_pipe(lab)
    run = start(lab, plant, log, stderr=full, stdout=full if both else subprocess.PIPE)
    wait_until(lambda: read_rows(log))
    run.send_signal(number)
    assert run.wait(PATIENCE) == 0
    assert read_events(log, "end")
    plant.wait_for_rows(1, lambda row: row["mode"] == "disarmed")
    assert both or json.load(run.stdout)["rounds"] == len(read_rows(log))


def test_a_reader_that_comes_late_still_gets_everything(lab):
    plant, log, (reader, full) = lab.emulate("pty"), lab.folder / "run.csv", full_pipe(lab)
    run = start(lab, plant, log, "--rounds", "5", stderr=full, stdout=subprocess.PIPE)
    assert json.loads(run.stdout.readline())["rounds"] == 5
    text = b""
    while b"Running." not in text:
        text += os.read(reader, 1 << 16)
    assert run.wait(PATIENCE) == 0


def test_a_run_whose_folder_is_removed_says_so_and_keeps_every_row(lab):
    plant, log = lab.emulate("pty"), lab.folder / "logs/run.csv"
    run = start(lab, plant, log, stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    first = wait_until(lambda: read_rows(log))[0]
    log.parent.rename(lab.folder / "trash")
    shutil.rmtree(lab.folder / "trash")
    run.terminate()
    summary, told = run.communicate(timeout=PATIENCE)
    assert "was removed or moved" in told
    rows = read_rows(log)
    assert (rows[0], len(rows)) == (first, json.loads(summary)["rounds"])


def test_sigkill_takes_a_busy_worker_with_it(tmp_path):
    job = f"open({str(tmp_path / 'busy')!r}, 'w').close()\nwhile True: pass"
    code = (
        "import asyncio, functools\nfrom farloop_runtime.session.worker import Worker\n"
        f"asyncio.run(Worker().run(functools.partial(exec, {job!r})))"
    )
    with subprocess.Popen([sys.executable, "-c", code]) as parent:
        wait_until((tmp_path / "busy").exists)
        (worker,) = psutil.Process(parent.pid).children()
        parent.kill()

    def has_ended():
        with suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    try:
        wait_until(has_ended)
    finally:
        with suppress(psutil.NoSuchProcess):
            worker.kill()
