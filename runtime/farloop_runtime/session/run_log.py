"""Writes a run log from a thread of its own, so that no disk can delay a round."""

import json
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from farloop_design.common.errors import InputError
from farloop_design.common.strict_json import strict
from farloop_design.delays.readers.run_columns import COLUMNS, last_columns, unlike
from farloop_design.delays.readers.run_log import FORMAT, VERSION
from farloop_design.plant.linear import Plant
from farloop_runtime.controller.events import Event, PartBegun, RowsLost, SignalsNamed
from farloop_runtime.controller.rounds import Round
from farloop_runtime.session.added_columns import AddedColumns, csv_line
from farloop_runtime.session.line_file import LineFile

ROWS_PER_PART = 1_000_000
"""Just under what a spreadsheet opens."""
MAX_QUEUED = 100_000  # the disk may stall for 100 s at 1 kHz before a row is lost
SYNC_PERIOD = 0.25  # with LATE_ANSWER_WAIT, a crash loses under a second
STALL_TIME = 1.0  # four syncs missed
CLOSE_TIME = 10.0  # a dead disk must not keep the command from ending
_ROWS_PER_WRITE = 20  # few, since a round waits for the interpreter while they are formatted
_ROWS_PER_BATCH = 100  # for `on_rows`: numpy takes about as long over them as one write does
_WRITE_PAUSE = 1e-4
"""The pause after each write. Without one, this thread would take the interpreter lock back before
the loop had woken, and keep it waiting for the whole flush."""


