"""`farloop echo`: be the far end of a probe, with no rig."""

import asyncio
from contextlib import suppress
from math import inf

import click

from farloop.cli import terminal
from farloop.cli.options.duration import DURATION
from farloop.cli.options.link import encoding_option, link_url, size_option, tell_of_link
from farloop.cli.options.log import load_replay, log_options
from farloop.cli.signals import run_until_signal
from farloop_bridge.codecs import Encoding
from farloop_bridge.links import Link, Side, keep_open, kind_of
from farloop_bridge.links.serial.pty import PtyLink
from farloop_design.loop.playback import Playback
from farloop_runtime.emulator.echo import Echo, serve
from farloop_runtime.emulator.realtime import NEW_PTY


@click.command()
@click.option(
    "--link",
    metavar="URL",
    required=True,
    help="mqtt://..., udp://..., serial://PORT, or `pty` to make a serial port and print its URL.",
)
@size_option("Pad each sample to this size.  [default: as the probe asks]")
@click.option("--delays", metavar="LOG", help="Replay a log's delays.  [default: add none]")
@log_options
@encoding_option
@click.option("--duration", type=DURATION, help="End after this long.  [default: at Ctrl-C]")
@terminal.json_option
def command(
    link: str,
    size: int | None,
    delays: str | None,
    column: str | None,
    unit: str | None,
    encoding: str | None,
    duration: float | None,
    as_json: bool,
) -> None:
    """Be the far end of a probe. It needs no rig, has no motor, and cannot be armed."""
    url = None if link in NEW_PTY else link_url(None, None, link)
    log = load_replay(None if delays and delays.lower() == "none" else delays, column, unit)
    usual = Encoding.BINARY if url is None else kind_of(url).encoding
    echo = Echo(Encoding(encoding or usual), size, None if log is None else Playback(log))
    adding = "no delay" if log is None else f"the delays of {log.name}"
    announce = terminal.tell if as_json else terminal.say

    async def main() -> None:
        nonlocal url
        opened: Link
        if url is None:
            opened = pty = PtyLink()
            url = pty.url
        else:
            opened = keep_open(url, Side.DEVICE, tell_of_link, wait=inf)
        with suppress(TimeoutError):
            async with asyncio.timeout(duration):
                await serve(echo, opened, lambda: announce(f"Adding {adding}. Echoing on {url}"))

    run_until_signal(main())
    if as_json:
        counts = {"rounds": echo.rounds, "answered": echo.answered, "dropped": echo.dropped}
        terminal.say_json(counts | {"link": str(url or link), "encoding": echo.encoding})
    else:
        terminal.say(f"{echo.rounds} rounds, of which {echo.answered} were answered.")
