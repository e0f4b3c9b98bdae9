"""A second process for heavy arithmetic, which in a thread would hold up the loop.

It ends when its standard input closes, so not even SIGKILL leaves it behind. A process pool
does not give that, and would import the user's main script again.
"""

import asyncio
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import TypeVar, cast

T = TypeVar("T")


class WorkerError(Exception):
    """The job raised, or the process died. The next job starts another."""


class Worker:
    """Runs one job at a time, at a low priority."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "worker")
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    async def run(self, job: Callable[[], T]) -> T:
        """`job` and its result must pickle."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._call, job)

    def close(self) -> None:
        self._closed = True
        if process := self._process:
            process.kill()
        self._thread.shutdown(cancel_futures=True)
        self._reap()

    def _call(self, job: Callable[[], T]) -> T:
        try:
            process = self._process = self._process or _start()
            if self._closed:
                raise EOFError
            assert process.stdin
            assert process.stdout
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            succeeded, result = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._reap()
            raise WorkerError("its process ended") from None
        if not succeeded:
            raise WorkerError(result)
        return cast(T, result)

    def _reap(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:
                process.kill()


def _start() -> subprocess.Popen[bytes]:
    # Its own process group, so that Ctrl-C is for the controller to handle.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "farloop_runtime.session.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
        process_group=None if sys.platform == "win32" else 0,
    )


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.nice(10)
    # Whatever a library prints must not land among the results.
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    jobs: SimpleQueue[Callable[[], object]] = SimpleQueue()
    threading.Thread(target=_receive, args=(jobs,), daemon=True).start()
    while True:
        job = jobs.get()
        try:
            reply = (True, job())
        except Exception as error:
            reply = (False, str(error) or type(error).__name__)
        pickle.dump(reply, results)
        results.flush()


def _receive(jobs: SimpleQueue[Callable[[], object]]) -> None:
    """In a thread, so that the input's end is seen in the middle of a job too."""
    try:
        while True:
            jobs.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve()
