"""What others send to a device: a second controller of a bare plant, or a stop in an outage."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from math import inf

from farloop_bridge.codecs import decode_command
from farloop_bridge.errors import LinkError, MalformedMessage
from farloop_bridge.links import LinkUrl, Side, keep_open, make_link
from farloop_bridge.messages import IDLE_TIMEOUT, Action, Command
from farloop_runtime.rig import Rig


def listening_time(rig: Rig) -> float:
    """A rig that is being driven has a sample, and a command, within any such time."""
    return min(rig.timing.watchdog or IDLE_TIMEOUT, IDLE_TIMEOUT)


def commands_in(messages: Iterable[bytes]) -> Iterator[Command]:
    for message in messages:
        with suppress(MalformedMessage):
            yield decode_command(message)[0]


async def hears_a_controller(url: LinkUrl, seconds: float) -> bool:
    """Listens on a connection of its own, so that the loop never gets its own commands back."""
    heard = asyncio.Event()

    def overhear(messages: list[bytes]) -> None:
        if any(command.action is not Action.STOP for command in commands_in(messages)):
            heard.set()

    link = make_link(url.beside, Side.CONTROLLER)
    try:
        # A broker may let a controller publish commands, but not read them.
        with suppress(LinkError, TimeoutError):
            await link.open(lambda _: None, overhear)
            await asyncio.wait_for(heard.wait(), seconds)
    finally:
        await link.close()
    return heard.is_set()


async def keep_overhearing(url: LinkUrl, hear: Callable[[Iterable[Command]], None]) -> None:
    """Until it is cancelled, and likewise on a connection of its own."""
    link = keep_open(url.beside, Side.CONTROLLER, wait=inf)
    try:
        with suppress(LinkError):
            await link.open(lambda _: None, lambda messages: hear(commands_in(messages)))
            await link.lost()
    finally:
        await link.close()
