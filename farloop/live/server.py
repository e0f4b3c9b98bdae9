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
from farloop.live.feed import Feed
from farloop.live.view import View, labels
from farloop_design.common.errors import InputError
from farloop_runtime.rig.set_point import read_changes, with_units
from farloop_runtime.run import Run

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
    views = list(map(View, runs, labels(runs)))
    feed = Feed(views, token)
    app = web.Application(middlewares=[guard(token, host)], client_max_size=MAX_REQUEST_BYTES)
    app.on_response_prepare.append(_add_headers)
    for file in (files("farloop.live") / "static").iterdir():
        kind = _TYPES[file.name.rpartition(".")[2]]
        route = "/" if file.name == "index.html" else f"/{file.name}"
        app.router.add_get(route, partial(_static, file.read_bytes(), kind))
    app.router.add_get("/events", feed.event_stream, allow_head=False)
    app.router.add_get("/socket", feed.web_socket, allow_head=False)
    actions = r"/rigs/{index:\d{1,3}}/{action:stop|arm|set-point|typed-set-point}"
    app.router.add_post(actions, partial(_act, views))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1, handler_cancellation=True)
    await runner.setup()
    ticking = asyncio.create_task(feed.tick())
    try:
        await web.SockSite(runner, listener).start()
        shown = socket.gethostname() if host in ("0.0.0.0", "::") else host
        shown = f"[{shown}]" if ":" in shown else shown
        yield f"http://{shown}:{listener.getsockname()[1]}/?token={token}"
    finally:
        ticking.cancel()
        try:
            await feed.send_last_frame()
        finally:
            await runner.cleanup()


async def _act(views: Sequence[View], request: web.Request) -> web.Response:
    index, action = int(request.match_info["index"]), request.match_info["action"]
    if index >= len(views):
        raise web.HTTPNotFound(text="There is no such rig.")
    view = views[index]
    try:
        if action == "stop":
            _stop(view)
        elif action == "arm":
            _arm(view, await _body(request))
        elif action == "set-point":
            view.run.move(_changes(await _body(request)))
        else:
            return web.json_response(_move_as_typed(view, await _body(request)))
    except InputError as error:
        raise web.HTTPConflict(text=str(error)) from None
    return web.Response(status=204)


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


def _move_as_typed(view: View, body: dict[str, object]) -> dict[str, object]:
    """The page sends the very text, so that one reader serves it and the command line."""
    typed = [(name, text) for name, text in body.items() if isinstance(text, str)]
    if not typed or len(typed) < len(body):
        raise web.HTTPBadRequest(text="Expected a text for each state that is to change.")
    changes = read_changes(view.run.rig, typed)
    view.run.move(changes)
    return {"taken": with_units(view.run.rig, changes.items()), "moves": view.moves}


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
