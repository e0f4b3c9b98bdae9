"""Serves the live page from the loop's own thread. A viewer that stalls only misses frames."""

import asyncio
import json
import secrets
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from importlib.resources import files

from aiohttp import web

from farloop.live.access import guard
from farloop.live.view import View
from farloop_design.common.errors import InputError
from farloop_runtime.run import Run

FRAME_PERIOD = 1 / 15  # smooth to the eye; each frame takes time from the loop's thread
MAX_VIEWERS = 32  # a classroom
MAX_REQUEST_BYTES = 16_384  # a set point of 64 states takes under 4 kB
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


@asynccontextmanager
async def serving(runs: Sequence[Run], listener: socket.socket, host: str) -> AsyncIterator[str]:
    """Serve on a bound socket, and yield the page's address, with its token."""
    token = secrets.token_urlsafe(24)
    page = _Page(runs)
    app = web.Application(middlewares=[guard(token, host)], client_max_size=MAX_REQUEST_BYTES)
    app.on_response_prepare.append(_add_headers)
    for file in (files("farloop.live") / "static").iterdir():
        kind = _TYPES[file.name.rpartition(".")[2]]
        route = "/" if file.name == "index.html" else f"/{file.name}"
        app.router.add_get(route, partial(_static, file.read_bytes(), kind))
    app.router.add_get("/events", page.stream, allow_head=False)
    app.router.add_post(r"/rigs/{index:\d{1,3}}/{action:stop|arm|set-point}", page.act)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1, handler_cancellation=True)
    await runner.setup()
    ticking = asyncio.create_task(page.tick())
    try:
        await web.SockSite(runner, listener).start()
        shown = socket.gethostname() if host in ("0.0.0.0", "::") else host
        shown = f"[{shown}]" if ":" in shown else shown
        yield f"http://{shown}:{listener.getsockname()[1]}/?token={token}"
    finally:
        ticking.cancel()
        await runner.cleanup()


class _Page:
    def __init__(self, runs: Sequence[Run]) -> None:
        self._views = [View(run) for run in runs]
        self._viewers: set[asyncio.Queue[bytes]] = set()
        self._facts: tuple[list[int], bytes] = ([], b"")

    async def tick(self) -> None:
        now = asyncio.get_running_loop().time
        while True:
            frame = {"now": now(), "rigs": [view.frame() for view in self._views]}
            message = _message("frame", frame) if self._viewers else b""
            for frames in list(self._viewers):
                if not frames.full():
                    frames.put_nowait(message)
                    # One viewer a turn, so that a sample never waits behind them all.
                    await asyncio.sleep(0)
            await asyncio.sleep(FRAME_PERIOD)

    async def stream(self, request: web.Request) -> web.StreamResponse:
        if len(self._viewers) >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"At most {MAX_VIEWERS} may watch at once.")
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        frames: asyncio.Queue[bytes] = asyncio.Queue(2)
        self._viewers.add(frames)
        try:
            with suppress(ConnectionError):
                history = _message("history", [list(view.history) for view in self._views])
                told = self._current_facts()
                await response.prepare(request)
                await response.write(b"retry: 500\n\n" + told + history)
                while True:
                    frame, facts = await frames.get(), self._current_facts()
                    await response.write(frame if facts is told else facts + frame)
                    told = facts
        finally:
            self._viewers.discard(frames)
        return response

    async def act(self, request: web.Request) -> web.Response:
        index, action = int(request.match_info["index"]), request.match_info["action"]
        if index >= len(self._views):
            raise web.HTTPNotFound(text="There is no such rig.")
        view = self._views[index]
        try:
            if action == "stop":
                _stop(view)
            elif action == "arm":
                _arm(view, await _body(request))
            else:
                view.run.move(_changes(await _body(request)))
        except InputError as error:
            raise web.HTTPConflict(text=str(error)) from None
        return web.Response(status=204)

    def _current_facts(self) -> bytes:
        changes = [view.changes for view in self._views]
        if changes != self._facts[0]:
            self._facts = changes, _message("facts", [view.facts() for view in self._views])
        return self._facts[1]


def _stop(view: View) -> None:
    view.run.halt()
    if not view.run.session.connected:
        raise InputError("the link is down, so only the device's watchdog can stop the rig")


def _arm(view: View, body: dict[str, object]) -> None:
    if body.get("confirm") is not True:
        raise web.HTTPBadRequest(text='Arming needs {"confirm": true}.')
    # An arm must not lie in wait for a device that may return when nobody is looking.
    if stale := view.staleness():
        raise InputError(f"not armed: {stale}")
    view.run.rearm()


def _changes(body: dict[str, object]) -> dict[str, float]:
    numbers = {name: value for name, value in body.items() if isinstance(value, float)}
    if len(numbers) < len(body):
        raise web.HTTPBadRequest(text="Expected a number for each state that is to change.")
    return numbers


async def _body(request: web.Request) -> dict[str, object]:
    with suppress(ValueError, RecursionError):
        if isinstance(body := json.loads(await request.read(), parse_int=float), dict):
            return body
    raise web.HTTPBadRequest(text="Expected a JSON object.")


async def _static(body: bytes, kind: str, request: web.Request) -> web.Response:
    return web.Response(body=body, content_type=kind, charset="utf-8")


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _message(event: str, data: object) -> bytes:
    return f"event: {event}\ndata: {json.dumps(data, separators=(',', ':'))}\n\n".encode()
