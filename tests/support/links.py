"""Helpers for tests that hold links in their own event loop."""

import asyncio
from contextlib import asynccontextmanager

from farloop_bridge.links import Side, make_link, parse_url


def line(k, padding=0):
    return b'{"k":%d,"x":[0]%s}\n' % (k, b" " * padding)


async def eventually(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.002)


class Mailbox:
    """A link's `receive`."""

    def __init__(self):
        self.batches = []

    def __call__(self, batch):
        self.batches.append(batch)

    @property
    def messages(self):
        return [message for batch in self.batches for message in batch]

    async def wait_for(self, message):
        await eventually(lambda: message in self.messages)


@asynccontextmanager
async def opened(link, side=Side.CONTROLLER, overhear=None):
    """A link, or a URL's, with what it receives in its `mail`."""
    if isinstance(link, str):
        link = make_link(parse_url(link), side)
    link.mail = Mailbox()
    try:
        await link.open(link.mail, overhear)
        yield link
    finally:
        await link.close()
