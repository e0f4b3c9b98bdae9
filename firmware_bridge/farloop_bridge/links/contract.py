"""What every link does. One test suite holds them all to it."""

from collections import Counter
from collections.abc import Callable
from enum import Enum, auto
from typing import Protocol

from farloop_bridge.codecs import MAX_JSON_BYTES
from farloop_bridge.errors import LinkError

MAX_MESSAGE_BYTES = MAX_JSON_BYTES
"""A longer message is skipped as it streams in, and never held in memory."""
MAX_BATCH_MESSAGES = 64
"""Eight times the samples that a device still takes an answer to. Older ones are only history."""
MAX_BATCH_BYTES = 4 * MAX_MESSAGE_BYTES
"""Binds only where messages average over 1 KiB; an ordinary sample has under 200 bytes."""
OPEN_TIME = 5.0
"""Connecting, TLS, the login and subscribing take five round trips at most: 1 s for each."""

Receiver = Callable[[list[bytes]], None]


class Side(Enum):
    CONTROLLER = auto()
    """Receives samples, and sends commands."""
    DEVICE = auto()
    STOPPER = auto()
    """A controller that sends only stops, so a link that is held may let it in all the same."""


class LinkRefused(LinkError):
    """A refusal that trying again cannot cure, such as a wrong password or certificate."""


class LinkBusy(LinkError):
    """Another program holds the link. `send` writes past it, and says whether it could."""

    def __init__(self, text: str, send: Callable[[bytes], bool]) -> None:
        super().__init__(text)
        self.send = send


class Link(Protocol):
    @property
    def dropped(self) -> Counter[str]:
        """What was thrown away: `noise_bytes`, and messages `oversize`, `retained`, `backlog`
        (pushed out of a batch by newer ones), `unsent`, `unauthenticated` or `replayed`."""

    async def open(self, receive: Receiver, overhear: Receiver | None = None) -> None:
        """Connect, or raise LinkError within `OPEN_TIME`. A link is opened once.

        From after this returns, `receive` gets all the messages that have arrived, oldest first.
        A backlog comes as one bounded batch that keeps the newest. On MQTT, `overhear` gets what
        anyone publishes on the topic that this side sends to, before `receive` gets its batch.
        On UDP it gets the stops that the link passes on.
        """

    def send(self, message: bytes) -> None:
        """Never blocks or raises. While the way out is blocked, only the newest message waits."""

    async def lost(self) -> LinkError:
        """Wait for the connection to end, and say why it did."""

    async def close(self) -> None:
        """Flush, briefly, and let go. Safe at any time, and more than once."""


def what_came_instead(dropped: Counter[str]) -> str | None:
    """For a link that has delivered nothing: what it threw away, and the likely cause."""
    if noise := dropped["noise_bytes"]:
        return f"only {noise} bytes of something else: is the baud rate right?"
    if foreign := dropped["unauthenticated"]:
        return f"only {foreign} unauthenticated datagram(s): have both ends the same key_file?"
    return None
