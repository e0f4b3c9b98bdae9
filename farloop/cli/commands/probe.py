"""`farloop probe`: measure the link."""

from pathlib import Path

import click

from farloop.api.launching import PROBE_DURATION
from farloop.cli.options.duration import DURATION
from farloop.cli.options.files import load_rig
from farloop.cli.options.link import link_option, link_url, until_from, wait_option
from farloop.cli.options.model import model_option
from farloop.cli.runs import conclude, new_probe, play
from farloop.cli.signals import run_until_signal
from farloop.cli.terminal import json_option


@click.command()
@click.argument("rig_path", metavar="RIG", type=click.Path(path_type=Path))
@model_option
@click.option("--log", required=True, type=click.Path(path_type=Path), help="A new CSV file.")
@link_option
@click.option("--rounds", type=click.IntRange(min=1), help="End after this many rounds.")
@click.option("--duration", type=DURATION, help="End after this long.  [default: 60 s]")
@click.option(
    "--timeout", type=DURATION, default="2 s", show_default=True, help="Give up a round after this."
)
@wait_option
@json_option
def command(
    rig_path: Path,
    log: Path,
    link: str | None,
    rounds: int | None,
    duration: float | None,
    timeout: float,
    wait: float,
    as_json: bool,
) -> None:
    """Measure the link, with the motor off. The rig's [timing] is not used."""
    until = until_from(rounds, duration if rounds or duration else PROBE_DURATION)
    rig = load_rig(rig_path)
    probe = new_probe(rig, link_url(rig, rig_path, link), log, until, timeout, wait)
    run_until_signal(play([probe]))
    conclude([probe], as_json)
