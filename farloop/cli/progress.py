"""Shows the progress of long work: a bar on a terminal, and plain lines elsewhere."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from farloop.cli import terminal
from farloop_design.common.progress import reporting_to

BAR_AFTER = 0.5  # Seconds. Quicker work would only flicker.
LINE_AFTER = 2.0  # Seconds. Quicker work leaves nothing in a script's log.
LINE_EVERY = 5.0
_BAR_EVERY = 0.1


@contextmanager
def shown(title: str) -> Iterator[None]:
    """Show what the work inside reports. A thread draws it, so a silent stage shows as well."""
    display = _Display(title)
    draw = display.bar if terminal.console.is_interactive else display.lines
    thread = Thread(target=draw, name="progress", daemon=True)
    thread.start()
    try:
        with reporting_to(display.hear):
            yield
    finally:
        display.done.set()
        thread.join()


class _Display:
    def __init__(self, title: str) -> None:
        self.done = Event()
        self._title, self._start = title, time.monotonic()
        self._latest = "", 0.0

    def hear(self, stage: str, share: float) -> None:
        self._latest = stage, share

    def lines(self) -> None:
        pause = LINE_AFTER
        while not self.done.wait(pause):
            terminal.tell(f"{self._words()} ({time.monotonic() - self._start:.0f} s so far)")
            pause = LINE_EVERY

    def bar(self) -> None:
        if self.done.wait(BAR_AFTER):
            return
        bar = Progress(
            BarColumn(20),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=terminal.console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        # Above 1, since a bar that fills stops its clock, and another stage may follow.
        task = bar.add_task(self._words(), total=1.001)
        with bar:
            while not self.done.wait(_BAR_EVERY):
                bar.update(task, description=self._words(), completed=self._latest[1], refresh=True)

    def _words(self) -> str:
        stage, share = self._latest
        return self._title + f": {stage}" * bool(stage) + f", {share:.0%}" * (share > 0)
