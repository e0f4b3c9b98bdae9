"""Fuzz the readers of rigs, gains and logs: python -m testkit.fuzz_readers SECONDS [FIRST_SEED]

A seed makes one changed file. Some of those that are accepted go on through a real command. A
finding is any exception but InputError, any warning, or a case past 5 s of processor time or 1 GB.
Each finding's files are saved in a folder named after its seed. To repeat one, give 0 seconds.
"""

import argparse
import gzip
import io
import os
import re
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from random import Random

from threadpoolctl import threadpool_limits

from farloop import InputError, load_gains, load_rig, read_log
from farloop.cli.main import cli
from farloop.files.shipped import SHIPPED_RIGS, shipped_rig
from testkit import workbooks
from testkit.mutations import damaged, mutated

if sys.platform != "win32":
    import resource

MAX_SECONDS, MAX_BYTES = 5, 1 << 30
_STORED = Path(__file__).parents[1] / "tests" / "fixtures" / "v1"
_TYPED_GAINS = '{"F1": [[-5.5, -0.8]], "F2": [[-0.8]], "min_interval_s": 0.01, "timeout_s": 0.1}'
_ROUNDS = [(k, workbooks.round_trip_ms(k)) for k in range(1, 61)]
# A header, and a row from its number and its round trip in ms.
_LOG_FORMS = (
    ("rtt_ms", "{1}"),
    ("seq,time_s,rtt_ms,status", "{0},{0}.5,{1},ok"),
    ("sent_s;received_s", "17000000{0:02}.000;17000000{0:02}.0{1:.0f}"),
    ("when\tup (ms)\tdown (ms)", "2024-03-01 10:{0:02}:00\t{1}\t4"),
    ("n   delay", "{0}   {1} ms"),
    (
        "ping -i 0.2 h\nPING h (10.0.0.2) 56(84) bytes of data.",
        "64 bytes from h: icmp_seq={0} time={1} ms",
    ),
    ("", "[17000000{0:02}.25] 64 bytes from 10.0.0.2: icmp_seq={0} ttl=64 time={1} ms"),
    ("Pinging h with 32 bytes of data:", "Reply from 10.0.0.2: bytes=32 time={1:.0f}ms TTL=64"),
    ("", "h : [{0}], 64 bytes, {1} ms (12.0 avg, 0% loss)"),
    ("", "Jun 01 09:00:{0:02} pi probe[8]: rtt={1:.0f}ms500us ok=true lost=0\ntemp: 2{0}"),
)
_MORE_CELLS = (
    "",
    f'<c r="C{{r}}" s="{workbooks.DATE}"><v>45352.{{r:05}}</v></c>',
    f'<c s="{workbooks.DURATION}"><f>1/2</f><v>0.000001</v></c><c t="b"><v>1</v></c>',
    '<c t="inlineStr"><is><r><t>ok</t></r></is></c><c t="e"><v>#N/A</v></c>',
)


@dataclass(frozen=True)
class Case:
    kind: str
    file: Path
    rig: Path
    command: list[str] | None
    """What the file goes on through, if it is accepted."""


def write_case(seed: int, folder: Path) -> Case:
    rng = Random(seed)
    kind = rng.choices(("rig", "gains", "log", "run log", "workbook"), (5, 2, 3, 1, 2))[0]
    rig, gains, log = (folder / name for name in ("rig.toml", "gains.json", "log.csv"))
    rig.write_text(shipped_rig("paper"), encoding="utf-8")
    gains.write_text(_TYPED_GAINS)
    simulate = ["simulate", rig, gains, "--paths", "2", "--rounds", "50"]
    commands = [["design", rig], ["check", rig, gains], simulate]
    if kind == "rig":
        stored = [path.read_text("utf-8") for path in sorted(_STORED.glob("*.toml"))]
        text = rng.choice([*map(shipped_rig, SHIPPED_RIGS), *stored])
        file = _write(rig, mutated(re.sub(r" *#.*", "", text), rng), rng)
        rig.with_name("clean.toml").write_text(text, encoding="utf-8")
        plant = load_rig(rig.with_name("clean.toml")).plant
        gains.write_text(
            f'{{"F1": {[[-1] * plant.n] * plant.m}, "F2": {[[0] * plant.m] * plant.m}}}'
        )
    elif kind == "gains":
        text = rng.choice((_TYPED_GAINS, (_STORED / "gains.json").read_text("utf-8")))
        file, commands = _write(gains, mutated(text, rng), rng), commands[1:]
    else:
        file = {"log": _log, "run log": _run_log, "workbook": _workbook}[kind](log, rng)
        commands = [[*command, file] for command in (*commands, ["delays"], ["delays"])]
    command = [*map(str, rng.choice(commands)), *["--json"] * rng.randrange(2)]
    return Case(kind, file, rig, command if rng.random() < 0.4 else None)


