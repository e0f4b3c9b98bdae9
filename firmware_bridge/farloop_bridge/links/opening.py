"""From a URL to a link: one connection, or one that reconnects by itself."""

import asyncio
import random
from collections import Counter
from collections.abc import Callable
from math import inf
from pkgutil import resolve_name

from farloop_bridge.errors import LinkError, LinkSettingError
from farloop_bridge.links.contract import Link, LinkRefused, Receiver, Side
from farloop_bridge.links.kinds import kind_of
from farloop_bridge.links.url import LinkUrl

FIRST_PAUSE = 0.02
"""About one round, so that a broker that is back at once need not trip a watchdog."""
LONGEST_PAUSE = 2.0
"""The back-off stops here: 128 rigs then call a dead broker under 100 times a second. A connection
that lasts less than this does not reset it."""

Listener = Callable[[LinkError | None], None]


def make_link(url: LinkUrl, side: Side) -> Link:
    link: Link = resolve_name(f"{__package__}.{kind_of(url).link_class}")(url, side)
    return link


def keep_open(
    url: LinkUrl,
    side: Side,
    on_change: Listener | None = None,
    patience: float | None = None,
    wait: float = 0.0,
) -> Link:
    """A link that reconnects with back-off, once its `open` has succeeded.

    `on_change` gets the error at each loss, and None at each return. `lost` returns only when the
    link is lost for good: at a refusal, or after `patience` seconds without a connection.
    With a `wait`, `open` too goes on trying for so long, and its first failure counts as a loss.
    """
    return ReconnectingLink(url, side, on_change, patience, wait)


class ReconnectingLink:
    def __init__(
        self,
        url: LinkUrl,
        side: Side,
        on_change: Listener | None,
        patience: float | None,
        wait: float,
    ) -> None:
        self._url, self._side = url, side
        self._on_change = on_change or (lambda _: None)
        self._patience, self._wait = patience, wait
        self._link = make_link(url, side)
        self._dropped_before: Counter[str] = Counter()
        self._keeper: asyncio.Task[LinkError] | None = None
        self._pause = FIRST_PAUSE
        self._last_error: LinkError | None = None

    @property
    def dropped(self) -> Counter[str]:
        return self._dropped_before + self._link.dropped

    async def open(self, receive: Receiver, overhear: Receiver | None = None) -> None:
        try:
            await self._link.open(receive, overhear)
        except LinkError as error:
            if isinstance(error, LinkRefused) or not self._wait:
                raise
            self._last_error = error
            await self._come_back(receive, overhear, self._wait)
        self._keeper = asyncio.create_task(self._keep(receive, overhear))

    def send(self, message: bytes) -> None:
        self._link.send(message)

    async def lost(self) -> LinkError:
        if self._keeper is not None:
            await asyncio.wait([self._keeper])
            if not self._keeper.cancelled():
                return self._keeper.result()
        return LinkError("the link was closed")

    async def close(self) -> None:
        try:
            if self._keeper is not None:
                self._keeper.cancel()
                await asyncio.wait([self._keeper])
        finally:
            await self._link.close()

    async def _keep(self, receive: Receiver, overhear: Receiver | None) -> LinkError:
        now = asyncio.get_running_loop().time
        while True:
            opened = now()
            self._last_error = await self._link.lost()
            if now() - opened >= LONGEST_PAUSE:
                self._pause = FIRST_PAUSE
            try:
                await self._come_back(receive, overhear, self._patience)
            except LinkError as error:
                return error

    async def _come_back(
        self, receive: Receiver, overhear: Receiver | None, patience: float | None
    ) -> None:
        self._on_change(self._last_error)
        try:
            async with asyncio.timeout(None if patience == inf else patience):
                await self._reconnect(receive, overhear)
        except TimeoutError:
            raise LinkError(f"gave up after {patience:g} s: {self._last_error}") from None
        self._on_change(None)

    async def _reconnect(self, receive: Receiver, overhear: Receiver | None) -> None:
        while True:
            await self._link.close()
            # The jitter keeps the rigs of a lab from all calling a restarted broker at once.
            await asyncio.sleep(self._pause * random.uniform(0.5, 1))
            self._pause = min(2 * self._pause, LONGEST_PAUSE)
            self._dropped_before, self._link = self.dropped, make_link(self._url, self._side)
            try:
                return await self._link.open(receive, overhear)
            except LinkRefused:
                raise
            except (LinkError, LinkSettingError) as error:  # a file may be in mid-replacement
                self._last_error = LinkError(error)
