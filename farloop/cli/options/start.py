"""What `emulate` and `simulate` share: where the plant starts, and the seed."""

import re
from math import isfinite

import click

from farloop_bridge.messages import Vector
from farloop_design.common.arrays import finite_array
from farloop_design.common.errors import InputError
from farloop_runtime.rig import Rig

x0_option = click.option(
    "--x0",
    metavar="0.1,0",
    help="The start state, in the model's units.  [default: a tilt inside `engage`]",
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="N",
    default=0,
    show_default=True,
    help="For the delays and the hardware's noise.",
)


def start_from(rig: Rig, option: str | None) -> Vector | None:
    if option is None:
        return None
    words = re.split(r"\s*[,;]\s*|\s+", option.replace("−", "-").strip("[]() \t"))
    try:
        x0 = tuple(map(float, words))
    except ValueError:
        x0 = ()
    if len(x0) != rig.plant.n or not all(map(isfinite, x0)):
        raise InputError(
            f"--x0: found {option!r}, expected {rig.plant.n} finite number(s) with commas "
            f"between, for {', '.join(rig.plant.states)}"
        )
    return tuple(finite_array("--x0", x0).tolist())


def state_words(names: tuple[str, ...], values: Vector) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, values, strict=True))
