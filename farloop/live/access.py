"""Who may see the page, and who may move the rig through it."""

import secrets
import socket
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware


def guard(token: str, host: str) -> Middleware:
    own_name = socket.gethostname().lower()
    names = {"localhost", host.lower(), own_name, f"{own_name}.local"}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        addressed = request.headers.get("Host", "")
        if not _is_ours(addressed, names):
            raise web.HTTPForbidden(text="Open this page by the address that Farloop printed.")
        own_origin = f"http://{addressed}"
        if request.headers.get("Origin", own_origin) != own_origin:
            raise web.HTTPForbidden(text="Requests from other sites are refused.")
        if request.method not in ("GET", "HEAD"):
            given = request.headers.get("Authorization", "")
            if not is_secret(given, f"Bearer {token}"):
                raise web.HTTPForbidden(text="This needs the token in the printed address.")
        return await handler(request)

    return check


def is_secret(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())


def _is_ours(addressed: str, names: set[str]) -> bool:
    """Another site can point a name of its own at this machine, but not a bare address."""
    try:
        name = urlsplit(f"//{addressed}").hostname or ""
        return name in names or bool(ip_address(name))
    except ValueError:
        return False
