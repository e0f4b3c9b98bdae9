"""A far end for measuring a link: the device's own logic, with no plant, that takes only probes."""

import asyncio
import secrets
from collections import Counter
from collections.abc import Callable
from math import inf

from farloop_bridge import codecs
from farloop_bridge.codecs import Encoding
from farloop_bridge.device import Device, DeviceConfig
from farloop_bridge.errors import MalformedMessage
from farloop_bridge.links import Link
from farloop_bridge.messages import BOOT_MODULUS, CLOCK_MODULUS_US, Action, Mode, Sample
from farloop_design.common.errors import InputError
from farloop_runtime.emulator.delay_line import DelayLine, RoundTrips

_ZERO = (0.0,)
_CONFIG = DeviceConfig(_ZERO, ((0.0, 0.0),), ((-inf, inf),), ((-inf, inf),), watchdog=None)


class Echo:
    """Without I/O. Give it each message with `accept`; then, and at `deadline_us`, call `poll`."""

    def __init__(
        self, encoding: Encoding, size: int | None = None, delays: RoundTrips | None = None
    ) -> None:
        """Without a `size` of its own, it pads its samples as the probe asks."""
        self.encoding, self._own_size, self._asked_size = encoding, size, 0
        self._device = Device(_CONFIG, 1 + secrets.randbelow(BOOT_MODULUS - 1))
        self._line = DelayLine(delays)
        self.rounds = self.answered = 0
        self.dropped: Counter[str] = self._device.dropped
        if size is not None:
            usual = Sample(10**7, _ZERO, _ZERO, 0.012345, True, Mode.DISARMED, boot=12345)
            usual = usual._replace(clock_us=CLOCK_MODULUS_US - 1, injects=self._line.injects)
            if why := codecs.size_refusal(codecs.encode_sample(usual, encoding), size):
                raise InputError(why)

    @property
    def deadline_us(self) -> float:
        return min(self._device.deadline_us, self._line.due_us)

    def accept(self, message: bytes, now_us: int) -> None:
        try:
            command = codecs.decode_command(message, with_fallback=False)[0]
        except MalformedMessage:
            self.dropped["malformed"] += 1
            return
        if command.action is Action.PROBE:
            self._asked_size = command.size
            self._line.put(command, now_us)
        elif command.action is not Action.STOP:
            self.dropped["invalid"] += 1

    def poll(self, now_us: int) -> bytes | None:
        """The sample to send, if the round is over."""
        while (due_us := self._line.due_us) <= now_us:
            self._device.receive(self._line.take(), int(due_us))
        if (sample := self._device.poll(now_us, _ZERO)) is None:
            return None
        self._line.sent(sample.k, now_us)
        self.rounds += 1
        self.answered += (sample.rtt is not None) + len(sample.late)
        message = codecs.encode_sample(sample._replace(injects=self._line.injects), self.encoding)
        return codecs.padded(message, self._own_size or self._asked_size)


async def serve(echo: Echo, link: Link, on_open: Callable[[], None]) -> None:
    """Until it is cancelled, or the link is lost for good."""
    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle | None = None

    def step(messages: list[bytes]) -> None:
        nonlocal timer
        now_us = round(loop.time() * 1e6)
        for message in messages:
            echo.accept(message, now_us)
        if (sample := echo.poll(now_us)) is not None:
            link.send(sample)
        if timer is not None:
            timer.cancel()
        timer = loop.call_at(echo.deadline_us / 1e6, step, [])

    try:
        await link.open(step)
        on_open()
        step([])
        raise await link.lost()
    finally:
        try:
            await link.close()
        finally:
            if timer is not None:
                timer.cancel()
