"""What a person may change while a rig runs: its gains and its set point."""

import shlex
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from farloop.cli.gains_loading import GainsLoader
from farloop.cli.typed_lines import typed_lines
from farloop_design.common.errors import InputError
from farloop_runtime.run import Run

_TYPED = "expected `set NAME=VALUE ...`, `load GAINS` or `stop`"


def assignments(words: Iterable[str]) -> dict[str, float]:
    """{"position": 0.1} from ["position=0.1"]."""
    changes = {}
    for word in words:
        name, _, value = word.rpartition("=")
        with suppress(ValueError):
            changes[name] = float(value)
        if not name or name not in changes:
            raise InputError(f"found {word!r}, expected a state and a number, such as x1=0.1")
    return changes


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
            run.move(assignments(changes))
        case ["load", path]:
            await loader.swap(run, Path(path))
        case ["stop"]:
            run.halt()
        case _:
            raise InputError(_TYPED)


def _words(line: str) -> list[str]:
    try:
        # Backslashes are Windows' separators, not escapes.
        return shlex.split(line.replace("\\", "\\\\").replace(" = ", "="))
    except ValueError as error:
        raise InputError(str(error).lower()) from None
