"""A new file that only ever holds whole lines, even when the disk fills."""

import os
from contextlib import suppress
from pathlib import Path


class LineFile:
    def __init__(self, path: Path) -> None:
        """Raises FileExistsError rather than overwrite."""
        self.path = path
        self._file = path.open("xb", buffering=0)
        self._size = 0
        self._synced_size = 0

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

    def sync(self) -> None:
        if self._synced_size != self._size:
            os.fsync(self._file.fileno())
            self._synced_size = self._size

    def close(self) -> None:
        self._file.close()
