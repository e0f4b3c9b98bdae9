"""What every command that takes a LOG shares."""

from collections.abc import Callable
from os import PathLike
from typing import TypeVar

import click

from farloop.cli import progress, terminal
from farloop_design.common.commands import quoted
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import UNITS, read_log

Command = TypeVar("Command", bound=Callable[..., None])


def log_options(command: Command) -> Command:
    """Add --column and --unit."""
    unit = click.option(
        "--unit", type=click.Choice(list(UNITS)), help="The log's unit, if it does not say."
    )
    column = click.option(
        "--column",
        metavar="NAME",
        help="The log's column of round trips, by name or number; or UP+DOWN, or RECEIVED-SENT.",
    )
    return column(unit(command))


def as_flags(**options: str | tuple[str, ...] | None) -> str:
    """A `Spelling` for the command line: --column rtt --unit s|ms."""

    def value(given: str | tuple[str, ...] | None) -> str:
        return quoted(given) if isinstance(given, str) else "|".join(given or ())

    return " ".join(f"--{name} {value(given)}".strip() for name, given in options.items())


def load_log(path: str | PathLike[str], column: str | None, unit: str | None) -> DelayLog:
    """Read a log ("-" is standard input), and tell the user what was understood."""
    with progress.shown(f"Reading {path}"):
        log = read_log(path, column, unit, spell=as_flags)
    tell_what_was_read(log)
    return log


def load_replay(path: str | None, column: str | None, unit: str | None) -> DelayLog | None:
    """The log that --delays names, if it names one."""
    if path is None and (column or unit):
        raise click.UsageError("--column and --unit describe a log: give it with --delays LOG.")
    return None if path is None else load_log(path, column, unit)


def tell_what_was_read(log: DelayLog) -> None:
    terminal.tell(log.understood)
    terminal.warn(*log.warnings)
