"""What all links' URLs share. No error repeats a URL or an unknown value: it may be a password."""

import re
from difflib import get_close_matches
from ipaddress import IPv6Address, ip_address
from pathlib import Path
from typing import Protocol
from urllib.parse import unquote

from farloop_bridge.errors import LinkSettingError


class LinkUrl(Protocol):
    """A URL, as read. `str` gives it back."""

    @property
    def scheme(self) -> str: ...

    @property
    def place(self) -> tuple[str, ...]:
        """Equal for two URLs that lead to one device, whatever their settings."""

    @property
    def warning(self) -> str | None:
        """A risk that the user takes with these settings."""

    @property
    def beside(self) -> "LinkUrl":
        """For a second connection, which must not push out the one that has these settings."""

    @property
    def board_settings(self) -> dict[str, str | int]:
        """What a board needs to be the other end, by the names in the shipped firmware."""


def wrong(what: str) -> LinkSettingError:
    return LinkSettingError(f"the link URL {what}")


def read_settings(query: str, known: tuple[str, ...]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for pair in filter(None, query.split("&")):
        name, _, value = pair.partition("=")
        if name not in known:
            close = get_close_matches(name, known, n=1)
            found = f"{name!r} (did you mean {close[0]!r}?)" if close else "that is not known"
            raise wrong(f"has a setting {found}; expected NAME=VALUE for: {', '.join(known)}")
        if name in settings:
            raise wrong(f"sets {name} twice; expected it once")
        settings[name] = unescape(value, f"{name} setting")
    return settings


def unescape(escaped: str, what: str) -> str:
    try:
        text = unquote(escaped, errors="strict")
    except UnicodeDecodeError:
        raise wrong(f"has a % escape that is not UTF-8 in its {what}") from None
    if not text:
        raise wrong(f"has an empty {what}")
    if not text.isprintable():
        raise wrong(f"has a control character in its {what}; expected printable text")
    return text


def whole_number(text: str, what: str, most: int) -> int:
    if re.fullmatch(r"[0-9]{1,9}", text):
        if 1 <= int(text) <= most:
            return int(text)
        raise wrong(f"has {what} {text}; expected 1 to {most}")
    raise wrong(f"has a {what} that is not a whole number; expected 1 to {most}")


def host_and_port(address: str, default_port: int | None, examples: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[(.+)\]|([\w.-]+))(?::([^:]*))?", address)
    try:
        if match is None:
            raise ValueError
        host = str(IPv6Address(match[1])) if match[1] else match[2].lower()
        host.encode("idna")
    except ValueError:
        expected = f"a name or an address, such as {examples}"
        raise wrong(f"has no valid host; expected {expected}") from None
    if match[3] is not None:
        return host, whole_number(match[3], "port", 65535)
    if default_port is None:
        raise wrong(f"has no port; expected one, as in {examples}")
    return host, default_port


def joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def file_path(text: str, folder: Path) -> Path:
    try:
        return folder / Path(text).expanduser()
    except RuntimeError:
        raise wrong(f"names {text}, whose home folder is not known") from None
