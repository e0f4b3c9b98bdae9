"""mqtt://HOST[:PORT]/PREFIX, and mqtts:// likewise."""

import re
from dataclasses import dataclass
from ipaddress import IPv6Address, ip_address
from pathlib import Path
from urllib.parse import quote

from farloop_bridge.links.url import file_path, unescape, whole_number, wrong

PASSWORD_VARIABLE = "FARLOOP_MQTT_PASSWORD"
MAX_PREFIX_BYTES = 200
"""With "/command", a topic stays within the 256 bytes that AWS IoT takes."""
MAX_USER_BYTES = 1000
"""Far above the longest e-mail address, of 254."""

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FILE_SETTINGS = ("password_file", "ca", "cert", "key")
_TLS_SETTINGS = ("ca", "cert", "key", "verify")
MQTT_SETTINGS = ("user", *_FILE_SETTINGS, "verify")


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

    @property
    def broker(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def scheme(self) -> str:
        return "mqtts" if self.tls else "mqtt"

    @property
    def place(self) -> tuple[str, ...]:
        return self.broker, self.prefix

    @property
    def warning(self) -> str | None:
        risk = f"{self.broker}: with verify=false, anyone on the path can drive the rig."
        return None if self.verify else risk

    @property
    def board_settings(self) -> dict[str, str | int]:
        # A board cannot reach the controller's loopback, and the shipped firmware has no TLS.
        if self.tls or _is_loopback(self.host):
            return {"TOPIC_PREFIX": self.prefix}
        return {"TOPIC_PREFIX": self.prefix, "BROKER_HOST": self.host, "BROKER_PORT": self.port}

    def __str__(self) -> str:
        settings = [
            f"{name}={quote(str(value), safe='/@' if name == 'user' else '/:@')}"
            for name in ("user", *_FILE_SETTINGS)
            if (value := getattr(self, name)) is not None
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
    host, port = _address(address, _DEFAULT_PORTS[scheme])
    _check_mqtt_settings(scheme, settings)
    files = {name: file_path(settings[name], folder) for name in _FILE_SETTINGS if name in settings}
    return MqttUrl(
        host,
        port,
        _prefix(path),
        tls=scheme == "mqtts",
        user=settings.get("user"),
        verify=settings.get("verify") != "false",
        **files,
    )


def _address(address: str, default_port: int) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[(.+)\]|([\w.-]+))(?::([^:]*))?", address)
    try:
        if match is None:
            raise ValueError
        host = str(IPv6Address(match[1])) if match[1] else match[2].lower()
        host.encode("idna")
    except ValueError:
        raise wrong(
            "has no valid host; expected a name or an address, such as mqtt://127.0.0.1/PREFIX "
            "or mqtt://[::1]:1883/PREFIX"
        ) from None
    return host, default_port if match[3] is None else whole_number(match[3], "port", 65535)


def _check_mqtt_settings(scheme: str, settings: dict[str, str]) -> None:
    for name in _TLS_SETTINGS:
        if name in settings and scheme == "mqtt":
            raise wrong(f"sets {name}, but mqtt:// is not encrypted; expected mqtts://")
    for name, needed in (("password_file", "user"), ("key", "cert")):
        if name in settings and needed not in settings:
            raise wrong(f"sets {name} without {needed}; expected both")
    if settings.get("verify", "true") not in ("true", "false"):
        raise wrong("has a verify setting that is neither true nor false")
    if settings.get("verify") == "false" and "ca" in settings:
        raise wrong("sets both ca and verify=false; expected one or the other")
    if len(settings.get("user", "").encode()) > MAX_USER_BYTES:
        raise wrong(f"has a user name of more than {MAX_USER_BYTES} bytes")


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


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
