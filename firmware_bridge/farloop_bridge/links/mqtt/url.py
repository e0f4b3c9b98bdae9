"""mqtt://HOST[:PORT]/PREFIX, and mqtts://, ws:// and wss:// likewise."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self
from urllib.parse import quote

from farloop_bridge.links.url import file_path, host_and_port, is_loopback, joined, unescape, wrong

PASSWORD_VARIABLE = "FARLOOP_MQTT_PASSWORD"
MAX_PREFIX_BYTES = 200
"""With "/command", a topic stays within the 256 bytes that AWS IoT takes."""
_MOST_BYTES = {"user": 1000, "client_id": 1000, "path": 1000, "alpn": 255}
"""Far above the longest e-mail address, of 254; and TLS's own limit."""

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_USUAL_PATH = "/mqtt"  # of AWS IoT, HiveMQ and EMQX; Mosquitto takes any
_FILE_SETTINGS = ("password_file", "ca", "cert", "key")
_TLS_SETTINGS = ("ca", "cert", "key", "verify", "alpn")
MQTT_SETTINGS = ("user", *_FILE_SETTINGS, "verify", "client_id", "alpn", "path", "qos")


@dataclass(frozen=True)
class MqttUrl:
    host: str
    port: int
    prefix: str
    tls: bool = False
    user: str | None = None
    password_file: Path | None = None
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    verify: bool = True
    client_id: str | None = None
    alpn: str | None = None
    path: str | None = None
    """Of the WebSocket, if it is one."""
    qos: int = 0

    @property
    def broker(self) -> str:
        return joined(self.host, self.port)

    @property
    def scheme(self) -> str:
        return ("ws" if self.path else "mqtt") + "s" * self.tls

    @property
    def place(self) -> tuple[str, ...]:
        return self.broker, self.prefix

    @property
    def warning(self) -> str | None:
        risk = f"{self.broker}: with verify=false, anyone on the path can drive the rig."
        return None if self.verify else risk

    @property
    def beside(self) -> Self:
        return replace(self, client_id=None)

    @property
    def board_settings(self) -> dict[str, str | int]:
        settings: dict[str, str | int] = {"TOPIC_PREFIX": self.prefix}
        settings["LINK"] = scheme = "mqtts" if self.tls else "mqtt"
        # A board has no WebSockets, and cannot reach the controller's loopback.
        settings["BROKER_PORT"] = _DEFAULT_PORTS[scheme] if self.path else self.port
        return settings if is_loopback(self.host) else settings | {"BROKER_HOST": self.host}

    def __str__(self) -> str:
        settings = [
            f"{name}={quote(str(value), safe='/@' if name == 'user' else '/:@')}"
            for name in ("user", *_FILE_SETTINGS, "client_id", "alpn", "path", "qos")
            if (value := getattr(self, name)) not in (None, 0)
            and (name, value) != ("path", _USUAL_PATH)
        ]
        if not self.verify:
            settings.append("verify=false")
        query = "?" + "&".join(settings) if settings else ""
        return f"{self.scheme}://{self.broker}/{quote(self.prefix)}{query}"


def read_mqtt_url(scheme: str, place: str, settings: dict[str, str], folder: Path) -> MqttUrl:
    authority, _, path = place.partition("/")
    user, at, address = authority.rpartition("@")
    if at and "user" in settings:
        raise wrong("names the user twice; expected either USER@HOST or ?user=USER")
    if at:
        settings["user"] = unescape(user, "user name")
    examples = f"{scheme}://127.0.0.1/PREFIX or {scheme}://[::1]:{_DEFAULT_PORTS[scheme]}/PREFIX"
    host, port = host_and_port(address, _DEFAULT_PORTS[scheme], examples)
    socket_path = "/" + settings.get("path", _USUAL_PATH).removeprefix("/")
    _check_mqtt_settings(scheme, settings)
    files = {name: file_path(settings[name], folder) for name in _FILE_SETTINGS if name in settings}
    return MqttUrl(
        host,
        port,
        _prefix(path),
        tls=scheme in ("mqtts", "wss"),
        user=settings.get("user"),
        verify=settings.get("verify") != "false",
        client_id=settings.get("client_id"),
        alpn=settings.get("alpn"),
        path=socket_path if scheme.startswith("ws") else None,
        qos=int(settings.get("qos", 0)),
        **files,
    )


def _check_mqtt_settings(scheme: str, settings: dict[str, str]) -> None:
    for name in _TLS_SETTINGS:
        if name in settings and scheme in ("mqtt", "ws"):
            raise wrong(f"sets {name}, but {scheme}:// is not encrypted; expected {scheme}s://")
    if "path" in settings and not scheme.startswith("ws"):
        raise wrong("sets path, which is a WebSocket's; expected ws:// or wss://")
    for name in ("path", "alpn"):
        if not (value := settings.get(name, "")).isascii() or " " in value:
            raise wrong(f"has a space or a character that is not ASCII in its {name}")
    if settings.get("qos", "0") not in ("0", "1"):
        raise wrong("has a qos setting that is neither 0 nor 1")
    for name, needed in (("password_file", "user"), ("key", "cert")):
        if name in settings and needed not in settings:
            raise wrong(f"sets {name} without {needed}; expected both")
    if settings.get("verify", "true") not in ("true", "false"):
        raise wrong("has a verify setting that is neither true nor false")
    if settings.get("verify") == "false" and "ca" in settings:
        raise wrong("sets both ca and verify=false; expected one or the other")
    for name, most in _MOST_BYTES.items():
        if len(settings.get(name, "").encode()) > most:
            raise wrong(f"has a {name}{' name' * (name == 'user')} of more than {most} bytes")


def _prefix(path: str) -> str:
    if not path.strip("/"):
        raise wrong("has no topic prefix; expected one after the host, as in mqtt://HOST/lab/rig1")
    prefix = unescape(path.removesuffix("/"), "topic prefix")
    for wildcard in "+#":
        if wildcard in prefix:
            raise wrong(f"has the wildcard {wildcard} in its topic prefix; expected one rig's")
    if prefix.startswith("$"):
        raise wrong("has a topic prefix that starts with $, which brokers keep for themselves")
    if any(not level or level != level.strip() for level in prefix.split("/")):
        raise wrong("has an empty level, or a space beside a /, in its topic prefix")
    if (size := len(prefix.encode())) > MAX_PREFIX_BYTES:
        raise wrong(f"has a topic prefix of {size} bytes; expected at most {MAX_PREFIX_BYTES}")
    return prefix
