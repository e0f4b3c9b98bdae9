"""`farloop paper`."""

from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from farloop.cli import terminal
from farloop.cli.design_summary import table
from farloop.figures import plots
from farloop_design import engine
from farloop_design.common.arrays import Array
from farloop_design.engine import MAX_SAMPLES, Design, Source
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.objective import Objective
from farloop_design.stability import mean_square
from farloop_design.synthesis import paper_example as paper
from farloop_design.synthesis.candidates import Method
from farloop_design.synthesis.factors import factorise

_SECONDS = 2.0
_PANELS = ("angle (rad)", "angular velocity (rad/s)", "torque (N m)")


@click.command("paper")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default="farloop-paper.png",
    show_default=True,
    help="The figure: .png, .svg or .pdf.",
)
@click.option("--method", type=click.Choice(["riccati", "lmi"]), default="lmi", show_default=True)
@click.option(
    "--samples",
    type=click.IntRange(paper.PATHS, MAX_SAMPLES),
    default=paper.SAMPLES,
    show_default=True,
    help="How many round trips the sampled design draws.",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="For the samples and the paths.")
@terminal.json_option
def command(output: Path, method: Method, samples: int, seed: int, as_json: bool) -> None:
    """Reproduce the example in Hosoe's paper: its λ, its gain, and its figure of 100 paths."""
    plots.format_of(output)
    law = moments(StaticLoop(paper.PLANT), intervals(paper.PLANT, paper.LAW, Timing()))
    exact, F = _design(paper.LAW, method)
    drawn, drawn_F = _design(engine.sampled(paper.PLANT, paper.LAW, None, samples, seed), method)
    _draw(F, seed, output)
    rows = {
        "printed": ("Printed in the paper", paper.PRINTED_RATE, paper.PRINTED_GAIN),
        "sampled": (f"Ours, {samples:,} samples (seed {seed})", drawn.rate, drawn_F),
        "exact": ("Ours, integrated", exact.rate, F),
    }
    true = {key: mean_square.rate(law.with_gain(gain)) for key, (_, _, gain) in rows.items()}
    G_A, G_B = factorise(law, "theorem")
    rank = len(G_A) // law.size
    if as_json:
        others = {
            key: {"F1": gain[:, :2], "F2": gain[:, 2:], "lambda": rate, "lambda_true": true[key]}
            for key, (_, rate, gain) in rows.items()
            if key != "exact"
        }
        shapes = {"rank": rank, "G_A_shape": G_A.shape, "G_B_shape": G_B.shape}
        terminal.say_json(exact.to_json() | others | shapes | {"figure": output})
        return
    cells: list[Sequence[str]] = [["", "λ", "true λ", "F1", "", "F2"]]
    for key, (name, rate, gain) in rows.items():
        cells.append([name, *(f"{number:.4f}" for number in (rate, true[key], *gain[0]))])
    terminal.say(f"The paper's inverted pendulum, by the method {method}:\n")
    terminal.say("\n".join(table(cells)))
    terminal.say(
        f"\nThe moment matrix has rank {rank}: G_A is {len(G_A)}×{G_A.shape[1]} and G_B is "
        f"{len(G_B)}×{G_B.shape[1]}.\n"
        "The paper took the mean of 1,000 samples for the expectation, so its λ is that of one "
        'draw.\n"True λ" is each gain\'s rate under the law itself.\n'
        f"The figure of {paper.PATHS} paths is in {output}."
    )


def _design(delays: Source, method: Method) -> tuple[Design, Array]:
    objective = Objective.for_plant(paper.PLANT, "fastest")
    design = engine.design(paper.PLANT, delays, objective, TimingRequest(0.0, None, None), method)
    if design.gains is None:
        raise click.ClickException("No gains stabilise this draw of the delays. Try another seed.")
    return design, design.gains.F


def _draw(F: Array, seed: int, output: Path) -> None:
    rng = np.random.default_rng(seed)
    with plots.drawing(len(_PANELS), size=(7.0, 6.5), sharex=True) as (figure, panels):
        for _ in range(paper.PATHS):
            times, values = paper.sample_path(F, rng, _SECONDS)
            for panel, series in zip(panels, values.T, strict=True):
                panel.plot(times, series, color=plots.BLUE, linewidth=0.6, alpha=0.45)
        for panel, label in zip(panels, _PANELS, strict=True):
            panel.set(ylabel=label, xlim=(0, _SECONDS))
        panels[0].set_title(f"{paper.PATHS} paths from an angle of 1 rad, under the paper's delays")
        panels[-1].set_xlabel("time (s)")
        figure.align_ylabels()
        plots.save(figure, output)
