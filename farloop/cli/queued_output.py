"""Standard output and error that cannot hold up a rig's loop, or its end.

A pipe that nobody reads, or a paused terminal, blocks a write for ever. So a thread does the
writing, and the program waits for it only while it keeps up.
"""

import atexit
import io
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

_PATIENCE = 0.1  # A reader that is there takes far less; a watchdog is seldom shorter.
_LAST_WAIT = 1.0  # After a signal: enough for a slow reader, and no person would send another.
_MOST_QUEUED = 10_000  # Writes. Past this the reader is gone for good, and the oldest are dropped.


def queue_output(must_end: Callable[[], bool]) -> None:
    """From now on. At exit the rest is written, unless it is stuck and the program `must_end`."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None or stream is not getattr(sys, f"__{name}__"):
            continue
        stream.flush()
        # Below the buffer, whose lock a stuck thread would keep from the interpreter's exit.
        queued = _QueuedWriter(getattr(stream.buffer, "raw", stream.buffer))
        text = io.TextIOWrapper(queued, stream.encoding, stream.errors, write_through=True)
        setattr(sys, name, text)
        atexit.register(queued.drain, must_end)


class _QueuedWriter(io.RawIOBase):
    def __init__(self, target: io.RawIOBase) -> None:
        self._target, self.name = target, getattr(target, "name", "")
        self._queue: deque[bytes] = deque(maxlen=_MOST_QUEUED)
        self._changed = threading.Condition()
        self._is_writing = False
        self._error: OSError | None = None
        threading.Thread(target=self._work, name="output", daemon=True).start()

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._target.fileno()

    def isatty(self) -> bool:
        return self._target.isatty()

    def write(self, data: Any) -> int:
        with self._changed:
            keeps_up = self._is_done()
            self._queue.append(bytes(data))
            self._changed.notify_all()
            if keeps_up:  # so that the two streams keep their order on a terminal
                self._changed.wait_for(self._is_done, _PATIENCE)
            error, self._error = self._error, None
        if error:
            raise error
        return len(data)

    def drain(self, must_end: Callable[[], bool]) -> None:
        with self._changed:
            self._changed.wait_for(self._is_done, _LAST_WAIT if must_end() else None)

    def _is_done(self) -> bool:
        return not (self._queue or self._is_writing)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._is_writing = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._queue)
                data, self._is_writing = self._queue.popleft(), True
            try:
                while data:
                    if (count := self._target.write(data)) is None:  # full, and set not to block
                        time.sleep(_PATIENCE)
                    data = data[count or 0 :]
            except OSError as error:
                self._error = error
