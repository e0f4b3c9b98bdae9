"""`farloop probe`: measure the link."""

from pathlib import Path

import click

from farloop.api.launching import PROBE_DURATION
from farloop.cli.options.duration import DURATION, DURATION_OR_INF
from farloop.cli.options.files import load_rig
from farloop.cli.options.link import link_option, link_url, size_option, until_from
from farloop.cli.options.model import model_arguments, model_option
from farloop.cli.runs import conclude, new_probe, play, rotate_option
from farloop.cli.signals import run_until_signal
from farloop.cli.terminal import json_option


@click.command()
@click.argument("rig_path", metavar="[RIG]", required=False, type=click.Path(path_type=Path))
@model_option
@click.option("--log", required=True, type=click.Path(path_type=Path), help="A new CSV file.")
@link_option
@click.option("--rounds", type=click.IntRange(min=1), help="End after this many rounds.")
@click.option(
    "--duration", type=DURATION_OR_INF, help="End after this long, or inf.  [default: 60 s]"
)
@click.option(
    "--timeout", type=DURATION, default="2 s", show_default=True, help="Give up a round after this."
)
@click.option("--every", type=DURATION, help="Log a round this often.  [default: back to back]")
@size_option("Pad the messages to this size.")
@click.option(
    "--wait",
    type=DURATION_OR_INF,
    help="How long to wait for the link and the far end, at the start or after losing them. "
    "May be inf.  [default: 30 s; with --every, no limit once it has begun]",
)
@click.option("--resume", is_flag=True, help="Go on with the log, if it exists.")
@click.option("--note", metavar="TEXT", help="Keep this in the log.")
@rotate_option
@json_option
def command(
    rig_path: Path | None,
    log: Path,
    link: str | None,
    rounds: int | None,
    duration: float | None,
    timeout: float,
    every: float | None,
    size: int | None,
    wait: float | None,
    resume: bool,
    note: str | None,
    rotate: int,
    as_json: bool,
) -> None:
    """Measure the link, with the motor off. The rig's [timing] is not used.

    The far end is a board, `farloop echo` or `farloop emulate`. Only a bare plant needs RIG.
    """
    until = until_from(rounds, duration if rounds or duration else PROBE_DURATION)
    if rig_path is None and model_arguments():
        raise click.UsageError("--model is for a rig: give RIG too.")
    rig = None if rig_path is None else load_rig(rig_path)
    probe = new_probe(
        rig,
        link_url(rig, rig_path, link),
        log,
        until,
        timeout,
        wait,
        every=every,
        size=size,
        resume=resume,
        note=note,
        rows_per_part=rotate,
    )
    run_until_signal(play([probe]))
    conclude([probe], as_json)
