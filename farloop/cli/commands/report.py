"""`farloop report`."""

from pathlib import Path

import click

from farloop.cli import progress, terminal
from farloop.cli.options.log import as_flags, log_marks, log_options, tell_what_was_read
from farloop.cli.options.model import given_model, model_option
from farloop_design.common.errors import InputError
from farloop_design.delays.readers import read_log_and_run


@click.command("report")
@click.argument("log_paths", metavar="LOG [LOG ...]", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.html",
    help="The page to write.",
)
@click.option(
    "--figures",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Also save each figure in this folder, as SVG and as PDF.",
)
@model_option
@log_options
@terminal.json_option
def command(
    log_paths: tuple[str, ...],
    output: Path,
    figures: Path | None,
    column: str | None,
    unit: str | None,
    as_json: bool,
) -> None:
    """Make one self-contained HTML page from a run log, or from any delay log.

    Several logs are compared side by side.
    """
    # Also keeps a slip of the hand from replacing the log.
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: expected the report's name to end in .html")
    from farloop.report.comparison import MAX_LOGS  # matplotlib is slow
    from farloop.report.page import write_comparison, write_report

    if len(log_paths) > MAX_LOGS:
        raise InputError(f"found {len(log_paths)} logs, expected at most {MAX_LOGS} on one page")
    model, logs = given_model(), []
    for path in log_paths:
        with progress.shown(f"Reading {path}"):
            marks = log_marks()
            logs.append(read_log_and_run(path, column=column, unit=unit, spell=as_flags, **marks))
        tell_what_was_read(logs[-1][0])
    with progress.shown("Drawing"):
        if len(logs) == 1:
            headline = write_report(output, *logs[0], figures, model)
        else:
            headline = write_comparison(output, logs, figures, model)
    if as_json:
        terminal.say_json({"report": str(output), "conclusion": headline})
    else:
        terminal.say(headline)
    terminal.tell(f"Wrote {output}.")
