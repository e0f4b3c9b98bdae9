"""Plays probes and runs at a terminal, and says how they went. `demo` uses the same steps."""

import asyncio
import sys
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from functools import partial
from math import inf

import click

from farloop.api import launching
from farloop.api.messages import Messages
from farloop.cli.options.live import LivePage
from farloop.cli.status_line import showing
from farloop.cli.terminal import say, say_json, tell, warn
from farloop_bridge.errors import LinkError
from farloop_design.common.errors import InputError
from farloop_design.common.words import counted, pause_words, time_words
from farloop_runtime.controller.driver import Driver
from farloop_runtime.metrics import Metrics
from farloop_runtime.rig import Rig
from farloop_runtime.run import Run
from farloop_runtime.session.run_log import ROWS_PER_PART

ON_TERMINAL = Messages(warn, tell, lambda name: f"--{name.replace('_', '-')}")
new_probe = partial(launching.new_probe, messages=ON_TERMINAL)
new_run = partial(launching.new_run, messages=ON_TERMINAL)
rotate_option = click.option(
    "--rotate",
    type=click.IntRange(min=10),
    default=ROWS_PER_PART,
    show_default=True,
    metavar="ROWS",
    help="Go on in a new file after this many rows.",
)


async def play(runs: Sequence[Run], page: LivePage | None = None) -> None:
    """Each run goes on to its own end, whatever becomes of the others."""
    async with page.showing(runs) if page else nullcontext():
        for run in runs:
            limit = f" up to {run.session.wait:g} s" if run.session.wait < inf else ""
            tell(f"Waiting{limit} for a device on {run.session.url}")
        # What a law's own threads or libraries print must not land in --json either.
        has_law = any(run.law_thread for run in runs)
        with showing(runs), redirect_stdout(sys.stderr) if has_law else nullcontext():
            tasks = [asyncio.create_task(run.play()) for run in runs]
            try:
                await asyncio.wait(tasks)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)
    for task in tasks:
        if not task.cancelled():
            task.result()


def conclude(runs: Sequence[Run], as_json: bool) -> None:
    """Print the summary, then end with the gravest outcome's exit code."""
    begun = [run for run in runs if run.error is None or run.controller.tracker.count]
    for run in begun:
        for text in run.warnings():
            warn(text if len(runs) == 1 else f"{run.rig.name}: {text}")
        if not as_json:
            say(in_words(run) if len(runs) == 1 else f"{run.rig.name}: {in_words(run)}")
    if as_json and begun:
        say_json(runs[0].summary() if len(runs) == 1 else _joint_summary(runs))
    errors = [run.error for run in runs if run.error is not None]
    if errors:
        kind = LinkError if any(isinstance(e, LinkError) for e in errors) else InputError
        raise kind("\n       ".join(map(str, errors)))
    if any(run.fault for run in runs):
        raise SystemExit(1)


def in_words(run: Run) -> str:
    tracker, controller = run.controller.tracker, run.controller
    if not run.keeps_log:
        is_kept = run.log.path.exists()
        return f"No device was heard, so {'no row was added' if is_kept else 'no log was kept'}."
    seconds = tracker.recent[-1].t - tracker.first_t if tracker.recent else 0.0
    pauses = tracker.pauses if isinstance(controller, Driver) else []
    seconds -= sum(end - start for start, end in pauses)
    counts = f"{tracker.count} rounds in {seconds:.1f} s, of which {tracker.timeouts} timed out."
    stops = [f"The rig {pause_words(pauses)}."] if pauses else []
    lines = [" ".join([counts, *stops, f"The log is {run.log.path}."])]
    if controller.timer_period is not None:
        lines.append("The far end samples on a timer, so the log does not show the link's delay.")
    if isinstance(controller, Driver):
        lines += [*_unattended_words(controller), *_law_words(run)]
    if run.metrics is not None and run.metrics.totals.seconds:
        lines += _metrics_words(run.metrics.totals.result(), run.rig)
    if run.fault:
        lines.append(f"It ended in a fault ({run.fault}). {run.summary()['explanation']}")
    if isinstance(controller, Driver) and controller.stopped_from_outside:
        lines.append("Someone else stopped the rig.")
    elif isinstance(controller, Driver) and not (tracker.count or run.fault):
        lines.append("The rig never reached `running`.")
    return "\n".join(lines)


def _law_words(run: Run) -> list[str]:
    own, timed, lines = run.driver.own_law, run.law_time, []
    if own is not None and timed is not None:
        lines.append(
            f"Your law `{own.own.name}` took {time_words(timed.mean_s)} a call, and "
            f"{time_words(timed.longest_s)} at most. The verdict on the gains says nothing of it."
        )
    if own is not None and (rescue := own.rescue):
        lines.append(f"At {rescue.t:.2f} s the gains took over, since {rescue.reason}.")
        lines += filter(None, [rescue.traceback])
    return lines


def _metrics_words(metrics: Metrics, rig: Rig) -> list[str]:
    lines = [] if metrics["cost"] is None else [f"The cost was {metrics['cost']:.4g}."]
    width = max(map(len, rig.plant.states))
    for name in rig.plant.states:
        rms, peak = metrics["rms_error"][name], metrics["peak_error"][name]
        if rms is not None and peak is not None:
            unit, settling = f" {rig.units.get(name, '')}".rstrip(), metrics["settling_s"][name]
            settled = "" if settling is None else f", settled in {settling:.2f} s"
            errors = f"rms error {rms:.3g}{unit}, peak {peak:.3g}{unit}"
            lines.append(f"  {name:<{width}}  {errors}{settled}")
    return lines


def _unattended_words(driver: Driver) -> list[str]:
    takeovers, share, retries = (
        driver.tracker.takeovers,
        driver.tracker.fallback_share,
        driver.retries,
    )
    lines = []
    if takeovers.count:
        lines.append(
            f"The board balanced alone for {time_words(takeovers.seconds)} in "
            f"{counted(takeovers.count, 'takeover')}, which is {100 * share:.3g}% of the time."
        )
    elif driver.fallback and driver.tracker.count:
        lines.append("The board's fallback was not seen to take over.")
    if driver.law.swings and driver.tracker.count and not driver.has_caught:
        lines.append("The pendulum was never caught.")
    if retries.used:
        lines.append(f"Retries: {retries.used} of the {retries.allowed} allowed.")
    return lines


def _joint_summary(runs: Sequence[Run]) -> dict[str, object]:
    return {
        "rounds": sum(run.controller.tracker.count for run in runs),
        "timeouts": sum(run.controller.tracker.timeouts for run in runs),
        "takeovers": sum(run.controller.tracker.takeovers.count for run in runs),
        "fallback_share": max(run.controller.tracker.fallback_share for run in runs),
        "retries": sum(run.driver.retries.used for run in runs),
        "rescued": None,  # A law is for one rig at a time, and each rig has its own metrics.
        "metrics": None,
        "fault": next((run.fault for run in runs if run.fault), None),
        "log": runs[0].log.path,
        "rigs": [
            {"rig": run.rig.name, **run.summary(), "error": run.error and str(run.error)}
            for run in runs
        ],
    }
