"""All that the commands print. Results go to standard output, and the rest to standard error."""

import json
import sys
import textwrap
from collections.abc import Mapping

import click
from rich.console import Console

from farloop_design.common.strict_json import strict

# Without markup, so that a name from a user's file stays text.
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def say(text: str = "") -> None:
    """Print a result in words."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    click.echo(text.encode(encoding, "replace").decode(encoding))


def say_json(result: Mapping[str, object]) -> None:
    click.echo(json.dumps(strict(result), allow_nan=False))


def tell(text: str) -> None:
    """Report progress."""
    console.print(text)


def warn(*texts: str) -> None:
    for text in texts:
        console.print(f"Warning: {text}", style="yellow")


def labelled(label: str, text: str, width: int) -> str:
    """`text` wrapped beside its label. A path or a flag is never broken."""
    return textwrap.fill(
        text,
        width,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )
