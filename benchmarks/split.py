"""Is the verdict borne out? Design on the first half of each log, and run the rig on both halves.

python -m benchmarks.split FOLDER [--read FILE COLUMN UNIT] [--stretch 1 2] [--pieces 1 4]
"""

import argparse
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import farloop
from farloop_design.delays.timeline import row_gaps
from farloop_design.loop.playback import Playback
from farloop_runtime.simulation.path import SimulatedRun
from testkit.shipped_rigs import shipped

PENDULUMS = ("pendulum", "cartpole", "rotary")
COLUMNS = "Log", "Rig", "Verdict", "Covers", "Longest stall", "Rides out", "Own half", "Second half"


@dataclass
class Case:
    log: str
    rig: str
    design: farloop.Design
    own: str | None
    """Why the rig fell on the half that the gains were designed on, if it did."""
    second: str | None

    @property
    def holds(self):
        return self.design.verdict == "holds"

    def row(self):
        design = self.design
        stalls = design.longest_stall_s, design.survives_stall_s
        return (
            f"`{self.log}`",
            self.rig,
            f"`{design.verdict}`",
            f"{design.covers_s:,.0f} s" if design.covers_s else "-",
            *(f"{stall * 1e3:,.0f} ms" if stall else "-" for stall in stalls),
            *(fault or "up" for fault in (self.own, self.second)),
        )


def rows_of(log, first, last):
    """Every field that has an entry a row is cut."""
    count = len(log.round_trips)
    cut = {
        name: value[first:last]
        for name, value in vars(log).items()
        if isinstance(value, np.ndarray) and len(value) == count
    }
    if "sent" in cut:
        cut["sent"] = cut["sent"] - cut["sent"][0]
    silences = [s._replace(row=s.row - first) for s in log.silences if first <= s.row < last]
    return replace(log, **cut, silences=tuple(silences))


def stretched(log, factor):
    """The whole log in slow motion."""
    times = {
        name: value * factor
        for name, value in vars(log).items()
        if isinstance(value, np.ndarray) and value.dtype == float
    }
    silences = [s._replace(seconds=s.seconds * factor) for s in log.silences]
    return replace(log, **times, silences=tuple(silences))


def seconds_of(log, timing):
    if (gaps := row_gaps(log.round_trips, log.sent)) is not None:
        return float(gaps.sum())
    lost = timing.timeout or 0.0
    return float(np.nan_to_num(log.round_trips, posinf=lost).clip(timing.min_interval).sum())


def fall(rig, gains, log, paths):
    """Once through the log from its first row, and then from random rows. The first fault."""
    if gains is None:
        return "no gains"
    for seed in range(paths):
        rng = np.random.default_rng((1, seed))
        link = Playback(log, rng, start_row=None if seed else 0)
        if fault := SimulatedRun(rig, gains, link, rng=rng).run(
            seconds_of(log.effective, gains.timing)
        ):
            return str(fault)
    return None


def cases(name, log, stretches, pieces, paths):
    for factor, count in product(stretches, pieces):
        edges = np.linspace(0, len(log.round_trips), 2 * count + 1).astype(int)
        slowed = stretched(log, factor)
        for piece, model in product(range(count), PENDULUMS):
            start, middle, end = edges[2 * piece : 2 * piece + 3]
            halves = rows_of(slowed, start, middle), rows_of(slowed, middle, end)
            rig = shipped(model)
            design = farloop.design(rig, halves[0])
            label = name + f" ×{factor:g}" * (factor != 1) + f" {piece + 1}/{count}" * (count > 1)
            yield Case(label, model, design, *(fall(rig, design.gains, h, paths) for h in halves))


def logs_in(folder, readings):
    how = {name: (column, unit) for name, column, unit in readings}
    for path in sorted(path for path in folder.iterdir() if path.is_file()):
        try:
            log = farloop.read_log(path, *how.get(path.name, ()))
        except farloop.InputError as error:
            yield path.name, str(error).splitlines()[0]
        else:
            yield path.name, log if len(log.round_trips) > 1 else "it has one round"


def report(done):
    holds = [case for case in done if case.holds]
    survivors = [case for case in done if not case.second]
    called = sum(case.holds for case in survivors)
    print(f"\n{len(done)} cases, of which {len(holds)} hold.")
    print(f"`holds` that fell on their own half: {sum(bool(case.own) for case in holds)}")
    print(f"`holds` that fell on the second half: {sum(bool(case.second) for case in holds)}")
    share = f"{called / len(survivors):.0%}" if survivors else "-"
    print(f"Survivors of the second half called `holds`: {called} of {len(survivors)}, {share}")
    for case in survivors:
        if not case.holds:
            own = "fell on its own half" if case.own else "survived both halves"
            print(f"- {case.log}, {case.rig}, {own}: {case.design.reasons[0]}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--read",
        nargs=3,
        action="append",
        default=[],
        metavar=("FILE", "COLUMN", "UNIT"),
        help="for a log that leaves these in doubt",
    )
    parser.add_argument("--stretch", nargs="+", type=float, default=[1.0], help="slow each log")
    parser.add_argument("--pieces", nargs="+", type=int, default=[1], help="cut each log up first")
    parser.add_argument("--paths", type=int, default=3, help="runs through each half")
    options = parser.parse_args()
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * len(COLUMNS) + "|")
    done, skipped = [], []
    for name, log in logs_in(options.folder, options.read):
        if isinstance(log, str):
            skipped.append(f"Left out {name}: {log}")
            continue
        for case in cases(name, log, options.stretch, options.pieces, options.paths):
            done.append(case)
            print("| " + " | ".join(case.row()) + " |", flush=True)
    report(done)
    print(*skipped, sep="\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
