"""`farloop stop`: a person's stop."""

from pathlib import Path

import click

from farloop.cli.options.duration import DURATION
from farloop.cli.options.files import load_rig
from farloop.cli.options.link import link_option, link_url
from farloop.cli.signals import run_until_signal
from farloop.cli.terminal import json_option, say, say_json
from farloop_runtime.controller.stopper import Stopper
from farloop_runtime.session.exchange import Session


@click.command()
@click.argument("rig_path", metavar="RIG", type=click.Path(path_type=Path))
@link_option
@click.option("--wait", type=DURATION, default="5 s", show_default=True, help="For the device.")
@json_option
def command(rig_path: Path, link: str | None, wait: float, as_json: bool) -> None:
    """Stop a rig, whoever is driving it.

    This takes a second or so to start, and needs the link: it is no emergency stop.
    Exits 1 unless the device shows that it has stopped.
    """
    rig = load_rig(rig_path)
    url = link_url(rig, rig_path, link)
    stopper = Stopper(rig)

    async def main() -> None:
        async with Session(stopper, url, wait) as session:
            await session.finished()

    run_until_signal(main())
    last = stopper.samples.last
    mode = last.mode if last else None
    if as_json:
        say_json({"stopped": stopper.confirmed, "mode": mode})
    elif stopper.confirmed:
        say(f"The device is at its safe output (mode: {mode}).")
    elif last is not None and mode is None:
        say("Sent a stop, but this plant reports no mode: end its controller too.")
    else:
        say("The device has not shown that it stopped.")
    if not stopper.confirmed:
        raise SystemExit(1)
