"""What a kind of link means for the delays that are played on it."""

from dataclasses import replace
from typing import TypeVar

from farloop_bridge.links import LinkUrl, kind_of
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog

Delays = TypeVar("Delays", bound=DelayLog | DelayLaw)


def on_link(delays: Delays, url: LinkUrl | None) -> Delays:
    """A log that tells which kind of link it was measured on stays as it is."""
    if delays.datagrams is not None or url is None or kind_of(url).in_order:
        return delays
    return replace(delays, datagrams=True)
