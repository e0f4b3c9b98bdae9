"""The table of links. A new kind is a folder with its URL and its `Link`, and an entry here."""

import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from farloop_bridge.codecs import Encoding
from farloop_bridge.links.mqtt.url import MQTT_SETTINGS, PASSWORD_VARIABLE, read_mqtt_url
from farloop_bridge.links.serial.url import read_serial_url
from farloop_bridge.links.udp.url import read_udp_url
from farloop_bridge.links.url import LinkUrl, read_settings, wrong


@dataclass(frozen=True)
class LinkKind:
    schemes: tuple[str, ...]
    examples: tuple[str, ...]
    settings: tuple[str, ...]
    read_url: Callable[[str, str, dict[str, str], Path], LinkUrl]
    """Takes the scheme, what lies between :// and ?, the settings, and the folder of any files."""
    link_class: str
    """Called with the URL and the side. Named, so that reading a URL loads no client library."""
    encoding: Encoding
    """What an emulated device speaks, unless it is told."""
    can_overhear: bool
    """Whether a second controller can join, and hear the first."""
    opens_both_ends: bool
    """Whether one URL on one computer serves the device and its controller."""
    in_order: bool = True
    """Whether a message that is late holds up those behind it."""


KINDS = (
    LinkKind(
        schemes=("mqtt", "mqtts", "ws", "wss"),
        examples=("mqtt://HOST[:PORT]/PREFIX", "mqtts://HOST[:PORT]/PREFIX"),
        settings=MQTT_SETTINGS,
        read_url=read_mqtt_url,
        link_class="mqtt.link:MqttLink",
        encoding=Encoding.JSON,
        can_overhear=True,
        opens_both_ends=True,
    ),
    LinkKind(
        schemes=("serial",),
        examples=("serial:///dev/ttyACM0", "serial://COM3"),
        settings=("baud",),
        read_url=read_serial_url,
        link_class=(
            "serial.threads:ThreadedSerialLink"
            if sys.platform == "win32"
            else "serial.link:SerialLink"
        ),
        encoding=Encoding.BINARY,
        can_overhear=False,
        opens_both_ends=False,
    ),
    LinkKind(
        schemes=("udp",),
        examples=("udp://127.0.0.1:7400", "udp://HOST:7400?key_file=FILE"),
        settings=("key_file",),
        read_url=read_udp_url,
        link_class="udp.link:UdpLink",
        encoding=Encoding.JSON,
        can_overhear=False,
        opens_both_ends=True,
        in_order=False,
    ),
)

_BY_SCHEME = {scheme: kind for kind in KINDS for scheme in kind.schemes}
_KNOWN_SETTING = re.compile(rf"[?&]({'|'.join(s for kind in KINDS for s in kind.settings)})=[^&]*")
_PASSWORD_SETTING = re.compile(
    r"[?&;/]((pass|passwd|password|pwd?|secret|token)=|user=[^&]*:)", re.IGNORECASE
)


def kind_of(url: LinkUrl) -> LinkKind:
    return _BY_SCHEME[url.scheme]


def parse_url(text: str, folder: Path | None = None) -> LinkUrl:
    """The link that `text` names. Relative paths in its settings start from `folder`, if given."""
    scheme, separator, rest = text.strip().partition("://")
    scheme = scheme.lower()
    _refuse_password(rest if separator else text)
    place, _, query = rest.partition("?")
    if separator and (kind := _BY_SCHEME.get(scheme)):
        return kind.read_url(scheme, place, read_settings(query, kind.settings), folder or Path())
    examples = _one_of([example for kind in KINDS for example in kind.examples])
    if separator and re.fullmatch(r"[a-z0-9+]{1,12}", scheme):
        raise wrong(f"starts with {scheme}://; expected {examples}")
    if re.fullmatch(r"/dev/[\w./-]+|COM\d+", text.strip(), re.IGNORECASE):
        raise wrong(f"is a bare port; write serial://{text.strip()}")
    starts = _one_of([f"{scheme}://" for scheme in _BY_SCHEME])
    raise wrong(f"does not start with {starts}; expected {examples}")


def _one_of(choices: Sequence[str]) -> str:
    return f"{', '.join(choices[:-1])} or {choices[-1]}"


def _refuse_password(text: str) -> None:
    # A password may hold any of / ? #, so it is looked for before the URL is taken apart.
    before, at, _ = _KNOWN_SETTING.sub("", text).rpartition("@")
    if (at and ":" in unquote(before)) or _PASSWORD_SETTING.search(text):
        raise wrong(
            "seems to hold a password, which would end up in logs. Write ?user=NAME, and put the "
            f"password in {PASSWORD_VARIABLE}, or in a file named by &password_file=PATH"
        )
