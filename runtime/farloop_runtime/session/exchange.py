"""One controller on one link, under asyncio: decodes, answers, keeps its timers and reconnects."""

import asyncio
from math import inf
from typing import Self

from farloop_bridge.codecs import Encoding, UnknownVersion, decode_sample, encode_command
from farloop_bridge.errors import LinkError, MalformedMessage
from farloop_bridge.links import LinkUrl, Side, keep_open, kind_of
from farloop_bridge.links.contract import what_came_instead
from farloop_bridge.messages import Action, Command, Sample
from farloop_design.common.errors import InputError
from farloop_runtime.controller.base import Controller
from farloop_runtime.controller.events import LinkDown, LinkUp, Warned
from farloop_runtime.session.overhearing import commands_in, hears_a_controller, listening_time
from farloop_runtime.session.senders import Senders
from farloop_runtime.session.short_counter import ShortCounter

DEFAULT_WAIT = 30.0  # time for a board to boot and join a network
TICK = 0.05  # how often silence is checked; a deadline has a timer of its own
_OTHER_VERSION_WAIT = 3.0
"""One message of another version may be a stray; with nothing else for so long, it is the rig."""


class Session:
    """`async with Session(...) as session: await session.finished()`.

    However the block is left, a controller that is driving sends its stop before the link closes.
    """

    def __init__(
        self,
        controller: Controller,
        url: LinkUrl,
        wait: float = DEFAULT_WAIT,
        link_wait: float = 0.0,
    ) -> None:
        """`wait` is for the device, and `link_wait` for a link that does not open at first."""
        self.controller, self.url, self.wait = controller, url, wait
        controller.check_clocking()
        controller.samples.may_be_reordered = not kind_of(url).in_order
        self.encoding = Encoding.JSON
        self.connected = False
        self._link = keep_open(url, Side.CONTROLLER, self._link_changed, wait=link_wait)
        self._over = asyncio.Event()
        self._failure: BaseException | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = inf
        self._expecting_since = self._progress_at = 0.0
        self._last_malformed: MalformedMessage | None = None
        self._may_check_for_others = controller.avoids_others
        """Until the first sample, which tells whether another controller may be answering."""
        self._checking_for_others = False
        self._counter, self._senders = ShortCounter(), Senders()

    async def __aenter__(self) -> Self:
        self.controller.clock = asyncio.get_running_loop().time
        overhear = self._overhear if self.controller.overhears else None
        try:
            await self._link.open(self._receive, overhear)
        except BaseException:
            await self._link.close()
            raise
        self.connected = True
        self._tasks = [asyncio.create_task(job) for job in (self._keep_time(), self._watch_link())]
        self.expect_device()
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            self.stop()
            while not self.controller.done:
                await asyncio.sleep(0.005)
                self._poll()
        finally:
            for task in self._tasks:
                task.cancel()
            if self._timer is not None:
                self._timer.cancel()
            self.connected = False
            await self._link.close()

    async def finished(self) -> None:
        """Wait for the controller to end. Raises LinkError, or InputError for a refusal."""
        await self._over.wait()
        if self._failure is not None:
            raise self._failure
        if self.controller.refusal is not None:
            raise InputError(f"{self.url}: {self.controller.refusal}")

    def now(self) -> float:
        return asyncio.get_running_loop().time()

    def stop(self) -> None:
        self.act(self.controller.stop(self.now()))

    def stop_any_run(self) -> None:
        """A stop that names no run, which a device takes from anyone."""
        last = self.controller.samples.last
        self.act(Command(last.k if last else 0, self.controller.safe_output, Action.STOP))

    def expect_device(self) -> None:
        """Start the wait for a device afresh, as after a new arming."""
        self._expecting_since = self._progress_at = self.now()
        self._failure = None
        self._over.clear()

    @property
    def dropped(self) -> dict[str, int]:
        return dict(self.controller.dropped + self._link.dropped)

    def act(self, command: Command | None) -> None:
        """Send what the controller returned, and follow its new deadline."""
        if command is not None:
            self._link.send(encode_command(self._counter.restore(command), self.encoding))
        controller = self.controller
        if controller.done:
            self._over.set()
        elif (deadline := controller.deadline) < self._timer_at:
            if self._timer is not None:
                self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_at(deadline, self._on_timer)
            self._timer_at = deadline

    def _receive(self, messages: list[bytes]) -> None:
        samples = []
        for message in messages:
            try:
                sample, encoding = decode_sample(message)
            except MalformedMessage as error:
                self.controller.dropped["malformed"] += 1
                self._last_malformed = error
                continue
            sample = self._counter.extend(sample)
            samples.append((sample, encoding))
            if text := self._senders.hear(sample):
                self.controller.emit(Warned(self.controller.stamp(), text))
        if self._may_check_for_others and samples:
            self._check_for_others(samples[-1][0])
        if self._checking_for_others:
            return
        try:
            command = self.controller.receive([sample for sample, _ in samples], self.now())
            check = self.controller.clocking
            for sample, encoding in samples:
                if sample is (check.newest if check else self.controller.samples.last):
                    self.encoding = encoding
            self.act(command)
        except Exception as error:
            self._fail(error)

    def _overhear(self, messages: list[bytes]) -> None:
        self.controller.overhear(commands_in(messages))

    def _check_for_others(self, first: Sample) -> None:
        """Only for a bare plant that was in mid-loop as we came; it will send its sample again."""
        self._may_check_for_others, seconds = False, listening_time(self.controller.rig)
        was_there = first.k > 0 and self.now() - self._expecting_since < seconds
        if was_there and first.mode is None and kind_of(self.url).can_overhear:
            self._checking_for_others = True
            self._tasks.append(asyncio.create_task(self._listen_for_others(self.url, seconds)))

    async def _listen_for_others(self, url: LinkUrl, seconds: float) -> None:
        try:
            if await hears_a_controller(url, seconds):
                raise InputError(
                    f"{url}: another controller is answering this plant. End that one first"
                )
        except Exception as error:
            self._fail(error)
        self._checking_for_others, self._expecting_since = False, self.now()

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, inf
        self._poll()

    def _poll(self) -> None:
        try:
            self.act(self.controller.poll(self.now()))
        except Exception as error:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        """Whatever went wrong, even a bug of ours, the rig is stopped."""
        self._failure = self._failure or error
        self._over.set()
        self.stop()

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(TICK)
            self._poll()
            if not self.controller.ending:
                self._check_silence()

    def _check_silence(self) -> None:
        controller, now = self.controller, self.now()
        # A far end whose answer is being held back is not silent of its own accord.
        if self._checking_for_others or (controller.clocking and controller.clocking.is_holding):
            self._progress_at = now
            return
        silence = now - max(controller.heard_at, self._expecting_since)
        allowed = controller.outage_allowed
        if controller.handshake_done or controller.samples.last is None or allowed == inf:
            self._progress_at = now
        if controller.samples.last is None and isinstance(self._last_malformed, UnknownVersion):
            if silence > min(self.wait, _OTHER_VERSION_WAIT):
                self._fail(InputError(f"{self.url}: {self._last_malformed}"))
        elif silence > self.wait + allowed:
            self._fail(LinkError(f"{self.url}: {self._silence_in_words()}"))
        elif now - self._progress_at > max(self.wait, 5.0):
            self._fail(LinkError(f"{self.url}: the device sends samples, but takes no command"))

    def _silence_in_words(self) -> str:
        if self.controller.samples.last is not None:
            cause = "the device has been silent" if self.connected else "the link has been down"
            text = f"{cause} for {self.wait + self.controller.outage_allowed:g} s"
        else:
            text = f"no device sent a sample within {self.wait:g} s"
        if self._last_malformed is not None:
            count = self.controller.dropped["malformed"]
            return f"{text}; {count} malformed message(s) came, the last: {self._last_malformed}"
        if self.controller.samples.last is not None:
            return text
        if instead := what_came_instead(self._link.dropped):
            return f"{text}, {instead}"
        return f"{text}: is it powered, and on the same link?"

    async def _watch_link(self) -> None:
        self._fail(await self._link.lost())

    def _link_changed(self, error: LinkError | None) -> None:
        self.connected = error is None
        at = self.controller.stamp()
        self.controller.emit(LinkUp(at) if error is None else LinkDown(at, reason=str(error)))