class RunLog:
    """`add_round` and `add_event` only queue. Rows that the disk cannot take are counted."""

    def __init__(
        self,
        path: Path,
        plant: Plant,
        start: Mapping[str, object],
        rows_per_part: int = ROWS_PER_PART,
        open_file: Callable[[Path], LineFile] = LineFile,
        follows_reference: bool = False,
    ) -> None:
        self.path = path
        own = plant.states + plant.inputs
        self._columns = self._columns_of(plant)
        self._added = AddedColumns(self._columns, own if follows_reference else ())
        self._signals_written = 0
        self.on_rows: Callable[[Sequence[Round]], None] = lambda _: None
        """Is given every row, on the log's thread."""
        self._no_states, self._no_inputs = "," * (plant.n - 1), "," * (plant.m - 1)
        self._zeros = (0.0,) * plant.m
        self._rows_per_part, self._open_file = rows_per_part, open_file
        self._rounds: deque[Round] = deque()
        self._events: deque[tuple[Event, float]] = deque()
        self._part, self._rows_in_part = 1, 0
        # One counter for each thread, so that neither needs a lock.
        self._overflowed = self._unwritten = self._losses_logged = 0
        self._error: str | None = None
        self.restored: str | None = None
        """What was done, if the files were taken away while they were being written."""
        self._busy_since: float | None = None
        self._create({"event": "start", "format": FORMAT, "version": VERSION, **start})
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="run log", daemon=True)
        self._thread.start()

    @property
    def _header(self) -> str:
        return csv_line([*self._columns, *self._added.names])

    @property
    def rows_lost(self) -> int:
        return self._overflowed + self._unwritten

    @property
    def queued(self) -> int:
        return len(self._rounds)

    @property
    def trouble(self) -> str | None:
        """What is wrong with the disk now, if anything."""
        busy_since = self._busy_since
        if busy_since is not None and time.monotonic() - busy_since > STALL_TIME:
            return "the disk has stalled"
        return self._error or self.restored

    def add_round(self, row: Round) -> None:
        if len(self._rounds) < MAX_QUEUED:
            self._rounds.append(row)
        else:
            self._overflowed += 1

    def add_event(self, event: Event) -> None:
        if len(self._events) < MAX_QUEUED:
            self._events.append((event, time.time()))

    def close(self) -> None:
        """Write what is queued. Rows that a stalled disk has not taken in time count as lost."""
        self._closing.set()
        self._thread.join(CLOSE_TIME)
        self._overflowed += len(self._rounds)
        self._rounds.clear()

    def discard(self) -> None:
        """Remove a closed log that never began, so that the same command can be tried again."""
        self.path.unlink(missing_ok=True)
        self.path.with_suffix(".jsonl").unlink(missing_ok=True)

    def _columns_of(self, plant: Plant) -> tuple[str, ...]:
        own = plant.states + plant.inputs
        return *COLUMNS, *own, *last_columns(plant.states, plant.inputs), *unlike(["fallback"], own)

    def _create(self, start: Mapping[str, object]) -> None:
        path = self.path
        if (
            path.is_dir()
            or path.name in ("", "-")
            or path.suffix.lower() in (".jsonl", ".gz", ".xlsx")
        ):
            raise InputError(f"{path}: a run log is a plain CSV file; name one such as run.csv")
        beside = path.with_suffix(".jsonl")
        for taken in (path, beside, part_path(self.path, 2)):
            if taken.exists():
                raise InputError(f"{taken} exists, and a log is never overwritten: name another")
        made = []
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            for name, first_line in ((path, self._header), (beside, event_line(start))):
                made.append(self._open_file(name))
                made[-1].append(first_line)
        except OSError as error:
            for file in made:
                file.close()
                file.path.unlink()
            raise InputError(f"{path}: the log cannot be written: {error.strerror}") from None
        self._table, self._journal = made

    def _work(self) -> None:
        while not self._closing.wait(SYNC_PERIOD):
            self._flush()
        self._flush()
        self._table.close()
        self._journal.close()

    def _flush(self) -> None:
        errors = [self._attempt(self._restore)]
        # Only the rows queued by now, so that a busy loop cannot put off the sync.
        remaining = len(self._rounds)
        taken: list[Round] = []
        while remaining and self._rounds:
            room = self._rows_per_part - self._rows_in_part % self._rows_per_part
            rows = [self._rounds.popleft() for _ in range(min(_ROWS_PER_WRITE, room, remaining))]
            remaining -= len(rows)
            taken += rows
            errors.append(self._attempt(partial(self._write_rows, rows)))
            if len(taken) >= _ROWS_PER_BATCH or not (remaining and self._rounds):
                self.on_rows(taken)
                taken = []
            if remaining and not self._closing.is_set():
                time.sleep(_WRITE_PAUSE)
        errors += [self._attempt(self._write_events), self._attempt(self._sync)]
        self._error = next((error for error in errors if error), None)

    def _restore(self) -> None:
        """A file that was removed can still be read through its handle, and is written again."""
        if not (self._table.is_displaced or self._journal.is_displaced):
            return
        earlier = 0
        while earlier < self._part - 1 and part_path(self.path, earlier + 1).exists():
            earlier += 1
        try:
            self._go_on_as(self.path, earlier + 1 if self._table.is_displaced else self._part)
            self.restored = "it was removed or moved, and has been written again"
        except OSError:  # its name is taken, or its folder cannot be made
            gone = self.path
            self._go_on_as(Path(tempfile.mkdtemp(prefix="farloop-log-")) / gone.name, 1)
            self.restored = f"{gone} was removed or replaced, so the log was saved here"

    def _go_on_as(self, path: Path, part: int) -> None:
        """Parts that were closed are not held, so the rows of those that are gone are lost."""
        table = part_path(path, part)
        for file, name in ((self._table, table), (self._journal, path.with_suffix(".jsonl"))):
            if file.is_displaced or file.path != name:
                file.go_on_at(name)
        self._unwritten += (self._part - part) * self._rows_per_part
        self.path, self._part = path, part

    def _attempt(self, step: Callable[[], None]) -> str | None:
        self._busy_since = time.monotonic()
        try:
            step()
        except OSError as error:
            return error.strerror or str(error)
        finally:
            self._busy_since = None
        return None

    def _write_rows(self, rows: list[Round]) -> None:
        try:
            if self._rows_in_part == self._rows_per_part:
                self._rotate()
            self._widen(rows)
            self._table.append("".join(map(self._line, rows)))
        except OSError:
            self._unwritten += len(rows)
            raise
        self._rows_in_part += len(rows)

    def _widen(self, rows: list[Round]) -> None:
        """Give new signals their columns. Parts share a header, so only while there is one."""
        added = self._added
        if self._part == 1:
            added.take_new(rows)
        if more := len(added.signals) - self._signals_written:
            self._table.rewrite(self._header, "," * more)
            self._signals_written += more
            self._events.append((SignalsNamed(dict(added.signals)), time.time()))

    def _rotate(self) -> None:
        self._table.sync()
        table = self._open_file(part_path(self.path, self._part + 1))
        try:
            table.append(self._header)
        except OSError:
            table.close()
            table.path.unlink()
            raise
        self._table.close()
        self._table, self._part, self._rows_in_part = table, self._part + 1, 0
        self._events.append((PartBegun(table.path.name), time.time()))

    def _write_events(self) -> None:
        lost = self.rows_lost
        if lost > self._losses_logged:
            self._journal.append(event_line(RowsLost(lost - self._losses_logged).to_json()))
            self._losses_logged = lost
        while self._events:
            event, when = self._events[0]
            self._journal.append(event_line(event.to_json() | {"unix_time_s": round(when, 6)}))
            self._events.popleft()

    def _sync(self) -> None:
        self._table.sync()
        self._journal.sync()

    def _line(self, row: Round) -> str:
        x = self._no_states if row.x is None else ",".join(map(repr, row.x))
        u = ",".join(
            self._no_inputs if values is None else ",".join(map(repr, values))
            for values in (row.u, row.held, row.u and (row.excitation or self._zeros))
        )
        added = self._added.cells(row) if self._added.reference or self._added.signals else ""
        return f"{self._times(row)},{x},{u},{row.fallback:d}{added}\n"

    @staticmethod
    def _times(row: Round) -> str:
        times = f"{row.t:.6f},{_seconds(row.rtt)},{_seconds(row.interval)}"
        return f"{row.k},{times},{row.outcome},{_seconds(row.late_rtt)}"


def round_record(row: Round) -> dict[str, object]:
    """A row as an event holds it."""
    values = (row.k, row.t, row.rtt, row.interval, row.outcome.value, row.late_rtt)
    signals = {"x": row.x, "held": row.held, "u": row.u, "fallback": row.fallback}
    return {**dict(zip(COLUMNS, values, strict=True)), **signals}


def part_path(path: Path, part: int) -> Path:
    return path if part == 1 else path.with_name(f"{path.stem}.{part:03d}{path.suffix}")


def _seconds(value: float | None) -> str:
    return "" if value is None else f"{value:.9g}"


def header_line(columns: tuple[str, ...], plant: Plant) -> str:
    return csv_line([*columns, *plant.states, *plant.inputs])


def event_line(event: Mapping[str, object]) -> str:
    return json.dumps(strict(event), allow_nan=False) + "\n"
