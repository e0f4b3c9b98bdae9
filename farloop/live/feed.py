"""Sends the rigs' news to each viewer: a page on a WebSocket, or a script on an event stream.

A browser has six HTTP connections to a host, for all its tabs. An event stream would hold one for
good, and the sixth tab would leave none for Stop. WebSockets are counted apart, in hundreds.
"""

import asyncio
import json
from collections.abc import AsyncGenerator, Iterator, Sequence
from contextlib import aclosing, contextmanager, suppress

from aiohttp import web

from farloop.live.access import is_secret
from farloop.live.view import View

FRAME_PERIOD = 1 / 15  # smooth to the eye; each frame takes time from the loop's thread
MAX_VIEWERS = 32  # a classroom
_HEARTBEAT = 20.0  # frees the place of a phone that has left the network
_LAST_FRAME_TIME = 0.05  # for it to leave; a viewer that has stalled must not hold up the exit

_Frames = asyncio.Queue[bytes]


class Feed:
    def __init__(self, views: Sequence[View], token: str) -> None:
        self._views, self._token = views, token
        self._viewers: set[_Frames] = set()
        self._facts: tuple[list[int], bytes] = ([], b"")

    async def tick(self) -> None:
        while True:
            await self._send_frame()
            await asyncio.sleep(FRAME_PERIOD)

    async def send_last_frame(self) -> None:
        """So that a page can tell a run that has ended from a controller that has died."""
        if self._viewers:
            await self._send_frame()
            await asyncio.sleep(_LAST_FRAME_TIME)

    async def event_stream(self, request: web.Request) -> web.StreamResponse:
        if len(self._viewers) >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"At most {MAX_VIEWERS} may watch at once.")
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        with self._place() as frames, suppress(ConnectionError):
            await response.prepare(request)
            await response.write(b"retry: 500\n\n")
            async with aclosing(self._news(frames)) as news:
                async for events in news:
                    await response.write(events)
        return response

    async def web_socket(self, request: web.Request) -> web.StreamResponse:
        """The event stream's own text, after a `hello` that says what this viewer may do."""
        socket = web.WebSocketResponse(heartbeat=_HEARTBEAT, compress=False, max_msg_size=1024)
        with suppress(ConnectionError):
            await socket.prepare(request)
            is_full = len(self._viewers) >= MAX_VIEWERS
            hello = {
                "may_control": is_secret(request.query.get("token", ""), self._token),
                "rigs": len(self._views),
                "full": MAX_VIEWERS if is_full else None,
            }
            if is_full:
                await socket.send_bytes(_event("hello", hello))
                await socket.close()
                return socket
            with self._place() as frames:
                sending = asyncio.create_task(self._send(socket, _event("hello", hello), frames))
                try:
                    async for _ in socket:  # only a reader sees the pongs, and the closing
                        pass
                finally:
                    sending.cancel()
        return socket

    async def _send(self, socket: web.WebSocketResponse, hello: bytes, frames: _Frames) -> None:
        with suppress(ConnectionError):
            await socket.send_bytes(hello)
            async with aclosing(self._news(frames)) as news:
                async for events in news:
                    await socket.send_bytes(events)

    @contextmanager
    def _place(self) -> Iterator[_Frames]:
        frames: _Frames = asyncio.Queue(2)
        self._viewers.add(frames)
        try:
            yield frames
        finally:
            self._viewers.discard(frames)

    async def _news(self, frames: _Frames) -> AsyncGenerator[bytes, None]:
        told = self._current_facts()
        yield told + _event("history", [list(view.history) for view in self._views])
        while True:
            frame, facts = await frames.get(), self._current_facts()
            yield frame if facts is told else facts + frame
            told = facts

    async def _send_frame(self) -> None:
        now = asyncio.get_running_loop().time()
        frame = {"now": now, "rigs": [view.frame() for view in self._views]}
        message = _event("frame", frame) if self._viewers else b""
        for frames in list(self._viewers):
            if not frames.full():
                frames.put_nowait(message)
                # One viewer a turn, so that a sample never waits behind them all.
                await asyncio.sleep(0)

    def _current_facts(self) -> bytes:
        changes = [view.changes for view in self._views]
        if changes != self._facts[0]:
            self._facts = changes, _event("facts", [view.facts() for view in self._views])
        return self._facts[1]


def _event(name: str, data: object) -> bytes:
    return f"event: {name}\ndata: {json.dumps(data, separators=(',', ':'))}\n\n".encode()
