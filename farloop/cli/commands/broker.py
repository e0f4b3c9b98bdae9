"""`farloop broker`: the demo's broker, on its own."""

import asyncio

import click

from farloop.cli.signals import run_until_signal
from farloop.cli.terminal import say
from farloop_runtime.emulator.broker import embedded_broker


@click.command()
@click.option(
    "--port", type=click.IntRange(0, 65535), default=1883, show_default=True, help="0 for any."
)
def command(port: int) -> None:
    """Serve MQTT to this computer alone, for trying things out. A real rig needs Mosquitto."""

    async def serve() -> None:
        async with embedded_broker(port) as serving:
            say(f"Serving mqtt://127.0.0.1:{serving} until Ctrl-C.")
            await asyncio.Event().wait()

    run_until_signal(serve())
