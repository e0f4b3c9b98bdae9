"""What the `design` and `check` commands share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from farloop.cli import terminal
from farloop.cli.design_summary import summary
from farloop.cli.options.log import Command, load_log, log_options, refuse_without_log
from farloop.files.gains import gains_document, write_gains
from farloop_design import engine
from farloop_design.common.errors import InputError
from farloop_design.engine import MAX_SAMPLES, Design, Source
from farloop_runtime.rig import Rig


def design_options(command: Command) -> Command:
    """Add the LOG arguments, and the options for them and for the result."""
    options = [
        click.argument("logs", nargs=-1, metavar="[LOG]..."),
        click.option(
            "-o",
            "--output",
            type=click.Path(dir_okay=False, path_type=Path),
            metavar="GAINS",
            help="Write the gains and their verdict to this file.",
        ),
        click.option(
            "--method",
            type=click.Choice(["riccati", "lmi"]),
            default="riccati",
            show_default=True,
            help="lmi is the paper's own; riccati gives the same answer much sooner.",
        ),
        click.option(
            "--samples",
            type=click.IntRange(1, MAX_SAMPLES),
            metavar="N",
            help="Draw N round trips from the rig's law, as the paper did, and do not integrate.",
        ),
        click.option("--seed", type=click.IntRange(0), default=0, help="For --samples."),
        terminal.json_option,
    ]
    command = log_options(command)
    for option in reversed(options):
        command = option(command)
    return command


def check_output(output: Path | None, inputs: Sequence[str]) -> None:
    for name in inputs:
        if output and output.exists() and Path(name).exists() and output.samefile(name):
            raise InputError(f"{output}: found one of the inputs, expected a new file for -o")


def delay_sources(
    rig: Rig,
    rig_path: str,
    logs: Sequence[str],
    column: str | None,
    unit: str | None,
    timeout: object,
    samples: int | None,
    seed: int,
) -> list[Source]:
    """The logs; or with none the rig's law, or samples of it."""
    if logs:
        loaded = [load_log(path, column, unit) for path in logs]
        if samples is not None:
            raise click.UsageError(
                "--samples draws from the rig's law, so it cannot go with a LOG."
            )
        uses = Counter(log.name for log in loaded)
        pairs = zip(loaded, logs, strict=True)
        return [replace(log, name=path) if uses[log.name] > 1 else log for log, path in pairs]
    if rig.delays is None:
        raise InputError(
            f"{rig_path}: found no [delays] table and no LOG, expected one of them. "
            "`farloop probe` measures a link, and the output of `ping` will do too"
        )
    refuse_without_log(column, unit, "LOG, and none was given.")
    if samples is None:
        return [rig.delays]
    terminal.tell("The samples are judged as a log would be, but say nothing of a real link.")
    return [engine.sampled(rig.plant, rig.delays, timeout, samples, seed)]


def conclude(
    design: Design,
    rig: Rig,
    logs: Sequence[str],
    output: Path | None,
    as_json: bool,
) -> None:
    """Write and print the result, and exit 1 if the verdict is `fails`."""
    document = gains_document(design, rig, logs)
    if output and design.gains:
        write_gains(output, document)
    if as_json:
        terminal.say_json(document)
    else:
        terminal.say(summary(design, rig.plant))
    if output and design.gains:
        terminal.tell(f"Wrote {output}.")
    elif output:
        stale = " It still holds what it held before." if output.exists() else ""
        terminal.tell(f"There are no gains, so {output} was not written.{stale}")
    if design.verdict == "fails":
        raise SystemExit(1)
