"""`farloop delays`: describe or compare delay logs, and name what is wrong with the link."""

import sys
import textwrap
from dataclasses import dataclass, replace
from pathlib import Path

import click

from farloop.cli import progress, terminal
from farloop.cli.options.log import as_flags, log_marks, log_options, tell_what_was_read
from farloop.report.link_summary import facts, fit_lines, histogram, side_by_side
from farloop_design.common.arrays import Array
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.fitting import Fit, doubts, fit_laws
from farloop_design.delays.health import Health, examine
from farloop_design.delays.health.window import clock_span, rows_between
from farloop_design.delays.readers import read_all

_WIDTH = 100


@dataclass(frozen=True)
class _Examined:
    log: DelayLog
    clock: Array | None
    health: Health
    fits: list[Fit]

    def to_json(self) -> dict[str, object]:
        log = self.log
        found = self.health.to_json() | {
            "sorted": log.is_sorted,
            "timer_clocked": log.timer_clocked,
            "injected": log.injected,
        }
        found |= {"understood": log.understood, "warnings": log.warnings}
        if self.fits:
            found |= {"law": self.fits[0].table, "fits_tail": self.fits[0].tail == "fits"}
            found["laws"] = [fit.to_json() for fit in self.fits]
        return found


@click.command("delays")
@click.argument("log_paths", metavar="LOG...", nargs=-1, required=True)
@log_options
@click.option("--fit", is_flag=True, help="Rank the delay laws, and print a [delays] table.")
@click.option(
    "--from", "start", metavar="T", help="Begin here: 90, '5 min', 14:30 or '2025-03-14 14:30'."
)
@click.option("--to", "end", metavar="T", help="End before this time.")
@click.option("--plot", type=click.Path(path_type=Path), help="Draw it, as .png, .svg or .pdf.")
@terminal.json_option
def command(
    log_paths: tuple[str, ...],
    column: str | None,
    unit: str | None,
    fit: bool,
    start: str | None,
    end: str | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Describe or compare delay logs, and name what is wrong with the link.

    LOG is a run log, a table (CSV, text or xlsx), or what a program such as ping or irtt prints.
    It may be gzipped, and - is standard input.
    """
    if log_paths.count("-") > 1:
        raise click.UsageError("Standard input can be read only once.")
    if plot is not None:
        from farloop.figures import plots

        plots.check_target(plot)
    found = [_examined(path, column, unit, start, end, fit) for path in log_paths]
    names = [Path(each.log.name).name for each in found]
    names = names if len(set(names)) == len(names) else [each.log.name for each in found]
    if plot is not None:
        from farloop.figures.delays import Drawn, delays_figure

        drawn = [
            Drawn(name, each.log.effective.round_trips, each.clock, next(iter(each.fits), None))
            for name, each in zip(names, found, strict=True)
        ]
        plots.save(delays_figure(drawn), plot)
        terminal.tell(f"The plot is in {plot}.")
    if as_json:
        logs = [{"name": each.log.name} | each.to_json() for each in found]
        terminal.say_json({"logs": logs} if len(found) > 1 else found[0].to_json())
        return
    if len(found) > 1:
        terminal.say("\n".join(side_by_side(names, [each.health for each in found])))
    else:
        _describe(found[0])
    for name, each in zip(names, found, strict=True):
        if len(found) > 1 and (each.fits or each.health.patterns):
            terminal.say(f"\n{name}")
        for pattern in each.health.patterns:
            terminal.say()
            terminal.say(terminal.labelled("Diagnosis: ", pattern.finding, _WIDTH))
            terminal.say(terminal.labelled("Cure:      ", pattern.cure, _WIDTH))
        if each.fits:
            terminal.say("\n".join(["", *fit_lines(each.fits)]))
            # As comments, so that they are pasted with the table.
            for doubt in doubts(each.fits, each.log, each.health):
                lines = textwrap.wrap(f"Warning: {doubt}.", _WIDTH - 2)
                terminal.say("\n".join(f"# {line}" for line in lines))


def _examined(
    path: str, column: str | None, unit: str | None, start: str | None, end: str | None, fit: bool
) -> _Examined:
    with progress.shown(f"Reading {path}"):
        log, _, clock = read_all(path, column=column, unit=unit, spell=as_flags, **log_marks())
    if start is not None or end is not None:
        rows = rows_between(log, clock, start, end)
        clock = None if clock is None else clock[rows]
        window = f"The window has rounds {rows.start + 1:,} to {rows.stop:,}"
        window += "" if clock is None else f", {clock_span(clock)}"
        understood = f"{log.understood} {window}; rounds and times below count from its start."
        log = replace(log[rows], name=log.name, understood=understood)
    tell_what_was_read(log)
    with progress.shown("Examining the log"):
        health, fits = examine(log), fit_laws(log) if fit else []
    if fits:
        more = (f"{log.name}: {doubt}" for doubt in doubts(fits, log, health))
        log = replace(log, warnings=(*log.warnings, *more))
    return _Examined(log, clock, health, fits)


def _describe(found: _Examined) -> None:
    for label, words in facts(found.health, found.log):
        terminal.say(terminal.labelled(f"{label:<16}", words, _WIDTH))
    terminal.say()
    block = "█" if (sys.stdout.encoding or "").lower().startswith("utf") else "#"
    for line in histogram(found.log.round_trips, block):
        terminal.say(f"  {line}")
