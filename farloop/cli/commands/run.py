"""`farloop run`: arm one rig or several, and balance them."""

import sys
from collections.abc import Sequence
from contextlib import closing, redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import click

from farloop.api.launching import add_monitor, require_watchdog
from farloop.cli.gains_loading import GainsLoader
from farloop.cli.options.duration import DURATION
from farloop.cli.options.files import load_rig
from farloop.cli.options.link import link_url, until_from, wait_option
from farloop.cli.options.live import LivePage, live_at_option, live_option
from farloop.cli.options.model import model_option
from farloop.cli.runs import conclude, new_run, play, rotate_option
from farloop.cli.signals import run_until_signal
from farloop.cli.steering import assignments, read_typed_commands
from farloop.cli.terminal import json_option, tell, warn
from farloop.files.gains import GainsFile
from farloop.files.user_code import load_law
from farloop_bridge.links import LinkUrl
from farloop_design.common.errors import InputError
from farloop_runtime.rig import Rig
from farloop_runtime.rig.set_point import set_point, with_units
from farloop_runtime.run import Run
from farloop_runtime.session.worker import Worker

MAX_RIGS = 128
_PATH = click.Path(path_type=Path)


@dataclass(frozen=True)
class _Plan:
    rig: Rig
    gains: GainsFile
    gains_path: Path
    url: LinkUrl
    log: Path


@click.command()
@click.argument("paths", metavar="RIG GAINS [RIG GAINS ...]", nargs=-1, required=True, type=_PATH)
@click.option(
    "--log", "logs", required=True, multiple=True, type=_PATH, help="A new CSV file, for each rig."
)
@click.option("--link", "links", metavar="URL", multiple=True, help="Instead of each rig's own.")
@click.option("--rounds", type=click.IntRange(min=1), help="End after this many rounds.")
@click.option("--duration", type=DURATION, help="End after this long.")
@wait_option
@live_option
@live_at_option
@click.option("--set-point", multiple=True, metavar="NAME=VALUE", help="Hold a state elsewhere.")
@click.option("--reference", type=_PATH, metavar="FILE.csv", help="Follow states against t_s.")
@click.option("--law", metavar="FILE.py:NAME", help="Run your own law, with GAINS as its rescue.")
@click.option("--excite", metavar="SIZE|auto", help="Add a random wave, to make a log to identify.")
@click.option("--swing-up", is_flag=True, help="Start from hanging, and let it down at the end.")
@click.option(
    "--retries",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Allow N further armings, each after a watchdog or limit fault.",
)
@click.option("--adapt", is_flag=True, help="Redesign as the link changes.")
@click.option("--watch", is_flag=True, help="Load GAINS again whenever the file changes.")
@click.option("--console", is_flag=True, help="Obey `set NAME=VALUE`, `load GAINS` and `stop`.")
@click.option("--standby", is_flag=True, help="Never arm; take over if the controller dies.")
@click.option("--allow-failing", is_flag=True, help="Run gains that fail, and ask nothing.")
@rotate_option
@json_option
@model_option
def command(
    paths: tuple[Path, ...],
    logs: tuple[Path, ...],
    links: tuple[str, ...],
    rounds: int | None,
    duration: float | None,
    wait: float,
    live: bool,
    live_at: str | None,
    set_point: tuple[str, ...],
    reference: Path | None,
    law: str | None,
    excite: str | None,
    swing_up: bool,
    retries: int,
    adapt: bool,
    watch: bool,
    console: bool,
    standby: bool,
    allow_failing: bool,
    rotate: int,
    as_json: bool,
) -> None:
    """Arm the rig and balance it. Starting this command is the act of arming.

    It goes on until it is stopped. Rounds and duration count from `running`.
    """
    until = until_from(rounds, duration)
    loader = GainsLoader(allow_failing)
    plans = _plans(paths, logs, links, loader)
    if len(plans) > 1 and (console or set_point):
        raise click.UsageError("--console and --set-point are for one rig at a time.")
    if len(plans) > 1 and (law or reference):
        raise click.UsageError("--law and --reference are for one rig at a time.")
    if set_point and reference:
        raise click.UsageError("Give --set-point or --reference, not both.")
    changes = _checked_set_point(plans[0].rig, set_point)
    for plan in plans if standby else ():
        timeout, watchdog = plan.gains.gains.timing.timeout, plan.rig.timing.watchdog
        if timeout and watchdog and 2 * timeout > watchdog:
            warn(
                f"{plan.gains_path}: a standby takes over after a timeout, and this one is over "
                "half the watchdog, which may trip first. Design with a shorter timing.timeout."
            )
    own_law = None if law is None else load_law(law)
    page = LivePage.asked_for(live, live_at)
    runs: list[Run] = []
    with closing(Worker()) as worker:
        try:
            for plan in plans:
                with redirect_stdout(sys.stderr):  # a law's class may print as it is made
                    run = new_run(
                        plan.rig,
                        plan.gains,
                        plan.url,
                        plan.log,
                        until,
                        wait,
                        standby=standby,
                        rows_per_part=rotate,
                        swing_up=swing_up,
                        retries=retries,
                        law=own_law,
                        reference=reference,
                        excite=excite,
                    )
                runs.append(run)
                add_monitor(run, plan.gains, worker, adapt)
                if watch:
                    run.background.append(partial(loader.watch, run, plan.gains_path))
        except InputError:
            for run in runs:
                run.log.close()
                run.log.discard()
            raise
        if changes:
            runs[0].move(changes)
            tell(f"Set point: {with_units(runs[0].rig, changes.items())}")
        if console:
            runs[0].background.append(partial(read_typed_commands, runs[0], loader))
        elif watch and loader.asks:
            runs[0].background.append(loader.read_answers)
        run_until_signal(play(runs, page), runs[0].stop_waiting_for_law)
    conclude(runs, as_json)


def _plans(
    paths: Sequence[Path], logs: Sequence[Path], links: Sequence[str], loader: GainsLoader
) -> list[_Plan]:
    count, odd = divmod(len(paths), 2)
    if odd or count > MAX_RIGS:
        raise click.UsageError(
            f"Found {len(paths)} file(s), expected RIG GAINS for each of up to {MAX_RIGS} rigs."
        )
    for option, found, allowed in (("--log", logs, {count}), ("--link", links, {0, count})):
        if len(found) not in allowed:
            raise click.UsageError(
                f"Found {len(found)} {option} for {count} rig(s): give one each."
            )
    plans: list[_Plan] = []
    for index, log in enumerate(logs):
        rig_path, gains_path = paths[2 * index : 2 * index + 2]
        rig = load_rig(rig_path)
        require_watchdog(rig, rig_path)
        gains = loader.for_arming(gains_path, rig)
        url = link_url(rig, rig_path, links[index] if links else None)
        if any(url.place == plan.url.place for plan in plans):
            raise InputError(f"{rig_path}: an earlier rig is on {url} too; each needs its own")
        plans.append(_Plan(rig, gains, gains_path, url, log))
    return plans


def _checked_set_point(rig: Rig, words: Sequence[str]) -> dict[str, float]:
    try:
        changes = assignments(rig, words)
        set_point(rig, rig.operating_x, changes)
    except InputError as error:
        raise InputError(f"--set-point: {error}") from None
    return changes
