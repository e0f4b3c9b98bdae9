"""Reaches a broker with paho, and says in plain words why it could not, or was turned down."""

import os
import secrets
import socket
import ssl
from typing import cast

from paho.mqtt.client import Client, WebsocketConnectionError, convert_connack_rc_to_reason_code
from paho.mqtt.enums import CallbackAPIVersion, ConnackCode

from farloop_bridge.errors import LinkError
from farloop_bridge.links.contract import OPEN_TIME, LinkRefused
from farloop_bridge.links.mqtt.url import PASSWORD_VARIABLE, MqttUrl

_LEAST_ADDRESS_TIME = 2.0
"""What each of a host's addresses gets. TCP sends a lost SYN again after 1 s."""
_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "DECRYPT_ERROR")
_BAD_LOGIN = (
    ConnackCode.CONNACK_REFUSED_BAD_USERNAME_PASSWORD,
    ConnackCode.CONNACK_REFUSED_NOT_AUTHORIZED,
)


def connect(
    url: MqttUrl, password: str | None, context: ssl.SSLContext | None, keepalive: int
) -> Client:
    """Blocks until TCP and TLS are up. The login is queued, for the client's `loop_write`."""
    # Two clients with one id evict each other. Every broker must take 23 letters and digits.
    name = url.client_id or f"farloop{secrets.token_hex(8)}"
    client = Client(
        CallbackAPIVersion.VERSION2, name, transport="websockets" if url.path else "tcp"
    )
    client.ws_set_options(url.path or "/")
    client.username_pw_set(url.user, password)
    client.on_socket_register_write = lambda *_: None  # without one, paho writes at once
    if context is not None:
        client.tls_set_context(context)
    try:
        addresses = socket.getaddrinfo(url.host, url.port, type=socket.SOCK_STREAM)
        client.connect_timeout = max(OPEN_TIME / len(addresses), _LEAST_ADDRESS_TIME)
        client.connect(url.host, url.port, keepalive)
        with socket.fromfd(socket_of(client).fileno(), socket.AF_INET, socket.SOCK_STREAM) as same:
            same.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return client
    except OSError as error:
        failure = _explain_connect_failure(url, error)
    raise failure  # out here, so that no traceback keeps paho's socket open


def socket_of(client: Client) -> socket.socket:
    """A WebSocket has only `recv`, `send`, `pending`, `fileno` and `close`."""
    return cast(socket.socket, client.socket())


def _explain_connect_failure(url: MqttUrl, error: OSError) -> LinkError:
    if isinstance(error, socket.gaierror):
        cause = "that host name is not known"
    elif isinstance(error, ConnectionRefusedError):
        cause = "connection refused. Is a broker running there?"
    elif isinstance(error, WebsocketConnectionError):
        cause = f"it has no WebSocket at {url.path}. Check the port, and the setting path="
    elif isinstance(error, ssl.SSLError | ConnectionError):
        return explain_early_failure(url, error)
    else:
        cause = os.strerror(error.errno).lower() if error.errno else "no answer"
    return LinkError(f"cannot reach the broker at {url.broker}: {cause}")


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
        hint = f"Is that an MQTT port, and does it want {url.scheme}s://?"
    return LinkError(f"{broker} ended the connection before the login. {hint}")


def explain_refusal(url: MqttUrl, code: ConnackCode, has_password: bool) -> LinkError:
    broker, user = f"the broker at {url.broker}", url.user
    if code not in _BAD_LOGIN:
        reason = convert_connack_rc_to_reason_code(code)
        return LinkError(f"{broker} turned the connection down: [code:{reason.value}] {reason}")
    if user is None:
        cure = "it wants a user name; add ?user=NAME to the URL"
    elif not has_password:
        cure = f"{user} has no password; set {PASSWORD_VARIABLE}, or add &password_file=PATH"
    else:
        source = url.password_file or PASSWORD_VARIABLE
        cure = f"check the user name, {user}, and the password in {source}"
    return LinkRefused(f"{broker} refused the login: {cure}")
