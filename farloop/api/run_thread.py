"""A probe or a run on a thread and an event loop of its own, whatever the caller is doing."""

import asyncio
import atexit
import gc
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from farloop.api.messages import TO_LOGGER
from farloop_bridge.errors import LinkError
from farloop_bridge.links import new_event_loop
from farloop_runtime.controller.events import Event
from farloop_runtime.controller.news import warning_in
from farloop_runtime.run import Run

_POLL_PERIOD = 0.02  # Too short for a person to notice a warning, a print or the end come late.


class RunThread:
    """However a wait is left, the rig has been stopped and the log closed by then."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._loop = new_event_loop()
        self._task = self._loop.create_task(run.play())
        self._over = threading.Event()
        self._is_stopping = False
        self._events: deque[Event] = deque(maxlen=1000)
        run.controller.on_event.append(self._events.append)

    def run(self) -> None:
        with _stopping_on_sigterm(self), self._running():
            while not self._over.wait(_POLL_PERIOD):
                self._pass_on()

    async def run_async(self) -> None:
        with _stopping_on_sigterm(self), self._running():
            try:
                await self._until_over()
            except asyncio.CancelledError:
                self._ask_to_stop()
                await self._until_over()
                raise

    def stop(self) -> None:
        """A second interrupt cannot cut the stop short."""
        while not self._over.is_set():
            with suppress(KeyboardInterrupt):
                self._ask_to_stop()
                self._over.wait(_POLL_PERIOD)

    async def _until_over(self) -> None:
        while not self._over.is_set():
            await asyncio.sleep(_POLL_PERIOD)
            self._pass_on()

    @contextmanager
    def _running(self) -> Iterator[None]:
        # A full collection would walk all that numpy and scipy hold, for tens of milliseconds.
        if freezes := not gc.get_freeze_count():
            gc.freeze()
        thread = threading.Thread(target=self._serve, name="farloop run", daemon=True)
        try:
            atexit.register(self.stop)
            thread.start()
            yield
        finally:
            if thread.ident is not None:
                self.stop()
            atexit.unregister(self.stop)
            if freezes:
                gc.unfreeze()
            self._pass_on()
        self._conclude()

    def _serve(self) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop):
                self._loop.run_until_complete(asyncio.wait([self._task]))
        finally:
            self._over.set()

    def _ask_to_stop(self) -> None:
        if not self._is_stopping:
            self._run.stop_waiting_for_law()
            with suppress(RuntimeError):  # it has ended by itself
                self._loop.call_soon_threadsafe(self._task.cancel)
            self._is_stopping = True

    def _pass_on(self) -> None:
        """Here, since a stream or a logging handler may block."""
        if self._run.law_thread and (text := self._run.law_thread.take_printed()) and sys.stdout:
            sys.stdout.write(text)
        while self._events:
            if warning := warning_in(self._events.popleft(), tells_faults=True):
                TO_LOGGER.warn(warning)

    def _conclude(self) -> None:
        """A link that is lost in mid-run is the run's fault, and its rounds are still of use."""
        run = self._run
        self._task.result()
        if run.error and not (isinstance(run.error, LinkError) and run.controller.tracker.count):
            raise run.error
        for warning in run.warnings():
            TO_LOGGER.warn(warning)


@contextmanager
def _stopping_on_sigterm(thread: RunThread) -> Iterator[None]:
    """The program then ends as it would have. A handler of its own is left alone."""

    def on_signal(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_IGN)
        thread.stop()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    is_main = threading.current_thread() is threading.main_thread()
    if installs := is_main and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        signal.signal(signal.SIGTERM, on_signal)
    try:
        yield
    finally:
        if installs and signal.getsignal(signal.SIGTERM) is on_signal:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
