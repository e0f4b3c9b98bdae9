"""An event loop that can watch sockets and ports on every system, and whose timers are on time."""

import asyncio
import select
import selectors
import sys
import time

_Ready = list[tuple[selectors.SelectorKey, int]]
_EPOLL_ROUNDING = 0.002
"""asyncio and epoll each round a wait up to a whole millisecond."""
_SELECT_LIMIT = 1024
"""FD_SETSIZE: `select` takes no higher descriptor."""

if sys.platform == "win32":
    import ctypes

if sys.platform == "linux":

    class _Selector(selectors.EpollSelector):
        def select(self, timeout: float | None = None) -> _Ready:
            if timeout is None or timeout <= 0 or self.fileno() >= _SELECT_LIMIT:
                return super().select(timeout)
            # Waking early is harmless: the loop comes back with the time that is left.
            if timeout > _EPOLL_ROUNDING:
                return super().select(timeout - _EPOLL_ROUNDING)
            select.select([self], [], [], timeout)
            return super().select(0)

else:
    # Windows has nothing else, and kqueue cannot watch every terminal on macOS.
    _Selector = selectors.SelectSelector


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self, selector: selectors.BaseSelector) -> None:
        super().__init__(selector)
        self._clock_resolution = time.get_clock_info("perf_counter").resolution
        if sys.platform == "win32":  # whose waits otherwise go in steps of 15.6 ms
            ctypes.windll.winmm.timeBeginPeriod(1)

    def close(self) -> None:
        if sys.platform == "win32" and not self.is_closed():
            ctypes.windll.winmm.timeEndPeriod(1)
        super().close()

    def time(self) -> float:
        # Before Python 3.13, the monotonic clock of Windows moves in steps of 15.6 ms.
        return time.perf_counter()


def new_event_loop() -> asyncio.AbstractEventLoop:
    """For `asyncio.Runner(loop_factory=...)`. Its `time()` is `time.perf_counter()`."""
    return _Loop(_Selector())
