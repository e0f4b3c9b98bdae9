"""A probe's log: a run log with its own last columns, which a later probe can go on with."""

import csv
import json
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from farloop_design.common.errors import InputError
from farloop_design.delays.readers.run_columns import PROBE_COLUMNS, unlike
from farloop_design.plant.linear import Plant
from farloop_runtime.collecting.collector import LastRow
from farloop_runtime.controller.rounds import Round
from farloop_runtime.session.line_file import LineFile
from farloop_runtime.session.run_log import ROWS_PER_PART, RunLog, event_line, part_path

_SAME_LINK = {
    "host": "host",
    "link_settings": "link",
    "every_s": "period in seconds",
    "size_bytes": "size in bytes",
    "timeout_s": "timeout in seconds",
    "states": "states",
    "inputs": "inputs",
}
"""The keys of `start` in which a resumption may not differ."""
_LONGEST_LINE = 1 << 24  # A `start` holds the rig file.


class ProbeLog(RunLog):
    def __init__(
        self,
        path: Path,
        plant: Plant,
        start: Mapping[str, Any],
        rows_per_part: int = ROWS_PER_PART,
        may_resume: bool = False,
    ) -> None:
        self.resumes = 0
        self.last_row: LastRow | None = None
        self._may_resume, self._every = may_resume, start.get("every_s")
        self._has_rig = bool(plant.n)
        super().__init__(path, plant, start, rows_per_part)

    def discard(self) -> None:
        if not self.resumes:
            super().discard()

    def _columns_of(self, plant: Plant) -> tuple[str, ...]:
        before = super()._columns_of(plant)
        own = unlike(PROBE_COLUMNS, before)
        return *(before if self._has_rig else before[:-1]), *(own if self._every else own[:-1])

    def _line(self, row: Round) -> str:
        assert row.arrival is not None
        since, unix_time, breaks = row.arrival
        line = super()._line(row)[:-1] if self._has_rig else self._times(row)
        arrival = "" if since is None else f"{since:.6f}"
        every = f",{self._every:.9g}" if self._every else ""
        return f"{line},{arrival},{unix_time:.6f},{breaks},{self.resumes}{every}\n"

    def _create(self, start: Mapping[str, object]) -> None:
        journal = self.path.with_suffix(".jsonl") if self.path.name else self.path
        if self._may_resume and journal != self.path and self._has_begun(journal):
            self._resume(journal, json.loads(event_line(start)))
        else:
            if self.path.is_file() and journal.is_file():
                raise InputError(
                    f"{self.path} exists, and a log is never overwritten: name another, or go on "
                    "with it by --resume"
                )
            super()._create(start)
            self._journal.claim()

    def _has_begun(self, journal: Path) -> bool:
        """A probe that was killed as it made its files leaves nothing to go on with."""
        if journal.is_file() and journal.stat().st_size:
            return True
        if self.path.is_file():
            with self.path.open("rb") as table:
                if not self._header.encode().startswith(table.read(_LONGEST_LINE)):
                    raise self._refusal(f"it has no {journal.name} beside it to say what it is")
            super().discard()
        return False

    def _resume(self, journal: Path, start: dict[str, Any]) -> None:
        """Nothing is changed until all has been checked."""
        with ExitStack() as opened:
            self._journal = LineFile(journal, is_new=False)
            opened.callback(self._journal.close)
            if not self._journal.claim():
                raise self._refusal("another probe is writing to it")
            self._check_events(journal, start)
            parts = self._parts()
            self._part, self._rows_in_part = len(parts), self._read_rows(parts[-1])
            if self.last_row is None and len(parts) > 1 and parts[-2].exists():
                self._read_rows(parts[-2])
            self._rows_in_part = min(self._rows_in_part, self._rows_per_part)
            self._table = LineFile(parts[-1], is_new=False)
            opened.callback(self._table.close)
            if not self._table.drop_cut_line():
                self._table.append(self._header)
            self._journal.drop_cut_line()
            self.resumes += 1
            self._journal.append(event_line(start | {"event": "resume", "resumes": self.resumes}))
            self._journal.sync()
            opened.pop_all()

    def _check_events(self, journal: Path, start: dict[str, Any]) -> None:
        first: Any = None
        with journal.open("rb") as lines:
            with suppress(ValueError, RecursionError):
                first = json.loads(lines.readline(_LONGEST_LINE))
            self.resumes = sum(line.startswith(b'{"event": "resume"') for line in lines)
        is_ours = isinstance(first, dict) and all(
            first.get(key) == start[key] for key in ("format", "version", "kind")
        )
        if not is_ours:
            raise self._refusal("it is not the log of a probe")
        if "link_settings" not in first:
            raise self._refusal("an earlier release wrote it, with other columns")
        for key, name in _SAME_LINK.items():
            if first.get(key) != start.get(key):
                was, now = (_in_words(each.get(key)) for each in (first, start))
                raise self._refusal(f"it has the {name} {was}, and this probe has {now}")

    def _parts(self) -> list[Path]:
        """Earlier ones may have been packed."""
        parts: list[Path] = []
        while (part := part_path(self.path, len(parts) + 1)).exists() or (
            part.with_name(f"{part.name}.gz").exists()
        ):
            parts.append(part)
        if not parts or part_path(self.path, len(parts) + 2).exists():
            raise self._refusal(f"{part.name} is missing")
        if not parts[-1].is_file():
            raise self._refusal(f"its newest part, {parts[-1].name}, is packed")
        return parts

    def _read_rows(self, part: Path) -> int:
        """Notes the last whole row, and counts them."""
        count, last = 0, b""
        with part.open("rb") as lines:
            if not self._header.encode().startswith(lines.readline(_LONGEST_LINE).rstrip(b"\0")):
                raise self._refusal(f"the header of {part.name} is not as a probe wrote it")
            for line in lines:
                if line.endswith(b"\n"):
                    count, last = count + 1, line
        if last:
            try:
                cells = next(csv.reader([last.decode()]))[: len(self._columns) - bool(self._every)]
                self.last_row = LastRow(float(cells[1]), float(cells[-3]))
                self.resumes = max(self.resumes, int(cells[-1]))
            except (ValueError, IndexError, csv.Error):
                raise self._refusal(f"line {count + 1} of {part.name} is damaged") from None
        return count

    def _refusal(self, why: str) -> InputError:
        return InputError(f"{self.path} cannot be resumed: {why}. Name another log")


def _in_words(value: object) -> str:
    return json.dumps(value) if value else "none"
