"""Runs a command's coroutine so that Ctrl-C, SIGTERM and a closed terminal all end it in order."""

import asyncio
import gc
import signal
from collections.abc import Callable, Coroutine
from types import FrameType

from farloop.cli.queued_output import queue_output
from farloop_bridge.links import new_event_loop


def run_until_signal(
    main: Coroutine[object, object, object], wake: Callable[[], None] = lambda: None
) -> bool:
    """Run `main`, and say whether a signal ended it.

    The first signal cancels it. Later ones are ignored, so that they cannot cut short its stop.
    `wake` is called in the handler, to end a wait that holds up the event loop.
    """
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        loop = runner.get_loop()
        task = loop.create_task(main)
        signalled = False

        def on_signal(number: int, frame: FrameType | None) -> None:
            nonlocal signalled
            if not signalled:
                signalled = True
                wake()
                loop.call_soon_threadsafe(task.cancel)

        queue_output(must_end=lambda: signalled)
        previous = {number: signal.signal(number, on_signal) for number in _ending_signals()}
        # A full collection would walk all that numpy and scipy hold, for tens of milliseconds.
        gc.freeze()
        try:
            loop.run_until_complete(task)
        except asyncio.CancelledError:
            if not signalled:
                raise
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
        return signalled


def _ending_signals() -> list[int]:
    numbers: list[int] = [signal.SIGINT, signal.SIGTERM]
    for name in ("SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        # Under nohup, a hang-up is meant to be survived.
        if number is not None and signal.getsignal(number) != signal.SIG_IGN:
            numbers.append(number)
    return numbers
