"""A link's URL. No error here repeats the URL or an unknown value: either may hold a password."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from ipaddress import IPv6Address
from pathlib import Path
from urllib.parse import quote, unquote

from farloop_bridge.errors import LinkSettingError

PASSWORD_VARIABLE = "FARLOOP_MQTT_PASSWORD"
DEFAULT_BAUD = 115200
MAX_BAUD = 50_000_000
MAX_PREFIX_BYTES = 200
MAX_USER_BYTES = 1000

_FORMS = (
    "mqtt://HOST[:PORT]/PREFIX, mqtts://HOST[:PORT]/PREFIX, serial:///dev/ttyACM0 or serial://COM3"
)
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FILE_SETTINGS = ("password_file", "ca", "cert", "key")
_TLS_SETTINGS = ("ca", "cert", "key", "verify")
_MQTT_SETTINGS = ("user", *_FILE_SETTINGS, "verify")
_KNOWN_SETTING = re.compile(rf"[?&]({'|'.join(_MQTT_SETTINGS)})=[^&]*")
_PASSWORD_SETTING = re.compile(
    r"[?&;/]((pass|passwd|password|pwd?|secret|token)=|user=[^&]*:)", re.IGNORECASE
)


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

    def __str__(self) -> str:
        settings = [
            f"{name}={quote(str(value), safe='/@' if name == 'user' else '/:@')}"
            for name in ("user", *_FILE_SETTINGS)
            if (value := getattr(self, name)) is not None
        ]
        if not self.verify:
            settings.append("verify=false")
        query = "?" + "&".join(settings) if settings else ""
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.broker}/{quote(self.prefix)}{query}"


@dataclass(frozen=True)
class SerialUrl:
    port: str
    baud: int = DEFAULT_BAUD

    def __str__(self) -> str:
        return f"serial://{quote(self.port, safe='/:')}?baud={self.baud}"


LinkUrl = MqttUrl | SerialUrl


def parse_url(text: str, folder: Path | None = None) -> LinkUrl:
    """The link that `text` names. Relative paths in its settings start from `folder`, if given."""
    scheme, separator, rest = text.strip().partition("://")
    scheme = scheme.lower()
    _refuse_password(rest if separator else text)
    place, _, query = rest.partition("?")
    if separator and scheme == "serial":
        return _serial_url(place, _settings(query, ("baud",)))
    if separator and scheme in _DEFAULT_PORTS:
        return _mqtt_url(scheme, place, _settings(query, _MQTT_SETTINGS), folder or Path())
    if separator and re.fullmatch(r"[a-z0-9+]{1,12}", scheme):
        raise _wrong(f"starts with {scheme}://; expected {_FORMS}")
    if re.fullmatch(r"/dev/[\w./-]+|COM\d+", text.strip(), re.IGNORECASE):
        raise _wrong(f"is a bare port; write serial://{text.strip()}")
    raise _wrong(f"does not start with mqtt://, mqtts:// or serial://; expected {_FORMS}")


def _wrong(what: str) -> LinkSettingError:
    return LinkSettingError(f"the link URL {what}")


def _refuse_password(text: str) -> None:
    # A password may hold any of / ? #, so it is looked for before the URL is taken apart.
    before, at, _ = _KNOWN_SETTING.sub("", text).rpartition("@")
    if (at and ":" in unquote(before)) or _PASSWORD_SETTING.search(text):
        raise _wrong(
            "seems to hold a password, which would end up in logs. Write ?user=NAME, and put the "
            f"password in {PASSWORD_VARIABLE}, or in a file named by &password_file=PATH"
        )


def _settings(query: str, known: tuple[str, ...]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for pair in filter(None, query.split("&")):
        name, _, value = pair.partition("=")
        if name not in known:
            close = get_close_matches(name, known, n=1)
            found = f"{name!r} (did you mean {close[0]!r}?)" if close else "that is not known"
            raise _wrong(f"has a setting {found}; expected NAME=VALUE for: {', '.join(known)}")
        if name in settings:
            raise _wrong(f"sets {name} twice; expected it once")
        settings[name] = _text(value, f"{name} setting")
    return settings


def _text(escaped: str, what: str) -> str:
    try:
        text = unquote(escaped, errors="strict")
    except UnicodeDecodeError:
        raise _wrong(f"has a % escape that is not UTF-8 in its {what}") from None
    if not text:
        raise _wrong(f"has an empty {what}")
    if not text.isprintable():
        raise _wrong(f"has a control character in its {what}; expected printable text")
    return text


def _whole_number(text: str, what: str, most: int) -> int:
    if re.fullmatch(r"[0-9]{1,9}", text):
        if 1 <= int(text) <= most:
            return int(text)
        raise _wrong(f"has {what} {text}; expected 1 to {most}")
    raise _wrong(f"has a {what} that is not a whole number; expected 1 to {most}")


def _serial_url(place: str, settings: dict[str, str]) -> SerialUrl:
    if not place.strip("/"):
        raise _wrong("names no port; expected serial:///dev/ttyACM0 or serial://COM3")
    port = _text(place, "port")
    if re.fullmatch(r"/?COM\d+/?", port, re.IGNORECASE):
        port = port.strip("/").upper()
    elif port.startswith("dev/"):
        raise _wrong(f"needs three slashes before a path: serial:///{port}")
    baud = _whole_number(settings.get("baud", str(DEFAULT_BAUD)), "baud rate", MAX_BAUD)
    return SerialUrl(port, baud)


def _mqtt_url(scheme: str, place: str, settings: dict[str, str], folder: Path) -> MqttUrl:
    authority, _, path = place.partition("/")
    user, at, address = authority.rpartition("@")
    if at and "user" in settings:
        raise _wrong("names the user twice; expected either USER@HOST or ?user=USER")
    if at:
        settings["user"] = _text(user, "user name")
    host, port = _address(address, _DEFAULT_PORTS[scheme])
    _check_mqtt_settings(scheme, settings)
    files = {name: _path(settings[name], folder) for name in _FILE_SETTINGS if name in settings}
    return MqttUrl(
        host,
        port,
        _prefix(path),
        tls=scheme == "mqtts",
        user=settings.get("user"),
        verify=settings.get("verify") != "false",
        **files,
    )


def _path(text: str, folder: Path) -> Path:
    try:
        return folder / Path(text).expanduser()
    except RuntimeError:
        raise _wrong(f"names {text}, whose home folder is not known") from None


def _address(address: str, default_port: int) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[(.+)\]|([\w.-]+))(?::([^:]*))?", address)
    try:
        if match is None:
            raise ValueError
        host = str(IPv6Address(match[1])) if match[1] else match[2].lower()
        host.encode("idna")
    except ValueError:
        raise _wrong(
            "has no valid host; expected a name or an address, such as mqtt://127.0.0.1/PREFIX "
            "or mqtt://[::1]:1883/PREFIX"
        ) from None
    return host, default_port if match[3] is None else _whole_number(match[3], "port", 65535)


def _check_mqtt_settings(scheme: str, settings: dict[str, str]) -> None:
    for name in _TLS_SETTINGS:
        if name in settings and scheme == "mqtt":
            raise _wrong(f"sets {name}, but mqtt:// is not encrypted; expected mqtts://")
    for name, needed in (("password_file", "user"), ("key", "cert")):
        if name in settings and needed not in settings:
            raise _wrong(f"sets {name} without {needed}; expected both")
    if settings.get("verify", "true") not in ("true", "false"):
        raise _wrong("has a verify setting that is neither true nor false")
    if settings.get("verify") == "false" and "ca" in settings:
        raise _wrong("sets both ca and verify=false; expected one or the other")
    if len(settings.get("user", "").encode()) > MAX_USER_BYTES:
        raise _wrong(f"has a user name of more than {MAX_USER_BYTES} bytes")


def _prefix(path: str) -> str:
    if not path.strip("/"):
        raise _wrong("has no topic prefix; expected one after the host, as in mqtt://HOST/lab/rig1")
    prefix = _text(path.removesuffix("/"), "topic prefix")
    for wildcard in "+#":
        if wildcard in prefix:
            raise _wrong(f"has the wildcard {wildcard} in its topic prefix; expected one rig's")
    if prefix.startswith("$"):
        raise _wrong("has a topic prefix that starts with $, which brokers keep for themselves")
    if any(not level or level != level.strip() for level in prefix.split("/")):
        raise _wrong("has an empty level, or a space beside a /, in its topic prefix")
    if (size := len(prefix.encode())) > MAX_PREFIX_BYTES:
        raise _wrong(f"has a topic prefix of {size} bytes; expected at most {MAX_PREFIX_BYTES}")
    return prefix
