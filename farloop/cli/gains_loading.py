"""Gains on their way to a motor, at the start of a run or during it."""

import asyncio
import sys
from pathlib import Path

import click

from farloop.api.launching import doubt_about
from farloop.cli.options.files import load_gains
from farloop.cli.runs import ON_TERMINAL
from farloop.cli.terminal import warn
from farloop.cli.typed_lines import typed_lines
from farloop.files.gains import GainsFile
from farloop_design.common.errors import InputError
from farloop_runtime.laws.contract import Law
from farloop_runtime.laws.linear import law_for
from farloop_runtime.rig import Rig
from farloop_runtime.run import Run

_WATCH_PERIOD = 0.25  # longer than a save takes, so half a file is not loaded


class GainsLoader:
    """Refuses gains that fail, and checks those that have no verdict against the rig's model.

    Doubtful gains draw a warning. On a terminal they also wait for a yes, unless failing gains are
    allowed; a script cannot be asked, so it goes on.
    """

    def __init__(self, allow_failing: bool) -> None:
        self._allow_failing = allow_failing
        self.asks = not allow_failing and all(s and s.isatty() for s in (sys.stdin, sys.stderr))
        self._awaiting_yes: tuple[Run, Path, GainsFile, Law] | None = None

    def for_arming(self, path: Path, rig: Rig) -> GainsFile:
        gains, warning = self._read(path, rig)
        if gains.verdict not in ("holds", None):
            warn(f"{path}: the verdict on these gains is `{gains.verdict}`.")
        if warning:
            warn(warning)
            if self.asks:
                click.confirm("Arm the rig with them all the same?", abort=True, err=True)
        return gains

    async def swap(self, run: Run, path: Path) -> None:
        """A bad file changes nothing."""
        self._awaiting_yes = None  # a yes must never be taken for an older file
        try:
            gains, warning = await asyncio.to_thread(self._read, path, run.rig)
            law = await asyncio.to_thread(law_for, run.rig, gains.gains)
        except InputError as error:
            run.warn(f"the gains are unchanged: {error}")
            return
        if warning and self.asks:
            self._awaiting_yes = run, path, gains, law
            run.warn(f"{warning} The gains are unchanged. Type yes to use these all the same.")
            return
        if warning:
            run.warn(warning)
        _use(run, path, gains, law)

    def take_answer(self, line: str) -> bool:
        """Whether this typed line was a yes or a no to our question. Any line ends the question."""
        asked, self._awaiting_yes = self._awaiting_yes, None
        if asked and line.lower() in ("y", "yes"):
            _use(*asked)
        return bool(asked) and line.lower() in ("y", "yes", "n", "no")

    async def read_answers(self) -> None:
        """For a run that reads no other typed lines."""
        async for line in typed_lines():
            self.take_answer(line)

    async def watch(self, run: Run, path: Path) -> None:
        """Load the file whenever it has changed and then stayed still, as after a save."""
        loaded = seen = await asyncio.to_thread(_fingerprint, path)
        while True:
            await asyncio.sleep(_WATCH_PERIOD)
            before, seen = seen, await asyncio.to_thread(_fingerprint, path)
            if seen == before != loaded and seen is not None:
                loaded = seen
                await self.swap(run, path)

    def _read(self, path: Path, rig: Rig) -> tuple[GainsFile, str | None]:
        gains = load_gains(path, rig)
        return gains, doubt_about(gains, rig, path, self._allow_failing, ON_TERMINAL)


def _use(run: Run, path: Path, gains: GainsFile, law: Law) -> None:
    try:
        run.use_law(law, gains.document, f"loaded {path.name}")
    except InputError as error:
        run.warn(f"the gains are unchanged: {error}")


def _fingerprint(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino
