"""What single connections share: reading in short turns, bounded batches, and how they end."""

import asyncio
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import TypeVar

from farloop_bridge.errors import LinkError
from farloop_bridge.links.contract import MAX_BATCH_BYTES, MAX_BATCH_MESSAGES, Receiver

CHUNK_BYTES = 4096
"""Read in one turn of the event loop: some 25 samples, so a flood delays no other rig long."""
MAX_DRAIN_TURNS = 1024
"""A stream that never pauses is delivered all the same after 4 MiB, about a full TCP buffer."""
FLUSH_TIME = 0.5
"""The longest that closing waits for the last message to leave: a slow round trip."""

T = TypeVar("T")


async def open_in_thread(open_it: Callable[[], T], close_it: Callable[[T], object]) -> T:
    """A thread of its own, so that an opening that hangs holds up neither other rigs nor the exit.

    If the wait is cancelled, whatever opens all the same is closed.
    """
    opening: Future[T] = Future()
    opening.set_running_or_notify_cancel()

    def work() -> None:
        try:
            opening.set_result(open_it())
        except Exception as error:
            opening.set_exception(error)

    Thread(target=work, daemon=True).start()
    try:
        return await asyncio.wrap_future(opening)
    except asyncio.CancelledError:
        opening.add_done_callback(lambda _: opening.exception() or close_it(opening.result()))
        raise


class Connection(ABC):
    def __init__(self) -> None:
        self.dropped: Counter[str] = Counter()
        self._inbox: list[bytes] = []
        self._receive: Receiver | None = None
        self._error: LinkError | None = None
        self._ended = asyncio.Event()
        self._drain_turns = 0
        self._next_turn: asyncio.Handle | None = None

    async def lost(self) -> LinkError:
        await self._ended.wait()
        assert self._error is not None
        return self._error

    @abstractmethod
    def _read_chunk(self) -> bool:
        """Put one chunk's messages into the inbox, and say whether more may be waiting."""

    @abstractmethod
    def _stop_io(self) -> None:
        """Take the connection off the event loop."""

    def _start_delivery(self, receive: Receiver) -> None:
        self._receive = receive
        asyncio.get_running_loop().call_soon(self._on_readable)

    def _on_readable(self) -> None:
        if self._next_turn is None:
            self._take_turn()

    def _take_turn(self) -> None:
        self._next_turn = None
        if self._error is not None:
            return
        more = self._read_chunk()
        self._trim_batches()
        # After a stall the newest message is at the far end of the backlog: reach it first.
        if more:
            self._next_turn = asyncio.get_running_loop().call_soon(self._take_turn)
            self._drain_turns += 1
            if self._drain_turns < MAX_DRAIN_TURNS:
                return
        self._drain_turns = 0
        if self._receive is not None and self._error is None:
            self._deliver(self._receive)

    def _deliver(self, receive: Receiver) -> None:
        if self._inbox:
            batch, self._inbox = self._inbox, []
            receive(batch)

    def _trim_batches(self) -> None:
        if len(self._inbox) > 1:
            self._trim(self._inbox)

    def _trim(self, batch: list[bytes]) -> None:
        first = max(len(batch) - MAX_BATCH_MESSAGES, 0)
        size = sum(map(len, batch[first:]))
        while size > MAX_BATCH_BYTES:
            size -= len(batch[first])
            first += 1
        if first:
            self.dropped["backlog"] += first
            del batch[:first]

    def _end(self, error: LinkError) -> None:
        if self._error is None:
            self._error = error
            self._stop_io()
            self._ended.set()
