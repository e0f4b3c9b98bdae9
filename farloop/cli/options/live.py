"""The options that ask for the live page."""

import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from ipaddress import ip_address
from urllib.parse import urlsplit

import click

from farloop.cli.terminal import tell, warn
from farloop_design.common.errors import InputError
from farloop_runtime.controller.standby import Standby
from farloop_runtime.run import Run

live_option = click.option("--live", is_flag=True, help="Serve a live page, on this computer only.")
live_at_option = click.option(
    "--live-at", metavar="[HOST:]PORT", help="Serve the live page at this address."
)


class LivePage:
    """Takes its port at once, so that a wrong address is found before anything is armed."""

    def __init__(self, address: str) -> None:
        try:
            parts = urlsplit(f"//{address}" if ":" in address else f"//127.0.0.1:{address}")
            if parts.hostname is None or parts.port is None:
                raise ValueError
            self._host = parts.hostname
            family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
            self._listener = socket.create_server((self._host, parts.port), family=family)
        except ValueError:
            raise InputError(f"--live-at: found {address!r}, expected PORT or HOST:PORT") from None
        except OSError as error:
            raise InputError(f"--live-at {address}: {error.strerror}") from None

    @classmethod
    def asked_for(cls, live: bool, live_at: str | None) -> "LivePage | None":
        return cls(live_at or "0") if live or live_at else None

    @asynccontextmanager
    async def showing(self, runs: Sequence[Run]) -> AsyncIterator[None]:
        from farloop.live.server import serving  # aiohttp is slow to import

        for run in runs:
            run.allows_rearming = not isinstance(run.controller, Standby)
        if not ip_address(self._listener.getsockname()[0]).is_loopback:
            warn(
                "the live page is open to the network and is not encrypted: anyone there can "
                "watch, and whoever reads its address in transit can arm the rig."
            )
        async with serving(runs, self._listener, self._host) as address:
            tell(f"The live page is at {address}")
            yield
