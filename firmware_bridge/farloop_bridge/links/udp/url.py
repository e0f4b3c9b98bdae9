"""udp://HOST:PORT, where the controller listens and the device sends."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import quote

from farloop_bridge.links.url import file_path, host_and_port, is_loopback, joined, wrong

MAKE_A_KEY = 'python -c "import secrets; print(secrets.token_hex(32))" > rig.key'
ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}
"""What listens on all of a computer's addresses, and how that computer reaches it."""


@dataclass(frozen=True)
class UdpUrl:
    host: str
    port: int
    key_file: Path | None = None

    scheme = "udp"
    warning = None

    @property
    def address(self) -> str:
        return joined(self.host, self.port)

    @property
    def place(self) -> tuple[str, ...]:
        return (self.address,)

    @property
    def beside(self) -> Self:
        return self

    @property
    def board_settings(self) -> dict[str, str | int]:
        settings: dict[str, str | int] = {"LINK": "udp", "CONTROLLER_PORT": self.port}
        is_local = is_loopback(self.host) or self.host in ANY_ADDRESS
        return settings if is_local else settings | {"CONTROLLER_HOST": self.host}

    def __str__(self) -> str:
        query = f"?key_file={quote(str(self.key_file), safe='/:@')}" if self.key_file else ""
        return f"udp://{self.address}{query}"


def read_udp_url(_: str, place: str, settings: dict[str, str], folder: Path) -> UdpUrl:
    address, _, path = place.partition("/")
    if path:
        raise wrong("has a path; expected udp://HOST:PORT, with a port of its own for each rig")
    host, port = host_and_port(address, None, "udp://127.0.0.1:7400 or udp://[::1]:7400")
    if "key_file" in settings:
        return UdpUrl(host, port, file_path(settings["key_file"], folder))
    if not is_loopback(host):
        raise wrong(
            "has no key, so anyone on the network could drive the rig. Without one, udp:// serves "
            f"loopback only. Make one with `{MAKE_A_KEY}`, give a copy to each end, and add "
            "?key_file=rig.key"
        )
    return UdpUrl(host, port)
