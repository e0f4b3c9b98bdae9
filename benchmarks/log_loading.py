"""The time and memory that a log takes to load, from 100,000 to 10 million rounds.

The baseline is a plain loop over the same lines, with `float` on the one field. For a workbook
it is openpyxl's loop over the rows. Each load runs in a process of its own. Times are processor
time, and memory is the peak above that at the start.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl

from farloop_design.delays.readers import read_log
from testkit.workbooks import log_rows, write_workbook

# A header; a row from its number, time and round trip in ms; a lost row; and the baseline's field.
FORMATS = {
    "one number a line": ("rtt_ms", "{2:.6f}", "lost", str.strip),
    "CSV with send times": (
        "seq,t_s,rtt_ms",
        "{0},{1:.3f},{2:.3f}",
        "{0},{1:.3f},",
        lambda line: line.split(",")[2],
    ),
    "run log": (
        "k,t_s,rtt_s,interval_s,outcome,late_rtt_s,theta,omega,torque",
        "{0},{1:.6f},{2:.3f}e-3,{2:.3f}e-3,answered,,0.012345678901234,-0.12345678901234,0.123456",
        "{0},{1:.6f},,0.15,timeout,,,,",
        lambda line: line.split(",")[2],
    ),
    "ping": (
        "PING 10.0.0.2 (10.0.0.2) 56(84) bytes of data.",
        "64 bytes from 10.0.0.2: icmp_seq={3} ttl=64 time={2:.1f} ms",
        "no answer yet for icmp_seq={3}",
        lambda line: line.rpartition("=")[2][:-4],
    ),
}
WORKBOOK, _MOST_ROWS = "workbook", 1_000_000
_PEAK_UNIT = 1 if sys.platform == "darwin" else 1024


def write(path, name, rounds):
    if name == WORKBOOK:
        write_workbook(path, log_rows(rounds))
        return
    header, row, lost_row, _ = FORMATS[name]
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        print(header, file=file)
        for start in range(1, rounds + 1, 100_000):
            trips, losses = (20 + rng.exponential(20, 100_000)).tolist(), rng.random(100_000) < 0.01
            file.writelines(
                (lost_row if is_lost else row).format(k, k * 0.05, trip, k % 65536) + "\n"
                for k, (trip, is_lost) in enumerate(zip(trips, losses.tolist(), strict=True), start)
            )


def baseline(path, name):
    if name == WORKBOOK:
        start = time.process_time()
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            np.array([row[1] for row in book.active.iter_rows(2, values_only=True)])
        return time.process_time() - start
    field, trips, start = FORMATS[name][3], [], time.process_time()
    with path.open() as file:
        for line in file:
            try:
                trips.append(float(field(line)))
            except ValueError:
                trips.append(np.inf)
    np.array(trips)
    return time.process_time() - start


def load(path):
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    log = read_log(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return len(log.round_trips), time.process_time() - start, peak * _PEAK_UNIT


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--powers", type=int, nargs="+", default=[5, 6, 7], help="of ten, from 5")
    names = [*FORMATS, WORKBOOK]
    parser.add_argument("--formats", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    print(f"{'format':20} {'rounds':>11} {'seconds':>8} {'× baseline':>11} {'bytes a round':>14}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name in options.formats:
            for rounds in (10**power for power in options.powers):
                if name == WORKBOOK and rounds > _MOST_ROWS:
                    continue
                write(path, name, rounds)
                found, seconds, peak = alone(load, path)
                assert found == rounds
                ratio = seconds / alone(baseline, path, name)
                row = f"{name:20} {rounds:11,} {seconds:8.2f} {ratio:11.1f} {peak / rounds:14.0f}"
                print(row, flush=True)


if __name__ == "__main__":
    main()
