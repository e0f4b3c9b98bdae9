"""Links move whole messages between a device and its controller, and know nothing of their meaning.

`make_link` gives one connection, and `keep_open` one that reconnects. Both obey `Link`. What needs
asyncio is loaded on first use, so that reading a URL is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from farloop_bridge.links.contract import Link, LinkRefused, Side
from farloop_bridge.links.kinds import kind_of, parse_url
from farloop_bridge.links.mqtt.url import MqttUrl
from farloop_bridge.links.serial.url import SerialUrl
from farloop_bridge.links.url import LinkUrl

if TYPE_CHECKING:
    from farloop_bridge.links.event_loop import new_event_loop
    from farloop_bridge.links.opening import keep_open, make_link

__all__ = [
    "Link",
    "LinkRefused",
    "LinkUrl",
    "MqttUrl",
    "SerialUrl",
    "Side",
    "keep_open",
    "kind_of",
    "make_link",
    "new_event_loop",
    "parse_url",
]

_HOMES = {"keep_open": "opening", "make_link": "opening", "new_event_loop": "event_loop"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
