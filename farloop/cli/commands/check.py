"""`farloop check`."""

from dataclasses import replace
from pathlib import Path

import click

from farloop.cli import progress, terminal
from farloop.cli.options.design import check_output, conclude, delay_sources, design_options
from farloop.cli.options.files import load_gains, load_rig
from farloop.cli.options.model import model_option
from farloop_design import engine
from farloop_design.common.words import time_words
from farloop_design.loop.gains import AnyGains
from farloop_design.synthesis.candidates import Method
from farloop_runtime.rig import Rig
from farloop_runtime.simulation.simulator import simulator_for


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
    gains = _as_they_would_run(load_gains(gains_path, rig).gains, rig)
    sources = delay_sources(rig, rig_path, logs, column, unit, gains.timing.timeout, samples, seed)
    with progress.shown("Checking"):
        design = engine.check(rig.plant, gains, sources, rig.objective, method, simulator_for(rig))
    conclude(design, rig, sources, logs, output, as_json)


def _as_they_would_run(gains: AnyGains, rig: Rig) -> AnyGains:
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
    return replace(gains, timing=replace(stored, watchdog=asked.watchdog))
