"""`farloop delays`: describe a delay log, and name what is wrong with the link."""

import sys
import textwrap

import click

from farloop.cli import terminal
from farloop.cli.options.log import load_log, log_options
from farloop.cli.terminal import json_option
from farloop.report.link_summary import facts, histogram
from farloop_design.delays.health import examine

_WIDTH = 100


@click.command("delays")
@click.argument("log_path", metavar="LOG")
@log_options
@json_option
def command(log_path: str, column: str | None, unit: str | None, as_json: bool) -> None:
    """Describe a delay log, and name what is wrong with the link.

    LOG is a run log, the output of ping or fping, or a table (CSV, text or xlsx). It may be
    gzipped, and - is standard input.
    """
    log = load_log(log_path, column, unit)
    health = examine(log)
    if as_json:
        told = {"sorted": log.is_sorted, "understood": log.understood, "warnings": log.warnings}
        terminal.say_json(health.to_json() | told)
        return
    for label, words in facts(health, log):
        _say(f"{label:<16}", words)
    terminal.say()
    block = "█" if (sys.stdout.encoding or "").lower().startswith("utf") else "#"
    for line in histogram(log.round_trips, block):
        terminal.say(f"  {line}")
    for pattern in health.patterns:
        terminal.say()
        _say("Diagnosis: ", pattern.finding)
        _say("Cure:      ", pattern.cure)


def _say(label: str, words: str) -> None:
    indent = " " * len(label)
    lines = textwrap.wrap(
        words, _WIDTH, initial_indent=label, subsequent_indent=indent, break_on_hyphens=False
    )
    terminal.say("\n".join(lines))
