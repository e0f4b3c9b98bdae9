"""`farloop identify`."""

from collections.abc import Iterator
from pathlib import Path

import click

from farloop.api.identifying import Fit, fit_logs
from farloop.cli import progress
from farloop.cli.options.design import check_output
from farloop.cli.options.files import load_rig
from farloop.cli.options.log import as_flags, log_marks, mark_options
from farloop.cli.options.model import model_arguments, model_option
from farloop.cli.terminal import json_option, labelled, say, say_json, warn
from farloop.figures import plots
from farloop.figures.identification import fit_figure
from farloop.files.text_files import replace_text
from farloop_design.common.commands import command_line
from farloop_design.common.errors import InputError
from farloop_design.common.words import percent_words, time_words
from farloop_runtime.rig import Rig

_PATH = click.Path(path_type=Path, dir_okay=False)
_WIDTH = 100


@click.command("identify")
@click.argument("rig_path", metavar="RIG")
@click.argument("logs", metavar="LOG [LOG ...]", nargs=-1, required=True)
@click.option("-o", "--output", type=_PATH, metavar="NEW_RIG", help="Write the fitted rig here.")
@click.option("--plot", type=_PATH, help="The figure. By default NAME.fit.png, beside NEW_RIG.")
@mark_options
@json_option
@model_option
def command(
    rig_path: str, logs: tuple[str, ...], output: Path | None, plot: Path | None, as_json: bool
) -> None:
    """Fit the rig's model, motor and sensor offsets to its logs.

    A LOG is that of `farloop run --excite auto`, or your own table with t_s, the measured states
    and the inputs, in which --lost names a mark for no reading. A poor fit exits 1, and writes
    nothing but a figure that --plot asks for.
    """
    beside = output and output.parent / f"{output.stem}.fit.png"
    _check_outputs(output, plot, beside, rig_path, logs)
    rig = load_rig(rig_path)
    if "pattern" in log_marks():
        warn("--pattern does not apply: it finds round trips, and a fit reads columns by name.")
    with progress.shown("Fitting"):
        lost = log_marks().get("lost", ())
        fit = fit_logs(rig, rig_path, logs, model_arguments(), lost, as_flags)
    warn(*fit.warnings)
    if fit.poor:
        output = beside = None
    elif output:
        _ = fit.rig  # what is written must load
        replace_text(output, fit.text)
    # Not beside a device, such as /dev/null.
    if figure := plot or (beside if output and output.is_file() else None):
        plots.save(fit_figure(rig, fit._found), figure)
    if as_json:
        say_json({**fit.to_json(), "output": output, "figure": figure})
    else:
        say("\n".join(_poor(fit) if fit.poor else _summary(rig, fit)))
        say("\n".join(_next_steps(fit, output, figure, logs)))
    if fit.poor:
        raise SystemExit(1)


def _check_outputs(
    output: Path | None, plot: Path | None, beside: Path | None, rig: str, logs: tuple[str, ...]
) -> None:
    if output and output.suffix.lower() in (".csv", ".jsonl", ".xlsx", ".gz", ".py", ".png"):
        raise InputError(f"{output}: expected a rig file's name for -o, such as fitted.toml")
    for path in (output, plot or beside):
        check_output(path, [rig, *logs])
    if plot:
        plots.check_target(plot)
        if output and plot.resolve() == output.resolve():
            raise InputError(f"{plot}: found it for both -o and --plot, expected two files")


def _poor(fit: Fit) -> Iterator[str]:
    yield labelled("The fit is poor: ", f"{fit.poor}. Likely causes:", _WIDTH)
    yield from (labelled("  - ", cause, _WIDTH) for cause in fit.causes)


def _summary(rig: Rig, fit: Fit) -> Iterator[str]:
    table = [("", "Old", "New", "95% interval", "")]
    for label, unit, old, value, low, high, known in zip(*fit.to_dict().values(), strict=True):
        name = f"{label} ({unit})" if unit else label
        mark = "" if known else "not identified"
        table.append((name, f"{old:.4g}", f"{value:.4g}", f"{low:.4g} to {high:.4g}", mark))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    yield f"Fitted {rig.name} to {time_words(fit.seconds)} of log.\n"
    yield from ("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
    yield ""
    if fit.unidentified:
        text = (
            f"The data could not tell, or not tell apart: {', '.join(fit.unidentified)}. Such "
            "values predict the log together, but are no measurement of each one."
        )
        yield labelled("", text, _WIDTH)
    found = fit._found
    yield "On data that was not fitted, the error of a prediction, as a share of the motion"
    yield "(a sensor's own noise is part of it):"
    shares = zip(found.measured, found.before.unexplained, found.after.unexplained, strict=True)
    for name, before, after in shares:
        was = percent_words(before) if before < 10 else "over 1000%"
        yield f"  {name}: {was} old, {percent_words(after)} new"


def _next_steps(
    fit: Fit, output: Path | None, figure: Path | None, logs: tuple[str, ...]
) -> Iterator[str]:
    if figure:
        yield f"The figure is {figure}."
    if fit.poor:
        yield "No rig was written." + " --plot FILE shows the predictions." * (not figure)
    elif output is None:
        yield "No rig was written: name one with -o."
    else:
        runs = [log for log in logs if Path(log).with_suffix(".jsonl").is_file()]
        yield f'Wrote {output}, with law = "observer". Its gains must be designed anew:'
        given = [str(output), *runs, *model_arguments()]
        yield "    " + command_line(["farloop", "design", *given, "-o", "gains.json"])
