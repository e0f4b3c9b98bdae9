"""Stretch the delays, and count the falls of four designs on each non-linear rig.

python -m benchmarks.comparison LOG [--figure docs/comparison.png]
"""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

import farloop
from farloop.figures import plots
from farloop_design import engine
from farloop_design.delays.readers import read_log
from farloop_design.plant.hardware.description import Hardware
from testkit.comparison import SECONDS, papers_loop, sweep, with_mean
from testkit.shipped_rigs import PENDULUMS, falls, shipped

RUNS, CLEARLY_MORE = 20, 3
MEANS_MS = (10, 20, 30, 40, 50, 60, 70, 80, 100, 120, 140, 160)
LOOKS = {
    "delay-blind LQR": {"color": plots.GREY, "marker": "s", "linestyle": ":"},
    "mean-delay LQ": {"color": plots.ORANGE, "marker": "^", "linestyle": "--"},
    "fastest": {"color": plots.RED, "marker": "x", "linestyle": "-."},
    "default": {"color": plots.BLUE, "marker": "o", "linestyle": "-"},
}


def print_table(title, results):
    print(f"\n{title}: falls in {RUNS} runs, by mean round trip (ms)")
    print(f"{'':16}" + "".join(f"{mean:4}" for mean in MEANS_MS))
    for name, row in results.items():
        reasons = ", ".join(f"{why} {count}" for why, count in sum(row, Counter()).most_common())
        print(f"{name:16}" + "".join(f"{fell.total():4}" for fell in row), "", reasons, flush=True)


def explain_losses(rig, delays, results):
    """Where a rival does better, try the default without its times, and on ideal hardware."""
    ideal = replace(rig, hardware=Hardware(pushes=rig.hardware.pushes))
    for i, mean in enumerate(MEANS_MS):
        counts = {name: row[i].total() for name, row in results.items()}
        best = min(counts, key=counts.get)
        if counts["default"] - counts[best] < CLEARLY_MORE:
            continue
        link = with_mean(delays, mean / 1e3)
        default = farloop.design(rig, link)
        untimed = engine.design(rig.plant, link, rig.objective, papers_loop(rig))
        print(
            f"At {mean} ms: {best} {counts[best]}, default {counts['default']} "
            f"({default.verdict}); in the paper's loop "
            f"{falls(rig, untimed.gains, link, RUNS, SECONDS).total()}, on ideal hardware "
            f"{falls(ideal, default.gains, link, RUNS, SECONDS).total()}"
        )


def draw(panels_by_title, path):
    with plots.drawing(2, len(PENDULUMS), size=(9.5, 5.2), sharex=True) as (figure, panels):
        for panel, (title, results) in zip(panels, panels_by_title.items(), strict=True):
            for name, row in results.items():
                counts = [fell.total() for fell in row]
                panel.plot(MEANS_MS, counts, label=name, markersize=4, mfc="none", **LOOKS[name])
            panel.set_title(title)
            panel.set_xscale("log")
            panel.set_xticks([10, 20, 40, 80, 160])
            panel.minorticks_off()
            panel.margins(x=0.04)
            panel.set_yticks(range(0, RUNS + 1, 5))
        figure.supxlabel("mean round trip (ms)", fontsize=9)
        figure.supylabel(f"falls in {RUNS} runs of {SECONDS:.0f} s", fontsize=9)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    plots.save(figure, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("log", type=Path)
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args()
    log = read_log(arguments.log)
    if np.isinf(log.round_trips).any():
        parser.error("the log has lost rounds, and the paper's loop stops at the first")
    results = {}
    for label, delays in (("the log", log), ("the paper's law", shipped("paper").delays)):
        for name in PENDULUMS:
            title = f"{name}, {label}"
            results[title] = sweep(shipped(name), delays, MEANS_MS, RUNS)
            print_table(title, results[title])
            explain_losses(shipped(name), delays, results[title])
    if arguments.figure:
        draw(results, arguments.figure)


if __name__ == "__main__":
    main()