def _write(path: Path, text: str, rng: Random) -> Path:
    data = text.encode(rng.choices(("utf-8", "utf-16", "cp1252"), (18, 1, 1))[0], "replace")
    data = gzip.compress(data, mtime=0) if rng.random() < 0.03 else data
    path.write_bytes(damaged(data, rng) if rng.random() < 0.05 else data)
    return path


def _log(path: Path, rng: Random) -> Path:
    header, row = rng.choice(_LOG_FORMS)
    lines = [header, *(row.format(*each) for each in _ROUNDS[: rng.choice((3, 60))]), ""]
    return _write(path, mutated("\n".join(lines), rng), rng)


def _run_log(path: Path, rng: Random) -> Path:
    parts = [Path(shutil.copy(part, path.parent)) for part in sorted(_STORED.glob("run.*"))]
    part = rng.choice(parts)
    _write(part, mutated(part.read_text("utf-8"), rng), rng)
    return path.with_name("run.csv")


def _workbook(path: Path, rng: Random) -> Path:
    rows, parts = "\n".join(workbooks.log_rows(20, rng.choice(_MORE_CELLS))), {}
    if rng.random() < 0.7:
        rows = mutated(rows, rng)
    else:
        name = rng.choice(list(workbooks.PARTS))
        parts[name] = mutated(workbooks.PARTS[name], rng)
    data = io.BytesIO()
    workbooks.write_workbook(data, [rows], parts)
    path = path.with_suffix(".xlsx")
    path.write_bytes(damaged(data.getvalue(), rng) if rng.random() < 0.1 else data.getvalue())
    return path


def run_case(case: Case) -> str:
    """How far the file got: "refused", "read" or "used". A finding is raised."""
    outcome = "refused"
    with warnings.catch_warnings(record=True) as warned, suppress(InputError):
        warnings.simplefilter("always")
        if case.kind == "rig":
            load_rig(case.file).device_config()
        elif case.kind == "gains":
            load_gains(case.file, load_rig(case.rig))
        else:
            read_log(case.file)
        outcome = "used" if case.command else "read"
        if case.command:
            sink = io.StringIO()
            with redirect_stdout(sink), redirect_stderr(sink), suppress(SystemExit):
                cli.main(case.command, standalone_mode=False)
    if warned:
        raise Warning(f"{Path(warned[0].filename).name}:{warned[0].lineno}: {warned[0].message}")
    return outcome


class OverBudget(BaseException):
    """No Exception, so that no reader takes it for a damaged file."""


@contextmanager
def _budget() -> Iterator[None]:
    if sys.platform == "win32":  # which has no timer of processor time
        yield
        return

    def stop(*_: object) -> None:
        raise OverBudget(f"over {MAX_SECONDS} s of processor time")

    def peak() -> int:
        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit

    before = peak()
    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, MAX_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    if peak() > max(before, MAX_BYTES):
        raise OverBudget(f"{peak() >> 20} MB")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    options = parser.parse_args()
    # A runaway case gets a MemoryError, and the machine keeps its memory.
    if sys.platform != "win32":
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_AS, (2 * MAX_BYTES, 2 * MAX_BYTES))
    threadpool_limits(1)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for scipy's copy, which is loaded later
    root, tally = Path(tempfile.mkdtemp(prefix="farloop-fuzz-")), Counter[str]()
    end = time.monotonic() + options.seconds
    for seed in count(options.first_seed):
        (folder := root / str(seed)).mkdir()
        case = write_case(seed, folder)
        try:
            with _budget():
                tally[run_case(case)] += 1
            shutil.rmtree(folder)
        except (Exception, OverBudget) as error:
            tally["findings"] += 1
            command = " ".join(case.command or ())
            (folder / "finding.txt").write_text(f"{command}\n{traceback.format_exc()}", "utf-8")
            print(f"{folder}: {case.kind}: {ascii(error)[:160]}", flush=True)
        if time.monotonic() >= end:
            break
    print(f"Seeds {options.first_seed} to {seed}: {dict(tally)}")
    if not tally["findings"]:
        root.rmdir()
    return int(tally["findings"] > 0)


if __name__ == "__main__":
    sys.exit(main())
