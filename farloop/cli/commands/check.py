"""`farloop check`."""

from pathlib import Path

import click

from farloop.api.designing import check
from farloop.cli import progress, terminal
from farloop.cli.options.design import check_output, conclude, delay_sources, design_options
from farloop.cli.options.files import load_gains, load_rig
from farloop.cli.options.model import model_option
from farloop_design.common.words import time_words
from farloop_design.loop.gains import AnyGains
from farloop_design.synthesis.candidates import Method
from farloop_runtime.rig import Rig


@click.command("check")
@click.argument("rig_path", metavar="RIG")
@model_option
@click.argument("gains_path", metavar="GAINS")
@design_options
def command(
    rig_path: str,
    gains_path: str,
    logs: tuple[str, ...],
    output: Path | None,
    method: Method,
    samples: int | None,
    seed: int,
    as_json: bool,
    column: str | None,
    unit: str | None,
) -> None:
    """Say whether given gains will hold on a link.

    They are judged with their own minimum interval and timeout, and the rig's watchdog. With no
    LOG, the rig's [delays] law is used. Exits 1 if the verdict is `fails`.
    """
    check_output(output, [rig_path, *logs])
    rig = load_rig(rig_path)
    gains = load_gains(gains_path, rig).gains
    _warn_of_differences(gains, rig)
    sources = delay_sources(rig, rig_path, logs, column, unit, gains.timing.timeout, samples, seed)
    with progress.shown("Checking"):
        design = check(rig, gains, sources, method=method)
    conclude(design, rig, logs, output, as_json)


def _warn_of_differences(gains: AnyGains, rig: Rig) -> None:
    """Commands carry the gains' times to the device, but the watchdog is the device's own."""
    stored, asked = gains.timing, rig.timing
    for name, theirs, ours, used in (
        ("min_interval", stored.min_interval, asked.min_interval, "gains'"),
        ("timeout", stored.timeout, asked.timeout, "gains'"),
        ("watchdog", stored.watchdog, asked.watchdog, "rig's"),
    ):
        if ours != "auto" and ours != theirs:
            words = [
                time_words(t) if isinstance(t, float | int) else "none" for t in (theirs, ours)
            ]
            terminal.warn(
                f"the gains' {name} is {words[0]} and the rig's is {words[1]}. The {used} is used."
            )
    if difference := _fallback_difference(gains, rig):
        terminal.warn(difference)


def _fallback_difference(gains: AnyGains, rig: Rig) -> str | None:
    own, allowed, tick = gains.fallback, rig.timing.fallback, rig.hardware.sensor_period
    judged = "so a stall holds the input until the watchdog trips, and they are judged so."
    if own is None:
        cure = "`farloop design` makes one."
        return (
            f"the rig allows a fallback but the gains have none, {judged} {cure}"
            if allowed
            else None
        )
    if not allowed:
        return f"the gains have a fallback but the rig has no timing.fallback, {judged}"
    if own.duration != allowed:
        return (
            f"the gains' fallback is {time_words(own.duration)} and the rig's is "
            f"{time_words(allowed)}. The shorter is used."
        )
    if own.tick != tick:
        return (
            f"the gains' fallback is for a tick of {time_words(own.tick)} and the rig's "
            f"sensor_period is {time_words(tick)}. The rig's is used."
        )
    return None
