"""Calls a user's law on a thread of its own, so that one that hangs cannot hold up a stop."""

import ctypes
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable
from queue import Empty, SimpleQueue
from typing import Any, Self, TextIO

from farloop_bridge.messages import Vector
from farloop_runtime.laws.contract import Unanswered
from farloop_runtime.laws.user_errors import own_frames

_GLANCE = 0.02  # How often a wait looks whether the run is to end: no person notices it.
_MOST_PRINTS = 10_000  # Writes that nobody has taken. Past this the oldest are dropped.


class LawThread(threading.Thread):
    """The loop waits for each call, for as long as `patience` says: the watchdog's time."""

    def __init__(self, patience: Callable[[], float | None]) -> None:
        super().__init__(name="law", daemon=True)
        self._patience = patience
        self._calls: SimpleQueue[Callable[[], Vector] | None] = SimpleQueue()
        self._results: SimpleQueue[Vector | BaseException] = SimpleQueue()
        self.is_ending = False
        """Any thread or signal handler may set it, to cut a wait short."""
        self.stuck_at: str | None = None
        """The law's own lines, once it has been given up."""
        self.printed: deque[str] = deque(maxlen=_MOST_PRINTS)

    def __enter__(self) -> Self:
        _Diverting.install()
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._calls.put(None)
        self.join(_GLANCE)
        _Diverting.remove()

    def call(self, function: Callable[[], Vector]) -> Vector:
        if self.stuck_at is not None:
            raise Unanswered("watchdog")
        deadline = time.monotonic() + (self._patience() or float("inf"))
        self._calls.put(function)
        while True:
            try:
                result = self._results.get(timeout=_GLANCE)
            except Empty:
                if self.is_ending or time.monotonic() >= deadline:
                    self._give_up()
                    raise Unanswered(None if self.is_ending else "watchdog") from None
                continue
            if isinstance(result, KeyboardInterrupt):  # The law's own: no signal comes here.
                raise RuntimeError("KeyboardInterrupt").with_traceback(result.__traceback__)
            if isinstance(result, BaseException):
                raise result
            return result

    def take_printed(self) -> str:
        return "".join(self.printed.popleft() for _ in range(len(self.printed)))

    def run(self) -> None:
        while (function := self._calls.get()) is not None:
            try:
                self._results.put(function())
            except BaseException as error:
                self._results.put(error)

    def _give_up(self) -> None:
        """A loop that spins on would slow the stop, and then the rest of a notebook's life."""
        assert self.ident is not None
        frame = sys._current_frames().get(self.ident)
        frames = own_frames(traceback.extract_stack(frame) if frame else ())
        self.stuck_at = "".join(frames.format()).rstrip()
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(self.ident), ctypes.py_object(SystemExit)
        )


class _Diverting:
    """Stands for a standard stream, and queues what a law's thread writes to it."""

    _lock, _users = threading.Lock(), 0

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    @classmethod
    def install(cls) -> None:
        with cls._lock:
            cls._users += 1
            for name in ("stdout", "stderr"):
                if not isinstance(stream := getattr(sys, name), cls | None):
                    setattr(sys, name, cls(stream))

    @classmethod
    def remove(cls) -> None:
        with cls._lock:
            cls._users -= 1
            for name in () if cls._users else ("stdout", "stderr"):
                if isinstance(stream := getattr(sys, name), cls):
                    setattr(sys, name, stream._stream)

    def write(self, text: str) -> int:
        if isinstance(text, str) and isinstance(thread := threading.current_thread(), LawThread):
            thread.printed.append(text)
            return len(text)
        return self._stream.write(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def flush(self) -> None:
        if not isinstance(threading.current_thread(), LawThread):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
