"""`farloop simulate`: run the loop in virtual time."""

import sys
from collections import Counter
from contextlib import redirect_stdout
from math import inf, isfinite
from pathlib import Path

import click
import numpy as np

from farloop.api import designing
from farloop.cli import progress, terminal
from farloop.cli.options.duration import DURATION
from farloop.cli.options.files import load_gains, load_rig
from farloop.cli.options.log import load_log, log_options
from farloop.cli.options.model import model_option
from farloop.cli.options.start import seed_option, start_from, state_words, x0_option
from farloop.files.reference import load_reference
from farloop.files.user_code import load_law
from farloop_design.common.errors import InputError
from farloop_design.common.progress import report
from farloop_runtime.laws.swing_up import with_swing_up
from farloop_runtime.rig import Rig
from farloop_runtime.simulation.falls import DIVERGED, TOPPLED, UNSEEN
from farloop_runtime.simulation.path import STALLED, default_start
from farloop_runtime.simulation.paths import (
    MAX_PATHS,
    MAX_ROUNDS,
    PATHS,
    ROUNDS,
    SWING_UP_TIME,
    simulate_paths,
)
from farloop_runtime.simulation.tally import Simulation

_WHY = {
    "limit": "a state passed its limit",
    "watchdog": "no command came within the watchdog time",
    "overflow": "the command grew beyond any number",
    "reboot": "the device rebooted",
    "swing_up": "the swing-up gave up",
    UNSEEN: "a state passed its limit, and its sensor did not show it",
    TOPPLED: "the plant toppled, with no limit to stop it",
    DIVERGED: "a state that has no limit ran away",
    STALLED: "a round was lost, and with no timeout the loop stopped for good",
}
_TABLE_ROWS = 8


