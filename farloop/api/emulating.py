"""An emulated rig for a test: on a real link, in real time, in a thread of its own."""

import asyncio
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import AsyncExitStack, contextmanager, suppress
from math import inf
from numbers import Real
from typing import NamedTuple

from numpy.typing import ArrayLike

from farloop.api.arguments.delays import (
    OneLink,
    delays_from,
)
from farloop.api.arguments.plants import (
    PlantLike,
    rig_from,
    vector_from,
)
from farloop_bridge.codecs import Encoding
from farloop_bridge.links import LinkUrl, new_event_loop, parse_url
from farloop_bridge.messages import Sample, Vector
from farloop_design.common.arrays import finite_array
from farloop_design.common.errors import InputError, require_known
from farloop_runtime.emulator.broker import embedded_broker
from farloop_runtime.emulator.realtime import NEW_PTY, Emulator

MAX_HISTORY = 200_000


class Moment(NamedTuple):
    """The truth as a sample is taken: the plant's state, and the input applied from then on."""

    k: int
    t: float
    mode: str
    fault: str | None
    x: Vector
    u: Vector


class Emulation:
    """What `emulate` gives. Point a controller at `url`, and watch what the plant receives."""

    url: str

    def __init__(self) -> None:
        self._moments: deque[Moment] = deque(maxlen=MAX_HISTORY)
        self._noted = self._judged = 0
        self._changed = threading.Condition()
        self._over = False
        self._failure: Exception | None = None

    @property
    def history(self) -> list[Moment]:
        with self._changed:
            return list(self._moments)

    @property
    def latest(self) -> Moment:
        with self._changed:
            return self._moments[-1]

    def wait_for(self, condition: Callable[[Moment], object], timeout: float = 30.0) -> Moment:
        """The first moment that meets `condition`, counting from the last one returned."""
        deadline = time.monotonic() + timeout
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._over or self._noted > self._judged,
                    min(deadline - time.monotonic(), threading.TIMEOUT_MAX),
                )
                over, first = self._over, self._noted - len(self._moments)
                self._judged = max(self._judged, first)
                due = self._judged < self._noted
                moment = self._moments[self._judged - first] if due else None
            if moment is not None and condition(moment):
                return moment
            self._judged += due
            if moment is None and over:
                raise self._failure or TimeoutError(f"the emulator has ended, at {self.latest}")
            if time.monotonic() > deadline:
                raise TimeoutError(f"not met within {timeout:g} s; the rig is at {self.latest}")

    def push(self, change: Mapping[str, float] | None = None, /, **by_name: float) -> None:
        """Add to the true states at once, as in `push(omega=0.5)`."""
        sizes = {**(change or {}), **by_name}
        for name, size in sizes.items():
            require_known(name, self._emulator.core.rig.plant.states, "a state")
            sizes[name] = finite_array(name, size).item()
        self._call(lambda: self._emulator.push(sizes))

    def cut(self, duration: float = inf) -> None:
        """Lose every message, both ways, for `duration` seconds or until `restore`."""
        if not (isinstance(duration, Real) and float(duration) > 0):
            raise InputError(f"duration is {duration!r}; expected a number of seconds above 0")
        self._call(lambda: self._emulator.cut(duration))

    def restore(self) -> None:
        """End a `cut`."""
        self._call(lambda: self._emulator.cut(0.0))

    def reboot(self) -> None:
        """The device starts again: disarmed, with a new boot number and k = 0."""
        self._call(self._emulator.reboot)

    def _call(self, act: Callable[[], None]) -> None:
        """In the emulator's thread. It has happened by the time that this returns."""
        done: Future[None] = Future()

        def act_and_tell() -> None:
            try:
                act()
                done.set_result(None)
            except Exception as error:
                done.set_exception(error)
            with self._changed:
                self._changed.notify_all()

        with self._changed:
            with suppress(RuntimeError):  # its loop has closed
                self._loop.call_soon_threadsafe(act_and_tell)
            self._changed.wait_for(lambda: self._over or done.done())
        if not done.done():
            raise InputError("the emulator has ended; use it inside its `with` block")
        done.result()

    def _serve(self, make: Callable[[LinkUrl | None], Emulator], link: str) -> None:
        try:
            with asyncio.Runner(loop_factory=new_event_loop) as runner:
                runner.run(self._emulate(make, link))
        except Exception as error:
            self._failure = error
        finally:
            with self._changed:
                self._over = True
                self._changed.notify_all()

    async def _emulate(self, make: Callable[[LinkUrl | None], Emulator], link: str) -> None:
        async with AsyncExitStack() as stack:
            if link == "mqtt":
                link = f"mqtt://127.0.0.1:{await stack.enter_async_context(embedded_broker())}/rig"
            self._emulator = make(None if link in NEW_PTY else parse_url(link))
            self._loop = asyncio.get_running_loop()
            self._emulator.on_sample.append(self._note)
            await stack.enter_async_context(self._emulator)
            await self._emulator.wait()

    def _note(self, sample: Sample) -> None:
        core, fault = self._emulator.core, sample.fault and sample.fault.value
        moment = Moment(sample.k, core.now_us / 1e6, str(sample.mode), fault, core.x, core.u)
        with self._changed:
            if not self._moments:
                self.url = str(self._emulator.url)
            self._moments.append(moment)
            self._noted += 1
            self._changed.notify_all()

    @contextmanager
    def _running(self, make: Callable[[LinkUrl | None], Emulator], link: str) -> Iterator[None]:
        thread = threading.Thread(target=self._serve, args=(make, link), daemon=True)
        thread.start()
        with self._changed:
            self._changed.wait_for(lambda: self._over or self._moments)
        try:
            if self._moments:
                yield
        finally:
            with suppress(RuntimeError, AttributeError):  # it has ended by itself
                self._loop.call_soon_threadsafe(self._emulator.stop)
            thread.join()
        if self._failure is not None:
            raise self._failure


@contextmanager
def emulate(
    rig: PlantLike,
    delays: OneLink | None = None,
    *,
    link: str = "mqtt",
    x0: ArrayLike | None = None,
    seed: int = 0,
    encoding: str | None = None,
    swing_up: bool = False,
) -> Iterator[Emulation]:
    """Emulate a rig for the length of a `with` block.

    `link` is "mqtt" for a broker of its own on loopback, "pty" for a new serial port, or a URL.
    The rig file's own link is never used, so that a test cannot stray onto a real rig's topic.
    `delays` is as for `simulate`, or "none" for the real link's alone.
    With `swing_up`, the board has the limits for one, and no hand lifts the pendulum.
    """
    if encoding not in (None, *Encoding):
        raise InputError(f'encoding is {encoding!r}; expected "json" or "binary"')
    loaded = rig_from(rig)
    injected = None if isinstance(delays, str) and delays == "none" else delays_from(loaded, delays)
    start = vector_from(x0)
    chosen = Encoding(encoding) if encoding else None
    emulation = Emulation()
    with emulation._running(
        lambda url: Emulator(
            loaded, url, injected, x0=start, seed=seed, encoding=chosen, swing_up=swing_up
        ),
        link,
    ):
        yield emulation
    for text in emulation._emulator.warnings:
        warnings.warn(text, stacklevel=3)
