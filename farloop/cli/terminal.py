"""All that the commands print. Results go to standard output, and the rest to standard error."""

import json
import textwrap
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING

import click

from farloop_design.common.strict_json import strict

if TYPE_CHECKING:
    from rich.console import Console

    console: Console
else:

    def __getattr__(name: str) -> object:
        if name != "console":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return _console()


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


@cache
def _console() -> "Console":
    """Made on first use: rich takes a fifth of the time that a whole `farloop stop` does."""
    from rich.console import Console

    # Without markup, so that a name from a user's file stays text.
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(text: str = "") -> None:
    """Print a result in words."""
    click.echo(text)


def say_json(result: Mapping[str, object]) -> None:
    click.echo(json.dumps(strict(result), allow_nan=False))


def tell(text: str) -> None:
    """Report progress."""
    _console().print(text)


def warn(*texts: str) -> None:
    for text in texts:
        _console().print(f"Warning: {text}", style="yellow")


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
