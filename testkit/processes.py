"""Commands as real background processes, around a plant slow enough for a busy machine."""

import csv
import json
import re
import signal
import subprocess
import time
from contextlib import ExitStack
from itertools import count, pairwise
from pathlib import Path

import pytest

from testkit.environment import FARLOOP

PATIENCE = 60
SLOW_RIG = """
name = "{name}"
[plant]
A = [[0, 1], [0.01, 0]]
B = [[0], [1]]
[timing]
min_interval = "20 ms"
timeout = "300 ms"
watchdog = {watchdog}
[limits]
input = [3]
state = [20, 20]
"""
F1, F2 = (-0.26, -0.2), 0.1
"""These let the plant swing for minutes, so that no two commands are alike."""


def wait_until(condition, describe=str):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {PATIENCE} s in vain. {describe()}"
        time.sleep(0.02)
    return value


def whole_lines(path):
    text = path.read_text() if path.exists() else ""
    return text[: text.rfind("\n") + 1].splitlines()


def read_rows(log):
    return list(csv.DictReader(whole_lines(log)))


def read_events(log, kind):
    events = map(json.loads, whole_lines(log.with_suffix(".jsonl")))
    return [event for event in events if event["event"] == kind]


class Process:
    """`farloop ARGUMENTS`, with its output in files named after `stem`, and its log in `log`."""

    def __init__(self, stem, arguments, launcher=(), **options):
        self.log, self._out, self._err = (stem.with_suffix(end) for end in (".csv", ".out", ".err"))
        command = [*launcher, *FARLOOP, *map(str, arguments)]
        options.setdefault("stdin", subprocess.DEVNULL)
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(command, stdout=out, stderr=err, **options)

    @property
    def stderr(self):
        return self._err.read_text()

    @property
    def summary(self):
        return json.loads(self._out.read_text())

    @property
    def rows(self):
        return read_rows(self.log)

    def events(self, kind):
        return read_events(self.log, kind)

    def wait_until(self, condition):
        """Fails at once if the process ends first."""

        def check():
            ended = self.popen.poll() is not None
            value = condition()
            assert value or not ended, f"exited {self.popen.returncode}:\n{self.stderr}"
            return value

        return wait_until(check, lambda: self.stderr)

    def wait_for(self, pattern):
        return self.wait_until(lambda: re.search(pattern, self.stderr))

    def signal(self, number):
        self.popen.send_signal(number)

    def exit_code(self):
        code = self.popen.wait(PATIENCE)
        assert "Traceback" not in self.stderr, self.stderr
        return code

    def end(self):
        self.signal(signal.SIGTERM)
        return self.exit_code()

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Plant(Process):
    """`farloop emulate`. Its rows are the truth: each holds the input that the plant was given."""

    @property
    def url(self):
        return self.wait_for(r"Emulating .* on (\S+)\n")[1]

    @property
    def modes(self):
        """Every mode that it has been in, in order."""
        rows = self.rows
        changes = rows[:1] + [row for last, row in pairwise(rows) if row["mode"] != last["mode"]]
        return [row["fault"] or row["mode"] for row in changes]

    def wait_for_rows(self, number, wanted=lambda row: True):
        """Wait for so many rows from now on."""
        since = time.time()

        def is_new(row):
            return float(row["unix_time_s"]) > since and wanted(row)

        self.wait_until(lambda: sum(map(is_new, self.rows)) >= number)

    def wait_until_driven(self):
        since = time.time()
        self.wait_until(lambda: sum(t > since for t in self.command_times("unix_time_s")) >= 5)

    def command_times(self, column="t_s"):
        """When each new command was applied."""
        pairs = pairwise(self.rows)
        driven = (
            row for last, row in pairs if row["mode"] == "running" and row["u1"] != last["u1"]
        )
        return [float(row[column]) for row in driven]

    def assert_nothing_stale(self):
        """Each input was safe, or still held, or the law's answer to the very last sample."""
        for last, row in pairwise(self.rows):
            u = float(row["u1"])
            if row["mode"] != "running":
                assert u == 0, row
            elif row["u1"] != last["u1"]:
                law = F1[0] * float(last["x1"]) + F1[1] * float(last["x2"]) + F2 * float(last["u1"])
                assert u == pytest.approx(law, abs=1e-6), (last, row)


class Lab(ExitStack):
    """Starts processes in a folder, and kills those that are left as its `with` block ends."""

    def __init__(self, folder, watchdog=16):
        super().__init__()
        self.folder = Path(folder)
        self._numbers = count(1)
        self.rig = self.write_rig("slow", watchdog)
        self.gains = self.folder / "gains.json"
        self.gains.write_text(json.dumps({"F1": [F1], "F2": [[F2]]}))

    def write_rig(self, name, watchdog):
        path = self.folder / f"{name}.toml"
        path.write_text(SLOW_RIG.format(name=name, watchdog=watchdog))
        return path

    def start(self, command, *arguments, kind=Process, **options):
        """Any command that takes --log and --json; both are added."""
        stem = self.folder / f"{command}{next(self._numbers)}"
        arguments = [command, *arguments, "--log", stem.with_suffix(".csv"), "--json"]
        process = kind(stem, arguments, **options)
        self.callback(process.kill)
        return process

    def emulate(self, url, rig=None, **options):
        arguments = [rig or self.rig, "--link", url, "--delays", "none", "--x0", "1,0"]
        return self.start("emulate", *arguments, kind=Plant, **options)

    def run(self, url, *arguments, **options):
        return self.start("run", self.rig, self.gains, "--link", url, *arguments, **options)

    def balance(self, url, *arguments):
        """An emulated plant and its controller, once it is being driven."""
        plant = self.emulate(url)
        run = self.run(plant.url if url == "pty" else url, *arguments)
        run.wait_until(lambda: run.rows)
        plant.wait_until_driven()
        return plant, run
