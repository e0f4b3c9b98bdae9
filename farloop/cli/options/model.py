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


def model_arguments() -> list[str]:
    """The option as the running command was given it, for a command that it suggests."""
    context = click.get_current_context(silent=True)
    given = None if context is None else context.meta.get(_KEY)
    return [] if given is None else ["--model", given]


def given_model() -> "Model | None":
    """Runs the user's file, if the running command was given one."""
    if not (arguments := model_arguments()):
        return None
    from farloop.files.user_code import load_model

    return load_model(arguments[1])
