"""What a person may change while a rig runs: its gains and its set point."""

import asyncio
import shlex
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from farloop.cli.options.files import load_gains
from farloop.cli.typed_lines import typed_lines
from farloop.files.gains import GainsFile
from farloop_design.common.errors import InputError
from farloop_runtime.rig import Rig
from farloop_runtime.run import Run

_WATCH_PERIOD = 0.25  # longer than a save takes, so half a file is not loaded
_TYPED = "expected `set NAME=VALUE ...`, `load GAINS` or `stop`"


def runnable_gains(path: Path, rig: Rig, allow_failing: bool) -> GainsFile:
    gains = load_gains(path, rig)
    if gains.verdict == "fails" and not allow_failing:
        raise InputError(
            f"{path}: the verdict on these gains is `fails`. Design them again, or give "
            "--allow-failing to run them all the same"
        )
    return gains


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


async def load_into(run: Run, path: Path, allow_failing: bool) -> None:
    """A bad file changes nothing."""
    try:
        gains = await asyncio.to_thread(runnable_gains, path, run.rig, allow_failing)
        run.use_gains(gains.gains, gains.document, f"loaded {path.name}")
    except InputError as error:
        run.warn(f"the gains are unchanged: {error}")


async def watch_gains(run: Run, path: Path, allow_failing: bool) -> None:
    """Load the file whenever it has changed and then stayed still, as after a save."""
    loaded = seen = await asyncio.to_thread(_fingerprint, path)
    while True:
        await asyncio.sleep(_WATCH_PERIOD)
        before, seen = seen, await asyncio.to_thread(_fingerprint, path)
        if seen == before != loaded and seen is not None:
            loaded = seen
            await load_into(run, path, allow_failing)


async def read_typed_commands(run: Run, allow_failing: bool) -> None:
    async for line in typed_lines():
        try:
            await _execute(run, _words(line), allow_failing)
        except InputError as error:
            run.warn(f"`{line}` changed nothing: {error}")


async def _execute(run: Run, words: Sequence[str], allow_failing: bool) -> None:
    match words:
        case []:
            pass
        case ["set", *changes] if changes:
            run.move(assignments(changes))
        case ["load", path]:
            await load_into(run, Path(path), allow_failing)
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


def _fingerprint(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino
