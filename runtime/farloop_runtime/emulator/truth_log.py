"""The emulator's own log: what the plant really did, and what it was really given."""

import asyncio
from collections import deque
from contextlib import suppress
from pathlib import Path

from farloop_bridge.messages import Sample, Vector
from farloop_design.common.errors import InputError
from farloop_design.plant.linear import Plant
from farloop_runtime.session.line_file import LineFile
from farloop_runtime.session.run_log import MAX_QUEUED, SYNC_PERIOD, header_line

COLUMNS = ("k", "t_s", "unix_time_s", "mode", "fault")


class TruthLog:
    """A row for each sample. The input changes only as a sample is taken, so none is missed."""

    def __init__(self, path: Path, plant: Plant) -> None:
        self.rows_lost = self._rows_written = 0
        self._lines: deque[str] = deque()
        self._closing = asyncio.Event()
        if taken := [name for name in plant.states + plant.inputs if name in COLUMNS]:
            raise InputError(
                f"{path}: the rig has a state or input named {taken[0]!r}, expected a name other "
                f"than this log's own {', '.join(COLUMNS)}"
            )
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists():
                raise InputError(f"{path} exists, and a log is never overwritten: name another")
            self._file = LineFile(path)
            self._file.append(header_line(COLUMNS, plant))
        except OSError as error:
            raise InputError(f"{path}: the log cannot be written: {error.strerror}") from None
        self._writer = asyncio.create_task(self._write())

    def add(self, sample: Sample, t: float, unix_time: float, x: Vector, u: Vector) -> None:
        if len(self._lines) >= MAX_QUEUED:
            self.rows_lost += 1
            return
        start = f"{sample.k},{t:.6f},{unix_time:.6f},{sample.mode},{sample.fault or ''}"
        self._lines.append(f"{start},{','.join(map(repr, x + u))}\n")

    async def close(self) -> None:
        self._closing.set()
        await self._writer
        try:
            if self._file.is_displaced:
                await asyncio.to_thread(self._file.go_on_at, self._file.path)
        except OSError:
            self.rows_lost += self._rows_written
        self._file.close()

    async def _write(self) -> None:
        while self._lines or not self._closing.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), SYNC_PERIOD)
            lines, self._lines = self._lines, deque()
            try:
                await asyncio.to_thread(self._file.append, "".join(lines))
                self._rows_written += len(lines)
            except OSError:
                self.rows_lost += len(lines)
