"""Lines from standard input, for a command that is busy with a rig."""

import asyncio
import os
import signal
import sys
import threading
from collections.abc import AsyncIterator
from contextlib import suppress


async def typed_lines() -> AsyncIterator[str]:
    """They end with the input, or at once if there is none."""
    if sys.platform != "win32":
        # A background job that reads its terminal would be frozen; this way the read fails.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    lines: asyncio.Queue[str | None] = asyncio.Queue()
    arguments = (asyncio.get_running_loop(), lines)
    if sys.stdin is not None:
        threading.Thread(target=_read, args=arguments, name="typing", daemon=True).start()
        while (line := await lines.get()) is not None:
            yield line.strip()


def _read(loop: asyncio.AbstractEventLoop, lines: asyncio.Queue[str | None]) -> None:
    # Unbuffered: a thread that waits inside sys.stdin would abort the interpreter at its exit.
    with suppress(RuntimeError):  # the loop has closed
        with suppress(OSError), os.fdopen(os.dup(sys.stdin.fileno()), "rb", 0) as typed:
            while line := typed.readline(4096):
                loop.call_soon_threadsafe(lines.put_nowait, os.fsdecode(line))
        loop.call_soon_threadsafe(lines.put_nowait, None)
