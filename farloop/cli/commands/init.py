"""`farloop init`: write a rig file to start from."""

from pathlib import Path

import click

from farloop.cli.options.files import load_rig
from farloop.cli.options.model import model_option
from farloop.cli.terminal import json_option, say, say_json
from farloop.files.documents.problems import one_of, shown
from farloop.files.shipped import SHIPPED_RIGS, shipped_rig
from farloop.files.sketch import BOARDS, write_sketch
from farloop_design.common.commands import command_line
from farloop_design.common.errors import InputError


@click.command()
@click.argument("model")
@click.argument("directory", metavar="[DIR]", default=".", type=click.Path(path_type=Path))
@click.option(
    "--sketch",
    "board",
    type=click.Choice(BOARDS),
    is_flag=False,
    flag_value=BOARDS[0],
    help=f"Also write firmware with the rig's sizes and limits. Alone, it means {BOARDS[0]}.",
)
@model_option
@json_option
def command(model: str, directory: Path, board: str | None, as_json: bool) -> None:
    """Write DIR/rig.toml for a MODEL.

    MODEL is paper, pendulum, cartpole, rotary, dc_cart (a cart on a DC motor), edukit (ST's
    rotary pendulum, on a stepper), wheel (a reaction wheel) or reactor.

    Nothing is overwritten. With --sketch, a rig.toml that is there already is kept, and the
    firmware is made from it.
    """
    if model not in SHIPPED_RIGS:
        raise InputError(f"MODEL: found {shown(model)}, expected {one_of(model, SHIPPED_RIGS)}")
    path = directory / "rig.toml"
    is_kept = board is not None and path.exists()
    if not is_kept:
        _write_new(path, shipped_rig(model))
    sketch = write_sketch(load_rig(path), directory, board) if board else None
    if as_json:
        say_json({"rig": path, "sketch": sketch})
        return
    say(f"Kept {path} as it is." if is_kept else f"Wrote {path}.")
    if sketch:
        say(f"Wrote {sketch} from it. Its comments say what to fill in.")
    say(_next_steps(directory))


def _write_new(path: Path, text: str) -> None:
    if path.parent.exists() and not path.parent.is_dir():
        raise InputError(f"{path.parent}: found a file, expected a folder to write {path.name} in")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path}: exists already, and is kept. Name another folder") from None


def _next_steps(directory: Path) -> str:
    enter = "" if directory == Path() else f"  {command_line(['cd', str(directory)])}\n"
    return (
        f"\nTry it with no hardware:\n{enter}"
        "  farloop design rig.toml -o gains.json\n"
        "  farloop simulate rig.toml gains.json\n"
        "\nFor a real rig, put its parameters, limits and link in rig.toml, then:\n"
        "  farloop doctor rig.toml\n"
        "  farloop probe rig.toml --log probe.csv\n"
        "  farloop design rig.toml probe.csv -o gains.json\n"
        "  farloop run rig.toml gains.json --log run.csv"
    )
