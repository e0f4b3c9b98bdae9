"""What a person may change while a rig runs: its gains and its set point."""

import re
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path

from farloop.cli.gains_loading import GainsLoader
from farloop.cli.typed_lines import typed_lines
from farloop_design.common.errors import InputError
from farloop_runtime.rig import Rig
from farloop_runtime.rig.set_point import read_changes
from farloop_runtime.run import Run

_TYPED = "expected `set NAME=VALUE ...`, `load GAINS` or `stop`"


def assignments(rig: Rig, words: Iterable[str]) -> dict[str, float]:
    """{"position": 0.1} from ["position=0.1"]."""
    typed = []
    for word in words:
        name, _, value = word.rpartition("=")
        if not name:
            raise InputError(f"found {word!r}, expected a state and a number, such as x1=0.1")
        typed.append((name if name in rig.plant.states else name.strip(), value))
    return read_changes(rig, typed)


async def read_typed_commands(run: Run, loader: GainsLoader) -> None:
    async for line in typed_lines():
        if loader.take_answer(line):
            continue
        try:
            await _execute(run, _words(line), loader)
        except InputError as error:
            run.warn(f"`{line}` changed nothing: {error}")


async def _execute(run: Run, words: Sequence[str], loader: GainsLoader) -> None:
    match words:
        case []:
            pass
        case ["set", *changes] if changes:
            run.move(assignments(run.rig, _rejoined(changes)))
        case ["load", path]:
            await loader.swap(run, Path(path))
        case ["stop"]:
            run.halt()
        case _:
            raise InputError(_TYPED)


def _rejoined(words: Sequence[str]) -> list[str]:
    """A value may hold spaces, as in `position=10 cm`: it runs up to the next NAME=."""
    joined: list[str] = []
    for word in words:
        joined.append(f"{joined.pop()} {word}" if joined and "=" not in word else word)
    return joined


def _words(line: str) -> list[str]:
    try:
        # Backslashes are Windows' separators, not escapes.
        return shlex.split(re.sub(r"\s*=\s*", "=", line.replace("\\", "\\\\")))
    except ValueError as error:
        raise InputError(str(error).lower()) from None
