"""`farloop stop`: a person's stop. It needs only the link, and loads nothing that is slow."""

from functools import cache
from pathlib import Path

import click

from farloop.cli.options.duration import DURATION
from farloop.cli.options.model import model_option
from farloop.cli.signals import run_until_signal
from farloop.cli.terminal import json_option, say, say_json, warn
from farloop.files.stop_settings import StopSettings, assumed_zero
from farloop_bridge.links import parse_url
from farloop_bridge.messages import Vector
from farloop_design.common.errors import InputError
from farloop_runtime.controller.stopper import Stopper
from farloop_runtime.session.stopping import Stopping


@click.command()
@click.argument(
    "rig_path", metavar="[RIG]", required=False, type=click.Path(path_type=Path, readable=False)
)
@click.option("--link", metavar="URL", help="Instead of the rig's own. With it, RIG is optional.")
@click.option("--wait", type=DURATION, default="5 s", show_default=True, help="For the device.")
@json_option
@model_option
def command(rig_path: Path | None, link: str | None, wait: float, as_json: bool) -> None:
    """Stop a rig, whoever is driving it.

    Mistakes in RIG do not matter, if its link can be read, and --model is not run.
    This needs the link, so it is no emergency stop. Exits 0 only if the device shows that it
    has stopped.
    """
    settings = cache(StopSettings)  # A pipe can be read only once.
    if link is not None:
        url = parse_url(link)
    elif rig_path is not None:
        url = parse_url(settings(rig_path).link(), rig_path.parent)
    else:
        raise click.UsageError("Give RIG, or --link URL.")
    doubts: list[str | None] = [None]

    @cache
    def safe_output(inputs: int | None) -> Vector:
        if rig_path is None:
            u, doubts[0] = assumed_zero(inputs, "no rig file was given")
            return u
        try:
            u, doubts[0] = settings(rig_path).safe_output(inputs)
        except InputError as error:
            u, doubts[0] = assumed_zero(inputs, str(error))
        return u

    stopper = Stopper(safe_output)
    try:
        run_until_signal(Stopping(stopper, url).play(wait))
    finally:
        # Only now, since printing may be slow or blocked. A device takes no notice of `u`.
        may_be_bare = stopper.last is None or stopper.is_bare
        warn(*filter(None, [url.warning, doubts[0] if may_be_bare else None]))
    mode = stopper.last.mode if stopper.last else None
    if as_json:
        say_json({"stopped": stopper.confirmed, "mode": mode})
    elif stopper.confirmed:
        say(f"The device is at its safe output (mode: {mode}).")
    elif stopper.is_bare:
        say("Sent a stop, but this plant reports no mode: end its controller too.")
    else:
        say("The device has not shown that it stopped.")
    if not stopper.confirmed:
        raise SystemExit(1)
