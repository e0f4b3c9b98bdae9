"""The README's picture: two LQRs and two of our designs, on a slow link that is then cut.

python -m benchmarks.against_lqr [--figure docs/against-lqr.png]
"""

import argparse
from pathlib import Path

import numpy as np

import farloop
from farloop.figures import plots
from farloop.files.shipped import shipped_rig
from testkit.comparison import designs, with_mean
from testkit.shipped_rigs import shipped

MEAN, CUT_AT, CUT_FOR, SECONDS, RUNS = 0.06, 8.0, 3.0, 15.0, 100
CUT = f"[hardware]\nfaults = [{{ at = {CUT_AT}, outage = {CUT_FOR} }}]\n#"


def contenders(link):
    """By name, the rig and its gains. All have the same weights, and none is told of the cut."""
    text = shipped_rig("cartpole").replace("[hardware]", CUT)
    rig = farloop.parse_rig(text)
    with_fallback = farloop.parse_rig(text.replace("# fallback =", "fallback ="))
    made = designs(rig, link, MEAN)
    return {
        "An LQR that ignores the delay": (rig, made["delay-blind LQR"]),
        "An LQR for the mean delay": (rig, made["mean-delay LQ"]),
        "Farloop": (rig, made["default"]),
        "Farloop, with its fallback": (with_fallback, farloop.design(with_fallback, link)),
    }


def draw(results, path):
    colours = plots.GREY, plots.ORANGE, plots.SKY, plots.BLUE
    with plots.drawing(len(results), size=(7.5, 4.4), sharex=True) as (figure, panels):
        for panel, colour, (name, (first, counts)) in zip(
            panels, colours, results.items(), strict=True
        ):
            angle = np.degrees(first.x[:, 2])
            panel.plot(first.t, angle, color=colour)
            if first.fault:
                panel.plot(first.t[-1], angle[-1], "x", color=plots.RED, markersize=7, mew=2)
            panel.axvspan(CUT_AT, CUT_AT + CUT_FOR, color="#eeeeee", zorder=0)
            panel.set(title=name, xlim=(0, SECONDS), ylim=(-40, 40), yticks=(-30, 0, 30))
            panel.set_title(counts, loc="right", fontsize=9)
        panels[0].text(CUT_AT + CUT_FOR / 2, 0, "the link is cut", ha="center", va="center")
        panels[-1].set_xlabel("time (s)")
        figure.supylabel("the pole's angle (°); × is a fault", fontsize=9)
    plots.save(figure, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--figure", type=Path)
    figure = parser.parse_args().figure
    link, results = with_mean(shipped("paper").delays, MEAN), {}
    for name, (rig, gains) in contenders(link).items():
        runs = [
            farloop.simulate(rig, gains, link, paths=1, duration=SECONDS, seed=seed)
            for seed in range(RUNS)
        ]
        paths = [run.trajectories[0] for run in runs]
        before = sum(path.t[-1] > CUT_AT - MEAN for path in paths)
        after = sum(not path.fault for path in paths)
        counts = f"of {RUNS} runs, {before} reach the cut and {after} the end"
        share = np.mean([run.fallback_share for run in runs])
        print(f"{name}: {counts}. The fallback drives {share:.1%} of the time.", flush=True)
        results[name] = paths[0], counts
    if figure:
        draw(results, figure)


if __name__ == "__main__":
    main()
