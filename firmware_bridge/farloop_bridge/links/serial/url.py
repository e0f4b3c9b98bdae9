"""serial://PORT."""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from farloop_bridge.links.url import unescape, whole_number, wrong

DEFAULT_BAUD = 115200
MAX_BAUD = 50_000_000
"""Well above the 12 Mbaud of FTDI's fastest adapters."""


@dataclass(frozen=True)
class SerialUrl:
    port: str
    baud: int = DEFAULT_BAUD

    scheme = "serial"
    warning = None

    @property
    def place(self) -> tuple[str, ...]:
        return (self.port,)

    @property
    def beside(self) -> "SerialUrl":
        return self

    @property
    def board_settings(self) -> dict[str, str | int]:
        return {"BAUD": self.baud}

    def __str__(self) -> str:
        return f"serial://{quote(self.port, safe='/:')}?baud={self.baud}"


def read_serial_url(scheme: str, place: str, settings: dict[str, str], folder: Path) -> SerialUrl:
    if not place.strip("/"):
        raise wrong("names no port; expected serial:///dev/ttyACM0 or serial://COM3")
    port = unescape(place, "port")
    if re.fullmatch(r"/?COM\d+/?", port, re.IGNORECASE):
        port = port.strip("/").upper()
    elif port.startswith("dev/"):
        raise wrong(f"needs three slashes before a path: serial:///{port}")
    baud = whole_number(settings.get("baud", str(DEFAULT_BAUD)), "baud rate", MAX_BAUD)
    return SerialUrl(port, baud)
