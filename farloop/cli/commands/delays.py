"""`farloop delays`: describe a delay log, and name what is wrong with the link."""

import sys

import click

from farloop.cli import progress, terminal
from farloop.cli.options.log import load_log, log_options
from farloop.report.link_summary import facts, histogram
from farloop_design.delays.health import examine

_WIDTH = 100


@click.command("delays")
@click.argument("log_path", metavar="LOG")
@log_options
@terminal.json_option
def command(log_path: str, column: str | None, unit: str | None, as_json: bool) -> None:
    """Describe a delay log, and name what is wrong with the link.

    LOG is a run log, the output of ping or fping, or a table (CSV, text or xlsx). It may be
    gzipped, and - is standard input.
    """
    log = load_log(log_path, column, unit)
    with progress.shown("Examining the log"):
        health = examine(log)
    if as_json:
        marks = {"sorted": log.is_sorted, "timer_clocked": log.timer_clocked}
        told = {"understood": log.understood, "warnings": log.warnings}
        terminal.say_json(health.to_json() | marks | told)
        return
    for label, words in facts(health, log):
        terminal.say(terminal.labelled(f"{label:<16}", words, _WIDTH))
    terminal.say()
    block = "█" if (sys.stdout.encoding or "").lower().startswith("utf") else "#"
    for line in histogram(log.round_trips, block):
        terminal.say(f"  {line}")
    for pattern in health.patterns:
        terminal.say()
        terminal.say(terminal.labelled("Diagnosis: ", pattern.finding, _WIDTH))
        terminal.say(terminal.labelled("Cure:      ", pattern.cure, _WIDTH))
