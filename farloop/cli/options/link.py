"""The options of every command that talks to a device."""

from collections.abc import Callable
from pathlib import Path

import click

from farloop.cli.options.duration import DURATION_OR_INF
from farloop.cli.terminal import tell, warn
from farloop_bridge.codecs import Encoding
from farloop_bridge.errors import LinkError
from farloop_bridge.links import LinkUrl, parse_url
from farloop_design.common.errors import InputError
from farloop_runtime.controller.base import Until
from farloop_runtime.rig import Rig

link_option = click.option(
    "--link",
    metavar="URL",
    help="mqtt://HOST[:PORT]/PREFIX (or mqtts, ws, wss), udp://HOST:PORT or serial://PORT. "
    "The default is the rig's.",
)
wait_option = click.option(
    "--wait",
    type=DURATION_OR_INF,
    default="30 s",
    show_default=True,
    help="How long to wait for the device, at the start or after losing it. May be inf.",
)
encoding_option = click.option(
    "--encoding",
    type=click.Choice([encoding.value for encoding in Encoding]),
    help="[default: json on MQTT and UDP, binary on serial]",
)


def size_option(help: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option("--size", type=click.IntRange(min=1), metavar="BYTES", help=help)


def tell_of_link(error: LinkError | None) -> None:
    if error is None:
        tell("The link is back.")
    else:
        warn(f"{error}{'' if str(error).endswith('?') else '.'} Reconnecting.")


def link_url(rig: Rig | None, rig_path: Path | None, option: str | None) -> LinkUrl:
    """The link that `--link` names, or else the rig's."""
    if option is not None:
        url = parse_url(option)
    elif rig is None:
        raise click.UsageError("Give --link URL, or a RIG with a [link] url.")
    elif rig.link_url is not None:
        url = rig.link_url
    else:
        raise InputError(f"{rig_path}: has no [link] url; add one, or give --link URL")
    if url.warning:
        warn(url.warning)
    return url


def until_from(rounds: int | None, duration: float | None) -> Until:
    if rounds is not None and duration is not None:
        raise click.UsageError("Give --rounds or --duration, not both.")
    return Until(rounds, duration)
