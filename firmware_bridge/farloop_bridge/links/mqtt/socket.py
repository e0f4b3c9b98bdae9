"""Reaches a broker, without blocking, and says in plain words why it could not."""

import asyncio
import os
import socket
import ssl
from contextlib import ExitStack

from farloop_bridge.errors import LinkError
from farloop_bridge.links.contract import LinkRefused
from farloop_bridge.links.mqtt.url import MqttUrl

_ADDRESS_TIME = 2.0
"""How long one address of a host gets, when there is another to try."""
_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "DECRYPT_ERROR")


async def connect_socket(url: MqttUrl, context: ssl.SSLContext | None) -> socket.socket:
    sock = await _connect_tcp(url)
    try:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if context is not None:
            sock = context.wrap_socket(
                sock, server_hostname=url.host, do_handshake_on_connect=False
            )
            await _shake_hands(sock)
    except BaseException as error:
        sock.close()
        if isinstance(error, OSError):
            raise explain_early_failure(url, error) from None
        raise
    return sock


def explain_early_failure(url: MqttUrl, error: OSError | None) -> LinkError:
    """Why a connection ended before the broker had answered the login."""
    broker = f"the broker at {url.broker}"
    if isinstance(error, ssl.SSLCertVerificationError):
        return LinkRefused(
            f"the certificate of {broker} is not trusted: {error.verify_message.rstrip('.')}. "
            "It must name that host; if it comes from your own CA, add ca=PATH to the URL"
        )
    reason = getattr(error, "reason", None) or ""
    if "ALERT" in reason and any(word in reason for word in _CERTIFICATE_ALERTS):
        cure = "check cert= and key=" if url.cert else "it wants one: add cert=PATH&key=PATH"
        return LinkRefused(f"{broker} refused the client certificate; {cure}")
    if url.tls:
        hint = "Does that port speak TLS, and does it want a client certificate?"
    else:
        hint = "Is that an MQTT port, and does it want mqtts://?"
    return LinkError(f"{broker} ended the connection before the login. {hint}")


async def _connect_tcp(url: MqttUrl) -> socket.socket:
    loop = asyncio.get_running_loop()
    cause = "that host name is not known"
    try:
        places = await loop.getaddrinfo(url.host, url.port, type=socket.SOCK_STREAM)
    except socket.gaierror:
        places = []
    for tried, (family, *_, address) in enumerate(places, 1):
        try:
            with ExitStack() as unless_connected:
                sock = unless_connected.enter_context(socket.socket(family))
                sock.setblocking(False)
                async with asyncio.timeout(_ADDRESS_TIME if tried < len(places) else None):
                    await loop.sock_connect(sock, address)
                unless_connected.pop_all()
                return sock
        except ConnectionRefusedError:
            cause = "connection refused. Is a broker running there?"
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno else "no answer"
    raise LinkError(f"cannot reach the broker at {url.broker}: {cause}")


async def _shake_hands(sock: ssl.SSLSocket) -> None:
    loop = asyncio.get_running_loop()
    while True:
        ready = asyncio.Event()
        try:
            return sock.do_handshake()
        except ssl.SSLWantReadError:
            loop.add_reader(sock, ready.set)
        except ssl.SSLWantWriteError:
            loop.add_writer(sock, ready.set)
        try:
            await ready.wait()
        finally:
            loop.remove_reader(sock)
            loop.remove_writer(sock)
