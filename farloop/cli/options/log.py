"""What every command that takes a LOG shares."""

from collections.abc import Callable
from os import PathLike
from typing import Any, TypeVar

import click

from farloop.cli import progress, terminal
from farloop_design.common.commands import quoted
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import UNITS, read_log
from farloop_design.delays.readers.source import Given

Command = TypeVar("Command", bound=Callable[..., None])


def log_options(command: Command) -> Command:
    """Add --column and --unit, and the `mark_options`."""
    unit = click.option(
        "--unit", type=click.Choice(list(UNITS)), help="The log's unit, if it does not say."
    )
    column = click.option(
        "--column",
        metavar="NAME",
        help="The log's column of round trips, by name or number; or UP+DOWN, or RECEIVED-SENT.",
    )
    return column(unit(mark_options(command)))


def mark_options(command: Command) -> Command:
    """Add --lost and --pattern, which `log_marks` then gives."""
    lost = click.option(
        "--lost",
        metavar="VALUE",
        multiple=True,
        expose_value=False,
        callback=_keep,
        help="A number or a word that marks a lost round in the log. It may be repeated.",
    )
    pattern = click.option(
        "--pattern",
        metavar="REGEX",
        expose_value=False,
        callback=_keep,
        help="Read the log as text: the first group is the round trip.",
    )
    return lost(pattern(command))


def _keep(context: click.Context, option: click.Parameter, value: object) -> None:
    if value:
        context.meta.setdefault(__name__, {})[option.name] = value


def log_marks() -> dict[str, Any]:
    """--lost and --pattern, where given, as the readers' arguments."""
    context = click.get_current_context(silent=True)
    return dict(context.meta.get(__name__, {})) if context else {}


def log_mark_flags() -> list[str]:
    """The same, for another command's line."""
    marks = log_marks()
    pattern = [f"--pattern={marks['pattern']}"] if "pattern" in marks else []
    return [*(f"--lost={value}" for value in marks.get("lost", ())), *pattern]


def refuse_without_log(column: str | None, unit: str | None, cure: str) -> None:
    if column or unit:
        raise click.UsageError(f"--column and --unit describe a {cure}")
    if log_marks():
        raise click.UsageError(f"--lost and --pattern describe a {cure}")


def as_flags(**options: Given) -> str:
    """A `Spelling` for the command line: --column rtt --unit s|ms."""

    def values(given: Given) -> list[str]:
        if given is None or isinstance(given, tuple):
            return ["|".join(given or ())]
        return list(map(quoted, [given] if isinstance(given, str) else given))

    return " ".join(f"--{name} {v}".strip() for name in options for v in values(options[name]))


def load_log(path: str | PathLike[str], column: str | None, unit: str | None) -> DelayLog:
    """Read a log ("-" is standard input), and tell the user what was understood."""
    with progress.shown(f"Reading {path}"):
        log = read_log(path, column, unit, spell=as_flags, **log_marks())
    tell_what_was_read(log)
    return log


def load_replay(path: str | None, column: str | None, unit: str | None) -> DelayLog | None:
    """The log that --delays names, if it names one."""
    if path is None:
        refuse_without_log(column, unit, "log: give it with --delays LOG.")
    return None if path is None else load_log(path, column, unit)


def tell_what_was_read(log: DelayLog) -> None:
    terminal.tell(log.understood)
    terminal.warn(*log.warnings)
