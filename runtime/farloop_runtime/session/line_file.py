"""A file that only ever holds whole lines, even when the disk fills."""

import os
import shutil
import sys
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import cast

_BLOCK = 1 << 16


class LineFile:
    def __init__(self, path: Path, is_new: bool = True) -> None:
        """Raises FileExistsError rather than overwrite. An old one needs `drop_cut_line` first."""
        self.path = path
        self._file = path.open("x+b" if is_new else "r+b", buffering=0)
        self._size = 0
        self._synced_size = 0

    def claim(self) -> bool:
        """False if another has claimed it and still has it open. Windows has no such check."""
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:  # Some network file systems have no locks.
                return not isinstance(error, BlockingIOError)
        return True

    def drop_cut_line(self) -> int:
        """Go on after the last whole line, and return the size up to there."""
        end = self._file.seek(0, os.SEEK_END)
        while end and not self._size:
            start = self._file.seek(max(end - _BLOCK, 0))
            if (found := self._file.read(end - start).rfind(b"\n")) >= 0:
                self._size = start + found + 1
            end = start
        return self._file.truncate(self._file.seek(self._size))

    def append(self, lines: str) -> None:
        """Write all of `lines` or, raising OSError, none."""
        data = memoryview(lines.encode("utf-8", "replace"))
        written = 0
        try:
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError:
            with suppress(OSError):
                self._file.seek(self._size)
                self._file.truncate()
            raise
        self._size += written

    @property
    def is_displaced(self) -> bool:
        """Whether its path no longer leads to it: it was removed, moved or replaced."""
        try:
            return not os.path.samestat(self.path.stat(), os.fstat(self._file.fileno()))
        except (FileNotFoundError, NotADirectoryError):
            return True

    def go_on_at(self, path: Path) -> None:
        """Copy all its lines to a new file, and write there. On OSError nothing has changed."""
        path.parent.mkdir(parents=True, exist_ok=True)
        copy = path.open("x+b")
        try:
            self._file.seek(0)
            shutil.copyfileobj(self._file, copy)
            copy.flush()
        except OSError:
            self._file.seek(self._size)
            with suppress(OSError):
                copy.close()
            path.unlink()
            raise
        self._file.close()
        self.path, self._file, self._synced_size = path, cast(FileIO, copy.detach()), 0

    def rewrite(self, first_line: str, ending: str) -> None:
        """Replace the first line, and add to each of the others. It is done in one step."""
        draft = self.path.with_name(f".{self.path.name}.tmp")
        try:
            with self.path.open("rb") as old, draft.open("wb") as new:
                old.readline()
                new.write(first_line.encode("utf-8", "replace"))
                while block := old.read(_BLOCK):
                    new.write(block.replace(b"\n", f"{ending}\n".encode()))
                new.flush()
                os.fsync(new.fileno())
            self._file.close()  # Windows replaces no file that is open.
            try:
                draft.replace(self.path)
            finally:
                self._file = self.path.open("r+b", buffering=0)
                self._size = self._synced_size = self._file.seek(0, os.SEEK_END)
        finally:
            draft.unlink(missing_ok=True)

    def sync(self) -> None:
        if self._synced_size != self._size:
            os.fsync(self._file.fileno())
            self._synced_size = self._size

    def close(self) -> None:
        self._file.close()
