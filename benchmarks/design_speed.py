"""The design engine against the paper's procedure, written plainly. Each time is processor time.

python -m benchmarks.design_speed [synthesis] [long-log] [growth]
python -m benchmarks.design_speed --against PYTHON
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

import farloop
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import Timing
from farloop_design.plant.discretise import generator
from farloop_design.stability.certificate import certify
from farloop_design.stability.mean_square import rate, tightening_frames
from farloop_design.synthesis.riccati import synthesise
from testkit.environment import ROOT
from testkit.plants import CART_POLE, PAPER_LAW, random_plant
from testkit.shipped_rigs import RIGS

MILLION = 1_000_000
RIG = f"""
[plant]
A = {CART_POLE.A.tolist()}
B = {CART_POLE.B.tolist()}
[design]
objective = "fastest"
[timing]
min_interval = 0
timeout = "400 ms"
watchdog = "1 s"
"""
# A child's peak memory starts at its parent's, so a small process stands between.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def plain_rows(plant, round_trips):
    """row(Â) for each round, with an expm each."""
    M = generator(plant)
    rows = np.zeros((len(round_trips), *M.shape))
    for row, h in zip(rows, round_trips, strict=True):
        row[: plant.n] = expm(M * h)[: plant.n]
    return rows.reshape(len(rows), -1)


def plain_design(plant, round_trips):
    """Theorem 2 as printed: sample means, an SVD, and one parametrised LMI bisected to 1e-4."""
    size, m = plant.n + plant.m, plant.m
    row_B = np.eye(size)[:, plant.n :].ravel()
    rows = np.hstack([plain_rows(plant, round_trips), np.tile(row_B, (len(round_trips), 1))])
    _, values, axes = np.linalg.svd(rows.T @ rows / len(rows))
    kept = values > 1e-12 * values[0]
    bar = np.sqrt(values[kept])[:, None] * axes[kept]
    G_A, G_B = (np.vstack(np.hsplit(part, size)) for part in np.hsplit(bar, [size * size]))
    X, Y, square = cp.Variable((size, size), symmetric=True), cp.Variable((m, size)), cp.Parameter()
    column = G_A @ X + G_B @ Y
    lmi = cp.bmat([[square * X, column.T], [column, cp.kron(X, np.eye(len(bar)))]])
    problem = cp.Problem(cp.Minimize(0), [lmi >> 1e-6 * np.eye(lmi.shape[0])])
    low, high, F = 0.0, 1.0, None
    while high - low > 1e-4:
        middle = (low + high) / 2
        square.value = middle**2
        try:
            problem.solve(solver=cp.CLARABEL)
            feasible = problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        except cp.SolverError:
            feasible = False
        if feasible:
            high, F = middle, Y.value @ np.linalg.inv(X.value)
        else:
            low = middle
    return F


def our_moments(plant, round_trips):
    return moments(StaticLoop(plant), intervals(plant, DelayLog(round_trips), Timing()))


def our_design(plant, round_trips):
    """The gain, its exact λ, and verified P, X and Y."""
    log = our_moments(plant, round_trips)
    best = synthesise(log)
    closed = log.with_gain(best.F)
    assert certify(closed, best.rate, tightening_frames(closed))
    return best


def timed(work, *arguments, repeats=1, **options):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work(*arguments, **options)
        times.append(time.process_time() - start)
    return float(np.median(times)), result


def synthesis():
    rng = np.random.default_rng(0)
    round_trips = PAPER_LAW.draw(rng, 1000)
    plain_design(CART_POLE, round_trips[:10])
    for plant, repeats, target in ((CART_POLE, 3, 30), (random_plant(rng, 8, 2), 1, 100)):
        plain, F = timed(plain_design, plant, round_trips, repeats=repeats)
        ours, best = timed(our_design, plant, round_trips, repeats=9)
        theirs = np.inf if F is None else rate(our_moments(plant, round_trips).with_gain(F))
        whole, _ = timed(whole_design, plant, round_trips, repeats=3)
        print(
            f"{plant.n} states, {plant.m} in: baseline {plain:.2f} s, λ {theirs:.6f}; ours "
            f"{ours * 1e3:.1f} ms, λ {best.rate:.6f}: {plain / ours:.0f} times (target {target}). "
            f"With the verdict and the delay margin: {whole * 1e3:.0f} ms"
        )
    ours, best = timed(our_design, random_plant(rng, 40, 8), round_trips)
    print(
        f"40 states, 8 in: {ours:.2f} s, λ {best.rate:.6f}: {ours / plain:.2f} of the baseline's "
        "time for 8 states (target below 1)"
    )


def whole_design(plant, round_trips):
    times = {"min_interval": 0, "timeout": 0.4, "watchdog": 1.0}
    return farloop.design(plant, round_trips, objective="fastest", **times)


def long_log():
    round_trips = PAPER_LAW.draw(np.random.default_rng(0), MILLION)
    plain, rows = timed(plain_rows, CART_POLE, round_trips)
    ours, log = timed(our_moments, CART_POLE, round_trips, repeats=5)
    best, size = synthesise(log), log.size
    rows[:, CART_POLE.n * size :] = best.F.ravel()
    square = (rows.T @ rows / MILLION).reshape((size,) * 4).transpose(0, 2, 1, 3)
    exact = np.sqrt(np.abs(np.linalg.eigvals(square.reshape(size**2, -1))).max())
    print(
        f"Moments of a million rounds: an expm each {plain:.1f} s; ours {ours * 1e3:.0f} ms: "
        f"{plain / ours:.0f} times (target 100). λ differs by {abs(best.rate - exact):.0e} "
        "(target 1e-6)"
    )
    seconds, megabytes = command(round_trips)
    print(
        f"`farloop design` on that log: {seconds:.2f} s, {seconds / plain:.2f} of the expm loop "
        f"(target 0.33), in {megabytes:.0f} MB (target 500)"
    )


def command(round_trips):
    with tempfile.TemporaryDirectory() as folder:
        rig, log = Path(folder, "rig.toml"), Path(folder, "log.csv")
        rig.write_text(RIG)
        with log.open("w") as file:
            file.write("rtt_s\n")
            for part in np.array_split(round_trips, 100):
                file.write("\n".join(map("{:.12f}".format, part.tolist())) + "\n")
        design = [sys.executable, "-m", "farloop", "design", rig, log, "--json"]
        printed = subprocess.run(
            [sys.executable, "-c", MEASURED, *design], capture_output=True, text=True, check=True
        ).stdout.splitlines()
    assert json.loads(printed[0])["per_log"][0]["rounds"] == len(round_trips)
    seconds, kilobytes = map(float, printed[1].split())
    return seconds, kilobytes / 1e3


def growth():
    for count in (MILLION // 10, MILLION, 10 * MILLION):
        round_trips = PAPER_LAW.draw(np.random.default_rng(0), count)
        seconds, _ = timed(our_moments, CART_POLE, round_trips, repeats=3)
        tracemalloc.start()
        our_moments(CART_POLE, round_trips)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        whole, megabytes = command(round_trips)
        print(
            f"{count:>10,} rounds: moments {seconds * 1e3:.1f} ms, {peak:.1f} MB; "
            f"the whole command {whole:.2f} s, {megabytes:.0f} MB"
        )


def wall_time(python, arguments, folder):
    start = time.perf_counter()
    design = [python, "-m", "farloop", "design", *arguments]
    assert b"Verdict" in subprocess.run(design, capture_output=True, cwd=folder).stdout
    return time.perf_counter() - start


def against(python, repeats=3):
    """`farloop design` on each shipped rig: the least wall time, ours over that of `python`."""
    logs = {"1,000 of 17 ms": (1000, 3), "5,000 of 2 ms": (5000, 25), "1,000,000": (MILLION, 3)}
    print(f"| Rig | Its law | {' | '.join(logs)} |\n|---|---|{'---|' * len(logs)}")
    with tempfile.TemporaryDirectory() as folder:
        links = [[]]
        for count, faster in logs.values():
            path = Path(folder, f"{count}.csv")
            round_trips = PAPER_LAW.draw(np.random.default_rng(0), count) / faster
            np.savetxt(path, round_trips, "%.6f", header="rtt_s", comments="")
            links.append([path])
        for name in ("paper", *RIGS):
            cells = []
            for link in links:
                arguments = [ROOT / "configs" / f"{name}.toml", *link]
                ours, theirs = np.min(
                    [
                        [wall_time(each, arguments, folder) for each in (sys.executable, python)]
                        for _ in range(repeats)
                    ],
                    axis=0,
                )
                cells.append(f"{ours / theirs:.2f} ({ours:.1f} s)")
            print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


def main():
    parts = {"synthesis": synthesis, "long-log": long_log, "growth": growth}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--against", metavar="PYTHON", help="one that has another release")
    options = parser.parse_args()
    if options.against:
        return against(options.against)
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    with threadpool_limits(1):
        for name in options.parts or parts:
            parts[name]()


if __name__ == "__main__":
    main()
