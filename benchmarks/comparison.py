"""Stretch the delays, and count the falls of four designs on each non-linear rig.

python -m benchmarks.comparison LOG [--figure docs/comparison.png]
"""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.shipped_rigs import falls, shipped
from farloop.figures import plots
from farloop_design import engine
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import read_log
from farloop_design.loop.gains import Gains
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.hardware.description import Hardware
from farloop_design.plant.models import MODELS
from farloop_design.synthesis.rivals import delay_blind_lqr, mean_delay_lq

RUNS, SECONDS, CLEARLY_MORE = 20, 25.0, 3
MEANS_MS = (10, 20, 30, 40, 50, 60, 70, 80, 100, 120, 140, 160)
LOOKS = {
    "delay-blind LQR": {"color": plots.GREY, "marker": "s", "linestyle": ":"},
    "mean-delay LQ": {"color": plots.ORANGE, "marker": "^", "linestyle": "--"},
    "fastest": {"color": plots.RED, "marker": "x", "linestyle": "-."},
    "default": {"color": plots.BLUE, "marker": "o", "linestyle": "-"},
}


def with_mean(delays, seconds):
    if isinstance(delays, DelayLog):
        factor = seconds / delays.round_trips.mean()
        sent = None if delays.sent is None else delays.sent * factor
        return replace(delays, round_trips=delays.round_trips * factor, sent=sent)
    return delays.stretched(seconds / delays.mean)


def papers_loop(rig):
    return TimingRequest(0.0, None, rig.timing.watchdog)


def designs(rig, delays, mean):
    """Each is made for these delays. All but the default run in the paper's loop."""
    plant, weights, watchdog = rig.plant, rig.objective, rig.timing.watchdog

    def plain(F):
        return None if F is None else Gains.of(F, Timing(watchdog=watchdog))

    fastest = replace(weights, kind="fastest"), papers_loop(rig)
    return {
        "delay-blind LQR": plain(delay_blind_lqr(plant, weights)),
        "mean-delay LQ": plain(mean_delay_lq(plant, weights, mean)),
        "fastest": engine.design(plant, delays, *fastest).gains,
        "default": engine.design(plant, delays, weights, rig.timing).gains,
    }


def sweep(rig, delays, means_ms=MEANS_MS, runs=RUNS):
    """For each design, its falls by reason at each mean round trip."""
    results = {name: [] for name in LOOKS}
    for mean in (np.array(means_ms) / 1e3).tolist():
        link = with_mean(delays, mean)
        for name, gains in designs(rig, link, mean).items():
            results[name].append(falls(rig, gains, link, runs, SECONDS))
    return results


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
        default = engine.design(rig.plant, link, rig.objective, rig.timing)
        untimed = engine.design(rig.plant, link, rig.objective, papers_loop(rig))
        print(
            f"At {mean} ms: {best} {counts[best]}, default {counts['default']} "
            f"({default.verdict}); in the paper's loop "
            f"{falls(rig, untimed.gains, link, RUNS, SECONDS).total()}, on ideal hardware "
            f"{falls(ideal, default.gains, link, RUNS, SECONDS).total()}"
        )


def draw(panels_by_title, path):
    with plots.drawing(2, len(MODELS), size=(9.5, 5.2), sharex=True) as (figure, panels):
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
        for name in MODELS:
            title = f"{name}, {label}"
            results[title] = sweep(shipped(name), delays)
            print_table(title, results[title])
            explain_losses(shipped(name), delays, results[title])
    if arguments.figure:
        draw(results, arguments.figure)


if __name__ == "__main__":
    main()