@click.command()
@click.argument("rig_path", metavar="RIG", type=click.Path(path_type=Path))
@click.argument("gains_path", metavar="GAINS", type=click.Path(path_type=Path))
@click.argument("log", required=False)
@log_options
@x0_option
@click.option(
    "--paths", metavar="N", type=click.IntRange(1, MAX_PATHS), default=PATHS, show_default=True
)
@click.option(
    "--rounds",
    metavar="N",
    type=click.IntRange(1, MAX_ROUNDS),
    help=f"[default: {ROUNDS}, or about {SWING_UP_TIME:g} s of them with --swing-up]",
)
@click.option("--duration", type=DURATION, help="Of each path, in place of a number of rounds.")
@click.option(
    "--start-row",
    metavar="N",
    type=click.IntRange(1),
    help="Of LOG, counted from 1.  [default: a random row for each path]",
)
@click.option("--swing-up", is_flag=True, help="Start hanging, swing up, and count the catches.")
@click.option("--law", metavar="FILE.py:NAME", help="Your own law, with GAINS as its safety net.")
@click.option(
    "--reference",
    metavar="FILE.csv",
    type=click.Path(path_type=Path),
    help="Follow it: t_s, and a column for each state that moves.",
)
@seed_option
@click.option("--plot", type=click.Path(path_type=Path), help="Draw it, as .png, .svg or .pdf.")
@terminal.json_option
@model_option
def command(
    rig_path: Path,
    gains_path: Path,
    log: str | None,
    column: str | None,
    unit: str | None,
    x0: str | None,
    paths: int,
    rounds: int | None,
    duration: float | None,
    start_row: int | None,
    swing_up: bool,
    law: str | None,
    reference: Path | None,
    seed: int,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Run the real device and controller logic in virtual time, and count the falls.

    LOG is replayed in order, from a random row or --start-row. With no LOG, the rig's law is used.
    """
    if plot is not None:
        from farloop.figures import plots

        plots.check_target(plot)
    rig = load_rig(rig_path)
    gains = load_gains(gains_path, rig).gains
    rig = with_swing_up(rig) if swing_up else rig
    start = start_from(rig, x0) or default_start(rig, swing_up)
    delays = rig.delays if log is None else load_log(log, column, unit)
    if delays is None:
        raise InputError(f"{rig_path}: has no [delays] law; add one, or give a LOG")
    followed, doubts = load_reference(reference, rig) if reference else (None, [])
    for text in doubts:
        terminal.warn(text)
    # What a law prints must not spoil the JSON.
    with redirect_stdout(sys.stderr if as_json else sys.stdout), progress.shown("Simulating"):
        result = simulate_paths(
            rig,
            gains,
            delays,
            x0=start,
            paths=paths,
            rounds=rounds,
            duration=duration,
            start_row=start_row,
            seed=seed,
            swing_up=swing_up,
            own=load_law(law) if law is not None else None,
            reference=followed,
            on_progress=lambda share: report("", share),
        )
    for text in result.warnings:
        terminal.warn(text)
    rate = designing.rate(rig, gains, delays)
    limits = (swing_up and rig.limits.swing_up) or rig.limits.state
    if (np.abs(np.subtract(start, rig.operating_x)) > limits).any():
        terminal.warn(
            "the start is beyond the rig's state limits, so paths fall in their first round"
        )
    if plot is not None:
        from farloop.figures.simulation import simulation_figure

        plots.save(simulation_figure(result, inf if law or reference else rate), plot)
    if as_json:
        counts = {"paths": paths, "fell": result.fell, "falls": result.falls}
        counts |= {"fallback_share": result.fallback_share, "metrics": result.metrics}
        counts |= {"warnings": result.warnings}
        if law:
            causes = Counter(rescue.cause for rescue in result.rescues)
            counts |= {"rescued": result.rescued, "rescues": causes}
            for line in _rescue_lines(result) if causes else ():
                terminal.tell(line)
        if swing_up:
            counts |= {"caught": result.caught, "catch_times_s": result.catch_times}
        series = {"rms": result.rms, "standing": result.standing}
        claimed = None if law else rate
        terminal.say_json({**counts, **series, "lambda": claimed, "x0": start, "plot": plot})
        return
    ends = [f"{rounds or len(result.standing) - 1:,} rounds"] * bool(rounds or not duration)
    ends += [f"{duration:g} s"] if duration else []
    terminal.say(f"From {state_words(rig.plant.states, start)}, for {' or '.join(ends)}:")
    lines = _fall_lines(rig, result)
    if gains.fallback is not None:
        lines.append(f"The fallback drove for {result.fallback_share:.2%} of the time.")
    lines += _rescue_lines(result) if law else []
    lines += _metrics_lines(result)
    if swing_up:
        lines.insert(0, _catch_line(result))
    else:
        lines += ["", *_rms_lines(result)]
        lines.append("No rate is claimed for a law of your own." if law else _rate_line(rate))
    terminal.say("\n".join(lines))
    terminal.say(f"The plot is in {plot}." if plot else "Add --plot FILE.png to see the paths.")


def _catch_line(result: Simulation) -> str:
    line, times = f"{result.caught:,} of {result.paths:,} paths were caught", result.catch_times
    if not times:
        return f"{line}."
    return f"{line}: half within {np.median(times):.1f} s, and the last after {max(times):.1f} s."


def _fall_lines(rig: Rig, result: Simulation) -> list[str]:
    lines = [f"{result.fell:,} of {result.paths:,} paths fell."]
    lines += [f"  {n:,} because {_WHY.get(why, why)}" for why, n in result.falls.most_common()]
    if not any(map(isfinite, rig.limits.state)):
        lines.append("The rig has no state limits, so a path must topple or run away to fall.")
    return lines


def _rescue_lines(result: Simulation) -> list[str]:
    lines = [f"The gains took over from your law in {result.rescued:,} of {result.paths:,} paths."]
    for cause, count in Counter(rescue.cause for rescue in result.rescues).most_common():
        first = next(rescue for rescue in result.rescues if rescue.cause == cause)
        lines.append(f"  {count:,} like this one, at {first.t:.3g} s: {first.reason}")
        lines += [f"    {line}" for line in (first.traceback or "").splitlines()]
    return lines


def _metrics_lines(result: Simulation) -> list[str]:
    metrics = result.metrics
    if metrics["cost"] is None:
        return []
    columns = metrics["rms_error"], metrics["peak_error"], metrics["settling_s"]
    width = max(map(len, columns[0]))
    lines = ["", f"The paths that stayed up cost {metrics['cost']:.4g} on average."]
    lines.append(f"  {'':{width}}{'rms error':>12}{'peak error':>12}{'settled by (s)':>16}")
    for name in columns[0]:
        rms, peak, time = ("-" if each[name] is None else f"{each[name]:.3g}" for each in columns)
        lines.append(f"  {name:{width}}{rms:>12}{peak:>12}{time:>16}")
    return lines


def _rms_lines(result: Simulation) -> list[str]:
    rms = result.rms
    last = int(np.count_nonzero(result.standing)) - 1
    spread = np.geomspace(1, max(last, 1), _TABLE_ROWS).round().astype(int)
    shown = sorted({0, *spread[spread <= last].tolist()})
    lines = [f"{'k':>8}  {'paths up':>10}  {'rms':>10}  {'rate since the row above':>24}"]
    for before, k in zip([0, *shown], shown, strict=False):
        known = k > before and 0 < rms[before] < inf
        since = f"{(rms[k] / rms[before]) ** (1 / (k - before)):.3f}" if known else ""
        lines.append(f"{k:>8}  {result.standing[k]:>10}  {rms[k]:>10.4g}  {since:>24}".rstrip())
    return lines


def _rate_line(rate: float) -> str:
    scope = "for the linear plant and independent rounds"
    if rate < 1:
        return f"The certified rate is λ = {rate:.4f}, {scope}."
    if rate < inf:
        return f"λ = {rate:.4f} is not below 1, so the mean square does not decay, {scope}."
    return "No rate can be certified: with these delays and times, the mean square is unbounded."
