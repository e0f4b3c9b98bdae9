"""`--model`. It imports nothing slow, and runs no code until a command asks for the model."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from farloop_design.plant.models import Model

_KEY = "farloop.model"


def _keep(context: click.Context, _: click.Parameter, value: str | None) -> None:
    context.meta[_KEY] = value


model_option = click.option(
    "--model",
    "own_model",
    metavar="FILE.py:NAME",
    expose_value=False,
    callback=_keep,
    help="Your own farloop.Model, for a rig file that has no plant.",
)
"""A command needs no argument for it: `load_rig` finds it."""


def given_model() -> "Model | None":
    """Runs the user's file, if the running command was given one."""
    context = click.get_current_context(silent=True)
    if context is None or (given := context.meta.get(_KEY)) is None:
        return None
    from farloop.files.user_code import load_model

    return load_model(given)
