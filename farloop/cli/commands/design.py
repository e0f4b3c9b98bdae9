"""`farloop design`."""

from pathlib import Path

import click

from farloop.api.designing import design
from farloop.cli import progress
from farloop.cli.options.design import check_output, conclude, delay_sources, design_options
from farloop.cli.options.files import load_rig
from farloop.cli.options.model import model_option
from farloop_design.synthesis.candidates import Method
from farloop_design.synthesis.factors import Factorisation


@click.command("design")
@click.argument("rig_path", metavar="RIG")
@model_option
@design_options
@click.option(
    "--factorisation",
    type=click.Choice(["theorem", "remark"]),
    help="For --method lmi. By default the remark's, unless rounds time out.",
)
def command(
    rig_path: str,
    logs: tuple[str, ...],
    output: Path | None,
    method: Method,
    factorisation: Factorisation | None,
    samples: int | None,
    seed: int,
    as_json: bool,
    column: str | None,
    unit: str | None,
) -> None:
    """Design gains for a link, and say whether they will hold.

    With several LOGs, one set of gains must hold on each. With none, the rig's [delays] law is
    used. Exits 1 if no stabilising gains are found, or if the verdict is `fails`.
    """
    check_output(output, [rig_path, *logs])
    rig = load_rig(rig_path)
    sources = delay_sources(rig, rig_path, logs, column, unit, rig.timing.timeout, samples, seed)
    with progress.shown("Designing"):
        result = design(rig, sources, method=method, factorisation=factorisation)
    conclude(result, rig, logs, output, as_json)
